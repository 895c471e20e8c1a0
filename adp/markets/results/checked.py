"""A description of a valid market."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, fields
from typing import Any

from adp.models.display import Displayed, Tables
from adp.models.market.market import Market
from adp.models.market.summary import span

_MOST_NAMED = 10


@dataclass(frozen=True)
class CheckResult(Displayed):
    """What a market holds. `max_rates` are those in force, defaults included."""

    name: str
    servers: int
    customers: int
    links: int
    components: int
    isolated: list[str]
    curves: dict[str, int]
    queue_cap: int | None
    types: list[str]
    holding_costs: list[float]
    max_rates: list[float]
    market: Market

    def __repr__(self) -> str:
        return f"<CheckResult: {self.name!r} is valid>"

    @property
    def summary(self) -> str:
        """What `adp check` prints."""
        _, *settings = self.market.summary.split("\n")
        closed = ", ".join(self.isolated[:_MOST_NAMED]) + ", ..." * bool(
            self.isolated[_MOST_NAMED:]
        )
        facts = {
            "Server types": f"{self.servers:,}",
            "Customer types": f"{self.customers:,}",
            "Links": f"{self.links:,}",
            "Connected parts": f"{self.components:,}",
            "Curves": ", ".join(f"{count:,} {kind}" for kind, count in self.curves.items()),
            "Max rate": span(self.market.max_rates),
        }
        lines = [f"{self.name}: valid.", *(f"  {name:<17}{fact}" for name, fact in facts.items())]
        return "\n".join([*lines, *settings, *[f"  Isolated, so closed: {closed}"] * bool(closed)])

    @property
    def warnings(self) -> list[str]:
        """None: those of a file are issued while it is read."""
        return []

    @property
    def tables(self) -> Tables:
        """The market's own."""
        return self.market.tables

    def to_json(self) -> dict[str, Any]:
        """The description as `adp check --json` prints it."""
        market = self.market
        return {key.name: getattr(self, key.name) for key in fields(self)[:-1]} | {
            "time_unit": market.time_unit,
            "currency": market.currency,
            "impatient": market.is_impatient,
            "price_limits": market.has_price_limits,
            "cycle": market.cycle,
            "periods": len(market.schedule.starts) if market.schedule else 0,
        }


def describe(market: Market) -> CheckResult:
    """What `check` returns for a market."""
    if any(kind.curve.max_rate is None for kind in market.types):
        from adp.markets.fluid.solving import with_max_rates

        market = with_max_rates(market)
    degrees = market.graph.degrees
    isolated = [label for label, degree in zip(market.labels, degrees, strict=True) if degree == 0]
    return CheckResult(
        name=market.name,
        servers=len(market.servers),
        customers=len(market.customers),
        links=len(market.links),
        components=int(market.graph.components().max()) + 1 - len(isolated),
        isolated=isolated,
        curves=dict(Counter(kind.curve.kind for kind in market.types)),
        queue_cap=market.queue_cap,
        types=list(market.labels),
        holding_costs=market.holding_costs.tolist(),
        max_rates=market.max_rates.tolist(),
        market=market,
    )
