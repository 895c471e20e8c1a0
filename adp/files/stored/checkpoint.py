"""Finished pieces of a long run, kept so that `--resume` need not redo them."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from adp.errors import InputError
from adp.files.atomic import PathLike, writable_folder, write_file
from adp.files.stored.document import damaged, read_stored, stored_text

T = TypeVar("T")

VERSION = 1

#: A kill then loses about a second of work, and a large file still costs little time.
_LEAST_SECONDS_BETWEEN_WRITES = 1.0
_SHARE_OF_TIME_WRITING = 0.02


class Checkpoint:
    """Entries by key, written to `path` every so often. Without a path they live in memory.

    `subject` is a digest of the market and of the settings that the entries depend on. An entry
    is JSON data, in which arrays may stand.
    """

    def __init__(
        self, path: PathLike | None = None, subject: str = "", resume: bool = False
    ) -> None:
        self._path = None if path is None else Path(path)
        self._subject = subject
        self._entries: dict[str, Any] = {}
        self._lock = threading.Lock()
        self._next_write = 0.0
        self._unsaved = False
        if self._path is None:
            if resume:
                raise InputError(
                    "There is nothing to resume from. Give the first run's --out folder "
                    "(in Python, its checkpoint file)."
                )
            return
        writable_folder(self._path.parent)
        if resume and self._path.exists():
            self._entries = self._read(self._path)

    def __len__(self) -> int:
        return len(self._entries)

    def __enter__(self) -> Checkpoint:
        return self

    def __exit__(self, *_: object) -> None:
        self.flush()

    @property
    def is_due(self) -> bool:
        """Whether an entry put now would be written at once."""
        return self._path is not None and time.monotonic() >= self._next_write

    def get(self, key: str) -> Any:
        """The entry, or None."""
        return self._entries.get(key)

    def read(self, key: str, convert: Callable[[Any], T]) -> T | None:
        """The entry passed through `convert`, which raises on one that has the wrong form."""
        if key not in self._entries:
            return None
        try:
            return convert(self._entries[key])
        except (ValueError, TypeError, KeyError, IndexError, AttributeError):
            raise damaged(self._path or Path(), "checkpoint", f'entry "{key}"') from None

    def put(self, key: str, entry: Any) -> None:
        """Keep an entry."""
        with self._lock:
            self._entries[key] = entry
            self._unsaved = True
        if self.is_due:
            self.flush()

    def discard(self, word: str) -> int:
        """Drop the entries whose keys hold the word, and say how many there were."""
        with self._lock:
            count = len(self._entries)
            self._entries = {key: entry for key, entry in self._entries.items() if word not in key}
            self._unsaved |= len(self._entries) < count
            return count - len(self._entries)

    def flush(self) -> None:
        """Write what is not yet on disk."""
        with self._lock:
            if self._path is None or not self._unsaved:
                return
            started = time.monotonic()
            content = {"subject": self._subject, "entries": self._entries}
            write_file(self._path, stored_text("checkpoint", VERSION, content))
            pause = (time.monotonic() - started) / _SHARE_OF_TIME_WRITING
            self._next_write = started + max(pause, _LEAST_SECONDS_BETWEEN_WRITES)
            self._unsaved = False

    def _read(self, path: Path) -> dict[str, Any]:
        document = read_stored(path, "checkpoint", VERSION)
        if not isinstance(document.get("entries"), dict):
            raise damaged(path, "checkpoint", "it has no entries")
        if document.get("subject") != self._subject:
            raise InputError(
                f"{path}: this checkpoint belongs to another market, or to other settings. Repeat "
                "the first run's command, or leave out --resume to start afresh."
            )
        return dict(document["entries"])
