"""The working clock: wall time less start-up and compilation.

Time limits and reported seconds use it, so that a first run does the same work as a second.
"""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache


class _Clock:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._pauses = 0
        self._paused_at = 0.0
        self._lost = 0.0

    def now(self) -> float:
        with self._lock:
            return (self._paused_at if self._pauses else time.perf_counter()) - self._lost

    def pause(self, *_: object) -> None:
        with self._lock:
            if self._pauses == 0:
                self._paused_at = time.perf_counter()
            self._pauses += 1

    def resume(self, *_: object) -> None:
        with self._lock:
            if self._pauses == 1:
                self._lost += time.perf_counter() - self._paused_at
            self._pauses = max(self._pauses - 1, 0)


_CLOCK = _Clock()
now = _CLOCK.now


@contextmanager
def paused() -> Iterator[None]:
    """Stop the clock, for the import of a heavy library."""
    _CLOCK.pause()
    try:
        yield
    finally:
        _CLOCK.resume()


def leave_out_compilation() -> None:
    """From now on, stop the clock while Numba compiles or loads a kernel."""
    if "numba" in sys.modules:
        _listen_to_numba()


@cache
def _listen_to_numba() -> None:
    from numba.core import event

    hooks = {"on_start": staticmethod(_CLOCK.pause), "on_end": staticmethod(_CLOCK.resume)}
    event.register("numba:compiler_lock", type("Pauser", (event.Listener,), hooks)())
