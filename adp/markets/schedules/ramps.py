"""The oracle that certifies a period's cluster bias, ramped in and out on top of the plan.

The plan's bias is d(t)·q. The period's own is H(q) = D·q + Σ_c f_c(z_c). At each knot, cluster c
moves a share φ of the way from the first to the second, and φ, its ramp, is 0 at the period's ends.
So each period has its own clusters, and queues still carry over. While no match raises the bias,
T + ∂h/∂t exceeds the plan's by at most the sum over clusters of

    Σ_k [ C_k(d_k + φ·step_k(z)) − C_k(d_k) ] + φ̇·f(z) − |z|·(the least u_k on the side in surplus),

where step_k(z) = D_k − d_k + f(z + side_k) − f(z), and u_k is what a waiting unit loses: the plan's
s_k + θ_k·(a_k + d_k) − ḋ_k, changed by what φ adds to its value. All u_k must stay non-negative.
That sum is convex in time between knots, so the trapezoid rule bounds its integral.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from adp.core.generation.master import Candidate
from adp.core.generation.oracle import Separation
from adp.markets.schedules.plan import PlanSection
from adp.models.arrays import Floats, Ints
from adp.models.bases.clusters import ClusterBasis
from adp.models.market.graph import sums_by
from adp.models.rows import NO_GAIN, Rows

#: A row of the LP may fail by this share of a typical price, which is rounding.
_ROUNDING = 1e-11
_MOST_REPAIRS = 100
#: Multiplies a pair of rows, at the two knots of an interval, to give the change across it.
_CHANGE = np.array([[-1.0], [1.0]])


class _Entries(NamedTuple):
    """One for each type at each imbalance that its cluster visits, cluster by cluster."""

    types: Ints
    points: Ints
    imbalances: Floats
    #: f(z + side) − f(z), and f(z) − f(z − side).
    joining: Floats
    staying: Floats
    levels: Floats
    #: How far f can rise above its chord between two of the imbalances visited.
    bulges: Floats


class RampOracle:
    """The weights are φ by inner knot and cluster. Each end of each interval has gains of its own.

    `money` holds the weights of H in `basis`. A gain of 1 stands for `unit`, over the period.
    """

    def __init__(self, basis: ClusterBasis, money: Floats, plan: PlanSection) -> None:
        self._fluid = basis.fluid
        self._labels = basis.labels
        self._plan = plan
        self._clusters = len(basis.members)
        size = len(basis.labels)
        self.features = (len(plan.widths) - 1) * self._clusters
        self.parts = 2 * len(plan.widths) * self._clusters
        self.unit = basis.loss * self._clusters * float(plan.widths.sum())
        self._shifts = basis.fluid.duals + money[:size] - plan.duals
        self._entries = _entries(basis, money)
        self._owners = self._labels[self._entries.types]
        # The least f(z) − f(z − side): f is concave, so it is that far out on the type's own side.
        self._least = -basis.slack_used(money) - money[:size]
        rows = Rows.joined([self._link_rows(basis), *self._waiting_rows(), self._sign_rows()])
        #: The rows that keep the proof valid, without those that no φ from 0 to 1 can break.
        self.shaping = rows[rows.reward + rows.drift.maximum(0).sum(axis=1) > 0]

    def separate(self, candidate: Candidate) -> Separation:
        """The worst imbalance of each cluster, at each end of each interval."""
        weights = self._repair(candidate.weights)
        shares = np.pad(weights.reshape(-1, self._clusters), ((1, 1), (0, 0)))
        pricing = [self._pricing(knot, own[self._owners]) for knot, own in enumerate(shares)]
        rows = Rows.joined(
            [
                self._gain_rows(n, end, shares[n : n + 2, self._owners], *pricing[n + end])
                for n, end in np.ndindex(len(shares) - 1, 2)
            ]
        )
        holds = (self.shaping.violations(weights, np.zeros(0)) <= _ROUNDING).all()
        value = float((rows.reward + rows.drift @ weights).sum()) if holds else math.inf
        return Separation(rows, value, True, weights)

    def _repair(self, weights: Floats) -> Floats:
        """Shrink the φ that break a row, as the LP's tolerance lets them by a hair."""
        weights = np.maximum(weights, 0.0)
        rising = self.shaping.drift.maximum(0).tocsr()
        for _ in range(_MOST_REPAIRS):
            excess = self.shaping.violations(weights, np.zeros(0))
            if len(broken := np.flatnonzero(excess > _ROUNDING)) == 0:
                break
            rows = rising[broken]
            kept = np.ones(len(weights))
            shares = np.maximum(1 - excess[broken] / (rows @ weights), 0.0)
            np.minimum.at(kept, rows.indices, np.repeat(shares, np.diff(rows.indptr)))
            weights = weights * kept
        return weights

    def _pricing(self, knot: int, shares: Floats) -> tuple[Floats, Floats]:
        """The tangent in φ of Σ_k C_k at each entry's imbalance: its intercept, and its slope."""
        entries = self._entries
        curves = self._fluid.market.curves
        duals = self._plan.duals[knot]
        own = duals[entries.types]
        steps = self._shifts[knot, entries.types] + entries.joining
        rates = curves.response(own + shares * steps, entries.types)
        intercepts = (
            curves.revenue(rates, entries.types) + own * rates - curves.value(duals)[entries.types]
        )
        return (
            sums_by(entries.points, intercepts)[entries.points],
            sums_by(entries.points, rates * steps)[entries.points],
        )

    def _gain_rows(
        self, n: int, end: int, shares: Floats, intercepts: Floats, slopes: Floats
    ) -> Rows:
        entries = self._entries
        width = self._plan.widths[n]
        waiting = np.abs(entries.imbalances)
        sides = self._fluid.market.sides[entries.types]
        levels = (entries.levels + entries.bulges * (shares[1] > shares[0])) / width
        drift = _CHANGE * levels - waiting * self._costs(n, end, entries.types, entries.staying)
        drift[end] += slopes
        rewards = intercepts - waiting * self._plan.waiting_costs[n, end, entries.types]
        gains = rewards + (drift * shares).sum(axis=0)
        gains[sides * entries.imbalances < 0] = -np.inf
        firsts = np.searchsorted(self._owners, np.arange(self._clusters))
        tops = np.flatnonzero(gains == np.maximum.reduceat(gains, firsts)[self._owners])
        worst = tops[np.searchsorted(tops, firsts)]
        clusters = np.arange(self._clusters)
        weight = width / (2 * self.unit)
        parts = (2 * n + end) * self._clusters + clusters
        return self._rows(
            weight * rewards[worst], weight * drift[:, worst], [[n], [n + 1]], clusters, parts
        )

    def _costs(self, n: int, end: int, types: Ints, staying: Floats) -> Floats:
        """What φ at the two knots of interval n adds to u, at one end of it."""
        costs: Floats = -_CHANGE * self._shifts[n : n + 2, types] / self._plan.widths[n]
        leaving_rates = self._fluid.market.leaving_rates[types]
        costs[end] += leaving_rates * (self._shifts[n + end, types] + staying)
        return costs

    def _waiting_rows(self) -> list[Rows]:
        """No unit gains by waiting, alone or in a queue so long that φ̇·f rises with it."""
        types = np.arange(len(self._labels))
        unit = self._fluid.price_unit
        blocks = []
        for n, end, long in np.ndindex(len(self._plan.widths), 2, 2):
            width = self._plan.widths[n]
            costs = self._costs(n, end, types, self._least)
            drift = long * _CHANGE * self._least - width * costs
            rewards = -width * self._plan.waiting_costs[n, end]
            blocks.append(self._rows(rewards / unit, drift / unit, [[n], [n + 1]], self._labels))
        return blocks

    def _link_rows(self, basis: ClusterBasis) -> Rows:
        """No match raises the bias, at any inner knot."""
        market = self._fluid.market
        unit = self._fluid.price_unit
        blocks = []
        ends = market.graph.ends.T
        for knot in range(1, len(self._plan.widths)):
            slack = np.maximum(self._plan.duals[knot, ends].sum(axis=0) + market.match_costs, 0.0)
            used = -self._shifts[knot, ends] - basis.crossing * self._least[ends]
            blocks.append(self._rows(-slack / unit, used / unit, [[knot]], self._labels[ends]))
        return Rows.joined(blocks)

    def _sign_rows(self) -> Rows:
        """φ ≥ 0, so that each φ·f is concave."""
        knots, clusters = np.divmod(np.arange(self.features), self._clusters)
        return self._rows(
            np.zeros(self.features), -np.ones((1, self.features)), knots + 1, clusters
        )

    def _rows(
        self, rewards: Floats, drift: Floats, knots: object, clusters: Ints, parts: object = NO_GAIN
    ) -> Rows:
        """A row for each column of `drift`, which multiplies φ at these knots and clusters."""
        columns = (
            (np.asarray(knots) - 1) * self._clusters + clusters + np.zeros(drift.shape, np.int64)
        )
        inner = (columns >= 0) & (columns < self.features)
        places = (np.nonzero(inner)[1], columns[inner])
        return Rows.of(
            rewards, coo_array((drift[inner], places), (len(rewards), self.features)), parts
        )


def _entries(basis: ClusterBasis, money: Floats) -> _Entries:
    """As in the separable oracle, the largest gain is at a knot of f or one step above one."""
    blocks = []
    first = 0
    for cluster, (types, knots) in enumerate(zip(basis.members, basis.knots, strict=True)):
        everywhere = np.arange(knots[0] - 1, knots[-1] + 2)
        points = np.union1d(knots, knots + 1)
        rises = np.interp(
            everywhere, knots, money[basis.starts[cluster] : basis.starts[cluster + 1]]
        )
        levels = np.cumsum(rises) - rises
        at = points - everywhere[0]
        levels -= levels[-everywhere[0]]
        bulge = (levels - np.interp(everywhere, points, levels[at]))[1:].max()
        up = rises[at, None]
        down = -rises[at - 1, None]
        customers = basis.fluid.market.sides[types] > 0
        columns = np.broadcast_arrays(
            types,
            first + np.arange(len(points))[:, None],
            points[:, None],
            np.where(customers, up, down),
            -np.where(customers, down, up),
            levels[at, None],
            bulge,
        )
        blocks.append([column.ravel() for column in columns])
        first += len(points)
    return _Entries(*map(np.concatenate, zip(*blocks, strict=True)))
