"""The sets of types whose imbalance matters most: the market, its pools, its tightest Hall sets.

A Hall set is some types of one side with all their neighbours. It is tight when the neighbours'
spare fluid rate is small beside the square root of the set's volume, which is the size of its
random ups and downs.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from adp.models.arrays import Ints
from adp.models.dynamics.states import state_space
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.graph import groups

_SETS_PER_TYPE = 2
_MOST_LISTED = 10
_MOST_GROWN = 12

Members = frozenset[int]


def ridge_sets(fluid: FluidSolution) -> list[Ints]:
    """The sets of the ridge basis. Each axis also stands alone, for what its cap costs."""
    size = len(fluid.rates)
    sets = [frozenset(range(size))]
    sets += [frozenset(pool.tolist()) for pool in groups(fluid.pool_labels)]
    sets += tightest_hall_sets(fluid, _SETS_PER_TYPE * size)
    sets += [frozenset(axis.tolist()) for axis in state_space(fluid.market).axes]
    return [np.array(sorted(members)) for members in dict.fromkeys(sets)]


def tightest_hall_sets(fluid: FluidSolution, count: int) -> list[Members]:
    """Up to `count` Hall sets, tightest first: from all on a small side, else grown greedily."""
    search = _Search(fluid)
    found = {}
    for side in (-1, 1):
        types = np.flatnonzero(fluid.market.sides == side).tolist()
        cores = _subsets(types) if len(types) <= _MOST_LISTED else search.grown(types)
        for core in cores:
            found[core | search.reach(core)] = search.tightness(core)
    found.pop(frozenset(range(len(fluid.rates))), None)
    return sorted(found, key=found.__getitem__)[:count]


def _subsets(types: list[int]) -> Iterator[Members]:
    for size in range(1, len(types) + 1):
        yield from map(frozenset, itertools.combinations(types, size))


class _Search:
    def __init__(self, fluid: FluidSolution) -> None:
        near = fluid.market.graph.neighbours()
        self._near = [frozenset(row.tolist()) for row in np.split(near.others, near.starts[1:-1])]
        self._rates: list[float] = fluid.rates.tolist()

    def reach(self, core: Members) -> Members:
        return frozenset().union(*(self._near[k] for k in core))

    def tightness(self, core: Members) -> float:
        own, others = (sum(self._rates[k] for k in part) for part in (core, self.reach(core)))
        return (others - own) / math.sqrt(others + own) if own > 0 else math.inf

    def grown(self, types: list[int]) -> Iterator[Members]:
        """From each type, add whichever type nearby leaves the set tightest."""
        for k in types:
            core = frozenset([k])
            for _ in range(_MOST_GROWN):
                yield core
                nearby = sorted(self.reach(self.reach(core)) - core)
                if not nearby:
                    break
                core = min((core | {other} for other in nearby), key=self.tightness)
