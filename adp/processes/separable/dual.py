"""The bound as a function of the prices, with its gradient, and the search for its least value."""

from __future__ import annotations

import contextlib
import math

import numpy as np
from scipy.optimize import Bounds, minimize

from adp.models.arrays import Floats
from adp.models.programs.separable_prices import PriceSpace
from adp.models.programs.separable_split import Split
from adp.processes.rule import SeparableRule
from adp.processes.separable.kernel import EXACT, Sweep, backward, forward, integrate, spend
from adp.processes.separable.stationary import Stationary
from adp.processes.separable.timeline import steps_of
from adp.runtime.deadline import Deadline

#: A price whose event is rarer than this share of the mean is scaled as if it were that common.
_RARE = 0.02
#: T's slope beyond an open table counts as 0 up to this share of the money that changes hands.
_ROUNDING = 1e-13
#: L-BFGS stops once a step gains less than this share of the bound.
_LEAST_GAIN = 1e-8


def is_proof(split: Split, room: Sweep) -> bool:
    """Whether the sweeps since `most_growth` was cleared hold for lengths beyond the tables too."""
    allowed = _ROUNDING * split.money * split.speeds.max()
    return split.is_relaxation and bool(room.most_growth.max() <= allowed)


class Dual:
    """The sum of the queues' values from the start, at prices that are constant on blocks of steps.

    Where time has no end, a last block follows the steps and lasts for ever. A *point* holds, by
    block, how far the prices lie from their base in each of their directions.
    """

    def __init__(self, split: Split) -> None:
        self.split = split
        self.space = PriceSpace.of(split)
        self.steps = steps_of(split, len(self.space.spread))
        self._starts = split.levels.first[:-1] + split.process.start
        self._room = Sweep.of(split)
        self._tail = None if split.process.horizon else Stationary(split, self._room)
        self._scores = np.empty((self.steps.rows.max(initial=0) + 1, len(self._room.gains)))
        self._units = self._natural_units()

    @property
    def origin(self) -> Floats:
        """The point of the base prices."""
        return np.zeros(self._units.shape)

    def point_of(self, rule: SeparableRule) -> Floats:
        """The shares that pay each queue a linear rule's bid prices, and split the rest equally."""
        split = self.split
        parts = split.parts
        steps = self.steps
        times = np.cumsum(steps.lengths) - steps.lengths / 2
        firsts = times[np.unique(steps.blocks, return_index=True)[1]]
        rows = np.searchsorted(rule.knots, firsts, side="right") - 1
        values = rule.values[rows, 1::2] - split.lag * split.slopes
        rest = values @ split.process.steps.T / np.bincount(parts.jumps)
        changes = rest[:, parts.jumps] - values[:, split.queue_of_part] * parts.steps
        is_raised = self.space.directions[:, : len(parts.jumps)].maximum(0)
        return np.asarray(changes @ is_raised.T)

    def evaluate(self, point: Floats, width: float) -> tuple[float, Floats]:
        """The smoothed value at a point, and its gradient."""
        prices = self.space.at(point)
        table = self._last_table(prices, width)
        usage = np.zeros(prices.shape)
        mass = np.zeros(len(table))
        mass[self._starts] = 1.0
        if len(self.steps.lengths):  # A long-run average need not wait for these to compile.
            backward(self._room, self.steps, prices, width, table, self._scores)
            forward(self._room, self.steps, prices, width, self._scores, mass, usage)
        factor = 1.0
        if self._tail:
            self._tail.solve(prices[-1], width)
            spend(self._room, 1.0, self._tail.occupancy(mass), usage[-1])
            factor = 1.0 if self.split.interest else self._tail.interest
        gradient = (self.space.directions @ usage.T).T
        return factor * float(table[self._starts].sum()), factor * gradient

    def minimise(self, point: Floats, width: float, most: int, deadline: Deadline) -> Floats:
        """The best point that L-BFGS meets in `most` evaluations at a `width` of smoothing."""
        money = self.split.money
        best = point
        least = math.inf
        count = 0

        def objective(scaled: Floats) -> tuple[float, Floats]:
            nonlocal best, least, count
            if count == most or deadline.status:
                raise StopIteration
            tried = scaled.reshape(point.shape) * self._units
            value, gradient = self.evaluate(tried, width)
            if not np.isfinite(value + gradient.sum()):
                raise StopIteration
            count += 1
            if value < least:
                best = tried
                least = value
            return value / money, (gradient * self._units).ravel() / money

        signed = np.broadcast_to(self.space.is_signed, point.shape).ravel()
        limits = Bounds(np.where(signed, 0.0, -np.inf), np.inf) if signed.any() else None
        options = {"ftol": _LEAST_GAIN, "gtol": 0.0}
        first = (point / self._units).ravel()
        with contextlib.suppress(StopIteration), np.errstate(all="ignore"):
            minimize(objective, first, jac=True, method="L-BFGS-B", bounds=limits, options=options)
        return best

    def scores(self, point: Floats) -> Floats:
        """The tables by which to decide: a row for each of the steps' rows, or a stationary one."""
        prices = self.space.at(point)
        table = self._last_table(prices, EXACT)
        if self._tail:
            return self._tail.table[None].copy()
        backward(self._room, self.steps, prices, EXACT, table, self._scores)
        return self._scores.copy()

    def bound(self, point: Floats, pieces: int = 1) -> float:
        """The certified bound at a point; infinite if it proves none.

        In continuous time each step is cut into `pieces`, and the bound's excess falls as 1/pieces.
        """
        split = self.split
        room = self._room
        prices = self.space.at(point)
        table = self._last_table(prices, EXACT)
        # Only the last sweep of the stationary solve is part of the proof.
        room.most_growth[:] = room.growth * split.levels.is_open if self._tail else 0.0
        if self._tail and not split.interest:
            bound = self._tail.gain()
        else:
            bound = float(split.slopes @ split.process.start)
            if split.process.clock == "steps":
                backward(room, self.steps, prices, EXACT, table, self._scores)
            else:
                bound += integrate(room, self.steps, prices, pieces, table, np.zeros(len(table)))
            bound += float(table[self._starts].sum())
        return bound if is_proof(split, room) and math.isfinite(bound) else math.inf

    def _last_table(self, prices: Floats, width: float) -> Floats:
        """The values after the last step."""
        if self._tail is None:
            return self.split.final_table.copy()
        self._tail.solve(prices[-1], width)
        return self._tail.values()

    def _natural_units(self) -> Floats:
        """By block and direction, a change that curves the value about as much as any other.

        The curvature in a share grows with the number of times that its event can happen.
        """
        split = self.split
        steps = self.steps
        space = self.space
        worths = np.cumprod(np.append(1.0, 1 / (1 + steps.interest * steps.lengths)))
        blocks = steps.blocks.max(initial=-1) + 1 + bool(self._tail)
        durations = np.zeros((blocks, len(steps.rates)))
        np.add.at(durations, (steps.blocks, steps.periods), worths[:-1] * steps.lengths)
        if self._tail:
            durations[-1, 0] = worths[-1] / (steps.interest or 1.0)
        units = np.zeros(len(split.process.events))
        np.maximum.at(units, split.copies.events, np.maximum(split.top_units / 2, 1))
        counts = (durations @ steps.rates * units) @ space.events
        counts += _RARE * counts.mean() if counts.any() else 1.0
        # A charge or a rent is money for each unit of time.
        rates = (steps.rates.mean(axis=0) * units) @ space.events / np.maximum(space.spread, 1)
        per_time = np.where((space.spread > 0) & (rates > 0), rates, 1.0)
        return np.asarray(split.money * per_time / np.sqrt(counts))
