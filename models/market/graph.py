"""The bipartite graph of a market, by index."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from adp.models.arrays import Flags, Floats, Ints


class Neighbours(NamedTuple):
    """Type k's links fill the slots starts[k] to starts[k + 1], in the order they are listed."""

    starts: Ints
    others: Ints
    links: Ints


@dataclass(frozen=True, eq=False)
class Graph:
    """`ends[link]` is the pair (server, customer) among `size` types."""

    size: int
    ends: Ints

    @property
    def servers(self) -> Ints:
        """The server of each link."""
        return self.ends[:, 0]

    @property
    def customers(self) -> Ints:
        """The customer of each link."""
        return self.ends[:, 1]

    @cached_property
    def degrees(self) -> Ints:
        """How many links each type has."""
        return np.bincount(self.ends.ravel(), minlength=self.size)

    def neighbours(self, links: Ints | None = None) -> Neighbours:
        """Adjacency lists over all links, or over `links` in their given order."""
        links = np.arange(len(self.ends)) if links is None else links
        own = self.ends[links].ravel()
        others = self.ends[links, ::-1].ravel()
        order = np.argsort(own, kind="stable")
        starts = np.searchsorted(own[order], np.arange(self.size + 1))
        return Neighbours(starts, others[order], np.repeat(links, 2)[order])

    def totals(self, per_link: Floats) -> Floats:
        """For each type, the sum of a quantity over its links."""
        return sums_by(self.ends.ravel(), np.repeat(per_link, 2), self.size)

    def links_among(self, types: Ints) -> Ints:
        """The links with both ends in `types`."""
        inside = np.zeros(self.size, bool)
        inside[types] = True
        return np.flatnonzero(inside[self.ends].all(axis=1))

    def components(self, usable: Flags | None = None) -> Ints:
        """A label from 0 up for each type's connected part, over all links or the `usable` ones."""
        ends = self.ends if usable is None else self.ends[usable]
        labels = np.arange(self.size)
        while (labels[ends[:, 0]] != labels[ends[:, 1]]).any():
            roots = labels[ends]
            np.minimum.at(labels, roots.max(axis=1), roots.min(axis=1))
            while (labels[labels] != labels).any():
                labels = labels[labels]
        return np.unique(labels, return_inverse=True)[1]


def groups(labels: Ints) -> list[Ints]:
    """The ascending indices that carry each label, leaving out negative labels."""
    order = np.argsort(labels, kind="stable")
    order = order[labels[order] >= 0]
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []


def sums_by(labels: Ints, values: Floats, size: int = 0) -> Floats:
    """The sum of the values that carry each label, for at least `size` labels."""
    return np.bincount(labels, values, size).astype(np.float64)


def leader(leaders: list[int], k: int) -> int:
    """The member that stands for k's set, in a union-find forest."""
    while leaders[k] != k:
        leaders[k] = leaders[leaders[k]]
        k = leaders[k]
    return k
