"""Policy iteration from post to post, for a lone link whose prices are held for an interval."""

from __future__ import annotations

import math

import numpy as np

from adp.core.iteration import converge
from adp.markets.exact.held_link import MOST_WORK, HeldOperator
from adp.markets.methods.attempt import PartAttempt
from adp.markets.methods.plug_in import PlugIn, Product
from adp.markets.methods.request import MarketRequest
from adp.markets.policies.rules.listed import ListedRule
from adp.markets.policies.rules.rule import NO_LINK
from adp.models.dynamics.states import ample_cap
from adp.models.market.fluid_solution import FluidSolution
from adp.runtime.job import Job

#: The states reach this many standard deviations of one interval's drift past the usual queues.
_DRIFTS = 4


def is_held_link(fluid: FluidSolution) -> bool:
    """Whether the market is one link with held prices, and few enough states."""
    market = fluid.market
    return bool(market.is_link and market.reprice_every) and _operator(fluid).work <= MOST_WORK


def _attempts(
    name: str, fluid: FluidSolution, request: MarketRequest, job: Job
) -> list[PartAttempt]:
    operator = _operator(fluid)
    job.progress.say(f"Improving the held prices exactly over {operator.size:,} states")
    imbalances = np.arange(operator.size) - operator.start
    # A bias that falls with the square of the imbalance starts from a policy that is stable.
    bias = -operator.unit * imbalances**2 / fluid.rates.sum()
    run = converge(operator, operator.greedy(bias), job)
    rates = operator.link.pairs[operator.greedy(run.values).actions]
    rule = ListedRule(fluid, operator.link.cap, rates, np.full(operator.size, NO_LINK))
    return [PartAttempt("tabular", 2, run.status, history=run.history, rule=rule)]


def _operator(fluid: FluidSolution) -> HeldOperator:
    drift = math.sqrt(fluid.rates.sum() * (fluid.market.reprice_every or 0.0))
    cap = ample_cap(fluid) + math.ceil(_DRIFTS * drift)
    return HeldOperator(fluid, min(cap, fluid.market.queue_cap or cap))


def _accepts(fluid: FluidSolution, request: MarketRequest) -> bool:
    return is_held_link(fluid)


PLUG_IN = PlugIn(Product.POLICY, _accepts, _attempts, 2.0, _accepts, lambda fluid: Product.POLICY)
