"""The Bellman operator on a finite state space.

Everything is measured from the fluid solution: a bias here is h(q) − d·q, a match costs its
link's slack, and T is the profit less the fluid value. The numbers then have the size of the
loss, however large the revenue.

    V(q) = max( h(q), max over links of V(q − e_i − e_j) − slack_ij )
    T(q) = −s·q + Σ_k C_k(d_k + V(q + e_k) − h(q)) − C_k(d_k)
                + Σ_k θ_k·q_k·(V(q − e_k) − h(q) − a_k − d_k)
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from adp.models.arrays import Floats, Ints
from adp.models.compiled import tiered
from adp.models.dynamics.events import at_fluid_rates, market_events
from adp.models.dynamics.states import Pricing, States, all_states, jumps, price
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.market import Market
from adp.models.market.scales import scales

WAIT = -1

#: States times types.
_MOST_ENTRIES = 6_000_000


class Closure(NamedTuple):
    """For each state: V, and the first link to match (or WAIT).

    All the matches lead to the state `post_decision`, at the sum of their `reduced_costs`.
    """

    values: Floats
    links: Ints
    post_decision: Ints
    reduced_costs: Floats


class Bellman:
    """The operator for a connected market, up to a cap."""

    _events = staticmethod(market_events)

    def __init__(self, fluid: FluidSolution, cap: int) -> None:
        self.fluid = fluid
        self.events = self._events(fluid)
        self.states = all_states(fluid.market, cap)
        self.jumps = jumps(self.states, self.events)
        self.sizes = scales(fluid)
        self.size = len(self.states.queues)

    def close(self, bias: Floats, tie: float = 0.0) -> Closure:
        """Make the best matches everywhere. A match wins when it loses no more than `tie`."""
        links = np.empty(self.size, np.int64)
        ends = np.empty(self.size, np.int64)
        closure = Closure(np.array(bias, np.float64), links, ends, np.empty(self.size))
        _close(self.states, self.fluid.slack, tie, closure)
        return closure

    def unstuck(self, bias: Floats) -> Floats:
        """The bias with a match forced where every queue is full, if nothing can happen there."""
        is_stuck = len(self.states.ends) and not self.fluid.market.is_impatient
        return np.append(bias[:-1], -np.inf) if is_stuck else bias

    def price(self, values: Floats, bias: Floats | None = None) -> Pricing:
        """Set the best rates everywhere. Without `bias`, the `values` stand for h too.

        The largest gain is a bound only if the `values` come from `close`.
        """
        return price(self.states, self.events, values, values if bias is None else bias)

    def arrival_rates(self, values: Floats) -> Floats:
        """The best rate of each type in each state."""
        return np.ascontiguousarray(self.price(values).rates[:, : len(self.fluid.rates)])

    def moves(
        self, chosen: Ints, closure: Closure, pricing: Pricing
    ) -> tuple[Floats, Ints, Floats]:
        """From the chosen states: each event's rate and post-decision state, and the reward."""
        rates = pricing.rates[chosen]
        reached = chosen[:, None] + np.where(rates > 0, self.jumps, 0)
        matching = (rates * closure.reduced_costs[reached]).sum(axis=1)
        return rates, closure.post_decision[reached], pricing.rewards[chosen] - matching


class FluidPrices(Bellman):
    """The operator with every open type held at its fluid rate, so that only matching is chosen."""

    _events = staticmethod(at_fluid_rates)


def most_states(market: Market) -> int:
    """How many states are solved in a few seconds and a gigabyte."""
    return _MOST_ENTRIES // len(market.types)


@tiered
def _close(states: States, slack: Floats, tie: float, closure: Closure) -> None:
    values = closure.values
    for state in range(len(values)):
        best = -np.inf
        choice = WAIT
        after = state
        for link in range(len(states.ends)):
            server = states.ends[link, 0]
            customer = states.ends[link, 1]
            if states.queues[state, server] > 0 and states.queues[state, customer] > 0:
                below = state - states.strides[server] - states.strides[customer]
                if values[below] - slack[link] > best:
                    best = values[below] - slack[link]
                    choice = link
                    after = below
        if choice != WAIT and best >= values[state] - tie:
            closure.links[state] = choice
            closure.post_decision[state] = closure.post_decision[after]
            closure.reduced_costs[state] = closure.reduced_costs[after] + slack[choice]
            values[state] = max(best, values[state])
        else:
            closure.links[state] = WAIT
            closure.post_decision[state] = state
            closure.reduced_costs[state] = 0.0
