"""A market in a few lines."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from adp.models.arrays import Floats
from adp.models.figures import figure

if TYPE_CHECKING:
    from adp.models.market.market import Market


def market_summary(market: Market) -> str:
    """Its size and settings."""
    limited = np.isfinite([market.min_prices, market.max_prices]).any(axis=0)
    facts = {
        "Holding cost": span(market.holding_costs),
        "Queue cap": market.queue_cap or "none",
        "Patience": market.is_impatient
        and f"{span(1 / market.leaving_rates[market.leaving_rates > 0])}, for "
        + _count_of(np.count_nonzero(market.leaving_rates), "type"),
        "Price limits": limited.any() and f"on {_count_of(limited.sum(), 'type')}",
        "Price lists": market.has_price_lists
        and f"on {_count_of(sum(map(bool, market.price_lists)), 'type')}",
        "Repriced every": market.reprice_every and figure(market.reprice_every),
        "Objective": market.objective != "profit" and market.objective,
        "Least matches": market.min_matches and figure(market.min_matches),
        "Most mean wait": market.max_wait and figure(market.max_wait),
        "Least rates": market.min_rates.any()
        and f"on {_count_of(np.count_nonzero(market.min_rates), 'type')}",
        "Schedule": market.schedule
        and f"{_count_of(len(market.schedule.starts), 'period')} in a cycle of {market.cycle:g}",
        "Units": ", ".join(filter(None, (market.currency, market.time_unit))),
    }
    lines = (f"  {name:<17}{fact}" for name, fact in facts.items() if fact)
    return "\n".join([f"{market.name}: {market_size(market)}.", *lines])


def market_size(market: Market) -> str:
    """How many types and links it has."""
    parts = {"server type": market.servers, "customer type": market.customers, "link": market.links}
    return ", ".join(_count_of(len(part), noun) for noun, part in parts.items())


def span(values: Floats) -> str:
    """The least and the most of some values, in words."""
    low = figure(values.min())
    high = figure(values.max())
    return low if low == high else f"{low} to {high}"


def _count_of(number: int | np.integer[Any], noun: str) -> str:
    return f"{number:,} {noun}{'s' * int(number != 1)}"
