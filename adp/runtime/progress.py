"""The live account of a run, on standard error."""

from __future__ import annotations

import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from adp.models.arrays import Floats
from adp.models.figures import figure

_SECONDS_BETWEEN_ROWS = 0.5
_ROW = "{:>7} {:>14} {:>14} {:>8} {:>8}"


@dataclass(frozen=True)
class Step:
    """One round: the master's value, the certified bound (infinite if none), and the LP's rows.

    For an exact method these are the two ends of its bracket, and its states.
    """

    number: int
    master_value: float
    bound: float
    rows: int
    seconds: float


def steps_table(steps: Sequence[Step]) -> Floats:
    """Rounds as a checkpoint holds them."""
    return np.array([(s.number, s.master_value, s.bound, s.rows, s.seconds) for s in steps], float)


def steps_from_table(table: Floats) -> list[Step]:
    """The inverse of `steps_table`."""
    return [Step(int(n), low, high, int(rows), at) for n, low, high, rows, at in table.tolist()]


class Progress:
    """Prints stages, and a table of rounds that grows as they finish. Silent unless `shown`."""

    def __init__(self, shown: bool = False) -> None:
        self._shown = shown
        self._started = time.perf_counter()
        self._last_row: float | None = None
        self._held = ""

    def say(self, message: str) -> None:
        """Start a stage, or report its outcome."""
        self.finish_table()
        self._print(f"[{time.perf_counter() - self._started:6.1f} s] {message}")

    def round(self, step: Step) -> None:
        """Add a round to the table. Rounds that come quickly are thinned, but never the last."""
        if not self._shown:
            return
        now = time.perf_counter()
        if self._last_row is None:
            self._print(_ROW.format("round", "master value", "bound", "rows", "seconds"))
        seconds = f"{now - self._started:.1f}"
        value = figure(step.master_value, 8)
        bound = figure(step.bound, 8)
        self._held = _ROW.format(step.number, value, bound, step.rows, seconds)
        if self._last_row is None or now - self._last_row >= _SECONDS_BETWEEN_ROWS:
            self._print(self._held)
            self._held = ""
            self._last_row = now

    def finish_table(self) -> None:
        """Print the last round, if it was held back."""
        if self._held:
            self._print(self._held)
        self._held = ""
        self._last_row = None

    def _print(self, line: str) -> None:
        if self._shown:
            print(line, file=sys.stderr, flush=True)
