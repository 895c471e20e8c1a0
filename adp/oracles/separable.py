"""The oracle of the cluster basis. It certifies at any size, unbounded queues included.

While no match raises the bias, V = h and T is at most the sum over clusters of

    T_c(z) = −s_c·|z| + Σ_k C_k(d_k + shift_k + f_c(z + side_k) − f_c(z)),

where s_c is the least holding cost on the side in surplus. Between knots the increments are linear
in z, so T_c is convex there, and beyond the last it falls. Its maximum is therefore at a knot or
one step above one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from adp.generation.master import Candidate
from adp.generation.oracle import Separation
from adp.models.arrays import Floats, Ints
from adp.models.bases.clusters import ClusterBasis
from adp.models.bases.splines import increments
from adp.models.rows import Rows


class _Scan(NamedTuple):
    """A cluster's imbalances to visit: their holding costs, and their increments up and down."""

    types: Ints
    weights: Ints
    holding: Floats
    up: Floats
    down: Floats


class SeparableOracle:
    """Scans each cluster's imbalance."""

    def __init__(self, basis: ClusterBasis) -> None:
        self._basis = basis
        self._scans = [self._plan(cluster) for cluster in range(len(basis.members))]

    def separate(self, candidate: Candidate) -> Separation:
        """Every scanned row. The bound is that of the weights once `repaired`."""
        gains, rows = self._scan(candidate.weights)
        return Separation(rows, float(gains.sum()) / self._basis.loss, True, candidate.weights)

    def gains(self, weights: Floats) -> Floats:
        """Each cluster's share of the certified bound, less its share of the fluid value."""
        return self._scan(weights)[0]

    def repaired(self, weights: Floats) -> Floats:
        """The weights in money, with shifts raised until every link's row holds.

        The LP's tolerance may leave a row slightly violated, and concavity is not taken on trust.
        """
        basis, ends = self._basis, self._basis.fluid.market.graph.ends
        money = weights * basis.units
        slack = basis.fluid.duals[ends].sum(axis=1) + basis.fluid.market.match_costs
        used = basis.slack_used(money)
        needed = np.where(basis.crossing, used[ends].sum(axis=1), -money[ends].sum(axis=1))
        raises = np.maximum(used - basis.allowances, 0.0)
        np.maximum.at(raises, ends, (needed - slack)[:, None] / 2)
        money[: len(raises)] += raises
        return money

    def _plan(self, cluster: int) -> _Scan:
        basis, market = self._basis, self._basis.fluid.market
        types, knots = basis.members[cluster], basis.knots[cluster]
        points = np.union1d(knots, knots + 1)
        holding = np.zeros(len(points))
        for side in (-1, 1):
            least = market.holding_costs[types[market.sides[types] == side]].min(initial=np.inf)
            holding[points * side > 0] = least * np.abs(points[points * side > 0])
        # A side with no type is never in surplus.
        points, holding = points[np.isfinite(holding)], holding[np.isfinite(holding)]
        weights = np.arange(basis.starts[cluster], basis.starts[cluster + 1])
        return _Scan(
            types, weights, holding, increments(knots, points), -increments(knots, points - 1)
        )

    def _scan(self, weights: Floats) -> tuple[Floats, Rows]:
        basis, fluid, money = self._basis, self._basis.fluid, self.repaired(weights)
        gains, rewards, entries, columns, lengths = [], [], [], [], []
        for types, own, holding, up, down in self._scans:
            customers = fluid.market.sides[types] > 0
            steps = np.where(customers, (up @ money[own])[:, None], (down @ money[own])[:, None])
            changes = money[types] + steps
            rates = fluid.market.curves.response(fluid.duals[types] + changes, types)
            revenues = fluid.market.curves.revenue(rates, types) + fluid.duals[types] * rates
            rewards.append((revenues - fluid.values[types]).sum(axis=1) - holding)
            gains.append((rewards[-1] + (rates * changes).sum(axis=1)).max())
            flows = (rates @ customers)[:, None] * up + (rates @ ~customers)[:, None] * down
            used = np.concatenate([types, own])
            drift = np.hstack([rates, flows]) * basis.units[used] / basis.loss
            entries.append(drift[drift != 0])
            columns.append(used[np.nonzero(drift)[1]])
            lengths.append(np.count_nonzero(drift, axis=1))
        starts = np.cumsum(np.concatenate([[0], *lengths]))
        matrix = csr_array(
            (np.concatenate(entries), np.concatenate(columns), starts),
            shape=(len(starts) - 1, basis.features),
        )
        parts = np.repeat(np.arange(len(gains)), [len(length) for length in lengths])
        return np.array(gains), Rows.of(np.concatenate(rewards) / basis.loss, matrix, parts)
