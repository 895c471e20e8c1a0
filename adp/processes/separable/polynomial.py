"""The master LP over a polynomial in each queue, solved by constraint generation.

Its weights are the polynomials' coefficients and the prices of `separable_prices.py`, both linear
in time between knots. It has a gain for each queue in each span of time, which must cover that
queue's greatest residuals at the span's checks (`separable_checks.py`). So the oracle is one sweep
for each check.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, hstack

from adp.core.generation.master import Candidate
from adp.core.generation.oracle import Separation
from adp.core.generation.tightening import MasterProblem, Tightened, tighten
from adp.models.arrays import Floats, Ints
from adp.models.programs.master import master_lp
from adp.models.programs.separable import queue_features
from adp.models.programs.separable_checks import Checks
from adp.models.programs.separable_prices import PriceSpace
from adp.models.programs.separable_split import Split
from adp.models.rows import NO_GAIN, Rows
from adp.processes.rule import SeparableRule
from adp.processes.separable.dual import is_proof
from adp.processes.separable.kernel import EXACT, Sweep, sweep
from adp.processes.separable.timeline import greedy_rule
from adp.processes.separable.tuning import TUNING
from adp.runtime.job import Job


@dataclass(frozen=True, eq=False)
class _Actions:
    """By check: each queue's worst length and its residual there, and what runs at that length."""

    lengths: Ints
    residuals: Floats
    #: By part, and by copy.
    flows: Floats
    running: Floats


