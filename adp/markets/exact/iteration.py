"""Policy iteration and relative value iteration, with continuous prices."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from adp.core.chains.solving import RESTART, Chain, line_gain_and_bias
from adp.markets.exact.bellman import WAIT, Bellman, Closure
from adp.models.arrays import Floats
from adp.models.dynamics.states import Pricing
from adp.runtime import clock
from adp.runtime.deadline import Deadline
from adp.runtime.progress import Progress, Step

_TOLERANCE = 1e-8
_SWEEPS_A_STEP = 20


@dataclass(frozen=True, eq=False)
class Bracket:
    """The optimum, less the fluid value, lies between `lower` and the certified `upper`.

    The greedy policy of `values` earns at least `lower`.
    """

    values: Floats
    lower: float
    upper: float


@dataclass(frozen=True, eq=False)
class Converged:
    """How an iteration ended, with the bracket as profits."""

    status: str
    values: Floats
    lower: float
    upper: float
    history: tuple[Step, ...]


Method = Callable[[Bellman, Floats], Iterator[Bracket]]


def policy_iteration(bellman: Bellman, bias: Floats) -> Iterator[Bracket]:
    """Evaluate the policy exactly, then improve its prices and its matches in every state."""
    closure = bellman.close(bellman.unstuck(bias))
    pricing = bellman.price(closure.values)
    while True:
        gain, values = _evaluate(bellman, closure, pricing)
        # A policy's own values may still gain by a match, and T bounds only after the closure.
        pricing = bellman.price(bellman.close(values).values)
        yield Bracket(values, gain, float(pricing.gains.max()))
        if len(bellman.states.ends):  # On a line there is no match to make.
            pricing = bellman.price(values)
        # The value of waiting for one more event, against which each match is judged.
        totals = np.einsum("se->s", pricing.rates)
        bias = values + (pricing.gains - gain) / (totals + RESTART * bellman.fluid.rates.sum())
        closure = bellman.close(bellman.unstuck(bias))


def value_iteration(bellman: Bellman, bias: Floats) -> Iterator[Bracket]:
    """The paper's relative value iteration on the uniformised chain (3).

    Any constant above the rates in use uniformises, and the least one converges fastest.
    """
    closure, uniform_rate = bellman.close(bias), bellman.fluid.rates.sum()
    ones = np.ones(len(bellman.jumps))  # A product sums short rows several times faster.
    while True:
        for _ in range(_SWEEPS_A_STEP):
            values, waiting = closure.values, closure.links == WAIT
            pricing = bellman.price(values)
            uniform_rate = max(0.99 * uniform_rate, 1.2 * (pricing.rates @ ones).max())
            bias = values + (pricing.gains - pricing.gains[bellman.states.empty]) / uniform_rate
            closure = bellman.close(bellman.unstuck(bias))
        yield Bracket(values, float(pricing.gains[waiting].min()), float(pricing.gains.max()))


def converge(
    method: Method, bellman: Bellman, bias: Floats, deadline: Deadline, progress: Progress
) -> Converged:
    """Iterate until the bracket closes, or a limit is reached."""
    fluid = bellman.fluid
    tolerance = max(_TOLERANCE * bellman.sizes.loss, fluid.rounding)
    most_steps = 200 if method is policy_iteration else 100_000
    brackets, ends = method(bellman, bias), (fluid.value, float(tolerance))
    return narrow(brackets, *ends, bellman.size, most_steps, deadline, progress)


def narrow(
    brackets: Iterator[Bracket],
    origin: float,
    tolerance: float,
    states: int,
    most_steps: int,
    deadline: Deadline,
    progress: Progress,
) -> Converged:
    """Follow any iteration's brackets, measured from `origin`, until they are within tolerance."""
    margin = tolerance / 4  # Rounding must not leave the optimum outside the bracket.
    upper, history, started = math.inf, [], clock.now()
    for step, bracket in enumerate(brackets, 1):
        upper = min(upper, bracket.upper)
        ends = (origin + bracket.lower - margin, origin + upper + margin)
        history.append(Step(step, *ends, states, clock.now() - started))
        progress.round(history[-1])
        status = "converged" if upper - bracket.lower <= tolerance else deadline.status
        if status or step == most_steps:
            break
    progress.finish_table()
    return Converged(status or "round_limit", bracket.values, *ends, tuple(history))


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
