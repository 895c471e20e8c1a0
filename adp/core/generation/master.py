"""The master LP, loaded into a solver once and re-solved as rows come and go."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array, hstack

from adp.errors import InputError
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
_WAYS_OUT = {
    Status.INFEASIBLE: "No point meets both your rows and the builder's. Loosen yours.",
    Status.UNBOUNDED: "Its objective improves without end. Give your variables limits.",
}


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

    The model's own rows stay. It may have more variables, and any linear objective. `names`
    are its variables for the weights and for `sign` times the gains. A model that `is_users` may
    have no optimum, which is then bad input and no failure of the solver.
    """

    def __init__(
        self,
        model: pyo.ConcreteModel,
        solver: Solver | str = "highs",
        names: tuple[str, str] = ("weight", "gain"),
        sign: int = 1,
        is_users: bool = False,
    ) -> None:
        from adp.solvers.program import LinearProgram

        self.program = LinearProgram(model, solver)
        self._variables = [getattr(model, name) for name in names]
        self.features, self.parts = map(len, self._variables)
        self._sign, self._is_users = sign, is_users
        self.rows = Rows.none(self.features)
        #: The last optimum, over all the model's columns.
        self.solution: Solution | None = None
        everything = np.arange(self.program.column_count)
        own = [everything[self.program.columns(part)] for part in self._variables]
        self._columns = np.concatenate(own)
        limits = (-(v.lb or 0.0) for part in self._variables for v in part.values())
        self._box = max(limits, default=0.0) or np.inf
        self._permanent = self.program.row_count
        self._slack_rounds = np.zeros(0, np.int64)
        self._duals = np.zeros(self._permanent)
        self._moved = False

    def solve(self, deadline: Deadline) -> Candidate | None:
        """The current optimum, or None when the deadline came first."""
        solve = self.program.solve if self._is_users else self.program.optimum
        solution = solve(deadline.seconds_left, lambda: deadline.status)
        if solution.status is Status.TIME_LIMIT:
            return None
        if solution.status is not Status.OPTIMAL:
            raise InputError(f"The model is {solution.status}. {_WAYS_OUT[solution.status]}")
        candidate = self.candidate(solution.values)
        slack = self.rows.violations(candidate.weights, candidate.gains) < -1e3 * ROW_TOLERANCE
        self._slack_rounds = np.where(slack, self._slack_rounds + 1, 0)
        before = self.solution.objective if self.solution else np.inf
        self._moved, self.solution = abs(solution.objective - before) > ROW_TOLERANCE, solution
        self._duals = solution.duals
        return candidate

    def candidate(self, values: Floats) -> Candidate:
        """The weights and the gains among the values of all the model's columns."""
        weights, gains = np.split(values[self._columns], [self.features])
        return Candidate(weights, self._sign * gains)

    def with_gains(self, values: Floats, gains: Floats) -> Floats:
        """The same values of all columns, but for the gains."""
        changed = values.copy()
        changed[self._columns[self.features :]] = self._sign * gains
        return changed

    def append_rows_to(self, rows: pyo.ConstraintList) -> None:
        """State the generated rows in Pyomo."""
        variables = [variable for part in self._variables for variable in part.values()]
        matrix = self._left_sides(self.rows)
        for reward, low, high in zip(
            self.rows.reward.tolist(), matrix.indptr[:-1], matrix.indptr[1:], strict=True
        ):
            terms = zip(matrix.data[low:high].tolist(), matrix.indices[low:high], strict=True)
            rows.add(sum(entry * variables[column] for entry, column in terms) >= reward)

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
        matrix = self._left_sides(rows)
        arrays = (matrix.data, self._columns[matrix.indices], matrix.indptr)
        matrix = csr_array(arrays, shape=(len(rows), self.program.column_count))
        matrix.sum_duplicates()  # Sorted in place, it need not be copied.
        self._duals = np.concatenate([self._duals, np.zeros(len(rows))])
        self.program.add_rows(matrix, np.array(rows.reward), np.full(len(rows), np.inf))
        self.rows = Rows.joined([self.rows, rows])
        self._slack_rounds = np.concatenate([self._slack_rounds, np.zeros(len(rows), np.int64)])

    def _left_sides(self, rows: Rows) -> csr_array:
        """Each row's entries for the weights, and then for the gains."""
        has_gain = rows.part != NO_GAIN
        starts = np.concatenate([[0], np.cumsum(has_gain)])
        gains = csr_array(
            (np.full(starts[-1], 1.0 * self._sign), rows.part[has_gain], starts),
            shape=(len(rows), self.parts),
        )
        matrix = hstack([-rows.drift, gains], format="csr")
        # Such entries are the rounding of a sum that should be 0.
        matrix.data[np.abs(matrix.data) <= NEGLIGIBLE] = 0.0
        matrix.eliminate_zeros()
        return matrix

    def _drop_slack_rows(self) -> None:
        stale = self._slack_rounds >= _SLACK_ROUNDS_TO_DROP
        # Dropping only after the value moved rules out cycling.
        if self._moved and stale.sum() > max(50, len(self.rows) // 4):
            dropped = self._permanent + np.flatnonzero(stale)
            self.program.drop_rows(dropped)
            self._duals = np.delete(self._duals, dropped)
            self.rows, self._slack_rounds = self.rows[~stale], self._slack_rounds[~stale]
