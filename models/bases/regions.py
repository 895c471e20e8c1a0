"""Clusters gathered into regions of bounded size, so that each has a small LP of its own."""

from __future__ import annotations

import numpy as np

from adp.models.arrays import Ints
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.graph import groups, leader


def regions(fluid: FluidSolution, labels: Ints, most_types: int) -> list[Ints]:
    """The types of each region. The links between regions are those with the most slack.

    A cluster of more than `most_types` is a region by itself.
    """
    sizes = np.bincount(labels).tolist()
    leaders = list(range(len(sizes)))
    ends = labels[fluid.market.graph.ends[np.argsort(fluid.slack, kind="stable")]]
    for pair in ends[ends[:, 0] != ends[:, 1]].tolist():
        first, second = (leader(leaders, cluster) for cluster in pair)
        if first != second and sizes[first] + sizes[second] <= most_types:
            leaders[first] = second
            sizes[second] += sizes[first]
    joined = np.array([leader(leaders, cluster) for cluster in range(len(sizes))])[labels]
    packed: list[Ints] = []
    for types in sorted(groups(joined), key=len):
        if packed and len(packed[-1]) + len(types) <= most_types:
            types = np.union1d(packed.pop(), types)
        packed.append(types)
    return packed
