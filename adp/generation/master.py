"""The master LP, loaded into a solver once and re-solved as rows come and go."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array, hstack

from adp.models.arrays import Floats
from adp.models.programs.master import DEFAULT_BOX
from adp.models.rows import NO_GAIN, Rows
from adp.runtime.deadline import Deadline
from adp.solvers.base import Solver, Status

if TYPE_CHECKING:
    import pyomo.core as pyo

#: A row counts as violated, or as slack, beyond this. LPs are scaled to unit size.
ROW_TOLERANCE = 1e-9

_PATIENCE = 5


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
    """A model from `master_lp` with the rows generated so far. The model's own rows stay."""

    def __init__(self, model: pyo.ConcreteModel, solver: Solver | str = "highs") -> None:
        from adp.solvers.program import LinearProgram

        self.program = LinearProgram(model, solver)
        self.features, self.parts = len(model.weight), len(model.gain)
        self.rows = Rows.none(self.features)
        self._box = model.weight[0].ub if self.features else DEFAULT_BOX
        self._permanent = self.program.row_count
        self._permanent_bounds = np.array([row.lb for row in model.row.values()], np.float64)
        self._slack_rounds = np.zeros(0, np.int64)
        self._value = -np.inf
        self._rose = False
        #: Whether the box M, and not the rows alone, held up the last solution.
        self.box_binds = False

    def solve(self, deadline: Deadline) -> Candidate | None:
        """The current optimum, or None when the deadline came first."""
        solution = self.program.optimum(deadline.seconds_left, lambda: deadline.status)
        if solution.status is Status.TIME_LIMIT:
            return None
        weights, gains = np.split(solution.values[: self.features + self.parts], [self.features])
        candidate = Candidate(weights, gains)
        slack = self.rows.violations(weights, gains) < -1e3 * ROW_TOLERANCE
        self._slack_rounds = np.where(slack, self._slack_rounds + 1, 0)
        self._rose, self._value = candidate.value > self._value + ROW_TOLERANCE, candidate.value
        # By duality the rows explain the whole value, unless the box takes a share of it.
        bounds = np.concatenate([self._permanent_bounds, self.rows.reward])
        self.box_binds = bool(
            np.abs(solution.values).max() >= self._box * (1 - 1e-9)
            and abs(solution.duals @ bounds - candidate.value) > 1e-5 * (1 + abs(candidate.value))
        )
        return candidate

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
        self.program.add_rows(matrix, np.array(rows.reward), np.full(len(rows), np.inf))
        self.rows = Rows.joined([self.rows, rows])
        self._slack_rounds = np.concatenate([self._slack_rounds, np.zeros(len(rows), np.int64)])

    def _drop_slack_rows(self) -> None:
        stale = self._slack_rounds >= _PATIENCE
        # Dropping only after the value rose rules out cycling.
        if self._rose and stale.sum() > max(50, len(self.rows) // 4):
            self.program.drop_rows(self._permanent + np.flatnonzero(stale))
            self.rows, self._slack_rounds = self.rows[~stale], self._slack_rounds[~stale]
