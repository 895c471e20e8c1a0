"""HiGHS, through highspy."""

from __future__ import annotations

import math
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from typing import TYPE_CHECKING, Any

import highspy
import numpy as np

from adp.errors import suggestion
from adp.solvers.base import TOLERANCE, Approach, Indices, Options, Solution, Solver, Status, Stop
from adp.solvers.child import call_in_child
from adp.solvers.destinations import check_output_file
from adp.solvers.errors import SolverError, SolverSetupError

if TYPE_CHECKING:
    from adp.solvers.matrices import Matrices, RowBlock

_STATUS = {
    highspy.HighsModelStatus.kOptimal: Status.OPTIMAL,
    highspy.HighsModelStatus.kModelEmpty: Status.OPTIMAL,
    highspy.HighsModelStatus.kInfeasible: Status.INFEASIBLE,
    highspy.HighsModelStatus.kUnbounded: Status.UNBOUNDED,
    highspy.HighsModelStatus.kUnboundedOrInfeasible: Status.UNBOUNDED,
    highspy.HighsModelStatus.kTimeLimit: Status.TIME_LIMIT,
    highspy.HighsModelStatus.kInterrupt: Status.TIME_LIMIT,
}
_ERROR = highspy.HighsStatus.kError
TIGHT: Options = {
    "primal_feasibility_tolerance": TOLERANCE,
    "dual_feasibility_tolerance": TOLERANCE,
    "small_matrix_value": 1e-12,
}
_VERSION = ".".join(
    str(getattr(highspy, f"HIGHS_VERSION_{n}")) for n in ("MAJOR", "MINOR", "PATCH")
)
_FALLBACK: Options = {"solver": "ipm", "presolve": "off"}
# A smaller LP is solved before anyone could wait for it, so a thread would only add overhead.
_INTERRUPTIBLE_FROM_ROWS = 2_000
_INTERRUPTIBLE_FROM_ENTRIES = 50_000
_SECONDS_BEFORE_CHILD = 0.5
_SECONDS_BETWEEN_LOOKS = 0.02


class HighsBackend:
    """Keeps the LP and its basis inside HiGHS between solves."""

    def __init__(self, solver: Solver, lp: Matrices) -> None:
        self._options = solver.options
        self._lp = lp
        self._highs = loaded_highs(lp, {**TIGHT, **solver.options})
        self._own_limit = float(solver.options.get("time_limit", math.inf))

    @staticmethod
    def check(solver: Solver) -> str:
        return str(_configured(solver.options).version()) if solver.options else _VERSION

    def add_rows(self, rows: RowBlock) -> None:
        _add_rows(self._highs, rows)

    def drop_rows(self, indices: Indices) -> None:
        self._highs.deleteRows(len(indices), indices.astype(np.int32))

    def solve(self, seconds: float, attempt: Approach, stop: Stop) -> Solution:
        if "pdlp" in str(self._options.get("solver")):
            return self._run_first_order(min(seconds, self._own_limit), attempt, stop)
        if attempt is Approach.WARM:
            return self._run(self._highs, seconds, stop)
        # A new instance, because clearing the basis would keep scale factors fitted to old rows.
        self._highs = loaded_highs(self._lp, {**TIGHT, **self._options})
        if attempt is Approach.COLD:
            return self._run(self._highs, seconds, stop)
        other = loaded_highs(self._lp, {**_FALLBACK, **self._options})
        solution = self._run(other, seconds, stop)
        if solution.status is Status.OPTIMAL:
            self._highs.setBasis(other.getBasis())
        return solution

    def _run_first_order(self, seconds: float, attempt: Approach, stop: Stop) -> Solution:
        """PDLP cannot be interrupted, so a long solve starts again in a process that can."""
        options = {**({} if attempt is Approach.FALLBACK else TIGHT), **self._options}
        first = min(seconds, _SECONDS_BEFORE_CHILD)
        solution = _solved(self._lp, {**options, "time_limit": first})
        if solution.status is not Status.TIME_LIMIT or seconds <= first:
            return solution
        rest = {**options, "time_limit": seconds - first}
        return call_in_child(partial(_solved, self._lp, rest), stop) or solution

    def _run(self, highs: highspy.Highs, seconds: float, stop: Stop) -> Solution:
        # HiGHS holds its limit against the time of all runs of an instance together.
        highs.setOptionValue("time_limit", highs.getRunTime() + min(seconds, self._own_limit))
        if "threads" in self._options:  # HiGHS refuses to run on a pool of another size
            highs.resetGlobalScheduler(True)
        rows = self._lp.rows
        if len(rows) < _INTERRUPTIBLE_FROM_ROWS and rows.matrix.nnz < _INTERRUPTIBLE_FROM_ENTRIES:
            highs.run()
        else:
            _run_interruptibly(highs, stop)
        return _solution(highs, self._lp)


