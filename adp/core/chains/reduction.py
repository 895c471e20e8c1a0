"""The averages and the bias of a Markov chain, however slowly it mixes.

Gaussian elimination subtracts nearly equal numbers when a chain rarely leaves some of its states,
and then loses every digit. State reduction (Grassmann, Taksar and Heyman, 1985) takes each pivot
as the sum of the chances of leaving, and so never subtracts.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from adp.models.arrays import Floats, Ints
from adp.models.compiled import kernel

# Every state loses this share of its flow, so that no pivot is 0 and no time overflows.
_LEAK = 1e-280
#: A rough factorisation, with this discount to keep it regular, orders the states.
_FIRST_DISCOUNT = 1e-10
#: The anchor moves to the most visited state, a few times, until none is visited this much more.
_MOST_VISITS = 1e3
_MOST_MOVES = 4


class _Factors(NamedTuple):
    """Row i holds its multipliers from `starts[i]`, then its onward chances from `middles[i]`."""

    starts: Ints
    middles: Ints
    columns: np.ndarray[Any, np.dtype[np.int32]]
    entries: Floats
    pivots: Floats


class ReducedChain:
    """The chain whose chances of moving to another state are `moves`.

    Each recurrent class has an *anchor*, a state that it often visits. Every quantity is a sum
    over the way to an anchor.
    """

    def __init__(self, moves: csr_array) -> None:
        self._moves = moves
        size = moves.shape[0]
        _, self._classes = connected_components(moves, connection="strong")
        edges = moves.tocoo()
        leaving = edges.row[self._classes[edges.row] != self._classes[edges.col]]
        self._recurrent = ~np.isin(self._classes, self._classes[leaving])
        # A discounted chain is safe to factorise. It suggests the anchors, and a sparse order.
        outflow = moves.sum(axis=1)
        pace = np.where(outflow > 0, outflow, 1.0)
        system = (1 + _FIRST_DISCOUNT) * eye_array(size) - diags_array(1 / pace) @ moves
        rough = splu(system.tocsc(), diag_pivot_thresh=0.0)
        self._order = np.argsort(rough.perm_c)
        self._room = int(rough.nnz) + size
        self._leaks = _LEAK * pace
        visits = rough.solve(np.ones(size), "T") / pace
        del rough
        for _ in range(_MOST_MOVES):
            visits = self._anchor_at_most(visits)
            if visits.max() <= _MOST_VISITS:
                break
        with np.errstate(all="ignore"):
            self._shares = visits / np.bincount(self._classes, visits)[self._classes]
        self._shares[~self._recurrent] = 0.0
        arrives = self._until_anchor(self._entering.sum(axis=1))
        matters = (self._recurrent | (len(self._anchors) > 1)) & ~self._is_anchor
        #: False where a way between states takes some 1e270 steps, which no float can follow.
        self.is_reliable = bool((arrives[matters] > 1 - 1e-9).all())

    def average(self, rewards: Floats) -> Floats:
        """The long-run average from each state."""
        by_class = np.bincount(self._classes, self._shares * rewards)
        own = by_class[self._classes[self._anchors]]
        if own.min() == own.max():
            return np.full(len(rewards), own[0])
        reached = self._until_anchor(self._entering @ own)
        return np.where(self._recurrent, by_class[self._classes], reached)

    def bias(self, rewards: Floats, gains: Floats) -> Floats:
        """The expected total of the rewards less the gains, with a long-run average of 0."""
        total = self._until_anchor(rewards - gains)
        return total - self.average(total) if len(self._anchors) > 1 else total

    def bias_size(self, rewards: Floats, gains: Floats) -> Floats:
        """The total size of the terms of `bias`, to which its rounding error is relative."""
        total = self._until_anchor(np.abs(rewards) + self.average(np.abs(rewards)))
        return total + self.average(total) if len(self._anchors) > 1 else total

    def _anchor_at_most(self, visits: Floats) -> Floats:
        """Anchor each class where `visits` peaks. Returns the visits for each one to an anchor."""
        ranked = np.flatnonzero(self._recurrent)
        ranked = ranked[np.argsort(-visits[ranked], kind="stable")]
        self._anchors = ranked[np.unique(self._classes[ranked], return_index=True)[1]]
        self._is_anchor = np.isin(np.arange(len(visits)), self._anchors)
        others = diags_array(1.0 * ~self._is_anchor)
        self._entering = csr_array(others @ self._moves)[:, self._anchors]
        exits = self._entering.sum(axis=1) + self._leaks + self._is_anchor
        inner = csr_array(others @ self._moves @ others)[self._order][:, self._order]
        self._factors = self._factorised(inner, exits[self._order])
        onward = self._until_anchor(self._moves.T @ (1.0 * self._is_anchor), forward=False)
        return np.where(self._is_anchor, 1.0, np.where(self._recurrent, onward, 0.0))

    def _factorised(self, moves: csr_array, exits: Floats) -> _Factors:
        size = len(exits)
        arrays = moves.indptr.astype(np.int64), moves.indices.astype(np.int64), moves.data
        while True:
            pointers = np.zeros(size + 1, np.int64), np.zeros(size, np.int64)
            room = np.empty(self._room, np.int32), np.empty(self._room)
            factors = _Factors(*pointers, *room, np.empty(size))
            if _reduce(*arrays, exits.copy(), np.zeros(size), np.empty(size, np.int64), factors):
                return factors
            self._room *= 2

    def _until_anchor(self, amounts: Floats, forward: bool = True) -> Floats:
        """The expected total before an anchor is reached, or else the visits from such starts."""
        ordered = np.where(self._is_anchor, 0.0, amounts)[self._order]
        _substitute(self._factors, ordered, forward)
        totals = np.empty_like(ordered)
        totals[self._order] = ordered
        return totals


@kernel
def _reduce(
    starts: Ints,
    columns: Ints,
    chances: Floats,
    exits: Floats,
    row: Floats,
    later: Ints,
    out: _Factors,
) -> bool:
    """Reroute each state's moves around the states before it. False if `out` is too small."""
    used = 0
    for i in range(len(exits)):
        if used + len(exits) > len(out.entries):
            return False
        first = i
        count = 0
        for at in range(starts[i], starts[i + 1]):
            j = columns[at]
            first = min(first, j)
            if j > i and row[j] == 0 and chances[at] > 0:
                later[count] = j
                count = count + 1
            row[j] += chances[at]
        for k in range(first, i):
            if row[k] == 0:
                continue
            share = row[k] / out.pivots[k]
            row[k] = 0.0
            out.columns[used] = k
            out.entries[used] = share
            used = used + 1
            exits[i] += share * exits[k]
            for at in range(out.middles[k], out.starts[k + 1]):
                j = out.columns[at]
                chance = share * out.entries[at]
                if row[j] == 0 and j > i and chance > 0:
                    later[count] = j
                    count = count + 1
                row[j] += chance
        out.middles[i] = used
        out.pivots[i] = exits[i]
        row[i] = 0.0
        for n in range(count):
            j = later[n]
            out.columns[used] = j
            out.entries[used] = row[j]
            used = used + 1
            out.pivots[i] += row[j]
            row[j] = 0.0
        out.starts[i + 1] = used
    return True


@kernel
def _substitute(factors: _Factors, x: Floats, forward: bool) -> None:
    starts, middles, columns, entries, pivots = factors
    for i in range(len(x)):
        if forward:
            for at in range(starts[i], middles[i]):
                x[i] += entries[at] * x[columns[at]]
        else:
            x[i] /= pivots[i]
            for at in range(middles[i], starts[i + 1]):
                x[columns[at]] += entries[at] * x[i]
    for i in range(len(x) - 1, -1, -1):
        if forward:
            for at in range(middles[i], starts[i + 1]):
                x[i] += entries[at] * x[columns[at]]
            x[i] /= pivots[i]
        else:
            for at in range(starts[i], middles[i]):
                x[columns[at]] += entries[at] * x[i]
