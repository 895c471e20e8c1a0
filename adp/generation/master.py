"""The master LP, loaded into a solver once and re-solved as rows come and go."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array, hstack

from adp.models.arrays import Floats
from adp.models.rows import NO_GAIN, Rows
from adp.runtime.deadline import Deadline
from adp.solvers.base import Solution, Solver, Status
from adp.solvers.ranges import NEGLIGIBLE

if TYPE_CHECKING:
    import pyomo.core as pyo

#: A row counts as violated, or as slack, beyond this. LPs are scaled to unit size.
ROW_TOLERANCE = 1e-9

_SLACK_ROUNDS_TO_DROP = 5


@dataclass(frozen=True, eq=False)
class Candidate:
    """A solution of the master LP."""

    weights: Floats
    gains: Floats

    @property
    def value(self) -> float:
        """The master's value. It is no bound: it rises towards one."""
        return float(self.gains.sum())

    def violated(self, rows: Rows) -> Rows:
        """Those of `rows` that cut this solution off."""
        return rows[rows.violations(self.weights, self.gains) > ROW_TOLERANCE]


class Master:
    """A model from `master_lp` with the rows generated so far.

    The model's own rows stay. It may have more variables, and any linear objective.
    """

    def __init__(self, model: pyo.ConcreteModel, solver: Solver | str = "highs") -> None:
        from adp.solvers.program import LinearProgram

        self.program = LinearProgram(model, solver)
        self.features, self.parts = len(model.weight), len(model.gain)
        self.rows = Rows.none(self.features)
        #: The last optimum, over all the model's columns.
        self.solution: Solution | None = None
        everything = np.arange(self.program.column_count)
        own = [everything[self.program.columns(part)] for part in (model.weight, model.gain)]
        self._columns = np.concatenate(own)
        limits = (-(v.lb or 0.0) for part in (model.weight, model.gain) for v in part.values())
        self._box = max(limits, default=0.0) or np.inf
        self._permanent = self.program.row_count
        self._slack_rounds = np.zeros(0, np.int64)
        self._duals = np.zeros(self._permanent)
        self._moved = False

    def solve(self, deadline: Deadline) -> Candidate | None:
        """The current optimum, or None when the deadline came first."""
        solution = self.program.optimum(deadline.seconds_left, lambda: deadline.status)
        if solution.status is Status.TIME_LIMIT:
            return None
        weights, gains = np.split(solution.values[self._columns], [self.features])
        candidate = Candidate(weights, gains)
        slack = self.rows.violations(weights, gains) < -1e3 * ROW_TOLERANCE
        self._slack_rounds = np.where(slack, self._slack_rounds + 1, 0)
        before = self.solution.objective if self.solution else np.inf
        self._moved, self.solution = abs(solution.objective - before) > ROW_TOLERANCE, solution
        self._duals = solution.duals
        return candidate

    @property
    def box_binds(self) -> bool:
        """Whether the box M, and not the rows alone, held up the last solution."""
        if self.solution is None:
            return False
        values = self.solution.values[self._columns]
        # By duality, this is the share of the value that the rows do not explain.
        shares = values * self.program.reduced_costs(self._duals)[self._columns]
        share = shares[np.abs(values) >= self._box * (1 - 1e-9)].sum()
        return bool(abs(share) > 1e-5 * (1 + abs(self.solution.objective)))

    @property
    def reward_size(self) -> float:
        """The mean size of the generated rows' rewards, each weighed by its dual.

        It is at least the smallest size but 0, so that an optimum of 0 has a scale too.
        """
        sizes = np.abs(self.rows.reward)
        least = sizes[sizes > 0].min() if sizes.any() else 0.0
        return float(max(np.abs(self._duals[self._permanent :]) @ sizes, least))

    def add(self, rows: Rows) -> None:
        """Add rows, after dropping generated ones that have long been slack."""
        self._drop_slack_rows()
        if len(rows) == 0:
            return
        has_gain = rows.part != NO_GAIN
        starts = np.concatenate([[0], np.cumsum(has_gain)])
        gains = csr_array(
            (np.ones(starts[-1]), rows.part[has_gain], starts), shape=(len(rows), self.parts)
        )
        matrix = hstack([-rows.drift, gains], format="csr")
        # Such entries are the rounding of a sum that should be 0.
        matrix.data[np.abs(matrix.data) <= NEGLIGIBLE] = 0.0
        matrix.eliminate_zeros()
        arrays = (matrix.data, self._columns[matrix.indices], matrix.indptr)
        matrix = csr_array(arrays, shape=(len(rows), self.program.column_count))
        self._duals = np.concatenate([self._duals, np.zeros(len(rows))])
        self.program.add_rows(matrix, np.array(rows.reward), np.full(len(rows), np.inf))
        self.rows = Rows.joined([self.rows, rows])
        self._slack_rounds = np.concatenate([self._slack_rounds, np.zeros(len(rows), np.int64)])

    def _drop_slack_rows(self) -> None:
        stale = self._slack_rounds >= _SLACK_ROUNDS_TO_DROP
        # Dropping only after the value moved rules out cycling.
        if self._moved and stale.sum() > max(50, len(self.rows) // 4):
            dropped = self._permanent + np.flatnonzero(stale)
            self.program.drop_rows(dropped)
            self._duals = np.delete(self._duals, dropped)
            self.rows, self._slack_rounds = self.rows[~stale], self._slack_rounds[~stale]