def _solved(lp: Matrices, options: Options) -> Solution:
    highs = loaded_highs(lp, options)
    if "threads" in options:
        highs.resetGlobalScheduler(True)
    highs.run()
    return _solution(highs, lp)


def _solution(highs: highspy.Highs, lp: Matrices) -> Solution:
    status = _STATUS.get(highs.getModelStatus(), Status.FAILED)
    if status is not Status.OPTIMAL:
        return lp.unsolved(status)
    found = highs.getSolution()
    return lp.optimal(np.array(found.col_value), np.array(found.row_dual))


def loaded_highs(lp: Matrices, options: Options) -> highspy.Highs:
    """A silent HiGHS instance that holds the LP."""
    highs = _configured(options)
    count = len(lp.cost)
    statuses = (
        highs.addVars(count, lp.lower, lp.upper),
        highs.changeColsCost(count, np.arange(count, dtype=np.int32), lp.cost),
    )
    if _ERROR in statuses:
        raise _out_of_range("a cost or a bound")
    highs.changeObjectiveOffset(lp.offset)
    if lp.maximise:
        highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
    _add_rows(highs, lp.rows)
    return highs


def _add_rows(highs: highspy.Highs, rows: RowBlock) -> None:
    matrix = rows.matrix
    arrays = (matrix.indptr, matrix.indices, matrix.data)
    if highs.addRows(len(rows), rows.lower, rows.upper, len(matrix.data), *arrays) == _ERROR:
        raise _out_of_range("a row")


def _out_of_range(what: str) -> SolverError:
    return SolverError(
        f"HiGHS refused {what} of the LP: a number in it is too large. Choose units that bring "
        "the problem's numbers nearer to 1."
    )


def _configured(options: Options) -> highspy.Highs:
    highs = highspy.Highs()
    # The console is standard output, which belongs to results. A log may go to a file.
    highs.setOptionValue("log_to_console", False)
    highs.setOptionValue("output_flag", "log_file" in options)
    check_output_file("log_file", options.get("log_file", ""))
    for key, value in options.items():
        # As text, HiGHS reads the value by the option's type, as it does in an options file.
        if key != "log_to_console" and highs.setOptionValue(key, str(value)) == _ERROR:
            raise _bad_option(highs, key, value)
    return highs


def _bad_option(highs: highspy.Highs, key: str, value: object) -> SolverSetupError:
    status, default = highs.getOptionValue(key)
    if status == _ERROR:
        known = [name for name in dir(highs.getOptions()) if not name.startswith("_")]
        hint = suggestion(key, known) or " Its manual lists the options."
        return SolverSetupError(f'HiGHS has no option "{key}".{hint}')
    return SolverSetupError(
        f'HiGHS option "{key}" cannot be {value!r} (it is {default!r} by default). '
        "The HiGHS manual gives its type and range."
    )


def _run_interruptibly(highs: highspy.Highs, stop: Stop) -> None:
    """Run in a thread, since Python sees Ctrl-C only between its own instructions.

    A callback at every iteration would slow the solve, so one is set only to end it.
    """

    def interrupt(event: Any) -> None:
        event.interrupt(True)

    hooks = []
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(highs.run)
        try:
            while not (wait([running], _SECONDS_BETWEEN_LOOKS).done or stop()):
                pass
        finally:
            if not running.done():
                hooks = [highs.cbSimplexInterrupt, highs.cbIpmInterrupt]
            for hook in hooks:
                hook.subscribe(interrupt)
            wait([running])
            for hook in hooks:
                hook.unsubscribe(interrupt)
    running.result()
