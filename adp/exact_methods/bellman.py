"""The Bellman operator on a finite state space.

Everything is measured from the fluid solution: a bias here is h(q) − d·q, a match costs its
link's slack, and T is the profit less the fluid value. The numbers then have the size of the
loss, however large the revenue.

    V(q) = max( h(q), max over links of V(q − e_i − e_j) − slack_ij )
    T(q) = −s·q + Σ_k C_k(d_k + V(q + e_k) − h(q)) − C_k(d_k)
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from adp.models.arrays import Floats, Ints
from adp.models.compiled import kernel
from adp.models.dynamics.states import States, all_states
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.market import Market
from adp.models.market.response import respond
from adp.models.market.scales import scales

WAIT = -1

_MOST_ENTRIES = 6_000_000


class Closure(NamedTuple):
    """For each state: V, the first link to match (or WAIT), and where and at what cost it ends."""

    values: Floats
    links: Ints
    rests: Ints
    tolls: Floats


class Pricing(NamedTuple):
    """For each state: T, the best rates, and the revenue that those rates give up."""

    gains: Floats
    rates: Floats
    regrets: Floats


class Bellman:
    """The operator for a connected market, up to a cap."""

    def __init__(self, fluid: FluidSolution, cap: int) -> None:
        self.fluid = fluid
        self.states = all_states(fluid.market, cap)
        self.sizes = scales(fluid)
        self.size = len(self.states.queues)
        self.holding: Floats = self.states.queues @ fluid.market.holding_costs

    def close(self, bias: Floats, tie: float = 0.0) -> Closure:
        """Make the best matches everywhere. A match wins when it loses no more than `tie`."""
        links, rests = np.empty(self.size, np.int64), np.empty(self.size, np.int64)
        closure = Closure(np.array(bias, np.float64), links, rests, np.empty(self.size))
        _close(self.states, self.fluid.slack, tie, closure)
        return closure

    def unstuck(self, bias: Floats) -> Floats:
        """The bias with a match forced where every queue is full, since nothing arrives there."""
        return np.append(bias[:-1], -np.inf) if len(self.states.ends) else bias

    def price(self, values: Floats, bias: Floats | None = None) -> Pricing:
        """Set the best rates everywhere. Without `bias`, the `values` stand for h too.

        The largest gain is a bound only if the `values` come from `close`.
        """
        fluid = self.fluid
        pricing = Pricing(-self.holding, np.empty(self.states.queues.shape), np.empty(self.size))
        bias = values if bias is None else bias
        _price(
            self.states, fluid.market.curves.table, fluid.duals, fluid.values, values, bias, pricing
        )
        return pricing

    def moves(
        self, chosen: Ints, closure: Closure, pricing: Pricing
    ) -> tuple[Floats, Ints, Floats]:
        """From the chosen states: the rates, the state after each arrival, and the reward rate."""
        rates = pricing.rates[chosen]
        arrived = chosen[:, None] + np.where(rates > 0, self.states.strides, 0)
        tolls = (rates * closure.tolls[arrived]).sum(axis=1)
        return (
            rates,
            closure.rests[arrived],
            -(self.holding[chosen] + pricing.regrets[chosen] + tolls),
        )


class FluidPrices(Bellman):
    """The operator with every open type held at its fluid rate, so that only matching is chosen."""

    def price(self, values: Floats, bias: Floats | None = None) -> Pricing:
        """Post the fluid prices everywhere."""
        states, bias = self.states, values if bias is None else bias
        is_open = states.queues < states.cap
        rates, regrets = is_open * self.fluid.rates, ~is_open @ self.fluid.values
        arrived = np.arange(self.size)[:, None] + is_open * states.strides
        drift = (rates * (values[arrived] - bias[:, None])).sum(axis=1)
        return Pricing(drift - regrets - self.holding, rates, regrets)


def most_states(market: Market) -> int:
    """How many states are solved in a few seconds and a gigabyte."""
    return _MOST_ENTRIES // len(market.types)


@kernel
def _close(states: States, slack: Floats, tie: float, closure: Closure) -> None:
    values = closure.values
    for state in range(len(values)):
        best, choice, after = -np.inf, WAIT, state
        for link in range(len(states.ends)):
            server, customer = states.ends[link, 0], states.ends[link, 1]
            if states.queues[state, server] > 0 and states.queues[state, customer] > 0:
                below = state - states.strides[server] - states.strides[customer]
                if values[below] - slack[link] > best:
                    best, choice, after = values[below] - slack[link], link, below
        if choice != WAIT and best >= values[state] - tie:
            closure.links[state], closure.rests[state] = choice, closure.rests[after]
            closure.tolls[state] = closure.tolls[after] + slack[choice]
            values[state] = max(best, values[state])
        else:
            closure.links[state], closure.rests[state], closure.tolls[state] = WAIT, state, 0.0


@kernel
def _price(
    states: States,
    table: Floats,
    duals: Floats,
    fluid_values: Floats,
    values: Floats,
    bias: Floats,
    pricing: Pricing,
) -> None:
    for state in range(len(values)):
        regret, drift = 0.0, 0.0
        for k in range(len(duals)):
            rate, revenue = 0.0, 0.0
            if states.queues[state, k] < states.cap:
                change = values[state + states.strides[k]] - bias[state]
                rate, revenue = respond(table, k, duals[k] + change)
                drift += rate * change
            regret += fluid_values[k] - revenue - duals[k] * rate
            pricing.rates[state, k] = rate
        pricing.regrets[state] = regret
        pricing.gains[state] += drift - regret
