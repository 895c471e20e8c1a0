"""The cluster basis: a bias whose Bellman bound splits into one scan for each cluster.

    h(q) = (d + shift)·q + Σ_c f_c(z_c)

The clusters partition the types. Each f_c is a concave spline, linear beyond its last knots, with
largest increment hi_c and smallest lo_c. No match raises h if, for a server i in c and a customer
j in c',

    slack_ij + shift_i + shift_j ≥ hi_c − lo_c'  when c ≠ c',  and ≥ 0 within a cluster.

A waiting unit that may leave costs s_k + θ_k·(a_k + d_k − the rise of h when it leaves). That must
not be negative, or T would grow without limit as pairs are added.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from adp.models.arrays import Floats, Ints
from adp.models.bases.splines import spline_knots
from adp.models.dynamics.events import market_events, per_unit
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.graph import groups
from adp.models.market.scales import scales, sensitivities
from adp.models.rows import NO_GAIN, Rows

_KNOT_RATIO = 1.2
_REACH_IN_TYPICAL_QUEUES = 8
_MOST_TYPES_SHIFTED = 400
#: A partition is worth a try when it has at most this share of the last one's clusters.
_FEWER = 0.75


class ClusterBasis:
    """The weights are each type's shift, then each cluster's increments at its knots.

    `allowances` limit `slack_used`. They are given for a type with links that leave a region of a
    larger market, and lowered for an impatient type so that its waiting never pays.
    """

    def __init__(
        self,
        fluid: FluidSolution,
        labels: Ints,
        allowances: Floats | None = None,
        knot_ratio: float = _KNOT_RATIO,
    ) -> None:
        self.events = market_events(fluid)
        leaving_rates, rewards = per_unit(self.events)
        most = np.full(len(labels), np.inf)
        impatient = leaving_rates > 0
        most[impatient] = (self.events.holding - rewards)[impatient] / leaving_rates[impatient]
        self.allowances = most if allowances is None else np.minimum(most, allowances)
        self.fluid = fluid
        self.labels = labels
        self.members = groups(labels)
        slopes = sensitivities(fluid)
        sizes = [scales(fluid, types, slopes) for types in self.members]
        reaches = [math.ceil(_REACH_IN_TYPICAL_QUEUES * size.queue) for size in sizes]
        self.knots = [spline_knots(-reach, reach, knot_ratio) for reach in reaches]
        #: Cluster c's increments are the weights from `starts[c]` to `starts[c + 1]`.
        self.starts: Ints = len(labels) + np.cumsum([0, *map(len, self.knots)])
        self.features = int(self.starts[-1])
        self.prices = np.array([size.price for size in sizes])
        #: What a weight of 1 stands for, in money.
        self.units: Floats = np.repeat(self.prices, np.diff(self.starts))
        self.units = np.concatenate([self.prices[labels], self.units])
        # Shifting a whole cluster is the same as tilting its spline, so one type stays put.
        self.units[[types[fluid.rates[types].argmax()] for types in self.members]] = 0.0
        # In a very large cluster, shifts would fill every row and gain next to nothing.
        self.units[np.flatnonzero(np.bincount(labels)[labels] > _MOST_TYPES_SHIFTED)] = 0.0
        #: What a gain of 1 stands for.
        self.loss = float(np.mean([size.loss for size in sizes]))

    @cached_property
    def crossing(self) -> Floats:
        """1 for each link between two clusters, and 0 for each within one."""
        server, customer = self.labels[self.fluid.market.graph.ends].T
        return np.asarray(server != customer, np.float64)

    def link_rows(self) -> Rows:
        """No match raises the bias. Concavity puts hi at the first knot, and lo at the last."""
        ends = self.fluid.market.graph.ends
        server, customer = self.labels[ends].T
        columns = np.column_stack([ends, self.starts[server], self.starts[customer + 1] - 1])
        signs = np.column_stack([-np.ones(ends.shape), self.crossing, -self.crossing])
        sizes = np.minimum(self.prices[server], self.prices[customer])
        entries = signs * self.units[columns] / sizes[:, None]
        return self._shaping(-self.fluid.slack / sizes, entries, columns)

    def allowance_rows(self) -> Rows:
        """No type uses more slack than it is allowed."""
        types = np.flatnonzero(np.isfinite(self.allowances))
        clusters = self.labels[types]
        sides = self.fluid.market.sides[types]
        extremes = np.where(sides < 0, self.starts[clusters], self.starts[clusters + 1] - 1)
        columns = np.column_stack([types, extremes])
        sizes = self.prices[clusters]
        entries = (
            np.column_stack([-np.ones(len(types)), -sides]) * self.units[columns] / sizes[:, None]
        )
        return self._shaping(-self.allowances[types] / sizes, entries, columns)

    def slack_used(self, money: Floats) -> Floats:
        """The most that the bias can rise when a unit of each type leaves, at weights in money."""
        highs, lows = (
            f.reduceat(money, self.starts[:-1])[self.labels] for f in (np.maximum, np.minimum)
        )
        return np.asarray(
            np.where(self.fluid.market.sides < 0, highs, -lows) - money[: len(self.labels)]
        )

    def concavity_rows(self) -> Rows:
        """Each increment is at most the one before it."""
        later = np.setdiff1d(np.arange(self.starts[0], self.features), self.starts)
        columns = np.column_stack([later - 1, later])
        return self._shaping(np.zeros(len(later)), np.tile([-1.0, 1.0], (len(later), 1)), columns)

    def _shaping(self, rewards: Floats, entries: Floats, columns: Ints) -> Rows:
        starts = np.arange(len(columns) + 1) * columns.shape[1]
        drift = csr_array((entries.ravel(), columns.ravel(), starts), (len(columns), self.features))
        drift.eliminate_zeros()
        return Rows.of(rewards, drift, NO_GAIN)


def cluster_basis(fluid: FluidSolution) -> ClusterBasis:
    """The basis whose clusters are the pools, on the connected parts where some trade pays.

    Args:
        fluid: The market's fluid solution, from `adp.fluid`.

    Returns:
        The basis, for `cluster_lp`.

    Example:
        >>> import adp, adp.models
        >>> len(adp.models.cluster_basis(adp.fluid("link-linear")).members)
        1
    """
    trading = fluid.part(fluid.trading)
    return ClusterBasis(trading, merged_pools(trading))


def merged_pools(fluid: FluidSolution, most_slack: Floats | float = 0.0) -> Ints:
    """Label the pools, joining those with a link of less than `most_slack` between them.

    A type with fluid rate 0 joins the neighbour to which it has the least slack.
    """
    graph = fluid.market.graph
    near = graph.neighbours(np.argsort(fluid.slack, kind="stable"))
    joining = fluid.essential | (fluid.slack < most_slack)
    joining[near.links[near.starts[:-1][fluid.rates == 0]]] = True
    return graph.components(joining)


def partitions(fluid: FluidSolution) -> Iterator[Ints]:
    """Partitions worth trying, the likeliest first. Cutting through a pool gains little."""
    pools = merged_pools(fluid)
    prices = ClusterBasis(fluid, pools).prices[pools[fluid.market.graph.ends]].min(axis=1)
    most = len(pools)
    for share in (0.0, 0.1, 0.5, 1.5):
        labels = merged_pools(fluid, share * prices)
        if labels.max() + 1 <= most:
            most = _FEWER * (labels.max() + 1)
            yield labels
