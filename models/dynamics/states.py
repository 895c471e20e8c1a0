"""The finite state space of a connected market whose queues stop at a cap."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from adp.models.arrays import Ints
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.graph import groups
from adp.models.market.market import Market
from adp.models.market.scales import scales

_CAP_IN_TYPICAL_QUEUES = 8


class States(NamedTuple):
    """Every state, numbered so that an arrival of type k adds `strides[k]` to the number.

    On a network the states fill the box 0 ≤ q ≤ cap. On one link, matching at once is optimal,
    so the state is z = customers − servers (6) and no link is left in `ends` to decide on.
    """

    queues: NDArray[np.int32]
    strides: Ints
    ends: Ints
    cap: int
    empty: int

    def number(self, queues: Ints) -> Ints:
        """The number of each row of queues."""
        numbers: Ints = self.empty + queues @ self.strides
        return numbers


def state_count(market: Market, cap: int) -> int:
    """How many states the market has at this cap."""
    return 2 * cap + 1 if market.is_link else int((int(cap) + 1) ** len(market.types))


def all_states(market: Market, cap: int) -> States:
    """Enumerate the states."""
    if market.is_link:
        imbalance = np.arange(-cap, cap + 1, dtype=np.int32)
        queues = np.maximum(np.column_stack([-imbalance, imbalance]), 0)
        return States(queues, np.array([-1, 1]), np.zeros((0, 2), np.int64), int(cap), int(cap))
    size = len(market.types)
    queues = np.indices((cap + 1,) * size, np.int32).reshape(size, -1).T
    strides = (cap + 1) ** np.arange(size)[::-1]
    return States(np.ascontiguousarray(queues), strides, market.graph.ends, int(cap), 0)


def ample_cap(fluid: FluidSolution) -> int:
    """A cap that a good policy would hardly ever reach."""
    longest = max(scales(fluid, pool).queue for pool in groups(fluid.pool_labels))
    return math.ceil(_CAP_IN_TYPICAL_QUEUES * longest) + 2


def largest_cap(market: Market, most_states: int) -> int:
    """The largest cap at which the market has at most `most_states` states; 0 if there is none."""
    if market.is_link:
        return (most_states - 1) // 2
    return int(most_states ** (1 / len(market.types)) + 1e-9) - 1
