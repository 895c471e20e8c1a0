"""The queues' own problems over an endless time, at constant prices."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import SuperLU, splu

from adp.models.arrays import Floats
from adp.models.programs.separable_split import Split
from adp.processes.separable.kernel import Sweep, sweep

#: A long-run average is found with this discount rate, as a share of the fastest queue's rate.
#: It leaves no policy's equations singular, and the certificate does not rest on it.
_VANISHING_INTEREST = 1e-10
_MOST_NEWTON_STEPS = 100
#: Newton's method stops at residuals this small, relative to the gains and to the tables' rounding.
_RESIDUAL = 1e-9
_ROUNDING = 1e-14


class Stationary:
    """Solves T h − α·h = c for all queues, with a constant c for each and h = 0 at the start.

    Newton's method is policy iteration, on the smoothed T. It goes on from the last `table`.
    """

    def __init__(self, split: Split, room: Sweep) -> None:
        self._split = split
        self._room = room
        self._rates = split.process.period_rates[0]
        self._speed = float(split.speeds[0])
        self.interest = split.interest or _VANISHING_INTEREST * self._speed
        self.table = np.zeros(len(room.gains))
        self._starts = (split.levels.first[:-1] + split.process.start)[split.queue_of_level]

    def solve(self, prices: Floats, width: float) -> None:
        """Bring `table` and the room up to date for these prices."""
        for step in range(_MOST_NEWTON_STEPS + 1):
            sweep(self._room, self._rates, prices, self.table, width)
            excess = self._excess()
            tolerance = _RESIDUAL * np.abs(self._room.gains).max()
            tolerance += _ROUNDING * self._speed * np.abs(self.table).max()
            if np.abs(excess).max() <= tolerance or step == _MOST_NEWTON_STEPS:
                return
            self.improve()

    def improve(self) -> None:
        """Take one step of Newton's method, from the gains and the flows that the room holds."""
        change = self._factorise().solve(self._excess())[self._split.holders]
        self.table += change - change[self._starts]

    def values(self) -> Floats:
        """By entry, a bound on the queue's discounted value from that length."""
        greatest = np.maximum.reduceat(self._residuals(), self._split.levels.first[:-1])
        values: Floats = self.table + greatest[self._split.queue_of_level] / self.interest
        return values / self._split.lag

    def gain(self) -> float:
        """A bound on the long-run average: the sum over queues of the greatest T."""
        return float(np.maximum.reduceat(self._room.gains, self._split.levels.first[:-1]).sum())

    def occupancy(self, mass: Floats) -> Floats:
        """The discounted time at each length, from the distribution `mass`."""
        held = np.bincount(self._split.holders, mass, len(mass))
        times = self._factorise().solve(held, trans="T")
        # Nearly singular equations lose the total, which is known.
        queues = self._split.queue_of_level
        totals = np.bincount(queues, held) / self.interest / self._split.lag
        scaled: Floats = times * (totals / np.bincount(queues, times))[queues]
        return scaled

    def _residuals(self) -> Floats:
        """T h − α·h, by entry of the tables."""
        return self._room.gains - self.interest * self.table

    def _excess(self) -> Floats:
        residuals = self._residuals()
        return np.asarray(residuals - residuals[self._starts])

    def _factorise(self) -> SuperLU[np.float64]:
        """α − Q, for the generator Q of the last sweep's actions."""
        split = self._split
        moves = self._split.moves
        queues = split.queue_of_level[moves.sources]
        acts = (moves.lengths < split.levels.tied[queues]) | (
            moves.lengths == self._room.acting[queues]
        )
        rates = self._room.flows[moves.entries] * acts * (moves.sources != moves.targets)
        size = len(self.table)
        diagonal = self.interest + np.bincount(moves.sources, rates, size)
        rows = np.concatenate([moves.sources, np.arange(size)])
        columns = np.concatenate([moves.targets, np.arange(size)])
        matrix = csc_array((np.concatenate([-rates, diagonal]), (rows, columns)), (size, size))
        return splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0)
