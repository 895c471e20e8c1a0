"""Replacing files so that a reader sees the old content or the new, never a part."""

from __future__ import annotations

import contextlib
import os
import stat
import time
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path

from adp.errors import InputError

# On Windows a virus scanner holds a new file for a moment.
_SECONDS_BETWEEN_TRIES = (0.02, 0.1, 0.3)


def write_files(contents: Mapping[Path, str | bytes]) -> None:
    """Replace all these files or none. Text is written as UTF-8.

    A file keeps its permissions, and a symbolic link stays one: the file behind it is replaced.
    """
    drafts: dict[Path, Path] = {}
    earlier: dict[Path, bytes | None] = {}
    replaced: list[Path] = []
    try:
        for path, content in contents.items():
            data = content.encode() if isinstance(content, str) else content
            with _explained(path):
                if path.is_dir():
                    raise IsADirectoryError(0, "it is a folder")
                if path.exists() and not path.is_file():  # Such as /dev/null, or a pipe.
                    path.write_bytes(data)
                    continue
                if len(contents) > 1:
                    earlier[path] = path.read_bytes() if path.exists() else None
                drafts[path] = _draft(path, data)
        for path, draft in drafts.items():
            with _explained(path):
                _move(draft, path)
            replaced.append(path)
    except BaseException:
        for path in replaced:
            if path in earlier:
                _restore(path, earlier[path])
        raise
    finally:
        for draft in drafts.values():
            _discard(draft)


def check_writable(path: Path) -> None:
    """Raise `InputError` unless a file could be saved at `path`."""
    with _explained(path):
        if path.is_dir():
            raise IsADirectoryError(0, "it is a folder")
        if path.is_file() or not path.exists():
            probe(_target(path).parent)


def writable_folder(path: str | os.PathLike[str]) -> Path:
    """Create the folder and prove that it takes files, before any work is spent."""
    folder = Path(path)
    with _explained(folder):
        folder.mkdir(parents=True, exist_ok=True)
        probe(folder)
    return folder


def probe(folder: Path) -> None:
    """Raise `OSError` unless the folder takes a new file."""
    # In a denied folder on Windows, `tempfile` tries two billion names before it gives up.
    _draft(folder / uuid.uuid4().hex, b"").unlink()


def _target(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _draft(path: Path, data: bytes) -> Path:
    """A hidden file beside the target, with the new content and the target's permissions."""
    draft = _target(path).parent / f".{uuid.uuid4().hex}.part"
    try:
        old = path.stat()
    except FileNotFoundError:
        old = None
    mode = 0o600 if old else 0o666
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as stream:
            stream.write(data)
            stream.flush()
            if data:
                os.fsync(stream.fileno())
        if old:
            for owner in ((old.st_uid, -1), (-1, old.st_gid)) if hasattr(os, "chown") else ():
                with contextlib.suppress(OSError):  # Not everyone may give a file away.
                    os.chown(draft, *owner)
            with contextlib.suppress(OSError):  # Some drives have no permissions.
                draft.chmod(stat.S_IMODE(old.st_mode))
    except BaseException:
        _discard(draft)
        raise
    return draft


def _move(draft: Path, path: Path) -> None:
    for seconds in _SECONDS_BETWEEN_TRIES:
        with contextlib.suppress(PermissionError):
            draft.replace(_target(path))
            return
        time.sleep(seconds)
    draft.replace(_target(path))


def _restore(path: Path, content: bytes | None) -> None:
    if content is None:
        _discard(_target(path))
    else:
        with contextlib.suppress(InputError):  # The first error is the one to report.
            write_files({path: content})


def _discard(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


@contextlib.contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = "a file has that name" if isinstance(error, FileExistsError) else error.strerror
        way = "Choose a place that you can write to."
        if isinstance(error, PermissionError) and os.path.isfile(path):  # noqa: PTH113
            way = "If another program has it open, close it there. Or choose another place."
        raise InputError(f"{path}: cannot write here ({cause or error}). {way}") from None
