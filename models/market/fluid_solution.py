"""The solution of the fluid program, with its essential links E* and its pools."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from adp.models.arrays import Flags, Floats, Ints
from adp.models.display import Displayed, Tables, rows_of
from adp.models.figures import figure
from adp.models.market.graph import groups
from adp.models.market.market import SIDE_NAMES, Market

#: Slack below this share of a typical price counts as none.
TIGHT = 1e-9


class BindingLimit(NamedTuple):
    """A price limit that costs something. `type` is an index, and `key` such as "max_price".

    `slope` is the change of the fluid value for each unit of money by which the limit rises, for a
    small change. Its size is the limit's marginal cost.
    """

    type: int
    key: str
    price: float
    slope: float


@dataclass(frozen=True, eq=False)
class FluidSolution(Displayed):
    """Optimal `flows` over links and `duals` over types. An isolated type's dual is NaN.

    At a price limit a whole range of rates answers one dual, so take `rates` from here and never
    from the response to `duals`.
    """

    market: Market
    flows: Floats
    duals: Floats

    def __repr__(self) -> str:
        return f"<FluidSolution of {self.market.name!r}: value {figure(self.value)}>"

    @property
    def summary(self) -> str:
        """The pools and the value, in a few lines."""
        verb = "creates more welfare" if self.market.objective == "welfare" else "earns more"
        return (
            f"{self.market.name}\nPools: {len(self.pools):,}. Links in use: "
            f"{self.essential.sum():,} of {len(self.flows):,}.\n"
            f"Fluid value: {figure(self.value, 8)}. No stable policy "
            f"{'that meets the goals ' * self.market.has_goals}{verb}"
            f"{' in the model' * self.market.is_impatient}."
        )

    @property
    def tables(self) -> Tables:
        """The rows of "types" and "links", and of the binding price "limits" if there are any."""
        market = self.market
        types = rows_of(
            name=[kind.name for kind in market.types],
            side=[SIDE_NAMES[side] for side in market.sides.tolist()],
            rate=self.rates,
            price=self.prices,
            admission=self.admissions,
            dual=self.duals,
            pool=[pool if pool >= 0 else None for pool in self.pool_labels.tolist()],
        )
        links = rows_of(
            server=[link.server for link in market.links],
            customer=[link.customer for link in market.links],
            flow=self.flows,
            slack=self.slack,
            essential=self.essential,
        )
        limits = [b._asdict() | {"type": market.labels[b.type]} for b in self.binding_limits]
        return {"types": types, "links": links} | ({"limits": limits} if limits else {})

    @cached_property
    def rates(self) -> Floats:
        """Each type's fluid rate."""
        return np.minimum(self.market.graph.totals(self.flows), self.market.max_rates)

    @cached_property
    def prices(self) -> Floats:
        """Each type's fluid price; NaN where its rate is 0. It may mix two listed prices."""
        return self.market.curves.mean_price(self.rates)

    @cached_property
    def admissions(self) -> Floats:
        """The share admitted of those whom each fluid price brings."""
        curves = self.market.curves
        return np.where(self.rates > curves.rationed_rates, 1.0, curves.admission(self.rates))

    @cached_property
    def undone_prices(self) -> Floats:
        """p_k: the price undone when a unit leaves. An idle type's is its price at rate 0.

        Under welfare it is the mean price that those who come would have accepted.
        """
        market = self.market
        worths = market.curves.worth(np.zeros(len(self.duals)))
        # Some curves have no finite price at 0, and are idle only to the last digit.
        worths = np.where(np.isfinite(worths), worths, np.nan_to_num(self.duals))
        prices = self.prices
        if market.objective == "welfare":
            prices = (
                market.sides * market.curves.revenue(self.rates) / np.maximum(self.rates, 1e-300)
            )
        prices = np.where(self.rates > 0, prices, -market.sides * worths)
        return np.asarray(prices + market.sides * market.shadow_costs("refund"))

    @cached_property
    def abandonment_margins(self) -> Floats:
        """a_k + d_k: the margin lost when a unit leaves, with its abandonment cost."""
        margins = np.nan_to_num(self.market.sides * self.undone_prices + self.duals)
        return np.asarray(np.maximum(margins, 0.0) + self.market.abandonment_costs)

    @cached_property
    def waiting_costs(self) -> Floats:
        """s_k + θ_k·(a_k + d_k): all that a waiting unit loses in a unit of time."""
        return self.market.holding_costs + self.market.leaving_rates * self.abandonment_margins

    @cached_property
    def binding_limits(self) -> list[BindingLimit]:
        """The price limits that hold the fluid value down, the costliest first.

        A type held at the price p adds x·(side·p + d) to the value, which gives the slope. Where
        duals are not unique the value has a kink, and the slope lies between its two sides'.
        """
        market = self.market
        prices = np.nan_to_num(self.prices)
        step = 1e-6 * self.price_unit
        brought = market.curves.rate_at(prices + step) - market.curves.rate_at(prices - step)
        slopes = market.sides * self.rates + brought / (2 * step) * (
            market.sides * prices + self.duals
        )
        if market.objective == "welfare":
            slopes -= market.sides * self.rates  # A price only moves money between the parties.
        limits = np.where(slopes > 0, market.max_prices, market.min_prices)
        limits[[prices is not None for prices in market.price_lists]] = np.nan
        binds = (np.abs(self.prices - limits) <= step) & (np.abs(slopes) > 1e-6 * self.rates)
        found = []
        for k in np.flatnonzero(binds).tolist():
            key = "max_price" if slopes[k] > 0 else "min_price"
            key = key if market.types[k].fixed_price is None else "fixed_price"
            found.append(BindingLimit(k, key, float(limits[k]), float(slopes[k])))
        return sorted(found, key=lambda limit: -abs(limit.slope))

    @cached_property
    def values(self) -> Floats:
        """C_k(d_k) for each type."""
        linked = ~np.isnan(self.duals)
        return np.where(linked, self.market.curves.value(np.where(linked, self.duals, 0.0)), 0.0)

    @cached_property
    def value(self) -> float:
        """The fluid value, taken from the dual side, where it is a certified bound."""
        return float(self.values.sum()) if self.flows.any() else 0.0

    @property
    def rounding(self) -> float:
        """More than rounding can add to a profit, or take from a bound."""
        return 1e-11 * float(np.abs(self.values).sum())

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
        return float(np.average(sizes, weights=self.rates[active])) if sizes.any() else 1.0

    @cached_property
    def essential(self) -> Flags:
        """E*: the links that carry flow in some optimal solution.

        A link with no slack and no flow belongs when flow can be sent round a cycle through it.
        """
        graph = self.market.graph
        used = self.flows > TIGHT * self.rates[graph.ends].min(axis=1)
        tight = self.slack <= TIGHT * self.price_unit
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
        revenues = self.market.curves.posted_revenue(rates)
        return np.maximum(self.values - revenues - self.duals * rates, 0.0)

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
