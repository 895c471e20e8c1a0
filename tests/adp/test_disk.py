"""Replacing files: permissions, links, and what Windows does to open files and denied folders."""

import errno
import os
import stat
import tempfile
import time
from pathlib import Path

import pytest

from adp.disk import check_writable, writable_folder, write_files
from adp.errors import InputError

posix = pytest.mark.skipif(os.name != "posix", reason="needs permissions and symbolic links")


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


@posix
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_a_file_keeps_its_mode_and_a_link_stays_a_link(tmp_path, mode):
    (tmp_path / "releases").mkdir()
    real, link = tmp_path / "releases" / "policy.json", tmp_path / "current.json"
    real.write_text("old")
    real.chmod(mode)
    link.symlink_to("releases/policy.json")
    write_files({link: "new"})
    assert link.is_symlink()
    assert contents(real.parent) == {"policy.json": "new"}
    assert stat.S_IMODE(real.stat().st_mode) == mode


@posix
def test_a_new_file_has_the_usual_mode_also_behind_a_dangling_link(tmp_path):
    (tmp_path / "usual").touch()
    (tmp_path / "link").symlink_to("new")
    write_files({tmp_path / "link": "text"})
    assert (tmp_path / "new").stat().st_mode == (tmp_path / "usual").stat().st_mode


@posix
def test_a_pipe_is_written_to_and_a_loop_of_links_is_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    write_files({tmp_path / "pipe": "text"})
    assert os.read(reader, 9) == b"text"
    os.close(reader)
    (tmp_path / "loop").symlink_to("loop")
    with pytest.raises(InputError, match="loop: cannot write here"):
        write_files({tmp_path / "loop": "text"})


@pytest.fixture
def hold(monkeypatch):
    """Make replacing prices.csv raise these errors, one after another."""
    errors, replace = [], Path.replace

    def guarded(draft, target):
        if target.name == "prices.csv" and errors:
            raise errors.pop()
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", guarded)
    monkeypatch.setattr(time, "sleep", lambda _: None)
    return errors.extend


IN_USE = PermissionError(errno.EACCES, "The file is being used by another process")
NAMES = ("policy.json", "added.html", "prices.csv", "result.json")


@pytest.mark.parametrize("error", [IN_USE, KeyboardInterrupt()])
def test_a_file_open_in_excel_leaves_the_whole_folder_as_it_was(tmp_path, hold, error):
    old = {name: f"old {name}" for name in NAMES if name != "added.html"}
    write_files({tmp_path / name: text for name, text in old.items()})
    hold([error] * 99)
    with pytest.raises((InputError, KeyboardInterrupt)) as caught:
        write_files({tmp_path / name: "new" for name in NAMES})
    assert contents(tmp_path) == old
    if error is IN_USE:
        assert caught.match(r"prices\.csv.*close it")


def test_a_file_held_for_a_moment_is_waited_for(tmp_path, hold):
    hold([IN_USE])
    write_files({tmp_path / name: "new" for name in NAMES})
    assert contents(tmp_path) == dict.fromkeys(NAMES, "new")


def test_a_denied_folder_is_tried_once(tmp_path, monkeypatch):
    """On Windows `os.access` calls such a folder writable, so `tempfile` tries name after name."""
    tries = []

    def denied(name, *_):
        tries.append(name)
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(os, "open", denied)
    monkeypatch.delattr(tempfile, "TemporaryFile")
    for attempt in (writable_folder, lambda folder: check_writable(folder / "model.lp")):
        with pytest.raises(InputError, match="Access is denied"):
            attempt(tmp_path)
    assert len(tries) == 2
