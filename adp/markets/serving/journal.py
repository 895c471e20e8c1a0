"""A dispatcher's file: its state on the first line, and each later event on a line of its own."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from adp.disk import check_writable
from adp.errors import InputError
from adp.files.atomic import write_file
from adp.files.stored.document import damaged, parse_stored, stored_text
from adp.files.tables.decoding import read_bytes

if TYPE_CHECKING:
    from filelock import BaseFileLock

#: Version 1 has only numbers for times, in order, and policies of versions 1 and 2.
VERSION = 2

#: Loading replays the events, so the state is written afresh after this many.
_MOST_EVENTS = 100_000

#: A dispatcher's state, and the oldest version of the format that can hold it.
Snapshot = tuple[dict[str, Any], int]


class FileStamp(NamedTuple):
    """What a file held when a dispatcher last read or wrote it."""

    path: Path
    digest: bytes

    @classmethod
    def of(cls, path: Path, content: bytes) -> FileStamp:
        """That of a file with this content."""
        return cls(path.resolve(), hashlib.sha256(content).digest())


class Journal:
    """A file that takes events from one writer. Each reaches the system at once.

    It is refused if another dispatcher has it open, or has changed it since it was `last_seen`.
    """

    def __init__(self, path: Path, state: Snapshot, last_seen: FileStamp | None) -> None:
        self.path = path.resolve()
        check_writable(self.path)
        # A device or a pipe holds no state to protect.
        self._lock = _acquire(self.path) if self.path.is_file() or not path.exists() else None
        try:
            if last_seen and last_seen.path == self.path and self.path.is_file():
                _check_unchanged(last_seen)
            self._start(state)
        except BaseException:
            self._release()
            raise

    def restart(self, state: Snapshot) -> None:
        """Replace the file, in one step, with one that holds this state and no events."""
        # Windows cannot replace an open file. If the writing fails, the next event tries again.
        self._events = _MOST_EVENTS
        self._stream.close()
        self._start(state)

    def add(self, event: Sequence[object], version: int, state: Callable[[], Snapshot]) -> None:
        """Append an event that needs this version, or raise `InputError` if the disk refuses it."""
        if self._events >= _MOST_EVENTS or version > self._version:
            data, least = state()
            self.restart((data, max(least, version)))
        line = json.dumps(event).encode() + b"\n"
        try:
            written = self._stream.write(line)
            self._digest.update(line[:written])
            if written != len(line):
                raise OSError(0, "the disk is full")
        except OSError as error:
            # Nothing may follow a broken line.
            self._events = _MOST_EVENTS
            raise InputError(
                f"{self.path}: cannot record the event ({error.strerror}), so it was not taken. "
                "Make room, and send it again."
            ) from None
        self._events += 1

    def close(self) -> FileStamp:
        """Let go of the file. Returns what it now holds."""
        self._stream.close()
        self._release()
        return FileStamp(self.path, self._digest.digest())

    def _start(self, state: Snapshot) -> None:
        data, version = state
        content = stored_text("dispatcher", version, data).encode()
        write_file(self.path, content)
        self._digest = hashlib.sha256(content)
        self._stream = self.path.open("ab", buffering=0)
        self._version = version
        self._events = 0

    def _release(self) -> None:
        if self._lock:
            self._lock.release()


def read_journal(path: Path) -> tuple[dict[str, Any], list[Any], FileStamp]:
    """The state and the events. A last line that was cut off was never answered, and is dropped."""
    content = read_bytes(path)
    first, *lines = content.split(b"\n")
    state = parse_stored(first, path, "dispatcher", VERSION)
    try:
        return state, [json.loads(line) for line in lines[:-1]], FileStamp.of(path, content)
    except (ValueError, RecursionError):
        raise damaged(path, "dispatcher", "an event in it cannot be read") from None


def _acquire(path: Path) -> BaseFileLock:
    """Lock a file beside the state, which is itself replaced. The lock ends with its process."""
    from filelock import FileLock, Timeout

    lock = FileLock(path.with_name(f".{path.name}.lock"), thread_local=False)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(
            f"{path}: another dispatcher is using this file. Stop that one first, or give this "
            "one a file of its own."
        ) from None
    except (OSError, NotImplementedError) as error:
        raise InputError(
            f"{path}: cannot lock this file ({error}). Choose another place."
        ) from None
    return lock


def _check_unchanged(seen: FileStamp) -> None:
    if FileStamp.of(seen.path, read_bytes(seen.path)) != seen:
        raise InputError(
            f"{seen.path}: the file has changed since this dispatcher read or wrote it, and saving "
            "would lose another dispatcher's events. Load it again, or save to another file."
        )
