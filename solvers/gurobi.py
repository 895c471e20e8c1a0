"""Gurobi, through gurobipy."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import gurobipy as gp
import numpy as np
from gurobipy import GRB

from adp.errors import suggestion
from adp.solvers.base import TOLERANCE, Approach, Indices, Options, Solution, Solver, Status, Stop
from adp.solvers.destinations import check_output_file
from adp.solvers.errors import SolverError, SolverSetupError

if TYPE_CHECKING:
    from adp.solvers.matrices import Matrices, RowBlock

_STATUS = {
    GRB.OPTIMAL: Status.OPTIMAL,
    GRB.INFEASIBLE: Status.INFEASIBLE,
    GRB.UNBOUNDED: Status.UNBOUNDED,
    GRB.INF_OR_UNBD: Status.UNBOUNDED,
    GRB.TIME_LIMIT: Status.TIME_LIMIT,
    GRB.INTERRUPTED: Status.TIME_LIMIT,
}
_TIGHT: Options = {"FeasibilityTol": TOLERANCE, "OptimalityTol": TOLERANCE}
_FALLBACK: Options = {"FeasibilityTol": 1e-7, "OptimalityTol": 1e-7, "NumericFocus": 3}
RESTRICTED_SIZE = 2_000


class GurobiBackend:
    """Keeps the LP and its basis inside Gurobi between solves.

    Gurobi's constraints have one side each, so a row with two different limits becomes two
    constraints, and a row with none is left out.
    """

    def __init__(self, solver: Solver, lp: Matrices) -> None:
        self._options = solver.options
        self._lp = lp
        # An environment of its own, because Gurobi's are not safe to share between threads.
        self._model = _empty_model(solver.options)
        self._own_limit = self._model.Params.TimeLimit
        self._columns = self._model.addMVar(len(lp.cost), lb=lp.lower, ub=lp.upper, obj=lp.cost)
        self._model.ModelSense = GRB.MAXIMIZE if lp.maximise else GRB.MINIMIZE
        self._constraints: list[Any] = []
        self._row_of: Indices = np.empty(0, dtype=np.intp)
        self._row_count = 0
        self._tune(_TIGHT)
        self.add_rows(lp.rows)

    @staticmethod
    def check(solver: Solver) -> str:
        with _empty_model(solver.options) as model, _licence_explained():
            model.optimize()  # Some licences are refused only here.
        return ".".join(map(str, gp.gurobi.version()))

    def add_rows(self, rows: RowBlock) -> None:
        equal = rows.lower == rows.upper
        for sense, limits, wanted in (
            (GRB.EQUAL, rows.lower, equal),
            (GRB.GREATER_EQUAL, rows.lower, np.isfinite(rows.lower) & ~equal),
            (GRB.LESS_EQUAL, rows.upper, np.isfinite(rows.upper) & ~equal),
        ):
            chosen = np.flatnonzero(wanted)
            if len(chosen):
                matrix = rows.matrix[chosen]
                added = self._model.addMConstr(matrix, self._columns, sense, limits[chosen])
                self._constraints += added.tolist()
                self._row_of = np.concatenate([self._row_of, self._row_count + chosen])
        self._row_count += len(rows)
        self._model.update()

    def drop_rows(self, indices: Indices) -> None:
        gone = np.isin(self._row_of, indices)
        self._model.remove([self._constraints[k] for k in np.flatnonzero(gone)])
        self._constraints = [self._constraints[k] for k in np.flatnonzero(~gone)]
        kept = self._row_of[~gone]
        self._row_of = kept - indices.searchsorted(kept)
        self._row_count -= len(indices)
        self._model.update()

    def solve(self, seconds: float, attempt: Approach, stop: Stop) -> Solution:
        model = self._model
        model.Params.TimeLimit = min(seconds, self._own_limit)
        if attempt is not Approach.WARM:
            model.reset()
        if attempt is Approach.FALLBACK:
            self._tune(_FALLBACK)
        solution = self._solution(_STATUS.get(self._optimise(stop), Status.FAILED))
        if attempt is Approach.FALLBACK:
            self._tune(_TIGHT)
        return solution

    def _tune(self, defaults: Options) -> None:
        own = {key.casefold() for key in self._options}
        for key, value in defaults.items():
            if key.casefold() not in own:
                self._model.setParam(key, value)

    def _optimise(self, stop: Stop) -> int:
        try:
            _run_interruptibly(self._model, stop)
        except gp.GurobiError as error:
            if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
                raise SolverSetupError(
                    f"This LP has {self._model.NumVars:,} variables and {self._model.NumConstrs:,} "
                    f"constraints, and Gurobi's restricted licence allows {RESTRICTED_SIZE:,} of "
                    "each. Use --solver highs, which has no limit, or install a full licence."
                ) from None
            if error.errno == GRB.Error.NO_LICENSE:  # It can expire during a run.
                raise _licence_error(error) from None
            raise SolverError(f"Gurobi failed: {error}. Try --solver highs.") from None
        return int(self._model.Status)

    def _solution(self, status: Status) -> Solution:
        if status is not Status.OPTIMAL:
            return self._lp.unsolved(status)
        duals = np.zeros(self._row_count)
        np.add.at(duals, self._row_of, self._model.getAttr("Pi", self._constraints))
        return self._lp.optimal(np.array(self._columns.X), duals)


def licence_is_restricted() -> bool:
    """Whether the licence in force refuses large LPs, as the one that comes with pip does."""
    with _empty_model({}) as model:
        model.addVars(RESTRICTED_SIZE + 1)
        try:
            model.optimize()
        except gp.GurobiError as error:
            return bool(error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED)
    return False


def _run_interruptibly(model: Any, stop: Stop) -> None:
    """`optimize` would swallow Ctrl-C, and announce it on standard output."""
    started = time.monotonic()
    model.optimizeAsync()
    try:
        while model.Status == GRB.INPROGRESS and not stop():
            time.sleep(min(0.05, (time.monotonic() - started) / 20))
    finally:
        if model.Status == GRB.INPROGRESS:
            model.terminate()
        model.sync()


def _licence_error(error: Exception) -> SolverSetupError:
    return SolverSetupError(
        f"Gurobi is installed but cannot start: {str(error).rstrip('.')}. Renew its licence (the "
        "one that comes with pip, by `pip install --upgrade gurobipy`), or use --solver highs."
    )


@contextmanager
def _licence_explained() -> Iterator[None]:
    try:
        yield
    except gp.GurobiError as error:
        raise _licence_error(error) from None


def _empty_model(options: Options) -> Any:
    with _licence_explained():
        return gp.Model(env=_environment(options))


def _environment(options: Options) -> Any:
    # Started empty, so that it can be silenced before it prints its banner.
    environment = gp.Env(empty=True)
    environment.setParam("LogToConsole", 0)
    known = {name.casefold(): name for name in dir(GRB.Param) if not name.startswith("_")}
    for key, value in options.items():
        name = known.get(key.casefold())
        if name is None:
            hint = suggestion(key, known.values()) or " Its manual lists the parameters."
            raise SolverSetupError(f'Gurobi has no option "{key}".{hint}')
        if name in ("LogFile", "ResultFile"):  # Gurobi would complain on standard output.
            check_output_file(name, value)
        if name != "LogToConsole":
            _set_option(environment, name, value)
    environment.start()
    return environment


def _set_option(environment: Any, name: str, value: str | float) -> None:
    default = environment.getParam(name)
    try:
        # Through text, or Gurobi would round 1.5 to a whole number in silence.
        environment.setParam(name, type(default)(str(int(value) if value in (0, 1) else value)))
    except (ValueError, gp.GurobiError) as error:
        cause = error if isinstance(error, gp.GurobiError) else f"It is {default!r} by default"
        raise SolverSetupError(
            f'Gurobi option "{name}" cannot be {value!r}. {cause}. '
            "The Gurobi manual gives its type and range."
        ) from None
