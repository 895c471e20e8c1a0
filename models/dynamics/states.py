"""The finite state space of a connected market whose queues stop at a cap, and T on it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from adp.models.arrays import Floats, Ints
from adp.models.compiled import tiered
from adp.models.dynamics.events import NONE, Events, blocked, happening, is_possible
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.graph import groups
from adp.models.market.market import Market
from adp.models.market.scales import scales

_CAP_IN_TYPICAL_QUEUES = 8


class States(NamedTuple):
    """Every state, numbered so that an arrival of type k adds `strides[k]` to the number.

    `ends` holds the links on which matching is still to be decided.
    """

    queues: NDArray[np.int32]
    strides: Ints
    ends: Ints
    cap: int
    empty: int


class Pricing(NamedTuple):
    """For each state: T, the best rate of each event, and the reward rate before any match."""

    gains: Floats
    rates: Floats
    rewards: Floats


class Box:
    """A network's states: 0 ≤ q ≤ cap."""

    #: The link that matches at once, if any.
    at_once = NONE

    def __init__(self, market: Market) -> None:
        self._size = len(market.types)
        self._ends = market.graph.ends

    @property
    def axes(self) -> list[Ints]:
        """The sets of types whose imbalances are the coordinates of a state."""
        return list(np.arange(self._size)[:, None])

    def count(self, cap: int) -> int:
        """How many states there are at this cap."""
        return int((int(cap) + 1) ** self._size)

    def largest_cap(self, most_states: int) -> int:
        """The largest cap with at most `most_states` states; 0 if there is none."""
        return int(most_states ** (1 / self._size) + 1e-9) - 1

    def states(self, cap: int) -> States:
        """Enumerate the states."""
        queues = np.indices((cap + 1,) * self._size, np.int32).reshape(self._size, -1).T
        strides = (cap + 1) ** np.arange(self._size)[::-1]
        return States(np.ascontiguousarray(queues), strides, self._ends, int(cap), 0)


class Line:
    """One link's states, as `Box` has a network's: z = customers − servers (6).

    Matching at once is optimal there, so no link is left to decide on.
    """

    at_once = 0
    axes = (np.arange(2),)

    def count(self, cap: int) -> int:
        """How many states there are at this cap."""
        return 2 * cap + 1

    def largest_cap(self, most_states: int) -> int:
        """The largest cap with at most `most_states` states."""
        return (most_states - 1) // 2

    def states(self, cap: int) -> States:
        """Enumerate the states."""
        imbalance = np.arange(-cap, cap + 1, dtype=np.int32)
        queues = np.maximum(np.column_stack([-imbalance, imbalance]), 0)
        return States(queues, np.array([-1, 1]), np.zeros((0, 2), np.int64), int(cap), int(cap))


def state_space(market: Market) -> Line | Box:
    """The shape of a connected market's states."""
    return Line() if market.is_link else Box(market)


def state_count(market: Market, cap: int) -> int:
    """How many states the market has at this cap."""
    return state_space(market).count(cap)


def all_states(market: Market, cap: int) -> States:
    """Enumerate the states."""
    return state_space(market).states(cap)


def largest_cap(market: Market, most_states: int) -> int:
    """The largest cap at which the market has at most `most_states` states; 0 if there is none."""
    return state_space(market).largest_cap(most_states)


def ample_cap(fluid: FluidSolution) -> int:
    """A cap that a good policy would hardly ever reach."""
    longest = max(scales(fluid, pool).queue for pool in groups(fluid.pool_labels))
    return math.ceil(_CAP_IN_TYPICAL_QUEUES * longest) + 2


def jumps(states: States, events: Events) -> Ints:
    """What each of a market's events adds to a state's number."""
    return events.steps * states.strides[events.queues]


def price(states: States, events: Events, values: Floats, bias: Floats) -> Pricing:
    """T in every state, where an event leads from h = `bias` to V = `values`."""
    size = len(values)
    pricing = Pricing(np.empty(size), np.empty((size, len(events.rates))), np.empty(size))
    _price(states, events, jumps(states, events), values, bias, pricing)
    return pricing


@tiered
def _price(
    states: States, events: Events, jumps: Ints, values: Floats, bias: Floats, pricing: Pricing
) -> None:
    for state in range(len(values)):
        queues = states.queues[state]
        earned = 0.0
        drift = 0.0
        for k in range(len(queues)):
            earned -= events.holding[k] * queues[k]
        for event in range(len(jumps)):
            rate = 0.0
            reward = blocked(events, event)
            if is_possible(events, event, queues, states.cap):
                change = values[state + jumps[event]] - bias[state]
                rate, reward = happening(events, event, queues, change)
                drift += rate * change
            pricing.rates[state, event] = rate
            earned = earned + reward
        pricing.gains[state] = earned + drift
        pricing.rewards[state] = earned
