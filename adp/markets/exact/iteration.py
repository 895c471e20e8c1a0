"""A capped market as the engine's `Operator`, for policy iteration and value iteration."""

from __future__ import annotations

import numpy as np

from adp.core import iteration
from adp.core.chains.solving import RESTART, Chain, line_gain_and_bias
from adp.core.iteration import Converged
from adp.core.operator import Greedy, Operator
from adp.markets.exact.bellman import WAIT, Bellman, Closure
from adp.models.arrays import Floats
from adp.models.dynamics.states import Pricing
from adp.runtime.job import Job


class MarketOperator(Operator):
    """Its actions are a `Closure` of matches, and a `Pricing`. Gains leave out the fluid value."""

    def __init__(self, bellman: Bellman) -> None:
        fluid = bellman.fluid
        self._bellman = bellman
        self._ones = np.ones(len(bellman.jumps))  # A product sums short rows several times faster.
        self.size = bellman.size
        self.start = int(bellman.states.empty)
        self.origin = fluid.value
        self.unit = float(max(bellman.sizes.loss, fluid.rounding / iteration.TUNING.tolerance))

    def greedy(self, bias: Floats, time: int = 0) -> Greedy:
        closure = self._bellman.close(self._bellman.unstuck(bias))
        return self._greedy_of(closure, self._bellman.price(closure.values))

    def evaluate(self, greedy: Greedy, restart: float) -> tuple[float, Floats]:
        if restart:
            raise ValueError("A market's profit is an average, and cannot be discounted.")
        return _evaluate(self._bellman, *greedy.actions)

    def improve(self, greedy: Greedy, bias: Floats, gain: float) -> Greedy:
        """Judge each match against the value of waiting for one more event."""
        bellman = self._bellman
        if len(bellman.states.ends) == 0:  # On a line there is no match to make.
            return greedy
        pricing = bellman.price(bias)
        totals = pricing.rates @ self._ones + RESTART * bellman.fluid.rates.sum()
        waiting = bias + (pricing.gains - gain) / totals
        return self._greedy_of(bellman.close(bellman.unstuck(waiting)), pricing)

    def _greedy_of(self, closure: Closure, pricing: Pricing) -> Greedy:
        busiest = (pricing.rates @ self._ones).max()
        # Where every type is closed, the fluid rates still set the scale of time.
        pace = float(busiest or self._bellman.fluid.rates.sum())
        actions = closure, pricing
        return Greedy(closure.values, pricing.gains, actions, pace, closure.links == WAIT)


def iterate(
    bellman: Bellman, job: Job, method: str = "policy-iteration", bias: Floats | None = None
) -> Converged:
    """The optimum of a capped, connected market, from `bias` or a guess at it."""
    operator = MarketOperator(bellman)
    first = operator.greedy(starting_bias(bellman) if bias is None else bias)
    return iteration.converge(operator, first, job, method)


def starting_bias(bellman: Bellman) -> Floats:
    """A bias of about the right shape: it falls as the 3/2 power of each queue."""
    sizes = bellman.sizes
    lengths = np.arange(bellman.states.cap + 1) / sizes.queue
    bias: Floats = (-0.5 * sizes.price * sizes.queue * lengths**1.5)[bellman.states.queues].sum(
        axis=1
    )
    return bias


def _evaluate(bellman: Bellman, closure: Closure, pricing: Pricing) -> tuple[float, Floats]:
    """A policy's gain and V. Only the states in which it waits enter the linear system."""
    if len(bellman.states.ends) == 0:  # A line: every event moves one state down, or one up.
        rates = np.zeros((bellman.size, 2))
        for event, jump in enumerate(bellman.jumps.tolist()):
            rates[:, int(jump > 0)] += pricing.rates[:, event]
        return line_gain_and_bias(rates, pricing.rewards, bellman.states.empty)
    waiting = np.flatnonzero(closure.links == WAIT)
    position = np.cumsum(closure.links == WAIT) - 1
    rates, targets, rewards = bellman.moves(waiting, closure, pricing)
    chain = Chain(rates, position[targets], int(position[bellman.states.empty]))
    gain, bias = chain.gain_and_bias(rewards, closure.values[waiting])
    return gain, bias[position[closure.post_decision]] - closure.reduced_costs
