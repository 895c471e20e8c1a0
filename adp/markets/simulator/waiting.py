"""Impatient units in the simulator: who leaves next, and what each was quoted."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from adp.models.arrays import Floats, Ints
from adp.models.compiled import inline, unsigned


class Hazards(NamedTuple):
    """Each of type k's waiting units leaves at the rate `each[k]`, with a tick as the unit of time.

    `tree` sums that over types: node n holds nodes 2n and 2n + 1, and the leaves fill its second
    half. It is empty when nobody ever leaves.
    """

    each: Floats
    tree: Floats

    @classmethod
    def of(cls, each: Floats) -> Hazards:
        """With nobody waiting."""
        return cls(each, np.zeros(2 * len(each) * each.any()))


class Lines(NamedTuple):
    """Each type's waiting units in order of arrival, as linked cells that hold side·price.

    Type k's line runs from `behind[k]` to `lasts[k]`, and is kept only if there are any cells.
    `spare` holds the first of the freed cells (0 for none), then the first that was never used.
    """

    quotes: Floats
    behind: Ints
    lasts: Ints
    spare: Ints
    duals: Floats
    values: Floats

    @classmethod
    def of(cls, duals: Floats, values: Floats, kept: bool) -> Lines:
        """With nobody waiting."""
        size = len(duals)
        cells = size * kept
        behind = np.zeros(cells, np.int64)
        return cls(np.zeros(cells), behind, np.arange(size), np.array([0, size]), duals, values)

    def with_room(self, arrivals: int) -> Lines:
        """The same lines, with cells enough for this many more arrivals."""
        if not 0 < len(self.quotes) < self.spare[1] + arrivals:
            return self
        size = 2 * (self.spare[1] + arrivals)
        used = self.spare[1]
        quotes = np.empty(size)
        behind = np.empty(size, np.int64)
        quotes[:used] = self.quotes[:used]
        behind[:used] = self.behind[:used]
        return self._replace(quotes=quotes, behind=behind)


@inline
def reweigh(hazards: Hazards, k: int, queue: int) -> None:
    """Queue k has changed. Sums are made afresh, so that rounding never builds up."""
    node = unsigned(len(hazards.each) + k)
    total = hazards.each[k] * queue
    hazards.tree[node] = total
    while node > 1:
        total += hazards.tree[unsigned(node ^ 1)]
        node = unsigned(node >> 1)
        hazards.tree[node] = total


@inline
def leaver(hazards: Hazards, spot: float) -> int:
    """The type whose stretch of the total hazard holds `spot`."""
    node = 1
    tree = hazards.tree
    while node < len(hazards.each):
        right = (spot >= tree[2 * node]) & (tree[2 * node + 1] > 0)
        spot -= right * tree[2 * node]
        node = 2 * node + right
    return node - len(hazards.each)


@inline
def join(lines: Lines, k: int, rate: float, revenue_loss: float) -> None:
    """Add a unit at the back. Its quote is R(x) / x, and R(x) = C(d) − d·x − the revenue loss."""
    if len(lines.quotes):
        cell = lines.spare[0]
        if cell:
            lines.spare[0] = lines.behind[cell]
        else:
            cell = lines.spare[1]
            lines.spare[1] += 1
        lines.quotes[cell] = (lines.values[k] - revenue_loss) / rate - lines.duals[k]
        lines.behind[lines.lasts[k]] = cell
        lines.lasts[k] = cell


@inline
def leave(lines: Lines, k: int, place: int) -> float:
    """Remove the unit with `place` others ahead of it, and return its quote."""
    if len(lines.quotes) == 0:
        return np.nan
    ahead = np.int64(k)
    for _ in range(place):
        ahead = lines.behind[ahead]
    cell = lines.behind[ahead]
    lines.behind[ahead] = lines.behind[cell]
    if lines.lasts[k] == cell:
        lines.lasts[k] = ahead
    lines.behind[cell] = lines.spare[0]
    lines.spare[0] = cell
    return float(lines.quotes[cell])
