"""Policy iteration over every state of a small connected market: a bound and a rule at once."""

from __future__ import annotations

from adp.markets.exact.bellman import Bellman, most_states
from adp.markets.exact.iteration import iterate
from adp.markets.methods.attempt import PartAttempt
from adp.markets.methods.plug_in import PlugIn, Product
from adp.markets.methods.request import MarketRequest
from adp.markets.policies.rules.tabular import TabularRule
from adp.models.dynamics.states import ample_cap, largest_cap
from adp.models.market.fluid_solution import FluidSolution
from adp.runtime.job import Job

#: Where the market's own cap gives too many states, a lower one is solved in a few seconds,
#: unless it is so low that its policy would be poor.
_STATES_AT_A_LOWERED_CAP = 300_000
_LEAST_LOWERED_CAP = 3


def _accepts(fluid: FluidSolution, request: MarketRequest) -> bool:
    """A connected market with few enough states, at its own cap or at a useful lower one."""
    return len(fluid.components) == 1 and _cap(fluid) > 0


def _attempts(
    name: str, fluid: FluidSolution, request: MarketRequest, job: Job
) -> list[PartAttempt]:
    """The optimum at the cap."""
    cap = _cap(fluid)
    bellman = Bellman(fluid, cap)
    job.progress.say(f"Improving the policy exactly over {bellman.size:,} states")
    run = iterate(bellman, job)
    rule = TabularRule.greedy(bellman, run.values)
    return [PartAttempt("tabular", len(fluid.rates), run.status, run.upper, cap, run.history, rule)]


def _cap(fluid: FluidSolution) -> int:
    market = fluid.market
    if market.queue_cap and market.queue_cap <= largest_cap(market, 2 * most_states(market)):
        return market.queue_cap
    lowered = largest_cap(market, _STATES_AT_A_LOWERED_CAP)
    if lowered < _LEAST_LOWERED_CAP:
        return 0
    return min(lowered, ample_cap(fluid), market.queue_cap or lowered)


def _settles(fluid: FluidSolution) -> Product:
    """Below the market's own cap the bound does not count, and the policy only if it has room.

    The table is best only while prices follow the queues, and not where they are held.
    """
    if fluid.market.reprice_every:
        return Product.BOUND if _cap(fluid) == fluid.market.queue_cap else Product.NOTHING
    if _cap(fluid) == fluid.market.queue_cap:
        return Product.BOUND | Product.POLICY
    return Product.POLICY if _cap(fluid) >= ample_cap(fluid) else Product.NOTHING


PLUG_IN = PlugIn(Product.BOUND | Product.POLICY, _accepts, _attempts, 2.0, _accepts, _settles)
