"""The LP that algorithms use: loaded once, then changed by rows and solved again."""

from __future__ import annotations

import math
import os
import tempfile
import time
from collections.abc import Sequence
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from adp.solvers.base import Approach, Solver, Stop
from adp.solvers.errors import ModelError, SolverError
from adp.solvers.loading import load
from adp.solvers.matrices import Matrices, RowBlock
from adp.solvers.ranges import check_columns, check_verdict, lifts, rescaled
from adp.solvers.registry import as_solver, backend_for
from adp.solvers.solution import Floats, Solution, Status
from adp.solvers.verdicts import evident, settled
from adp.solvers.writing import write_lp

__all__ = ["LinearProgram", "Solution", "Solver", "Status"]

# Loose enough for a solver at its own default tolerances, which the last attempt uses.
_ROW_ERROR = 1e-6
_POINT_ERROR = 1e-7

#: While this is set to a list, each program that is made is added to it.
MADE: ContextVar[list[LinearProgram] | None] = ContextVar("programs", default=None)


def _never() -> bool:
    return False


class LinearProgram:
    """A Pyomo model inside a solver, which takes more rows and solves again from its last basis.

    The columns are all the model's variables, in declaration order. The rows are its active
    constraints, in declaration order, and then the added rows. Only `store` changes the model,
    and later changes to it are not seen.

    Args:
        model: A linear Pyomo `ConcreteModel` with one active objective.
        solver: A solver's name, or an `adp.Solver` with options.

    Raises:
        adp.InputError: The model has integer variables, special ordered sets or terms that are
            not linear, or a number that solvers would misread. It is an `adp.SolverError` too.

    Example:
        >>> import pyomo.core as pyo
        >>> model = pyo.ConcreteModel()
        >>> model.x = pyo.Var([0, 1], bounds=(0, 10))
        >>> model.profit = pyo.Objective(expr=3 * model.x[0] + 2 * model.x[1], sense=pyo.maximize)
        >>> program = LinearProgram(model)
        >>> program.add_rows([[1, 1]], lower=[0], upper=[12])
        >>> solution = program.solve()
        >>> print(solution.status, solution.objective, solution.values[program.columns(model.x)])
        optimal 34.0 [10.  2.]
    """

    def __init__(self, model: Any, solver: Solver | str = "highs") -> None:
        self.solver = as_solver(solver)
        loaded = load(model)
        # Pyomo's variables and constraints lose their names when the model is collected.
        self._model = model
        self._variables = loaded.variables
        self._constraints = loaded.constraints
        check_columns(loaded.lp, self._column_name)
        rows, self._row_factors = rescaled(loaded.lp.rows, self._row_name)
        self._cost_factor = float(lifts(np.abs(loaded.lp.cost).max(initial=0.0)))
        self._offset = loaded.lp.offset
        self._lp = replace(
            loaded.lp, cost=loaded.lp.cost * self._cost_factor, offset=0.0, rows=rows
        )
        self._backend = backend_for(self.solver.name)(self.solver, self._lp)
        if (made := MADE.get()) is not None:
            made.append(self)

    @property
    def row_count(self) -> int:
        """The number of rows, added ones included."""
        return len(self._lp.rows)

    @property
    def column_count(self) -> int:
        """The number of columns."""
        return len(self._variables)

    @property
    def maximises(self) -> bool:
        """Whether the objective is maximised."""
        return bool(self._lp.maximise)

    def objective_at(self, values: Floats) -> float | None:
        """Try a point of your own.

        Args:
            values: One for each column.

        Returns:
            The objective there, or None if the point breaks a row or a variable's limits.
        """
        if not self._lp.admits(values, _POINT_ERROR):
            return None
        return float(self._lp.cost @ values) / self._cost_factor + self._offset

    def store(self, values: Floats) -> None:
        """Give the model's variables these values, for `pyomo.core.value` to read.

        Args:
            values: One for each column, such as `Solution.values`.
        """
        for variable, value in zip(self._variables, values.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)

    def columns(self, variable: Any) -> Any:
        """Where a variable lies in `Solution.values`.

        Args:
            variable: A `Var` of the model, one member of it, or a `Reference` to some.

        Returns:
            A slice, or an array of positions where they are not consecutive.
        """
        return _positions(variable, self._variables)

    def rows(self, constraint: Any) -> Any:
        """Where a constraint lies in `Solution.duals`.

        Args:
            constraint: A `Constraint` of the model, one member of it, or a `Reference` to some.

        Returns:
            As `columns`. Members that are inactive or were dropped are left out.
        """
        return _positions(constraint, self._constraints)

    def add_rows(self, matrix: csr_array | ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        """Append the rows lower ≤ matrix·x ≤ upper.

        Args:
            matrix: A sparse or dense matrix with `column_count` columns.
            lower: Each row's lower limit; `-math.inf` for none.
            upper: Each row's upper limit; `math.inf` for none.
        """
        block: Any = matrix
        if getattr(block, "format", None) != "csr" or block.dtype != np.float64:
            block = csr_array(block, dtype=np.float64)
        if not block.has_canonical_format:
            block = block.copy()
            block.sum_duplicates()
        rows = RowBlock(block, np.asarray(lower, dtype=float), np.asarray(upper, dtype=float))
        count = block.shape[0]
        width = block.shape[1:]
        if width != (self.column_count,) or not rows.lower.shape == rows.upper.shape == (count,):
            raise ModelError(f"Rows need {self.column_count} columns and two limits each.")
        if count:
            rows, factors = rescaled(rows, lambda row: self._row_name(self.row_count + row))
            self._backend.add_rows(rows)
            self._lp.rows = self._lp.rows.followed_by(rows)
            self._row_factors = np.concatenate([self._row_factors, factors])

    def drop_rows(self, indices: ArrayLike) -> None:
        """Remove rows. Later rows move up.

        Args:
            indices: The positions of the rows, each from 0 to `row_count` − 1.
        """
        dropped = np.unique(np.asarray(indices, dtype=np.intp))
        if not len(dropped):
            return
        if dropped[0] < 0 or dropped[-1] >= self.row_count:
            raise IndexError(f"The LP has rows 0 to {self.row_count - 1} only.")
        self._backend.drop_rows(dropped)
        self._lp.rows = self._lp.rows.without(dropped)
        self._row_factors = np.delete(self._row_factors, dropped)
        for row in dropped[dropped < len(self._constraints)][::-1]:
            del self._constraints[row]

    def solve(self, time_limit: float | None = None, stop: Stop = _never) -> Solution:
        """Solve from the last basis.

        An optimal answer is checked against the rows, and "infeasible" or "unbounded" by a
        second LP. A numerical failure is retried from a cold start.

        Args:
            time_limit: The most seconds to spend on this call; None for no limit.
            stop: Asked during a long solve. Once it is true, the solve ends as if its time had
                run out. That serves a caller whose Ctrl-C only sets a flag.

        Returns:
            The `Solution`: its `status`, `objective`, `values` by column and `duals` by row.

        Raises:
            adp.SolverError: The failure persisted. The LP is saved, and the message says where.
        """
        return self._solve(time_limit, stop, (Status.FAILED,))

    def optimum(self, time_limit: float | None = None, stop: Stop = _never) -> Solution:
        """Solve an LP that is known to have an optimum: infeasible or unbounded is a failure.

        Args:
            time_limit: As in `solve`.
            stop: As in `solve`.

        Returns:
            A `Solution` whose status is "optimal" or "time_limit".
        """
        return self._solve(time_limit, stop, (Status.FAILED, Status.INFEASIBLE, Status.UNBOUNDED))

    def reduced_costs(self, duals: ArrayLike) -> Floats:
        """What the rows' duals leave unexplained of each column's cost.

        Args:
            duals: One for each row, such as `Solution.duals`.

        Returns:
            For each column, d objective / d bound at the bound on which it lies; else 0.
        """
        explained = self._lp.rows.matrix.T @ (np.asarray(duals) / self._row_factors)
        return np.asarray(self._lp.cost / self._cost_factor - explained)

    def completed_model(self) -> Any:
        """The Pyomo model, after the added rows have been stated in its `generated_row`."""
        import pyomo.core as pyo

        model = self._model
        if not hasattr(model, "generated_row"):
            model.generated_row = pyo.ConstraintList()
        rows = self._lp.rows
        starts = rows.matrix.indptr.tolist()
        columns = rows.matrix.indices.tolist()
        entries = rows.matrix.data.tolist()
        for row in range(len(self._constraints), len(rows)):
            if span := range(starts[row], starts[row + 1]):
                body = pyo.quicksum(entries[at] * self._variables[columns[at]] for at in span)
                model.generated_row.add((float(rows.lower[row]), body, float(rows.upper[row])))
        return model

    def write(self, path: str | os.PathLike[str]) -> None:
        """Save the LP as it now stands, with the model's names. Added rows are `generated[n]`.

        Args:
            path: A file whose suffix names the format: .lp or .mps. An MPS file always minimises,
                so a maximised objective is negated in it.
        """
        lp = replace(self._lp, cost=self._lp.cost / self._cost_factor, offset=self._offset)
        columns = [variable.name for variable in self._variables]
        write_lp(lp, columns, [*map(self._row_name, range(self.row_count))], Path(path))

    def _solve(self, time_limit: float | None, stop: Stop, retried: tuple[Status, ...]) -> Solution:
        end = math.inf if time_limit is None else time.monotonic() + time_limit

        def run(lp: Matrices, attempt: Approach) -> Solution:
            seconds = end - time.monotonic()
            if seconds <= 0 or stop():
                return lp.unsolved(Status.TIME_LIMIT)
            if (solution := evident(lp)) is not None:
                return solution
            backend = self._backend if lp is self._lp else type(self._backend)(self.solver, lp)
            return backend.solve(seconds, attempt, stop)

        for attempt in Approach:
            solution = run(self._lp, attempt)
            status = solution.status
            cause = "stopped with no answer"
            if status in (Status.INFEASIBLE, Status.UNBOUNDED):
                status = settled(self._lp, lambda lp: run(lp, Approach.WARM))
                solution = self._lp.unsolved(status)
                cause = cause if status is Status.FAILED else f"found the LP {status}"
            elif status is Status.OPTIMAL and not self._lp.admits(solution.values, _ROW_ERROR):
                status = Status.FAILED
                cause = "gave an answer that breaks the LP's rows"
            if status not in retried:
                check_verdict(self._lp, status, self._column_name, self._row_name)
                objective = solution.objective / self._cost_factor + self._offset
                duals = solution.duals * self._row_factors / self._cost_factor
                return Solution(status, objective, solution.values, duals)
        check_verdict(self._lp, status, self._column_name, self._row_name)
        raise SolverError(
            f'Solver "{self.solver.name}" {cause}, also from a cold start. {self._save()} '
            "Try another solver (`adp solvers` lists them), other options, or a smaller basis."
        )

    def _column_name(self, column: int) -> str:
        return str(self._variables[column].name)

    def _row_name(self, row: int) -> str:
        added = row - len(self._constraints)
        return f"generated[{added}]" if added >= 0 else str(self._constraints[row].name)

    def _save(self) -> str:
        try:
            path = Path(tempfile.mkdtemp(prefix="adp-"), "failed.mps")
            self.write(path)
        except (OSError, SolverError) as error:
            return f"The LP could not be saved ({error})."
        return f"The LP is saved as {path}."


def _positions(component: Any, members: Sequence[Any]) -> Any:
    position = {id(member): at for at, member in enumerate(members)}
    wanted = component.values() if component.is_indexed() else [component]
    found = [position[id(member)] for member in wanted if id(member) in position]
    first = found[0] if found else 0
    is_run = found == list(range(first, first + len(found)))
    return slice(first, first + len(found)) if is_run else np.array(found, np.intp)
