"""How the loss of each policy grows with the market."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Unpack

from adp.files.stored.market import market_data
from adp.markets.methods.baselines import static_policy, two_price_policy
from adp.markets.methods.request import MarketRequest
from adp.markets.methods.search import search
from adp.markets.opening import MarketLike, open_market
from adp.markets.optimum import has_affordable_optimum
from adp.markets.problem import optimum
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.market import Market
from adp.runtime import clock
from adp.runtime.job import Job
from adp.runtime.settings import RESUMING, RUN, WORKERS, Settings, open_run, takes
from adp.runtime.status import status_warnings
from adp.studies.losses import checked_etas, measured, optimal_loss, scaled_fluids, uncapped
from adp.studies.runner import Cell, run_cells
from adp.studies.scale_result import ScaledLoss, ScaleResult

ETAS = (10, 100, 1000)


@takes("holding_cost", "solver", "solver_option", *WORKERS, *RESUMING, *RUN)
def scale(
    market: MarketLike, etas: Sequence[float] = ETAS, **settings: Unpack[Settings]
) -> ScaleResult:
    """Multiply all rates by each η, lift the queue cap, and fit a power law to each loss.

    Fluid pricing and two-price are tuned anew at every η.

    Args:
        market: A `Market`, the path of a market file, or the name of a bundled example.
        etas: The factors η.

    Returns:
        A `ScaleResult` with each policy's `losses`, and their `slopes` on logarithmic axes.

    Example:
        >>> import adp
        >>> round(adp.scale("link-linear", etas=[10, 100]).slopes["optimum"], 1)
        0.3
    """
    checked = checked_etas(etas)
    market = uncapped(open_market(market, settings))
    with open_run(settings, "scale", market_data(market)) as job:
        return scaling(market, checked, job)


def scaling(market: Market, etas: Sequence[float], job: Job) -> ScaleResult:
    """`scale` within a job, for a market that has no cap."""
    started = clock.now()
    fluids = scaled_fluids(market, etas, job)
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
    return measured(static_policy(fluid, job), blank, job)


def _two_price(fluid: FluidSolution, blank: ScaledLoss, job: Job) -> ScaledLoss:
    return measured(two_price_policy(fluid, job), blank, job)


def _ours(fluid: FluidSolution, blank: ScaledLoss, job: Job) -> ScaledLoss:
    findings = search(fluid, MarketRequest(), job)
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
