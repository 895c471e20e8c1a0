"""A dispatcher's file: its state on the first line, and each later event on a line of its own."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from adp.errors import InputError
from adp.files.atomic import write_file
from adp.files.stored.document import damaged, parse_stored, stored_text
from adp.files.tables.decoding import read_bytes

VERSION = 1

# Loading replays the events, so the state is written afresh after this many.
_MOST_EVENTS = 100_000


class Journal:
    """A file that takes events. Each reaches the system at once, so it outlives the process."""

    def __init__(self, path: Path, state: dict[str, Any]) -> None:
        self.path = path.resolve()
        self._start(state)

    @property
    def is_long(self) -> bool:
        """Whether it is time to `restart`."""
        return self._events >= _MOST_EVENTS

    def restart(self, state: dict[str, Any]) -> None:
        """Replace the file, in one step, with one that holds this state and no events."""
        # Windows cannot replace an open file. If the writing fails, the next event tries again.
        self._events = _MOST_EVENTS
        self.close()
        self._start(state)

    def add(self, event: Sequence[object]) -> None:
        """Append an event, or raise `InputError` if the disk will not take it."""
        line = json.dumps(event).encode() + b"\n"
        try:
            if self._stream.write(line) != len(line):
                raise OSError(0, "the disk is full")
        except OSError as error:
            # Nothing may follow a broken line.
            self._events = _MOST_EVENTS
            raise InputError(
                f"{self.path}: cannot record the event ({error.strerror}), so it was not taken. "
                "Make room, and send it again."
            ) from None
        self._events += 1

    def close(self) -> None:
        """Let go of the file."""
        self._stream.close()

    def _start(self, state: dict[str, Any]) -> None:
        write_file(self.path, stored_text("dispatcher", VERSION, state))
        self._stream, self._events = self.path.open("ab", buffering=0), 0


def read_journal(path: Path) -> tuple[dict[str, Any], list[Any]]:
    """The state and the events. A last line that was cut off was never answered, and is dropped."""
    first, *lines = read_bytes(path).split(b"\n")
    state = parse_stored(first, path, "dispatcher", VERSION)
    try:
        return state, [json.loads(line) for line in lines[:-1]]
    except (ValueError, RecursionError):
        raise damaged(path, "dispatcher", "an event in it cannot be read") from None
