"""Kernels that smooth the queues over the graph, each kept to a type's surroundings.

Diffusions, (diag b + κ·L)⁻¹, say how prices share an imbalance out. The overlap, the rate of
the neighbours that two types share, says how far their waiting units compete for partners.

Types are laid out in blocks of near neighbours. A type's column is computed on the blocks nearest
its own and taken as 0 beyond them, so time and memory grow in proportion to the market.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array, diags_array
from scipy.sparse.csgraph import dijkstra, reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from adp.models.arrays import Floats, Ints
from adp.models.compiled import BLOCK
from adp.models.market.graph import Graph, groups

_SPREADS = (4.0, 24.0)

_MOST_BLOCKS_REACHED = 20
WEAKEST_TIE = 1e-3


@dataclass(frozen=True, eq=False)
class Smoothing:
    """`kernels[r, block, source]` is a column over the places in `targets[block]`."""

    places: Ints
    reach: Ints
    kernels: NDArray[np.float32]

    @cached_property
    def targets(self) -> Ints:
        """The places that each block reaches."""
        firsts = BLOCK * np.maximum(self.reach, 0)
        return np.reshape(firsts[:, :, None] + np.arange(BLOCK), (len(firsts), -1))

    def by_place(self, values: Floats) -> Floats:
        """A vector over types, laid out by place with 0 in the gaps."""
        laid_out = np.zeros((*values.shape[:-1], BLOCK * len(self.reach)))
        laid_out[..., self.places] = values
        return laid_out

    def smoothed(self, values: Floats) -> Floats:
        """Each kernel times a vector over types."""
        parts = np.einsum("rbsw,bs->rbw", self.kernels, self.by_place(values).reshape(-1, BLOCK))
        targets, count = self.targets.ravel(), BLOCK * len(self.reach)
        return np.array([np.bincount(targets, part.ravel(), count)[self.places] for part in parts])

    @property
    def diagonals(self) -> Floats:
        """Each type's weight on itself."""
        blocks, sources = np.divmod(self.places, BLOCK)
        return self.kernels[:, blocks, sources, sources].astype(np.float64)

    @property
    def largest(self) -> Floats:
        """The largest weight that any source puts on each type."""
        largest = np.zeros((len(self.kernels), BLOCK * len(self.reach)))
        for row, kernel in zip(largest, self.kernels, strict=True):
            np.maximum.at(row, self.targets, kernel.max(axis=1))
        return largest[:, self.places]


def smoothing(
    graph: Graph, ties: Floats, slopes: Floats, rates: Floats, volumes: Floats
) -> Smoothing:
    """The diffusions, in units of 1 / b at the target, then the overlap, in units of 1 / volume.

    `ties` says how readily each link is used, and `volumes` sums the neighbours' `rates` by it.
    """
    places = _places(graph, ties)
    ends, size = places[graph.ends], BLOCK * (int(places.max()) // BLOCK + 1)
    masses, padded_rates, padded_volumes = padded = np.ones((3, size))
    padded[:, places] = slopes, rates, volumes
    # A link conducts by a mean of its ends' slopes, and less between types that have many others.
    small, large = np.sort(slopes[graph.ends], axis=1).T
    crowding = np.maximum(graph.totals(ties), 1.0)[graph.ends].prod(axis=1) ** 0.25 / 2
    coupling = _symmetric(
        ends, ties * small * np.cbrt(np.minimum(large / small, 100)) / crowding, size
    )
    laplacian = (diags_array(coupling.sum(axis=1)) - coupling).tocsr()
    adjacency = _symmetric(ends, ties, size)

    reach = _nearest_blocks(_symmetric(ends // BLOCK, ties, size // BLOCK))
    shape = (len(_SPREADS) + 1, len(reach), BLOCK, BLOCK * reach.shape[1])
    found = Smoothing(places, reach, np.zeros(shape, np.float32))
    for block, targets in enumerate(found.targets):
        near = targets[: BLOCK * np.count_nonzero(reach[block] >= 0)]
        columns = [
            *_diffusions(laplacian[near][:, near], masses[near]),
            _overlap(adjacency[near][:, near], padded_rates[near], padded_volumes[near]),
        ]
        found.kernels[:, block, :, : len(near)] = np.maximum(np.transpose(columns, (0, 2, 1)), 0.0)
    return found


def _diffusions(laplacian: csr_array, masses: Floats) -> Iterator[Floats]:
    for spread in _SPREADS:
        factors = splu((diags_array(masses) + spread * laplacian).tocsc())
        yield masses[:, None] * factors.solve(np.eye(len(masses), BLOCK))


def _overlap(adjacency: csr_array, rates: Floats, volumes: Floats) -> Floats:
    """A type's overlap with itself is left out, since it has a weight of its own."""
    shared = adjacency @ (rates[:, None] * adjacency[:BLOCK].T.toarray()) / volumes[:BLOCK]
    return np.asarray(shared * (1 - np.eye(len(rates), BLOCK)))


def _symmetric(ends: Ints, weights: Floats, size: int) -> csr_array:
    one_way = coo_array((weights, tuple(ends.T.astype(np.int32))), shape=(size, size))
    return csr_array(one_way + one_way.T)


def _places(graph: Graph, ties: Floats) -> Ints:
    """Each connected part starts a new block."""
    close = _symmetric(graph.ends[ties > WEAKEST_TIE], ties[ties > WEAKEST_TIE], graph.size)
    places, first = np.zeros(graph.size, np.int64), 0
    for part in groups(graph.components()):
        for types in _blocks(close, part):
            places[types] = first + np.arange(len(types))
            first += BLOCK
    return places


def _blocks(close: csr_array, types: Ints) -> Iterator[Ints]:
    """Halve the types across their longest way until they fit."""
    if len(types) <= BLOCK:
        yield types
        return
    order = types[reverse_cuthill_mckee(close[types][:, types], symmetric_mode=True)]
    for half in np.split(order, [BLOCK * (-(-len(types) // BLOCK) // 2)]):
        yield from _blocks(close, half)


def _nearest_blocks(ties: csr_array) -> Ints:
    """For each block: itself, then those most strongly tied to it, then −1."""
    ties.data = 1 / np.sqrt(np.maximum(ties.data, 1e-30))
    width = min(_MOST_BLOCKS_REACHED, ties.shape[0])
    reach = np.zeros((ties.shape[0], width), np.int64)
    for block in range(len(reach)):
        distances = dijkstra(ties, indices=block, limit=10 / np.sqrt(WEAKEST_TIE))
        nearest = np.argsort(distances, kind="stable")[:width]
        reach[block] = np.where(np.isfinite(distances[nearest]), nearest, -1)
    return reach[:, (reach >= 0).any(axis=0)]
