"""Degrees, bases and solvers side by side."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

from adp.api.opening import MarketLike, open_market
from adp.api.settings import CHANGES, RESUMING, RUN, WORKERS, Settings, open_run, takes
from adp.errors import InputError
from adp.files.stored.market import market_data
from adp.fluid_program.solving import quick_fluid
from adp.methods.method import Method
from adp.runtime import clock
from adp.solvers.base import Solver
from adp.solvers.errors import SolverSetupError
from adp.solvers.registry import as_solver, require
from adp.studies.affordable import has_affordable_optimum
from adp.studies.compare_cells import Baseline, Compared, Optimum, optimal, solved, two_price
from adp.studies.compare_result import CompareResult
from adp.studies.runner import Cell, run_cells

DEGREES = (1, 2, 4)

_SECONDS_A_ROOT_TYPE, _LEAST_SECONDS = 3.0, 20.0
_LEAST_EFFORT = 0.02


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

    The cells share the time limit evenly, and are judged on common random numbers beside tuned
    two-price.

    Args:
        market: A `Market`, the path of a market file, or the name of a bundled example.
        degrees: Degrees of the polynomial basis, or of whichever of it and the neighbourhood
            basis `bases` names. Default: 1, 2 and 4, unless only bases with no degree are named.
        bases: Names of bases, as `solve` takes them.
        solvers: LP solvers, each by name or as a `Solver`.

    Returns:
        A `CompareResult` with a row and a policy for each method and solver, and the `best` if one
        is so beyond the noise. A cell that fails keeps its row, with the cause.

    Example:
        >>> import adp
        >>> result = adp.compare("link-linear", degrees=[1, 2], queue_cap=10)
        >>> [row.degree for row in result.rows], result.best.degree
        ([1, 2], 2)
    """
    methods, backends = _methods(degrees, bases), _backends(solvers)
    market = open_market(market, settings)
    with open_run(settings, "compare", market_data(market)) as job:
        started, fluid = clock.now(), quick_fluid(market)
        if job.workers.local:
            _require_one(backends.values())
        cells: list[Cell[Any]] = [
            Cell(
                Compared(basis=method.basis, degree=method.degree, solver=name),
                partial(solved, fluid, solver),
            )
            for method in methods
            for name, solver in backends.items()
        ]
        # The baseline goes first, so that whatever cells a limit leaves have it beside them.
        cells.insert(0, Cell(Baseline(name="two-price"), partial(two_price, fluid)))
        if has_affordable_optimum(fluid):
            cells.append(Cell(Optimum(), partial(optimal, fluid)))
        effort = _effort(len(market.types), settings["time_limit"], len(cells))
        baseline, *rows = run_cells(cells, replace(job, effort=effort), timed=True)
        best = rows.pop() if isinstance(rows[-1], Optimum) else None
        result = CompareResult(fluid, rows, best, baseline, seconds=clock.now() - started)
        return result.placed(settings["out"])


def _effort(types: int, time_limit: float | None, cells: int) -> float:
    """The share of the usual simulation that each cell has time for, on two ordinary cores."""
    usual = max(_SECONDS_A_ROOT_TYPE * math.sqrt(types), _LEAST_SECONDS)
    return min(max((time_limit or math.inf) / cells / usual, _LEAST_EFFORT), 1.0)


def _methods(degrees: Sequence[int] | None, bases: Sequence[str]) -> list[Method]:
    names = _listed(bases)
    graded = [name for name in names if name in ("polynomial", "neighbourhood")]
    if degrees is None:
        degrees = DEGREES if graded or not names else ()
    methods = [
        Method.of(name, degree) for name in graded or ["polynomial"] for degree in _listed(degrees)
    ]
    methods += [Method.of(name) for name in names if name not in graded]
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
