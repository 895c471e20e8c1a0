"""How the loss of each policy grows with the market."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

from adp.api.exact import optimum
from adp.files.atomic import PathLike
from adp.files.stored.market import market_data
from adp.methods.baselines import fluid_policy, two_price_policy
from adp.methods.method import Method
from adp.methods.search import search
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.market import Market
from adp.runtime import clock
from adp.runtime.job import Job
from adp.runtime.status import status_warnings
from adp.solvers.base import Solver
from adp.studies.affordable import has_affordable_optimum
from adp.studies.losses import checked_etas, measured, optimal_loss, scaled_fluids, uncapped
from adp.studies.runner import Cell, open_study, run_cells
from adp.studies.scale_result import ScaledLoss, ScaleResult

ETAS = (10, 100, 1000)


def scale(
    market: Market,
    etas: Sequence[float] = ETAS,
    *,
    solver: Solver | str = "highs",
    time_limit: float | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    progress: bool = False,
) -> ScaleResult:
    """Multiply all rates by each η, lift the queue cap, and fit a power law to each loss.

    Fluid pricing and two-price are tuned anew at every η.
    """
    checked, market = checked_etas(etas), uncapped(market)
    subject = ("scale", market_data(market))
    with open_study(
        subject,
        solver,
        time_limit,
        seed,
        workers,
        scheduler,
        executor,
        checkpoint,
        resume,
        progress,
    ) as job:
        return scaling(market, checked, job)


def scaling(market: Market, etas: Sequence[float], job: Job) -> ScaleResult:
    """`scale` within a job, for a market that has no cap."""
    started, fluids = clock.now(), scaled_fluids(market, etas, job)
    works = {"fluid": _static, "two-price": _two_price, "adp": _ours, "optimum": _optimal}
    cells = [
        Cell(ScaledLoss(series=series, eta=eta), partial(work, fluid))
        for eta, fluid in fluids.items()
        for series, work in works.items()
        if work is not _optimal or has_affordable_optimum(fluid)
    ]
    values = {eta: fluid.value for eta, fluid in fluids.items()}
    return ScaleResult(market, values, run_cells(cells, job), seconds=clock.now() - started)


def _static(fluid: FluidSolution, blank: ScaledLoss, job: Job) -> ScaledLoss:
    return measured(fluid_policy(fluid, job), blank, job)


def _two_price(fluid: FluidSolution, blank: ScaledLoss, job: Job) -> ScaledLoss:
    return measured(two_price_policy(fluid, job), blank, job)


def _ours(fluid: FluidSolution, blank: ScaledLoss, job: Job) -> ScaledLoss:
    findings = search(fluid, Method(), job)
    record = measured(findings.policy, blank, job)
    notes = [note for attempt in findings.attempts for note in attempt.warnings]
    return replace(
        record,
        status=findings.status if record.status == "converged" else record.status,
        warnings=[*status_warnings(findings.status), *notes, *record.warnings],
        least_loss=fluid.value - findings.upper_bound,
    )


def _optimal(fluid: FluidSolution, blank: ScaledLoss, job: Job) -> ScaledLoss:
    best = optimum(fluid, job)
    return replace(optimal_loss(best, blank), queue_cap=best.queue_cap)
