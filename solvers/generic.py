"""Any other solver that Pyomo knows, by name. Each solve sends the whole LP and starts cold."""

from __future__ import annotations

import io
import math
import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from scipy.sparse import csr_array

from adp.errors import suggestion
from adp.solvers.base import Approach, Floats, Indices, Solution, Solver, Status, Stop
from adp.solvers.child import run_child
from adp.solvers.destinations import check_output_file
from adp.solvers.errors import SolverSetupError
from adp.solvers.matrices import Matrices, RowBlock
from adp.solvers.polishing import polished
from adp.solvers.ranges import INFINITY

_STATUS = {
    "optimal": Status.OPTIMAL,
    "globallyOptimal": Status.OPTIMAL,
    "locallyOptimal": Status.OPTIMAL,
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "infeasibleOrUnbounded": Status.UNBOUNDED,
    "maxTimeLimit": Status.TIME_LIMIT,
}
# Tolerances have no common name, and GLPK's program cannot set them at all. Multiplying the costs
# and the limits by a power of two has the same effect: it turns the usual 1e-7 into about 1e-9.
_MAGNIFICATION = 128.0
# With its presolver on, GLPK's program does not say why an LP has no optimum. Its scaling is
# thrown off by tiny entries, and then passes answers that break the rows.
_DEFAULTS: dict[str, dict[str, str]] = {"glpk": {"nopresol": "", "noscale": ""}}
# CBC carries on after an option that it does not understand, and only its log tells.
_COMPLAINT = re.compile(
    r"No match for|matches for|Short match|is illegal for|valid range is|Possible options for|"
    r"Invalid |invalid "
)
# Pyomo calls the point at which GLPK was stopped optimal or infeasible, and CBC's time limit a
# limit on iterations.
_OUT_OF_TIME = re.compile(r"TIME LIMIT EXCEEDED|Stopped on time")
_OUT_OF_STEPS = re.compile(r"ITERATION LIMIT EXCEEDED")
DEBIAN_PACKAGES = {"cbc": "coinor-cbc", "glpk": "glpk-utils"}
# Pyomo keeps its temporary files and its log handlers in globals.
_PYOMO_LOCK = threading.Lock()


class GenericBackend:
    """Holds no copy of the rows: it reads them from the `Matrices` at each solve."""

    def __init__(self, solver: Solver, lp: Matrices) -> None:
        self.check(solver)
        self._solver = solver
        self._lp = lp

    @staticmethod
    def check(solver: Solver) -> str:
        """Solve a tiny LP, since nothing less shows that a solver starts and takes its options."""
        name = solver.name
        if not is_installed(name):
            raise SolverSetupError(_absence(name))
        if name == "glpk":
            check_output_file("log", solver.options.get("log", ""))
        rows = RowBlock(csr_array([[1.0, 2.0], [2.0, 1.0]]), np.full(2, 3.0), np.full(2, np.inf))
        trial = Matrices(False, np.ones(2), 0.0, np.zeros(2), np.full(2, np.inf), rows)
        solution, log = _run(solver, trial, math.inf, 1.0, bool)
        complaints = [line.strip() for line in log.splitlines() if _COMPLAINT.search(line)]
        if solver.options and complaints:
            raise SolverSetupError(
                f'Solver "{name}" refused an option: {complaints[0]}. Its manual lists them.'
            )
        if solution.status is not Status.OPTIMAL or not np.isfinite(solution.duals).all():
            last_words = "".join(f" It said: {line}" for line in log.strip().splitlines()[-1:])
            raise SolverSetupError(
                f'Solver "{name}" gave no optimum with duals for a trial LP. Check its options '
                f"and its licence, or use --solver highs.{last_words}"
            )
        with _quiet_pyomo():
            version = pyo.SolverFactory(name).version()
        return ".".join(map(str, version[:3])) if isinstance(version, tuple) else ""

    def add_rows(self, rows: RowBlock) -> None:
        """Nothing to pass on until the next solve."""

    def drop_rows(self, indices: Indices) -> None:
        """Nothing to pass on until the next solve."""

    def solve(self, seconds: float, attempt: Approach, stop: Stop) -> Solution:
        lp = self._lp
        magnification = 1.0 if attempt is Approach.FALLBACK else _MAGNIFICATION
        solution, _ = _run(self._solver, lp, seconds, magnification, stop)
        if solution.status is not Status.OPTIMAL:
            return solution
        has_duals = np.isfinite(solution.duals).all()
        return polished(lp, solution) if has_duals else lp.unsolved(Status.FAILED)


def is_installed(name: str) -> bool:
    """Whether Pyomo knows the solver and finds its program or library."""
    # Pyomo would run any program on the path that has an unknown name.
    if name not in pyo.SolverFactory:
        return False
    with _quiet_pyomo():
        try:
            return bool(pyo.SolverFactory(name).available(exception_flag=False))
        except Exception:  # each of Pyomo's interfaces fails in its own way
            return False


