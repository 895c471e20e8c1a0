"""Time limits and Ctrl-C, as one question that long loops ask: should I stop?"""

from __future__ import annotations

import math
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Real

from adp.errors import InputError
from adp.runtime import clock

_interrupted = threading.Event()


@dataclass(frozen=True)
class Deadline:
    """A moment on the working clock, which stands still during compilation."""

    at: float = math.inf

    @classmethod
    def after(cls, seconds: float | None) -> Deadline:
        """The deadline `seconds` from now; None for no limit."""
        return cls() if seconds is None else cls(clock.now() + seconds)

    def __reduce__(self) -> tuple[object, ...]:
        # Another process has another clock.
        return Deadline.after, (self.seconds_left,)

    @property
    def seconds_left(self) -> float | None:
        """The time left, never quite 0; None without a limit."""
        return None if math.isinf(self.at) else max(self.at - clock.now(), 1e-3)

    @property
    def status(self) -> str | None:
        """Why work should stop now ("interrupted" or "time_limit"), or None."""
        if _interrupted.is_set():
            return "interrupted"
        return "time_limit" if clock.now() >= self.at else None

    def share(self, fraction: float) -> Deadline:
        """The deadline for a step that may use this fraction of the time left."""
        left = self.seconds_left
        return self if left is None else Deadline(min(self.at, clock.now() + fraction * left))


@contextmanager
def time_limited(seconds: float | None) -> Iterator[Deadline]:
    """A deadline that the first Ctrl-C also trips. A second Ctrl-C raises as usual."""
    if seconds is not None and not (isinstance(seconds, Real) and seconds > 0):
        raise InputError(f"The time limit is {seconds!r}; give a positive number of seconds.")
    clock.leave_out_compilation()
    deadline = Deadline.after(seconds)
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield deadline
        return

    def trip(*_: object) -> None:
        _interrupted.set()
        signal.signal(signal.SIGINT, raise_now)

    def raise_now(*_: object) -> None:
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, trip)
    try:
        yield deadline
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        _interrupted.clear()
