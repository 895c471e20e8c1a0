"""The neighbourhoods of a market's types: balls on its graph, in which slack lengthens a link."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from adp.models.arrays import Floats, Ints
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.graph import groups

_LENGTH_A_PRICE_SCALE = 5.0
#: About the most balls of one radius that hold a type. An event costs time for each.
_OVERLAP = 10
_CENTRES_AT_ONCE = 256

#: Some types, and those of them for which this set stands.
Ball = tuple[Ints, Ints]


def balls(fluid: FluidSolution, radii: Sequence[float], price_scale: float) -> list[list[Ball]]:
    """For each radius, the types within radius + ½ of each type. Infinity is its connected part.

    A link has the length 1 + 5·slack / `price_scale`. Large balls about neighbouring types are much
    the same, so one stands for the types nearest its centre as well.
    """
    graph = fluid.market.graph
    lengths = 1 + _LENGTH_A_PRICE_SCALE * fluid.slack / price_scale
    ends = tuple(graph.ends.T.astype(np.int32))
    weighted = coo_array((lengths, ends), shape=(graph.size, graph.size)).tocsr()
    finite = [radius for radius in radii if radius < math.inf]
    found: dict[float, list[Ball]] = {radius: [] for radius in finite}
    served = {radius: np.zeros(graph.size, bool) for radius in finite}
    busiest_first = np.argsort(-fluid.rates, kind="stable")
    for centre, near, distances in _nearest(weighted, busiest_first, max(finite, default=0) + 0.5):
        for radius in finite:
            if not served[radius][centre]:
                members = near[distances <= radius + 0.5]
                stood_for = members[~served[radius][members]][: max(len(members) // _OVERLAP, 1)]
                served[radius][stood_for] = True
                found[radius].append((np.sort(members), stood_for))
    parts = [(types, types) for types in groups(graph.components())]
    return [found.get(radius, parts) for radius in radii]


def _nearest(graph: object, centres: Ints, limit: float) -> Iterator[tuple[int, Ints, Floats]]:
    """Each centre, the types within the limit from the nearest on, and their distances."""
    for some in np.array_split(centres, math.ceil(len(centres) / _CENTRES_AT_ONCE)):
        rows = dijkstra(graph, directed=False, indices=some, limit=limit)
        for centre, distances in zip(some.tolist(), rows, strict=True):
            near = np.flatnonzero(distances <= limit)
            near = near[np.argsort(distances[near], kind="stable")]
            yield centre, near, distances[near]
