"""The master LP, loaded into a solver once and re-solved as rows come and go."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack

from adp.errors import InputError
from adp.models.arrays import Floats
from adp.models.rows import NO_GAIN, Rows
from adp.runtime.deadline import Deadline
from adp.solvers.base import Solution, Solver, Status
from adp.solvers.ranges import NEGLIGIBLE

if TYPE_CHECKING:
    import pyomo.core as pyo

    from adp.solvers.program import LinearProgram

#: A row counts as violated, or as slack, beyond this. LPs are scaled to unit size.
ROW_TOLERANCE = 1e-9

#: A row is slack beyond this. It may be dropped after so many slack rounds in a row.
_SLACK = 1e-6
_SLACK_ROUNDS_TO_DROP = 5
#: Dropping makes the solver factorise again, so it waits for this many rows, and this share.
_FEWEST_DROPPED = 50
_LEAST_SHARE_DROPPED = 0.25
#: The box binds if it explains more than this share of the LP's value.
_BOX_SHARE = 1e-5
#: Along new axes, a row with an entry above this is scaled down. A solver's tolerance would then
#: allow a large violation, so the scaled row is tightened by ten times that tolerance.
_LARGE_ENTRY = 1e3
_LARGE_ROW_MARGIN = 1e-8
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

    def repeats(self, other: Candidate | None) -> bool:
        """Whether this is the same solution."""
        return (
            other is not None
            and np.array_equal(self.weights, other.weights)
            and np.array_equal(self.gains, other.gains)
        )

    def violated(self, rows: Rows) -> Rows:
        """Those of `rows` that cut this solution off."""
        return rows[rows.violations(self.weights, self.gains) > ROW_TOLERANCE]


class Master:
    """A model from `master_lp` with the rows generated so far.

    The model's own rows stay. It may have more variables, and any linear objective. `names`
    are its variables for the weights and for `sign` times the gains. A model that `is_users` may
    have no optimum, which is then bad input and no failure of the solver. With `axes`, from
    `conditioning.py`, the weights are `axes` @ the model's variables, and large rows are scaled.
    """

    def __init__(
        self,
        model: pyo.ConcreteModel,
        solver: Solver | str = "highs",
        names: tuple[str, str] = ("weight", "gain"),
        sign: int = 1,
        is_users: bool = False,
        axes: csr_array | None = None,
    ) -> None:
        from adp.solvers.program import LinearProgram

        self.program = LinearProgram(model, solver)
        self._variables = [getattr(model, name) for name in names]
        self.features, self.parts = map(len, self._variables)
        self._sign = sign
        self._is_users = is_users
        self.axes = axes
        self.rows = Rows.none(self.features)
        #: The last optimum, over all the model's columns.
        self.solution: Solution | None = None
        everything = np.arange(self.program.column_count)
        own = [everything[self.program.columns(part)] for part in self._variables]
        self._columns = np.concatenate(own)
        limits = (-(v.lb or 0.0) for part in self._variables for v in part.values())
        self.box = max(limits, default=0.0) or np.inf
        self._permanent = self.program.row_count
        self._slack_rounds = np.zeros(0, np.int64)
        self._row_scales = np.zeros(0)
        self._duals = np.zeros(self._permanent)
        self._moved = False

    def solve(self, deadline: Deadline) -> Candidate | None:
        """The current optimum, or None when the deadline came first."""
        solution = (solved_for_user if self._is_users else _optimum)(self.program, deadline)
        if solution is None:
            return None
        candidate = self.candidate(solution.values)
        slack = self.rows.violations(candidate.weights, candidate.gains) < -_SLACK
        self._slack_rounds = np.where(slack, self._slack_rounds + 1, 0)
        before = self.solution.objective if self.solution else np.inf
        self._moved = abs(solution.objective - before) > ROW_TOLERANCE
        self.solution = solution
        self._duals = solution.duals
        return candidate

    def candidate(self, values: Floats) -> Candidate:
        """The weights and the gains among the values of all the model's columns."""
        weights, gains = np.split(values[self._columns], [self.features])
        return Candidate(weights if self.axes is None else self.axes @ weights, self._sign * gains)

    def with_gains(self, values: Floats, gains: Floats) -> Floats:
        """The same values of all columns, but for the gains."""
        changed = values.copy()
        changed[self._columns[self.features :]] = self._sign * gains
        return changed

    @property
    def box_binds(self) -> bool:
        """Whether the box M, and not the rows alone, held up the last solution."""
        if self.solution is None:
            return False
        values = self.solution.values[self._columns]
        # By duality, this is the share of the value that the rows do not explain.
        shares = values * self.program.reduced_costs(self._duals)[self._columns]
        share = shares[np.abs(values) >= self.box * (1 - 1e-9)].sum()
        return bool(abs(share) > _BOX_SHARE * (1 + abs(self.solution.objective)))

    @property
    def row_duals(self) -> Floats:
        """The size of each generated row's dual: how often its state and action occur."""
        return np.asarray(np.abs(self._duals[self._permanent :]) * self._row_scales)

    @property
    def reward_size(self) -> float:
        """The mean size of the generated rows' rewards, each weighed by its dual.

        It is at least the smallest size but 0, so that an optimum of 0 has a scale too.
        """
        sizes = np.abs(self.rows.reward)
        least = sizes[sizes > 0].min() if sizes.any() else 0.0
        return float(max(self.row_duals @ sizes, least))

    def add(self, rows: Rows) -> None:
        """Add rows, after dropping generated ones that have long been slack."""
        self._drop_slack_rows()
        if len(rows) == 0:
            return
        matrix = self._left_sides(rows)
        lower = np.array(rows.reward)
        scales = np.ones(len(rows))
        if self.axes is not None:
            sizes = abs(matrix).max(axis=1).toarray().ravel()
            scales = 1 / np.where(sizes > _LARGE_ENTRY, sizes, 1.0)
            matrix = _without_rounding(csr_array(diags_array(scales) @ matrix))
            lower = lower * scales + _LARGE_ROW_MARGIN * (scales < 1)
        arrays = (matrix.data, self._columns[matrix.indices], matrix.indptr)
        matrix = csr_array(arrays, shape=(len(rows), self.program.column_count))
        matrix.sum_duplicates()  # Sorted in place, it need not be copied.
        self._duals = np.concatenate([self._duals, np.zeros(len(rows))])
        self.program.add_rows(matrix, lower, np.full(len(rows), np.inf))
        self._row_scales = np.concatenate([self._row_scales, scales])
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
        drift = rows.drift if self.axes is None else rows.drift @ self.axes
        return _without_rounding(hstack([-drift, gains], format="csr"))

    def _drop_slack_rows(self) -> None:
        stale = self._slack_rounds >= _SLACK_ROUNDS_TO_DROP
        # Dropping only after the value moved rules out cycling.
        if self._moved and stale.sum() > max(
            _FEWEST_DROPPED, _LEAST_SHARE_DROPPED * len(self.rows)
        ):
            dropped = self._permanent + np.flatnonzero(stale)
            self.program.drop_rows(dropped)
            self._duals = np.delete(self._duals, dropped)
            self.rows = self.rows[~stale]
            self._slack_rounds = self._slack_rounds[~stale]
            self._row_scales = self._row_scales[~stale]


def solved_for_user(program: LinearProgram, deadline: Deadline) -> Solution | None:
    """The optimum, or None if the deadline came first. Having none is the user's fault."""
    solution = program.solve(deadline.seconds_left, lambda: deadline.status)
    if solution.status in _WAYS_OUT:
        raise InputError(f"The model is {solution.status}. {_WAYS_OUT[solution.status]}")
    return solution if solution.status is Status.OPTIMAL else None


def _optimum(program: LinearProgram, deadline: Deadline) -> Solution | None:
    solution = program.optimum(deadline.seconds_left, lambda: deadline.status)
    return solution if solution.status is Status.OPTIMAL else None


def _without_rounding(matrix: csr_array) -> csr_array:
    """Drop, in place, the entries that are the rounding of a sum that should be 0."""
    matrix.data[np.abs(matrix.data) <= NEGLIGIBLE] = 0.0
    matrix.eliminate_zeros()
    return matrix