def _absence(name: str) -> str:
    listing = "`adp solvers` lists those that can be used here."
    if name not in pyo.SolverFactory:
        hint = suggestion(name, ["highs", *pyo.SolverFactory])
        return f'There is no solver "{name}".{hint} {listing}'
    package = DEBIAN_PACKAGES.get(name)
    how = f" (on Debian or Ubuntu: apt install {package})" if package else ""
    cause = "is not installed" if package else "is not installed, or its licence is not valid"
    return f'Solver "{name}" {cause}. Install it{how}, or choose another: {listing}'


@contextmanager
def _quiet_pyomo() -> Iterator[io.StringIO]:
    """Pyomo logs to standard output, which belongs to results."""
    with _PYOMO_LOCK, LoggingIntercept(io.StringIO(), "pyomo") as log:
        yield log


def _run(
    solver: Solver, lp: Matrices, seconds: float, magnification: float, stop: Stop
) -> tuple[Solution, str]:
    """The solver's answer and its log."""
    # Always a minimisation, for which all solvers give duals the same sign.
    cost_factor = -magnification if lp.maximise else magnification
    model = _pyomo_model(lp, cost_factor, magnification)
    limit = {"timelimit": math.ceil(seconds)} if seconds < 1e9 else {}
    end = time.monotonic() + seconds

    def is_over() -> bool:
        return time.monotonic() >= end or bool(stop())

    with _quiet_pyomo() as messages:
        program = pyo.SolverFactory(solver.name)
        # Pyomo would wait for a solver's program, whatever happens meanwhile.
        program._execute_command = partial(_execute, program, is_over)
        try:
            for key, value in {**_DEFAULTS.get(solver.name, {}), **solver.options}.items():
                program.options[key] = "" if value is True else value
            results = program.solve(model, load_solutions=False, **limit)
            status = _STATUS.get(str(results.solver.termination_condition), Status.FAILED)
            if status is Status.OPTIMAL:
                model.solutions.load_from(results)
        except Exception as error:  # each of Pyomo's interfaces fails in its own way
            messages.write(f"{error}\n")
            status = Status.FAILED
    log = messages.getvalue() + (getattr(program, "_log", None) or "")
    if _OUT_OF_TIME.search(log) or (status is not Status.OPTIMAL and is_over()):
        status = Status.TIME_LIMIT
    elif _OUT_OF_STEPS.search(log):
        status = Status.FAILED
    if status is not Status.OPTIMAL:
        return lp.unsolved(status), log
    values, duals = _answer(model, len(lp.rows))
    return lp.optimal(values / magnification, duals / cost_factor), log


def _execute(program: Any, is_over: Stop, command: Any) -> tuple[int, str]:
    """Run the command line that Pyomo made, and return its exit code and its log."""
    started = time.monotonic()
    done = run_child(
        command.cmd,
        (command.get("script") or "").encode(),
        is_over,
        command.env,
        command.get("cwd"),
    )
    program._last_solve_time = time.monotonic() - started
    if done is None:
        raise TimeoutError
    return done.returncode, (done.stdout + done.stderr).decode(errors="replace")


def _pyomo_model(lp: Matrices, cost_factor: float, limit_factor: float) -> Any:
    def limits(lower: Floats, upper: Floats) -> list[tuple[float, float]]:
        low, high = (
            np.where(abs(limit) < INFINITY, limit * limit_factor, none).tolist()
            for limit, none in ((lower, -math.inf), (upper, math.inf))
        )
        return list(zip(low, high, strict=True))

    model = pyo.ConcreteModel()
    bounds = limits(lp.lower, lp.upper)
    model.x = pyo.Var(range(len(bounds)), bounds=lambda _, column: bounds[column])
    columns = list(model.x.values())
    # Solvers' file readers refuse an empty objective, an empty row, and an LP with no rows.
    model.zero = pyo.Var(bounds=(0, 0))
    model.anchor = pyo.Constraint(expr=model.zero <= 1)

    def total(entries: list[float], positions: list[int]) -> Any:
        pairs = zip(entries, positions, strict=True)
        terms = [MonomialTermExpression((entry, columns[k])) for entry, k in pairs if entry]
        return LinearExpression(terms or [model.zero])

    model.cost = pyo.Objective(expr=total((lp.cost * cost_factor).tolist(), [*range(len(columns))]))
    matrix = lp.rows.matrix
    entries = matrix.data.tolist()
    positions = matrix.indices.tolist()
    starts = matrix.indptr
    model.rows = pyo.Constraint(range(len(lp.rows)))
    for row, (low, high) in enumerate(limits(lp.rows.lower, lp.rows.upper)):
        if math.isfinite(low) or math.isfinite(high):
            span = slice(starts[row], starts[row + 1])
            body = total(entries[span], positions[span])
            model.rows[row] = body == low if low == high else (low, body, high)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def _answer(model: Any, row_count: int) -> tuple[Floats, Floats]:
    # A variable in no row and at no cost never reaches the solver; any value within bounds will do.
    values = [
        np.clip(0.0, column.lb, column.ub) if column.value is None else column.value
        for column in model.x.values()
    ]
    duals = np.zeros(row_count)
    for row, constraint in model.rows.items():
        duals[row] = model.dual.get(constraint, np.nan)
    return np.array(values, dtype=float), duals
