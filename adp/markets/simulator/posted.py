"""What each type is quoted: its mean price, the usual range, and the share turned away."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adp.core.estimates import Estimate
from adp.markets.simulator.averages import Offers
from adp.models.arrays import Floats
from adp.models.market.market import Market

_USUAL = (0.1, 0.9)
#: A state that the chain is in for less than this share of the time counts as never seen.
_NEGLIGIBLE = 1e-9


class Posted(NamedTuple):
    """By type, with each price weighed by the arrivals that it brings."""

    admitted: Floats
    willing: Floats
    spent: Floats
    low: Floats
    high: Floats
    lowest: Floats

    @classmethod
    def of(cls, market: Market, blocks: Sequence[Offers]) -> Posted:
        """From one run. A type that is in no block, or never admitted, has no prices."""
        figures = np.zeros((len(cls._fields), len(market.types)))
        figures[3:] = np.nan
        for block in blocks:
            figures[:, block.types] = _posted(market, block)
        return cls(*figures)


def price_estimates(runs: Posted) -> tuple[Estimate, Estimate, Estimate, Estimate]:
    """The mean, low and high price and the share turned away, from a row for each run."""
    seen = (runs.admitted > 0).astype(np.float64)
    return (
        Estimate.ratio(runs.spent, runs.admitted),
        Estimate.ratio(np.nan_to_num(runs.low), seen),
        Estimate.ratio(np.nan_to_num(runs.high), seen),
        Estimate.ratio(runs.willing - runs.admitted, runs.willing),
    )


def _posted(market: Market, offers: Offers) -> Posted:
    curves = market.curves
    types = offers.types
    met = offers.shares > _NEGLIGIBLE
    shares = offers.shares[met, None] * ~np.isnan(offers.rates[met])
    rates = np.nan_to_num(offers.rates[met])
    prices = curves.price(rates, types)
    arrivals = shares * rates
    is_open = rates > 0
    admitted = arrivals.sum(axis=0)
    open_shares = (shares * is_open).sum(axis=0)
    # At a limit, all whom that price brings are willing. A type that has none, and is closed,
    # turns away as many as come while it is open.
    at_limit = curves.rationed_rates[types]
    usual = admitted / np.maximum(open_shares, 1e-300)
    willing = np.maximum(rates, np.where(is_open | (at_limit > 0), at_limit, usual))
    order = np.argsort(prices, axis=0)
    columns = np.arange(len(types))
    below = np.take_along_axis(arrivals, order, axis=0).cumsum(axis=0)
    low, high = (
        prices[order[(below < share * admitted).sum(axis=0), columns], columns] for share in _USUAL
    )
    spent = np.nansum(arrivals * prices, axis=0)
    return Posted(
        admitted, (shares * willing).sum(axis=0), spent, low, high, np.fmin.reduce(prices)
    )
