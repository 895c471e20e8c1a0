"""Degrees, bases and solvers side by side."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

from adp.api.opening import given_options, open_problem
from adp.errors import InputError
from adp.runtime import clock
from adp.runtime.settings import CHANGES, RESUMING, RUN, WORKERS, Settings, open_run, takes
from adp.solvers.base import Solver
from adp.solvers.errors import SolverSetupError
from adp.solvers.registry import as_solver, require
from adp.studies.compare_cells import (
    BaselineRecord,
    Compared,
    OptimumRecord,
    find_optimum,
    judge_basis,
    judge_rivals,
)
from adp.studies.compare_result import CompareResult
from adp.studies.runner import Cell, run_cells


@takes(*CHANGES, *WORKERS, *RESUMING, *RUN)
def compare(
    market: Any,
    degrees: Sequence[int] | None = None,
    *,
    bases: Sequence[str] = (),
    solvers: Sequence[Solver | str] = ("highs",),
    states: str = "auto",
    features: Any = None,
    **settings: Unpack[Settings],
) -> CompareResult:
    """Solve a problem with each polynomial degree and each of `bases`, on each solver.

    The cells share the time limit evenly, and are judged on common random numbers beside a tuned
    baseline: for a market, two-price.

    Args:
        market: A `Market`, `Process`, `Model` or `FiniteMDP`; the path of its file; or the name
            of a bundled example.
        degrees: Degrees of the polynomial basis, or of whichever of it and the neighbourhood
            basis `bases` names. Default: 1, 2 and 4, unless only bases with no degree are named.
        bases: Names of bases, as `solve` takes them.
        solvers: LP solvers, each by name or as a `Solver`.
        states: What each master LP is fitted on: "auto", "box" or "sampled", as in `solve`.
        features: For a process or a model, further basis functions, as in `solve`.

    Returns:
        A `CompareResult` with a row and a policy for each method and solver, and the `best` if one
        is so beyond the noise. A cell that fails keeps its row, with the cause.

    Example:
        >>> import adp
        >>> result = adp.compare("link-linear", degrees=[1, 2], queue_cap=10)
        >>> [row.degree for row in result.rows], result.best.degree
        ([1, 2], 2)
    """
    backends = _backends(solvers)
    problem = open_problem(market, settings)
    own = given_options(problem, features=features)
    listed = None if degrees is None else _listed(degrees)
    requests = problem.ladder(listed, _listed(bases), states=states, **own)
    if not requests:
        raise InputError("There is nothing to compare. Give a degree or a basis.")
    requests = list({request.key: request for request in requests}.values())
    # Of what a solve's checkpoint depends on, each cell adds its own request.
    subject = problem.checkpoint_subject(requests[0])[2:] if own else ()
    with open_run(settings, "compare", problem.identity(), *subject) as job:
        started = clock.now()
        problem = problem.prepare(job)
        if job.workers.local:
            _require_one(backends.values())
        # The baseline goes first, so that whatever cells a limit leaves have it beside them.
        rivals = BaselineRecord(name=problem.rivals()[0])
        cells: list[Cell[Any]] = [Cell(rivals, partial(judge_rivals, problem))]
        cells += [
            Cell(
                Compared(basis=request.basis, degree=request.degree, solver=name),
                partial(judge_basis, problem, request, solver),
                request.key,
            )
            for request in requests
            for name, solver in backends.items()
        ]
        each = settings["time_limit"] and settings["time_limit"] / len(cells)
        job = replace(job, effort=min(problem.effort(each), 1.0))
        if has_optimum := problem.may_have_optimum:
            cells.append(Cell(OptimumRecord(), partial(find_optimum, problem)))
        baseline, *rows = run_cells(cells, job, timed=True)
        exact = rows.pop() if has_optimum else None
        rows = [row.of(problem) for row in rows]
        result = CompareResult(problem, rows, exact, baseline, seconds=clock.now() - started)
        return result.placed(settings["out"])


def _backends(solvers: Sequence[Solver | str]) -> dict[str, Solver]:
    """Each solver by the name that its rows carry. Options tell two of one kind apart."""
    backends = {}
    for solver in map(as_solver, _listed(solvers)):
        options = "".join(f" {key}={value}" for key, value in solver.options.items())
        backends[solver.name + options] = solver
    if not backends:
        raise InputError("There is no solver to compare. Name one, such as highs.")
    return backends


def _listed(values: Any) -> list[Any]:
    return (
        list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    )


def _require_one(solvers: Iterable[Solver]) -> None:
    """A solver that is unusable fails its own cells, but with none usable the request is bad."""
    refusals = []
    for solver in solvers:
        try:
            require(solver)
        except SolverSetupError as error:
            refusals.append(str(error))
        else:
            return
    raise SolverSetupError("\n".join(refusals))
