"""The oracle of the cluster basis. It certifies at any size, unbounded queues included.

While no match raises the bias, V = h and T is at most the sum over clusters of

    T_c(z) = −s_c(z)·|z| + Σ_k C_k(d_k + shift_k + f_c(z + side_k) − f_c(z)),

where s_c(z) is the least cost of a waiting unit on the side in surplus:

    s_k + θ_k·(a_k + d_k + shift_k + f_c(z) − f_c(z − side_k)).

Between knots the increments are linear in z, and that cost falls with |z| since f_c is concave. So
T_c is convex there, and beyond the last knot it falls. Its maximum is therefore at a knot or one
step above one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from adp.core.generation.master import Candidate
from adp.core.generation.oracle import Separation
from adp.models.arrays import Floats, Ints
from adp.models.bases.clusters import ClusterBasis
from adp.models.bases.splines import increments
from adp.models.dynamics.events import per_unit
from adp.models.rows import Rows


class _Scan(NamedTuple):
    """A cluster's imbalances to visit, and the matrices that give their increments up and down."""

    types: Ints
    weights: Ints
    imbalances: Ints
    up: Floats
    down: Floats


class SeparableOracle:
    """Scans each cluster's imbalance."""

    def __init__(self, basis: ClusterBasis) -> None:
        self._basis = basis
        self._leaving_rates, rewards = per_unit(basis.events)
        self._costs = basis.events.holding - rewards
        self._scans = [self._plan(cluster) for cluster in range(len(basis.members))]

    def separate(self, candidate: Candidate) -> Separation:
        """Every scanned row. The bound is that of the weights once `repaired`."""
        gains, rows = self._scan(candidate.weights)
        return Separation(rows, float(gains.sum()) / self._basis.loss, True, candidate.weights)

    def gains(self, weights: Floats) -> Floats:
        """Each cluster's share of the certified bound, less its share of the fluid value."""
        return self._scan(weights)[0]

    def repaired(self, weights: Floats) -> Floats:
        """The weights in money, made concave, with shifts raised until every link's row holds.

        The LP's tolerance may leave any row slightly violated, so none is taken on trust.
        """
        basis = self._basis
        ends = self._basis.fluid.market.graph.ends
        money = weights * basis.units
        for scan in self._scans:
            money[scan.weights] = np.minimum.accumulate(money[scan.weights])
        slack = basis.fluid.duals[ends].sum(axis=1) + basis.fluid.market.match_costs
        used = basis.slack_used(money)
        needed = np.where(basis.crossing, used[ends].sum(axis=1), -money[ends].sum(axis=1))
        raises = np.maximum(used - basis.allowances, 0.0)
        np.maximum.at(raises, ends, (needed - slack)[:, None] / 2)
        money[: len(raises)] += raises
        return money

    def _plan(self, cluster: int) -> _Scan:
        basis = self._basis
        market = self._basis.fluid.market
        types = basis.members[cluster]
        knots = basis.knots[cluster]
        points = np.union1d(knots, knots + 1)
        # A side with no type is never in surplus.
        points = points[np.isin(np.sign(points), [0, *market.sides[types]])]
        weights = np.arange(basis.starts[cluster], basis.starts[cluster + 1])
        return _Scan(
            types, weights, points, increments(knots, points), -increments(knots, points - 1)
        )

    def _scan(self, weights: Floats) -> tuple[Floats, Rows]:
        basis = self._basis
        fluid = self._basis.fluid
        money = self.repaired(weights)
        gains = []
        rewards = []
        entries = []
        columns = []
        lengths = []
        for types, own, imbalances, up, down in self._scans:
            customers = fluid.market.sides[types] > 0
            at = np.arange(len(imbalances))
            rises = (up @ money[own])[:, None]
            falls = (down @ money[own])[:, None]
            changes = money[types] + np.where(customers, rises, falls)
            rates = fluid.market.curves.response(fluid.duals[types] + changes, types)
            revenues = fluid.market.curves.revenue(rates, types) + fluid.duals[types] * rates
            # The whole surplus is taken to be of the type that costs least.
            leaving = np.where(customers, falls, rises) - money[types]
            costs = self._costs[types] - self._leaving_rates[types] * leaving
            in_surplus = customers == (imbalances[:, None] > 0)
            cheapest = np.where(in_surplus, costs, np.inf).argmin(axis=1)
            waiting = np.abs(imbalances)
            departures = np.zeros(rates.shape)
            departures[at, cheapest] = waiting * self._leaving_rates[types[cheapest]]
            holding = waiting * self._costs[types[cheapest]]
            rewards.append((revenues - fluid.values[types]).sum(axis=1) - holding)
            gains.append((rewards[-1] + (rates * changes + departures * leaving).sum(axis=1)).max())
            upwards = np.where(customers, rates, departures).sum(axis=1, keepdims=True)
            downwards = np.where(customers, departures, rates).sum(axis=1, keepdims=True)
            used = np.concatenate([types, own])
            drift = np.hstack([rates - departures, upwards * up + downwards * down])
            drift *= basis.units[used] / basis.loss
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
