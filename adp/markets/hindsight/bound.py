"""The sampled bound on a whole market: which markets it covers, and its regions put together."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from adp.core.estimates import Estimate
from adp.markets.hindsight.relaxation import PenalisedRegion
from adp.markets.hindsight.sampling import Sampler
from adp.models.arrays import Ints
from adp.models.bases.regions import regions
from adp.models.market.fluid_solution import FluidSolution
from adp.runtime.job import Job

#: The work allowed, in seconds of an ordinary core: so much for each type up to a city's size, and
#: from there in proportion to the square root, as the rest of `solve` grows.
_WORK_A_TYPE = 0.036
_TYPES_IN_A_CITY = 500
_LEAST_WORK = 1.0
_MOST_EFFORT = 4.0
#: Every arrival moves the penalty of every type in its region, so a region's size is limited.
MOST_TYPES = 1500
#: An interval from fewer samples than this is not worth giving.
FEWEST_SAMPLES = 4


@dataclass(frozen=True)
class SampledBound:
    """An estimate of an upper bound on every stable policy's profit, with its 95% half-width.

    It is not certified: the profit can exceed `bound` + `error`, by chance, one time in forty at
    most. `samples` is the fewest that any region had. `status` says if the work was cut short.
    """

    bound: float
    error: float
    samples: int
    status: str = "converged"


def refusal(fluid: FluidSolution) -> str | None:
    """Why the bound's proof does not cover a market; None if it does."""
    market = fluid.market
    if market.schedule is not None:
        return "The sampled bound needs volumes that do not change, and this market has periods."
    types = fluid.trading
    margins = (market.sides * fluid.undone_prices + fluid.duals)[types]
    wrong = types[(market.leaving_rates[types] > 0) & (margins < -1e-7 * fluid.price_unit)]
    if len(wrong):
        return (
            f"The sampled bound needs each departure to lose money at the fluid duals, and one of "
            f"{market.labels[wrong[0]]} does not."
        )
    return None


def sampled_bound(fluid: FluidSolution, job: Job) -> SampledBound | None:
    """The fluid value, less the mean loss of a planner who knows the future and is charged for it.

    The result depends on the job's seed and effort alone, unless its deadline cuts the work
    short. None if that left too few samples. A market with a `refusal` raises a ValueError.
    """
    if reason := refusal(fluid):
        raise ValueError(reason)
    if not fluid.components:
        return SampledBound(fluid.value, 0.0, 0)
    job.progress.say("Sampling the hindsight bound")
    trading = fluid.part(fluid.trading)
    size = left = len(trading.duals)
    estimates = []
    counts = []
    status = "converged"
    for number, types in enumerate(_regions(trading)):
        work = allowed_work(size, job.effort) * len(types) / size
        own = job.share(len(types) / left)
        left -= len(types)
        losses: list[float] = []
        whole = False
        if not own.deadline.status:
            losses, whole = Sampler(PenalisedRegion.of(trading, types), number, work, own).losses()
        if not whole:
            status = own.deadline.status or "time_limit"
        # A region without an estimate counts as losing nothing, which is safe.
        if len(losses) >= FEWEST_SAMPLES:
            estimates.append(Estimate.of(np.array(losses)))
            counts.append(len(losses))
    if not estimates:
        return None
    loss = math.fsum(float(estimate.mean) for estimate in estimates)
    error = math.hypot(*(float(estimate.error) for estimate in estimates))
    return SampledBound(fluid.value - loss, error, min(counts), status)


def allowed_work(types: int, effort: float) -> float:
    """The seconds of an ordinary core that the bound of so many types may take."""
    usual = _WORK_A_TYPE * min(types, math.sqrt(_TYPES_IN_A_CITY * types))
    # A small market's effort is small under a limit of a few seconds, which still has room for it.
    return max(max(usual, _LEAST_WORK) * min(effort, _MOST_EFFORT), min(_LEAST_WORK, 10 * effort))


def _regions(fluid: FluidSolution) -> list[Ints]:
    """Regions that are cut apart along the links with most slack. Each has some trade."""
    found = regions(fluid, np.arange(len(fluid.duals)), MOST_TYPES)
    return [types for types in found if fluid.flows[fluid.market.graph.links_among(types)].any()]
