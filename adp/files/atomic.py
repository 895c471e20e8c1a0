"""Saving results: one file or a folder of them, whole or not at all, and as strict JSON."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from adp.disk import writable_folder, write_files

__all__ = ["PathLike", "json_text", "writable_folder", "write_file", "write_files", "write_folder"]

PathLike = str | os.PathLike[str]


def write_file(path: PathLike, content: str | bytes) -> None:
    """Replace `path` with `content` in one step. Text is written as UTF-8."""
    write_files({Path(path): content})


def write_folder(folder: PathLike, contents: Mapping[str, str | bytes]) -> None:
    """Create the folder, and replace the named files in it together."""
    place = writable_folder(folder)
    write_files({place / name: content for name, content in contents.items()})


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
