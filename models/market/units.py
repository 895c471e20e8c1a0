"""The natural sizes of a market, so that no answer depends on its units of money and time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from adp.models.arrays import Floats
from adp.models.market.market import Market


@dataclass(frozen=True)
class Units:
    """What counts as a rate of 1 and a price of 1."""

    rate: float
    price: float


NATURAL_UNITS = Units(1.0, 1.0)

_HALVINGS = 16
_LOG_RANGE = 200.0


def rate_ceilings(market: Market) -> Floats:
    """A rate that no type's fluid rate exceeds; 0 where no link of the type pays.

    A link carries at most the rate at which it would trade if it stood alone, or else what
    the floors on matches and on its two types force through it.
    """
    ends = market.graph.ends
    if len(ends) == 0:
        return np.zeros(len(market.types))
    top = market.max_rates[ends].min(axis=1)
    low = np.full(len(ends), -_LOG_RANGE)
    high = np.zeros(len(ends))
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        worths = market.curves.worth(np.repeat(top * np.exp(middle), 2), ends.ravel())
        pays = worths.reshape(-1, 2).sum(axis=1) + market.match_costs < 0
        low = np.where(pays, middle, low)
        high = np.where(pays, high, middle)
    alone = np.where(low > -_LOG_RANGE, top * np.exp(high), 0.0)
    forced = np.maximum(market.min_rates[ends].max(axis=1), market.min_matches or 0.0)
    return np.minimum(1.25 * market.graph.totals(np.maximum(alone, forced)), market.max_rates)


def typical_units(market: Market) -> Units:
    """The mean rate and price at which the market trades, roughly."""
    rates = rate_ceilings(market) / (2 * np.maximum(market.graph.degrees, 1))
    if not rates.any():
        return NATURAL_UNITS
    worths = np.where(rates > 0, market.curves.worth(rates), 0.0)
    money = np.abs(market.curves.revenue(rates)) + np.abs(worths) * rates
    return Units(float(rates[rates > 0].mean()), float(money.sum() / rates.sum()))
