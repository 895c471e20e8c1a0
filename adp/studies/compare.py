"""Degrees, bases and solvers side by side."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

from adp.errors import InputError
from adp.files.stored.market import market_data
from adp.markets.methods.method import Method
from adp.markets.opening import MarketLike, open_market
from adp.markets.schedules.world import World
from adp.models.dynamics.process import Process
from adp.models.market.market import Market
from adp.processes.problem import is_process, open_process, process_data
from adp.runtime import clock
from adp.runtime.job import Job
from adp.runtime.settings import CHANGES, RESUMING, RUN, WORKERS, Settings, open_run, takes
from adp.solvers.base import Solver
from adp.solvers.errors import SolverSetupError
from adp.solvers.registry import as_solver, require
from adp.studies.compare_cells import Baseline, Compared, Contest, Optimum
from adp.studies.compare_market import MarketContest
from adp.studies.compare_result import CompareResult
from adp.studies.runner import Cell, run_cells

DEGREES = (1, 2, 4)


@takes(*CHANGES, *WORKERS, *RESUMING, *RUN)
def compare(
    market: MarketLike | Process,
    degrees: Sequence[int] | None = None,
    *,
    bases: Sequence[str] = (),
    solvers: Sequence[Solver | str] = ("highs",),
    states: str = "auto",
    **settings: Unpack[Settings],
) -> CompareResult:
    """Solve the market with each polynomial degree and each of `bases`, on each solver.

    The cells share the time limit evenly, and are judged on common random numbers beside tuned
    two-price.

    Args:
        market: A `Market` or a `Process`, the path of its file, or the name of a bundled example.
        degrees: Degrees of the polynomial basis, or of whichever of it and the neighbourhood
            basis `bases` names. Default: 1, 2 and 4, unless only bases with no degree are named.
        bases: Names of bases, as `solve` takes them.
        solvers: LP solvers, each by name or as a `Solver`.
        states: What each master LP is fitted on: "auto", "box" or "sampled", as in `solve`.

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
    if is_process(market):
        from adp.processes.search import process_method

        methods = _methods(degrees, bases, states, process_method)
        subject: Any = open_process(market, settings)
    else:
        methods = _methods(degrees, bases, states, Method.of)
        subject = open_market(market, settings)
    data = market_data(subject) if isinstance(subject, Market) else process_data(subject)
    with open_run(settings, "compare", data) as job:
        started, contest = clock.now(), _contest(subject, job)
        if job.workers.local:
            _require_one(backends.values())
        # The baseline goes first, so that whatever cells a limit leaves have it beside them.
        cells: list[Cell[Any]] = [Cell(Baseline(name=contest.baseline_name), contest.baseline)]
        cells += [
            Cell(
                Compared(basis=method.basis, degree=method.degree, solver=name),
                partial(_solved, contest, method, solver),
                method.key,
            )
            for method in methods
            for name, solver in backends.items()
        ]
        each = settings["time_limit"] and settings["time_limit"] / len(cells)
        job = replace(job, effort=min(contest.effort(each), 1.0))
        cells += [Cell(Optimum(), contest.optimal)] * contest.has_optimum
        baseline, *rows = run_cells(cells, job, timed=True)
        exact = rows.pop() if contest.has_optimum else None
        result = CompareResult(contest, rows, exact, baseline, seconds=clock.now() - started)
        return result.placed(settings["out"])


def _contest(subject: Market | Process, job: Job) -> Contest:
    if isinstance(subject, Market):
        return MarketContest(World.of(subject, job.share(0.1)))
    from adp.studies.compare_process import ProcessContest

    return ProcessContest(subject)


def _solved(
    contest: Contest, method: Method, solver: Solver, blank: Compared, job: Job
) -> Compared:
    return contest.solved(method, blank, replace(job, solver=require(solver)))


def _methods(
    degrees: Sequence[int] | None, bases: Sequence[str], states: str, checked: Callable[..., Method]
) -> list[Method]:
    names = _listed(bases)
    graded = [name for name in names if name in ("polynomial", "neighbourhood")]
    if degrees is None:
        degrees = DEGREES if graded or not names else ()
    methods = [
        checked(name, degree, states=states)
        for name in graded or ["polynomial"]
        for degree in _listed(degrees)
    ]
    methods += [checked(name, states=states) for name in names if name not in graded]
    if not methods:
        raise InputError("There is nothing to compare. Give a degree or a basis.")
    return list(dict.fromkeys(methods))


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
