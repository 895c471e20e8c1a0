"""The market that the goals' multipliers make: their Lagrangian relaxation.

Adding multiplier · slack to the objective leaves a market of the usual kind, with other costs. A
policy that meets the goals earns no more than that market's bound, less the constant terms.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from adp.markets.fluid.polish import polish
from adp.markets.goals.goals import FLOORS, MATCHES, WAIT, Goals
from adp.models.arrays import Floats
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.market import CUSTOMER, Market
from adp.models.market.parts import Shadow

#: A reward for those who leave may cancel this share of what their waiting costs. At all of it,
#: a policy would admit without limit, only for them to leave.
_MOST_CANCELLED = 0.9


@dataclass(frozen=True, eq=False)
class Relaxation:
    """A `market` whose costs include the goals' `multipliers`, and its `fluid` solution.

    Any bound on it, less the `constant`, is a bound on every policy that meets the goals.
    """

    multipliers: Floats
    market: Market
    fluid: FluidSolution
    constant: float


def relax(
    goals: Goals, multipliers: Floats, flows: Floats, undone: Floats | None = None
) -> Relaxation:
    """The market with these multipliers.

    Args:
        goals: Those of a market with no shadow costs.
        multipliers: One for each goal, 0 or more.
        flows: Fluid flows nearby, as a warm start.
        undone: The price undone for each type's leavers. It is a part of the model, which must not
            change with the multipliers. Default: the fluid price at these.
    """
    market = goals.market
    is_customer = market.sides == CUSTOMER
    # An admission's reward is paid when the unit is matched or leaves, which is as often.
    floor_rewards = np.zeros(len(market.types))
    floor_rewards[goals.floored] = multipliers[FLOORS]
    rewards = floor_rewards + is_customer * multipliers[WAIT] * goals.targets[WAIT]
    match = -rewards - is_customer * multipliers[MATCHES]
    holding = is_customer * multipliers[WAIT]
    refunds: Floats = np.zeros(len(rewards))
    fluid = polish(_with_shadows(market, match, 0 * rewards, holding).steady, flows)

    leaves = market.leaving_rates > 0
    if undone is not None:
        # The bounds need each departure to lose money, which only a type on the verge of closing
        # could fail to do.
        least = market.abandonment_costs - fluid.abandonment_margins
        refunds = np.maximum(market.sides * (undone - fluid.undone_prices), least)
        refunds = np.where(leaves, np.nan_to_num(refunds), 0.0)
    leaving_rates = np.where(leaves, market.leaving_rates, 1.0)
    most = _MOST_CANCELLED * (fluid.waiting_costs / leaving_rates + refunds)
    withheld = leaves * np.maximum(rewards - most, 0.0)
    shadowed = _with_shadows(market, match, leaves * (withheld - rewards), holding, refunds)

    # What is withheld lowers a floor's multiplier. The rest is lost on at most max_rate.
    from_floors = np.minimum(withheld, floor_rewards)
    constant = multipliers[MATCHES] * goals.targets[MATCHES]
    constant += (floor_rewards - from_floors) @ market.min_rates
    constant -= (withheld - from_floors) @ fluid.market.max_rates
    fluid = replace(fluid, market=shadowed.steady)
    return Relaxation(multipliers, shadowed, fluid, float(constant))


def _with_shadows(market: Market, *costs: Floats) -> Market:
    """The `costs` are vectors over types, in the order of the fields of `Shadow`."""
    rows = np.column_stack(costs).tolist()
    return market.with_shadows([Shadow(*row) if any(row) else None for row in rows])
