"""Writing files so that a reader sees the old content or the new, never a part."""

from __future__ import annotations

import json
import math
import os
import tempfile
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from adp.models.errors import InputError

PathLike = str | os.PathLike[str]


def write_file(path: PathLike, content: str | bytes) -> None:
    """Replace `path` with `content` in one step. Text is written as UTF-8."""
    write_files({Path(path): content})


def write_files(contents: Mapping[Path, str | bytes]) -> None:
    """Replace several files, touching none until all the new contents are on disk."""
    drafts = {path: path.parent / f".{uuid.uuid4().hex}.part" for path in contents}
    path = Path()
    try:
        for path, content in contents.items():
            if path.is_dir():
                raise IsADirectoryError(0, "it is a folder")
            with drafts[path].open("xb") as stream:
                stream.write(content.encode() if isinstance(content, str) else content)
                stream.flush()
                os.fsync(stream.fileno())
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        for draft in drafts.values():
            if draft.exists():
                draft.unlink()


def write_folder(folder: PathLike, contents: Mapping[str, str | bytes]) -> None:
    """Create the folder, and replace the named files in it together."""
    place = writable_folder(folder)
    write_files({place / name: content for name, content in contents.items()})


def writable_folder(path: PathLike) -> Path:
    """Create the folder and prove that it takes files, before any work is spent."""
    folder = Path(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise _unwritable(folder, error) from None
    return folder


def json_text(data: object, indent: int | None = 2) -> str:
    """Strict JSON: arrays become lists, and a number that is not finite becomes null."""
    return json.dumps(_plain(data), indent=indent, ensure_ascii=False, allow_nan=False) + "\n"


def _plain(data: Any) -> Any:
    if hasattr(data, "tolist"):
        data = data.tolist()
    if isinstance(data, float):
        return data if math.isfinite(data) else None
    if isinstance(data, Mapping):
        return {key: _plain(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_plain(item) for item in data]
    return data


def _unwritable(path: Path, error: OSError) -> InputError:
    cause = "a file has that name" if isinstance(error, FileExistsError) else error.strerror
    return InputError(f"{path}: cannot write here ({cause}). Choose a place that you can write to.")