class QueueOracle:
    """Searches every length of every queue at every check. Without a `degree`, tables are full."""

    def __init__(self, split: Split, degree: int | None) -> None:
        self.split = split
        self.degree = degree
        self.checks = checks = Checks.of(split)
        self._space = PriceSpace.of(split)
        self._room = Sweep.of(split)
        #: By entry of the tables and feature.
        self._features = queue_features(split, degree) * split.money
        queues = len(split.slopes)
        free_times = len(checks.times) - bool(split.process.horizon)
        # The knots are the same for all degrees, so that a higher one can do all that a lower can.
        knots = int(np.clip(TUNING.knots_of_queues // queues, *TUNING.knots))
        #: By time and knot, the knot's share in the bias. That at a horizon is fixed.
        self._knots = _knot_shares(free_times, knots)
        self._knots.resize(len(checks.times), self._knots.shape[1])
        #: By check and knot, the same for prices.
        price_knots = np.clip(TUNING.lp_prices // max(len(self._space.spread), 1), 1, knots)
        self._price_knots = _knot_shares(free_times, int(price_knots))[checks.stretches]
        self._bias_size = self._knots.shape[1] * self._features.shape[1]
        self.size = self._bias_size + self._price_knots.shape[1] * len(self._space.spread)
        self._pairs = len(checks.weights) * queues
        spans = _knot_shares(free_times, 2 * knots).argmax(axis=1)
        gains = spans[checks.stretches, None] * queues + np.arange(queues)
        self.parts = int(gains.max()) + 1
        #: By gain, the pairs of a check and a queue that it adds up.
        self._sums = _summed(gains.ravel(), np.arange(self._pairs), 1.0, (self.parts, self._pairs))
        #: The money of one unit of the LP's gains, and of one unit of each direction of prices.
        self.unit = (
            split.money * float(checks.weights.sum() * split.speeds.max()) / (spans.max() + 1)
        )
        self._price_units = split.money * np.where(self._space.spread > 0, split.speeds.max(), 1)
        self._starts = split.levels.first[:-1] + split.process.start

    def tables(self, weights: Floats) -> Floats:
        """The bias at each time."""
        by_knot = weights[: self._bias_size].reshape(self._knots.shape[1], -1)
        tables = np.ascontiguousarray(self._knots @ (self._features @ by_knot.T).T)
        if self.split.process.horizon:
            tables[-1] = self.split.final_table
        return tables

    def sign_rows(self) -> Rows:
        """The rows that keep charges at 0 or more."""
        signed = np.tile(self._space.is_signed, self._price_knots.shape[1])
        columns = self._bias_size + np.flatnonzero(signed)
        rows = np.arange(len(columns))
        drift = csr_array((-np.ones(len(rows)), (rows, columns)), (len(rows), self.size))
        return Rows.of(0.0, drift, NO_GAIN)

    def separate(self, candidate: Candidate) -> Separation:
        """For each gain, the row that these weights strain most."""
        weights = candidate.weights.copy()
        point = weights[self._bias_size :].reshape(self._price_knots.shape[1], -1)
        point[:, self._space.is_signed] = point[:, self._space.is_signed].clip(0)
        prices = self._space.at(self._price_knots @ point * self._price_units)
        tables = self.tables(weights)
        actions = self._search(tables, prices)
        values = self.checks.weights[:, None] * actions.residuals
        values[0] += self.checks.opening * tables[0, self._starts]
        values = self._sums @ values.ravel() / self.unit
        drift = csr_array(self._sums @ self._drift(actions) / self.unit)
        rows = Rows(values - drift @ weights, drift, np.arange(self.parts))
        return Separation(rows, float(values.sum()), is_proof(self.split, self._room), weights)

    def _search(self, tables: Floats, prices: Floats) -> _Actions:
        split = self.split
        checks = self.checks
        room = self._room
        levels = split.levels
        inner = np.ascontiguousarray(checks.inner @ tables)
        residuals = checks.outer @ tables
        count = len(inner)
        found = _Actions(
            lengths=np.zeros((count, len(levels.last)), np.int64),
            residuals=np.zeros((count, len(levels.last))),
            flows=np.zeros((count, len(split.parts.jumps))),
            running=np.zeros((count, len(split.copies.queues))),
        )
        room.most_growth[:] = 0.0
        for check, period in enumerate(checks.periods):
            sweep(room, split.process.period_rates[period], prices[check], inner[check], EXACT)
            own = residuals[check] + room.gains
            found.residuals[check] = np.maximum.reduceat(own, levels.first[:-1])
            is_worst = own == found.residuals[check, split.queue_of_level]
            lengths = np.maximum.reduceat(is_worst * split.lengths, levels.first[:-1])
            found.lengths[check] = np.where(lengths < levels.tied, lengths, room.acting)
            entries = split.parts.first_entry[:-1] + found.lengths[check, split.queue_of_part]
            found.flows[check] = room.flows[entries]
            found.running[check] = room.running[entries[split.copies.first_part[:-1]]]
        return found

    def _drift(self, actions: _Actions) -> csr_array:
        """By gain and weight, the derivative of the gain's money under these actions."""
        split = self.split
        checks = self.checks
        queues = len(split.slopes)
        gains = np.arange(self._pairs).reshape(-1, queues)
        here = split.levels.first[:-1] + actions.lengths
        of_parts = gains[:, split.queue_of_part]
        sources = here[:, split.queue_of_part]
        targets = sources + split.parts.steps * (actions.flows > 0)

        def features(rows: Ints, entries: Ints, factors: Floats | float) -> csr_array:
            return (
                _summed(rows, entries, factors, (self._pairs, len(split.lengths))) @ self._features
            )

        jumps = features(of_parts, targets, actions.flows)
        jumps -= features(of_parts, sources, actions.flows)
        of_gains = np.repeat(np.arange(len(gains)), queues)
        scale = checks.weights[of_gains, None]
        bias = _paired((checks.inner @ self._knots)[of_gains] * scale, jumps)
        bias += _paired((checks.outer @ self._knots)[of_gains] * scale, features(gains, here, 1.0))
        opening = features(gains[0], self._starts, checks.opening)
        bias += _paired(self._knots[np.zeros(self._pairs, np.int64)], opening)

        shape = (self._pairs, len(self._space.base))
        credit = shape[1] - 1
        charged = -actions.running * split.copies.fractions
        usage = _summed(of_parts, np.arange(of_parts.shape[1]), actions.flows, shape)
        usage += _summed(gains[:, split.copies.queues], split.copies.charges, charged, shape)
        usage += _summed(gains, credit - queues + np.arange(queues), actions.lengths, shape)
        usage += _summed(gains[:, 0], credit, 1.0, shape)
        priced = usage @ self._space.directions.T * self._price_units
        prices = _paired(self._price_knots[of_gains] * scale, priced)
        return csr_array(hstack([bias, prices], format="csr"))


def solve_master(oracle: QueueOracle, job: Job) -> tuple[Tightened, SeparableRule]:
    """The LP's run with its certified bound, and the greedy rule of its best weights."""
    split = oracle.split
    checks = oracle.checks
    is_large = oracle.size >= TUNING.large_lp_weights
    problem = MasterProblem(
        name=f"separable, degree {oracle.degree}",
        model=lambda: master_lp(oracle.size, oracle.sign_rows(), oracle.parts),
        oracle=oracle,
        origin=float(split.slopes @ split.process.start) if checks.opening else 0.0,
        unit=oracle.unit,
        stabilised=True,
        tolerance=TUNING.large_lp_tolerance if is_large else TUNING.lp_tolerance,
        content=split.process.fingerprint,
    )
    run = tighten(problem, oracle.size, job)
    # A stretch of time decides by the table of its last check.
    last_checks = (
        len(checks.stretches) - np.unique(checks.stretches[::-1], return_index=True)[1] - 1
    )
    scores = checks.inner[last_checks] @ oracle.tables(run.weights)
    return run, greedy_rule(split, checks.times[: len(scores)], scores)


def _knot_shares(count: int, most: int) -> csr_array:
    """By each of `count` times and by knot, the shares that interpolate between the knots.

    Knots crowd towards the last time, where values change fastest.
    """
    knots = np.arange(count)
    if count > most:
        knots = np.unique(np.round((count - 1) * (1 - np.linspace(1, 0, most) ** 2)))
    shares = [np.interp(np.arange(count), knots, own) for own in np.eye(len(knots))]
    return csr_array(np.column_stack(shares))


def _summed(
    rows: Ints, columns: Ints | int, entries: Floats | Ints | float, shape: tuple[int, int]
) -> csr_array:
    """A matrix from arrays that broadcast. Entries in one place are added."""
    at_rows, at_columns, values = (
        own.ravel() for own in np.broadcast_arrays(rows, columns, entries)
    )
    matrix = csr_array((values.astype(float), (at_rows, at_columns)), shape)
    matrix.eliminate_zeros()
    return matrix


def _paired(first: csr_array, second: csr_array) -> csr_array:
    """Row by row, the Kronecker product of two matrices."""
    left = first.tocoo()
    right = csr_array(second)[left.row].tocoo()
    columns = left.col[right.row].astype(np.int64) * second.shape[1] + right.col
    shape = (first.shape[0], first.shape[1] * second.shape[1])
    return _summed(left.row[right.row], columns, left.data[right.row] * right.data, shape)
