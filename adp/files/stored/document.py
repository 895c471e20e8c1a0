"""The versioned JSON in which policies and checkpoints are stored."""

from __future__ import annotations

import base64
import binascii
import hashlib
import json
import math
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from adp.errors import InputError
from adp.files.tables.decoding import decode, read_bytes
from adp.models.limits import MAX_UNPACKED_BYTES

#: A longer array is compressed. A shorter one stays readable.
_LONGEST_LIST = 1000
_DTYPES = {"float": "<f8", "int": "<i8"}


def stored_text(kind: str, version: int, content: Mapping[str, Any]) -> str:
    """A document that says what it is. Arrays keep their type and every bit."""
    document = {"format": f"adp-{kind}", "version": version, **content}
    return json.dumps(document, default=_encode, allow_nan=False) + "\n"


def read_stored(path: Path, kind: str, newest: int) -> dict[str, Any]:
    """The document in a file, if it is of this kind and of a version up to `newest`."""
    return parse_stored(read_bytes(path), path, kind, newest)


def parse_stored(data: bytes, path: Path, kind: str, newest: int) -> dict[str, Any]:
    """The same for bytes that are already read."""
    text = decode(data, str(path))
    try:
        document = json.loads(text, object_hook=_decode)
    except json.JSONDecodeError as error:
        raise damaged(
            path, kind, f"line {error.lineno}, column {error.colno}: {error.msg}"
        ) from None
    except (
        ValueError,
        TypeError,
        KeyError,
        OverflowError,
        RecursionError,
        zlib.error,
        binascii.Error,
    ):
        raise damaged(path, kind, "an array in it cannot be read") from None
    if not isinstance(document, dict) or document.get("format") != f"adp-{kind}":
        source = "file that save or --state" if kind == "dispatcher" else f"{kind}.json that --out"
        raise InputError(f"{path}: this is not a {kind} file. Use the {source} writes.")
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise damaged(path, kind, "it has no version")
    if version > newest:
        raise InputError(
            f"{path}: this {kind} has format version {version}, from a newer release; this one "
            f"reads up to version {newest}. Upgrade adp."
        )
    return document


def damaged(path: Path, kind: str, cause: str) -> InputError:
    """The error for a stored file that is cut short or altered."""
    return InputError(
        f"{path}: the {kind} file is truncated or damaged ({cause}). Copy it again, or solve again."
    )


def digest(*parts: Any) -> str:
    """A short name for some data, the same on every machine."""
    text = json.dumps(parts, default=lambda value: value.tolist(), sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _encode(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value.item()
    kind = "float" if value.dtype.kind == "f" else "int"
    array = value.astype(_DTYPES[kind])
    head = {"array": kind, "shape": array.shape}
    if array.size <= _LONGEST_LIST and np.isfinite(array).all():
        return {**head, "values": array.ravel().tolist()}
    return {**head, "zlib": base64.b64encode(zlib.compress(array.tobytes(), 1)).decode()}


def _decode(entry: dict[str, Any]) -> Any:
    if "array" not in entry or "shape" not in entry:
        return entry
    dtype = _DTYPES[entry["array"]]
    shape = [int(length) for length in entry["shape"]]
    if "values" in entry:
        return np.array(entry["values"], dtype).reshape(shape)
    size = 8 * math.prod(shape)
    if not 0 <= size <= MAX_UNPACKED_BYTES:
        raise ValueError("too large")
    unpacker = zlib.decompressobj()
    data = unpacker.decompress(base64.b64decode(entry["zlib"], validate=True), size + 1)
    if not unpacker.eof:
        raise ValueError("cut short")
    return np.frombuffer(data, dtype).reshape(shape).copy()
