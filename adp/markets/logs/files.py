"""The files that make up a log: each listed once, and unpacked if it is compressed."""

from __future__ import annotations

import bz2
import gzip
import lzma
import os
import re
import shutil
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any
from urllib.parse import unquote

from adp.errors import InputError
from adp.files.atomic import PathLike
from adp.files.tables.decoding import read_bytes

_ZIP = b"PK\x03\x04"
_ZSTANDARD = b"\x28\xb5\x2f\xfd"
# What Hive and Spark call the folder of the rows that have no value.
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class LogFile:
    """`place` names the file in messages. `partition` has the key=value names of its folders."""

    path: Path
    place: str
    partition: Mapping[str, str] = field(default_factory=dict)

    def head(self, size: int) -> bytes:
        """The first bytes."""
        try:
            with self.path.open("rb") as stream:
                return stream.read(size)
        except OSError as error:
            raise _unreadable(self.place, error) from None


def expand_home(path: PathLike) -> Path:
    """The path, with ~ as the home folder unless a file really has that name."""
    path = Path(path)
    return path if os.path.lexists(path) else Path(os.path.expanduser(path))  # noqa: PTH111


def list_files(log: PathLike) -> list[LogFile]:
    """The file itself, or all those in a folder and below it that are not hidden."""
    if "://" in str(log):
        raise InputError(f"{log}: a log must be on this machine. Download it first.")
    root = expand_home(log)
    if not root.exists():
        read_bytes(root)  # This refuses it, and suggests a name that is near.
    if not root.is_dir():
        return [LogFile(root.resolve() if root.is_file() else root, str(root))]
    files = [
        LogFile(path.resolve(), str(path), _partition(path.parent.relative_to(root)))
        for path in _walk(root, {_identity(root)})
    ]
    if not files:
        raise InputError(f"{root}: the folder holds no .parquet, .csv or other file. Name the log.")
    return files


def plain_file(file: LogFile, spare: Path) -> LogFile:
    """The file as DuckDB can read it. A copy or a link, if one is needed, is made at `spare`."""
    if not file.path.is_file():
        # A pipe can be read only once.
        with file.path.open("rb") as pipe, spare.open("wb") as copy:
            shutil.copyfileobj(pipe, copy)
        return plain_file(replace(file, path=spare), spare.with_name(f"{spare.name}-"))
    head = file.head(8)
    if head.startswith(_ZSTANDARD):
        raise InputError(f"{file.place}: it is packed with Zstandard. Unpack it, or use gzip.")
    for mark, (packing, opener) in _PACKINGS.items():
        if head.startswith(mark) and (mark != _ZIP or _only_member(file.path)):
            _unpack(file, packing, opener, spare)
            return plain_file(replace(file, path=spare), spare.with_name(f"{spare.name}-"))
    if not re.search(r"[*?\[]", str(file.path)):
        return file
    # DuckDB takes such a path for a pattern.
    try:
        spare.symlink_to(file.path)
    except OSError:
        shutil.copyfile(file.path, spare)
    return replace(file, path=spare)


def _walk(folder: Path, seen: set[tuple[int, int]]) -> Iterator[Path]:
    """Links are followed, but nothing is visited twice."""
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise _unreadable(str(folder), error) from None
    for path in paths:
        if _is_hidden(path.name) or (identity := _identity(path)) in seen:
            continue
        seen.add(identity)
        if path.is_dir():
            yield from _walk(path, seen)
        elif path.is_file():
            yield path


def _is_hidden(name: str) -> bool:
    """Such as macOS's ._part, Spark's _temporary and Excel's ~$lock, but no partition."""
    return name.startswith((".", "~$")) or (name.startswith("_") and "=" not in name)


def _identity(path: Path) -> tuple[int, int]:
    try:
        status = path.stat()
    except OSError as error:
        raise _unreadable(str(path), error) from None
    # Some network drives number no files.
    return status.st_dev, status.st_ino or hash(path.resolve())


def _partition(folder: Path) -> dict[str, str]:
    pairs = (name.split("=", 1) for name in folder.parts if "=" in name)
    return {unquote(key): "" if value == _NO_VALUE else unquote(value) for key, value in pairs}


def _only_member(path: Path) -> str | None:
    """The name of a zip archive's one visible file. A workbook has several, and is left alone."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if not name.endswith("/")]
    except zipfile.BadZipFile:
        return None
    visible = [name for name in names if not any(map(_is_hidden, name.split("/")))]
    return visible[0] if len(visible) == 1 else None


def _open_zip(path: Path) -> IO[bytes]:
    with zipfile.ZipFile(path) as archive:
        return archive.open(str(_only_member(path)))


_PACKINGS: dict[bytes, tuple[str, Callable[..., Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"BZh": ("bzip2", bz2.open),
    b"\xfd7zXZ\x00": ("xz", lzma.open),
    _ZIP: ("zip", _open_zip),
}


def _unpack(file: LogFile, packing: str, opener: Callable[..., Any], target: Path) -> None:
    """Python does this, since DuckDB takes an archive that is cut short for a whole one."""
    try:
        with opener(file.path) as packed, target.open("wb") as copy:
            shutil.copyfileobj(packed, copy, 2**20)
    except RuntimeError:
        raise InputError(f"{file.place}: it is locked, or oddly packed. Unpack it first.") from None
    except (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        if getattr(error, "errno", None):
            raise InputError(
                f"{file.place}: cannot unpack it into {target.parent.parent} ({error}). Make room "
                "there, or set TMPDIR to another folder."
            ) from None
        raise InputError(
            f"{file.place}: the {packing} archive is cut short or damaged, so the log is "
            "incomplete. Download or export it again."
        ) from None


def _unreadable(place: str, error: OSError) -> InputError:
    return InputError(
        f"{place}: cannot read it ({error.strerror or error}). Mend the link or the permissions."
    )
