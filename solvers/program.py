"""The LP that algorithms use: loaded once, then changed by rows and solved again."""

from __future__ import annotations

import math
import os
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from adp.solvers.base import Attempt, Solution, Solver, Status, Stop
from adp.solvers.errors import SolverError
from adp.solvers.loading import load
from adp.solvers.matrices import RowBlock
from adp.solvers.registry import as_solver, backend_for
from adp.solvers.writing import write_lp

# Loose enough for a solver at its own default tolerances, which the last attempt uses.
_ROW_ERROR = 1e-6


def _never() -> bool:
    return False


class LinearProgram:
    """A Pyomo model inside a solver.

    The columns are all the model's variables, in declaration order. The rows are its active
    constraints, in declaration order, and then the added rows. The model itself is never changed.
    """

    def __init__(self, model: Any, solver: Solver | str = "highs") -> None:
        self.solver = as_solver(solver)
        self._loaded = load(model)
        self._lp = self._loaded.lp
        self._row_spans = self._loaded.rows
        _check_numbers(self._lp.rows)
        if not (np.isfinite(self._lp.cost).all() and math.isfinite(self._lp.offset)):
            raise _not_finite("The objective")
        self._backend = backend_for(self.solver.name)(self.solver, self._lp)

    @property
    def row_count(self) -> int:
        """The number of rows, added ones included."""
        return len(self._lp.rows)

    def columns(self, variable: Any) -> slice:
        """Where a `Var` component lies in `Solution.values`."""
        return self._loaded.columns[variable.name]

    def rows(self, constraint: Any) -> slice:
        """Where the remaining rows of a `Constraint` component lie in `Solution.duals`."""
        return self._row_spans[constraint.name]

    def add_rows(self, matrix: csr_array, lower: ArrayLike, upper: ArrayLike) -> None:
        """Append the rows lower ≤ matrix·x ≤ upper. A limit may be infinite."""
        if getattr(matrix, "format", None) != "csr" or matrix.dtype != np.float64:
            matrix = csr_array(matrix, dtype=np.float64)
        if not matrix.has_canonical_format:
            matrix = matrix.copy()
            matrix.sum_duplicates()
        rows = RowBlock(matrix, np.asarray(lower, dtype=float), np.asarray(upper, dtype=float))
        count, width = matrix.shape
        if width != len(self._lp.cost) or not rows.lower.shape == rows.upper.shape == (count,):
            raise ValueError(f"Rows need {len(self._lp.cost)} columns and two limits each.")
        if count:
            _check_numbers(rows)
            self._backend.add_rows(rows)
            self._lp.rows = self._lp.rows.followed_by(rows)

    def drop_rows(self, indices: ArrayLike) -> None:
        """Remove the rows at these positions. Later rows move up."""
        dropped = np.unique(np.asarray(indices, dtype=np.intp))
        if not len(dropped):
            return
        if dropped[0] < 0 or dropped[-1] >= self.row_count:
            raise IndexError(f"The LP has rows 0 to {self.row_count - 1} only.")
        self._backend.drop_rows(dropped)
        self._lp.rows = self._lp.rows.without(dropped)
        for name, span in self._row_spans.items():
            if span.stop > dropped[0]:
                before_start, before_stop = dropped.searchsorted([span.start, span.stop]).tolist()
                self._row_spans[name] = slice(span.start - before_start, span.stop - before_stop)

    def solve(self, time_limit: float | None = None, stop: Stop = _never) -> Solution:
        """Solve from the last basis, for at most `time_limit` seconds.

        An optimal answer is checked against the rows. A numerical failure is retried cold; if it
        persists, the LP is saved and `SolverError` says where. Once `stop()` is true, the solve
        ends as if its time had run out: that serves a caller whose Ctrl-C only sets a flag.
        """
        return self._solve(time_limit, stop, (Status.FAILED,))

    def optimum(self, time_limit: float | None = None, stop: Stop = _never) -> Solution:
        """As `solve`, for an LP known to have an optimum: infeasible or unbounded is a failure."""
        return self._solve(time_limit, stop, (Status.FAILED, Status.INFEASIBLE, Status.UNBOUNDED))

    def write(self, path: str | os.PathLike[str]) -> None:
        """Save the LP as it now stands, in the format that the suffix names: .lp or .mps."""
        write_lp(self._lp, [variable.name for variable in self._loaded.variables], Path(path))

    def _solve(self, time_limit: float | None, stop: Stop, retried: tuple[Status, ...]) -> Solution:
        deadline = math.inf if time_limit is None else time.monotonic() + time_limit
        for attempt in Attempt:
            seconds = deadline - time.monotonic()
            if seconds <= 0 or stop():
                return self._lp.unsolved(Status.TIME_LIMIT)
            solution = self._backend.solve(seconds, attempt, stop)
            if solution.status in retried:
                failed = solution.status is Status.FAILED
                cause = "stopped with no answer" if failed else f"found the LP {solution.status}"
            elif solution.status is Status.OPTIMAL and not self._lp.admits(
                solution.values, _ROW_ERROR
            ):
                cause = "gave an answer that breaks the LP's rows"
            else:
                return solution
        raise SolverError(
            f'Solver "{self.solver.name}" {cause}, also from a cold start. {self._save()} '
            "Try another solver (`adp solvers` lists them), other options, or a smaller basis."
        )

    def _save(self) -> str:
        try:
            path = Path(tempfile.mkdtemp(prefix="adp-"), "failed.mps")
            self.write(path)
        except (OSError, SolverError) as error:
            return f"The LP could not be saved ({error})."
        return f"The LP is saved as {path}."


def _check_numbers(rows: RowBlock) -> None:
    # The comparisons are false for NaN too.
    limits_hold = (rows.lower < math.inf).all() and (rows.upper > -math.inf).all()
    if not (limits_hold and np.isfinite(rows.matrix.data).all()):
        raise _not_finite("A row")


def _not_finite(what: str) -> SolverError:
    return SolverError(
        f"{what} of the LP holds a number that is not finite. Choose units that bring the "
        "problem's numbers nearer to 1."
    )
