"""The solution of the fluid program, with its essential links E* and its pools."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from adp.models.arrays import Flags, Floats, Ints
from adp.models.market.graph import groups
from adp.models.market.market import Market

_TIGHT = 1e-9


@dataclass(frozen=True, eq=False)
class FluidSolution:
    """Optimal `flows` over links and `duals` over types. An isolated type's dual is NaN."""

    market: Market
    flows: Floats
    duals: Floats

    @cached_property
    def rates(self) -> Floats:
        """Each type's fluid rate."""
        return np.minimum(self.market.graph.totals(self.flows), self.market.max_rates)

    @cached_property
    def prices(self) -> Floats:
        """Each type's fluid price; NaN where its rate is 0."""
        return self.market.curves.price(self.rates)

    @cached_property
    def values(self) -> Floats:
        """C_k(d_k) for each type."""
        linked = ~np.isnan(self.duals)
        return np.where(linked, self.market.curves.value(np.where(linked, self.duals, 0.0)), 0.0)

    @cached_property
    def value(self) -> float:
        """The fluid value, taken from the dual side, where it is a certified bound."""
        return float(self.values.sum()) if self.flows.any() else 0.0

    @cached_property
    def slack(self) -> Floats:
        """d_i + d_j + m_ij for each link: what a match along it loses."""
        slack: Floats = self.duals[self.market.graph.ends].sum(axis=1) + self.market.match_costs
        return np.maximum(slack, 0.0)

    @cached_property
    def price_unit(self) -> float:
        """A typical price."""
        active = self.rates > 0
        sizes = np.abs(self.prices[active]) + np.abs(self.duals[active])
        return float(np.average(sizes, weights=self.rates[active])) if active.any() else 1.0

    @cached_property
    def essential(self) -> Flags:
        """E*: the links that carry flow in some optimal solution.

        A link with no slack and no flow belongs when flow can be sent round a cycle through it.
        """
        graph = self.market.graph
        used = self.flows > _TIGHT * self.rates[graph.ends].min(axis=1)
        tight = self.slack <= _TIGHT * self.price_unit
        if not (tight & ~used).any():
            return np.asarray(used)
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        arcs = np.concatenate([graph.ends[tight | used], graph.ends[used, ::-1]]).astype(np.int32)
        residual = coo_array((np.ones(len(arcs)), tuple(arcs.T)), shape=(graph.size, graph.size))
        _, cycles = connected_components(residual.tocsr(), connection="strong")
        essential: Flags = used | (tight & (cycles[graph.servers] == cycles[graph.customers]))
        return essential

    @cached_property
    def pool_labels(self) -> Ints:
        """The pool of each type, largest volume first; −1 for a type with fluid rate 0."""
        labels = self.market.graph.components(self.essential)
        volumes = np.bincount(labels, self.rates)
        rank = np.argsort(np.argsort(-volumes, kind="stable"))
        return np.where(self.rates > 0, rank[labels], -1)

    @property
    def pools(self) -> list[list[int]]:
        """The connected parts of E*, as lists of type indices."""
        return [pool.tolist() for pool in groups(self.pool_labels)]

    @cached_property
    def spread_flows(self) -> Floats:
        """Flows that use every link of E*, near the optimal flows of greatest entropy."""
        graph = self.market.graph
        flows = np.where(self.essential, self.rates[graph.ends].prod(axis=1), 0.0)
        for sweep in range(2000):
            end = graph.ends[:, sweep % 2]
            carried = np.bincount(end, flows, graph.size)
            factors = np.divide(self.rates, carried, out=np.ones(graph.size), where=carried > 0)
            flows = flows * factors[end]
            if sweep > 0 and np.abs(factors - 1).max() < 1e-10:
                break
        return flows

    @cached_property
    def components(self) -> list[Ints]:
        """The types of each connected part of the market in which some trade pays."""
        return [
            types for types in groups(self.market.graph.components()) if self.rates[types].any()
        ]

    @property
    def trading(self) -> Ints:
        """The types of all those parts."""
        return np.sort(np.concatenate([np.zeros(0, np.int64), *self.components]))

    def regrets(self, rates: Floats) -> Floats:
        """C_k(d_k) − R_k(x_k) − d_k·x_k: what each type loses by arriving at another rate."""
        return np.maximum(self.values - self.market.curves.revenue(rates) - self.duals * rates, 0.0)

    def part(self, types: Ints) -> FluidSolution:
        """The solution on a union of connected parts."""
        if len(types) == len(self.duals):
            return self
        links = self.market.graph.links_among(types)
        return FluidSolution(self.market.part(types), self.flows[links], self.duals[types])

    def to_json(self) -> dict[str, Any]:
        """The solution as `adp fluid --json` prints it."""
        return {
            "value": self.value,
            "types": list(self.market.labels),
            "rates": self.rates.tolist(),
            "prices": [None if np.isnan(price) else price for price in self.prices.tolist()],
            "duals": [None if np.isnan(dual) else dual for dual in self.duals.tolist()],
            "max_rates": self.market.max_rates.tolist(),
            "links": self.market.graph.ends.tolist(),
            "flows": self.flows.tolist(),
            "slack": self.slack.tolist(),
            "essential": self.essential.tolist(),
            "pools": self.pools,
        }
