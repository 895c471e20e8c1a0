"""Sets of types, and where each set's imbalance falls in one long table of levels.

The imbalance z_S of a set is its customers waiting less its servers waiting. A ridge function is
Σ_S f_S(z_S), with every f_S tabulated over the range that the queue cap allows.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from adp.models.arrays import Floats, Ints
from adp.models.compiled import kernel
from adp.models.market.market import Market


class SetsByType(NamedTuple):
    """Type k lies in `sets[starts[k]:starts[k + 1]]`. Set n's z = 0 is at level `zeros[n]`."""

    starts: Ints
    sets: Ints
    sides: Ints
    zeros: Ints


class Ridges:
    """Sets of types on a market with a cap."""

    def __init__(self, market: Market, sets: Sequence[Ints], cap: int) -> None:
        self.market = market
        self.sets = sets
        self.cap = cap
        customers = np.array([np.count_nonzero(market.sides[types] > 0) for types in sets])
        sizes = np.array([len(types) for types in sets])
        #: The least and greatest imbalance of each set.
        self.lows = (customers - sizes) * cap
        self.highs = customers * cap
        ends = np.cumsum(self.highs - self.lows + 1)
        self.zeros: Ints = ends - self.highs - 1
        self.level_count = int(ends[-1])
        self.starts: Ints = np.concatenate([[0], np.cumsum(sizes)])
        self.members: Ints = np.concatenate(sets)

    @cached_property
    def by_type(self) -> SetsByType:
        """The sets that hold each type."""
        order = np.argsort(self.members, kind="stable")
        starts = np.searchsorted(self.members[order], np.arange(len(self.market.types) + 1))
        owners = np.repeat(np.arange(len(self.sets)), np.diff(self.starts))
        return SetsByType(starts, owners[order], self.market.sides, self.zeros)

    def levels(self, queues: NDArray[np.integer]) -> Ints:
        """The level of each set, for queues along the last axis."""
        signed = queues[..., self.members] * self.market.sides[self.members]
        levels: Ints = self.zeros + np.add.reduceat(signed, self.starts[:-1], axis=-1)
        return levels

    def total(self, values: Floats, queues: NDArray[np.int32]) -> Floats:
        """The ridge function with these `values` by level, for each row of queues."""
        totals = np.zeros(len(queues))
        _add_up(self.starts, self.members, self.market.sides, self.zeros, values, queues, totals)
        return totals


@kernel
def _add_up(
    starts: Ints,
    members: Ints,
    sides: Ints,
    zeros: Ints,
    values: Floats,
    queues: NDArray[np.int32],
    totals: Floats,
) -> None:
    for row in range(len(totals)):
        for number in range(len(zeros)):
            level = zeros[number]
            for at in range(starts[number], starts[number + 1]):
                level += sides[members[at]] * queues[row, members[at]]
            totals[row] += values[level]
