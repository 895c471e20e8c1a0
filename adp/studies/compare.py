"""Degrees, bases and solvers side by side."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

from adp.api.exact import optimum
from adp.api.opening import MarketLike, open_market
from adp.api.settings import CHANGES, RESUMING, RUN, WORKERS, Settings, open_run, takes
from adp.api.solve_result import SolveResult
from adp.errors import InputError
from adp.files.stored.market import market_data
from adp.fluid_program.solving import quick_fluid
from adp.methods.method import Method
from adp.methods.search import search
from adp.models.market.fluid_solution import FluidSolution
from adp.runtime import clock
from adp.runtime.job import Job
from adp.runtime.status import status_warnings, worst_status
from adp.simulation.evaluation import evaluate
from adp.solvers.base import Solver
from adp.solvers.errors import SolverSetupError
from adp.solvers.registry import as_solver, require
from adp.studies.affordable import has_affordable_optimum
from adp.studies.compare_result import Compared, CompareResult, Optimum
from adp.studies.runner import Cell, run_cells

DEGREES = (1, 2, 4)


@takes(*CHANGES, *WORKERS, *RESUMING, *RUN)
def compare(
    market: MarketLike,
    degrees: Sequence[int] | None = None,
    *,
    bases: Sequence[str] = (),
    solvers: Sequence[Solver | str] = ("highs",),
    **settings: Unpack[Settings],
) -> CompareResult:
    """Solve the market with each polynomial degree and each of `bases`, on each solver.

    Args:
        market: A `Market`, the path of a market file, or the name of a bundled example.
        degrees: Polynomial degrees. Default: 1, 2 and 4, unless only other bases are named.
        bases: Names of bases, as `solve` takes them.
        solvers: LP solvers, each by name or as a `Solver`.

    Returns:
        A `CompareResult` with a row for each method and solver. A cell that fails keeps its row,
        with the cause, and the others stand.

    Example:
        >>> import adp
        >>> result = adp.compare("link-linear", degrees=[1, 2], queue_cap=10)
        >>> [row.degree for row in result.rows]
        [1, 2]
    """
    methods, backends = _methods(degrees, bases), _backends(solvers)
    market = open_market(market, settings)
    with open_run(settings, "compare", market_data(market)) as job:
        started, fluid = clock.now(), quick_fluid(market)
        if job.workers.local:
            _require_one(backends.values())
        cells = [
            Cell(
                Compared(basis=method.basis, degree=method.degree, solver=name),
                partial(_solved, fluid, solver),
            )
            for method in methods
            for name, solver in backends.items()
        ]
        rows = run_cells(cells, job, timed=True)
        best = None
        if has_affordable_optimum(fluid):
            [best] = run_cells([Cell(Optimum(), partial(_optimal, fluid))], job)
        return CompareResult(fluid, rows, best, seconds=clock.now() - started)


def _methods(degrees: Sequence[int] | None, bases: Sequence[str]) -> list[Method]:
    names = _listed(bases)
    if degrees is None:
        degrees = DEGREES if "polynomial" in names or not names else ()
    methods = [Method.of("polynomial", degree) for degree in _listed(degrees)]
    methods += [Method.of(name) for name in names if name != "polynomial"]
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


def _solved(fluid: FluidSolution, solver: Solver, blank: Compared, job: Job) -> Compared:
    job, method = replace(job, solver=require(solver)), Method(blank.basis, blank.degree)
    started = clock.now()
    findings = search(fluid, method, job)
    seconds, policy = clock.now() - started, findings.policy
    evaluation = evaluate(policy, job)
    status = worst_status([findings.status, evaluation.status])
    result = SolveResult(status, method, policy, evaluation, findings, {}, seconds)
    runs = [piece.tightest(fluid.market.queue_cap).history for piece in findings.pieces]
    return replace(
        blank,
        status=status,
        warnings=result.warnings,
        upper_bound=result.upper_bound,
        capped_bound=result.capped_bound,
        capped_at=result.capped_at,
        master_value=result.master_value,
        profit=result.profit,
        profit_error=result.profit_error,
        gap=result.gap,
        rows=sum(history[-1].rows for history in runs if history),
        rounds=sum(map(len, runs)),
        seconds=seconds,
        price_formulas={label: str(price) for label, price in result.price_formulas.items()},
    )


def _optimal(fluid: FluidSolution, blank: Optimum, job: Job) -> Optimum:
    best = optimum(fluid, job)
    return replace(
        blank,
        status=best.status,
        warnings=status_warnings(best.status),
        profit=best.profit if best.status == "converged" else None,
        capped_at=best.queue_cap if best.capped else None,
    )
