"""Whether today's prices, in a model or in a replay, do what a log shows that they did."""

from __future__ import annotations

import numpy as np

from adp.files.tables.cells import quoted
from adp.models.arrays import Floats
from adp.models.market.fields import Observed
from adp.models.market.market import Market

#: How far the totals may be from the log's, and how far the trips of a region may be if it has at
#: least `LARGE_SHARE` of them.
TOTAL_TOLERANCE = 0.05
REGION_TOLERANCE = 0.15
LARGE_SHARE = 0.01


def logged_trips(market: Market) -> Floats:
    """The rate of each customer type's trips in the log behind a market's `observed`.

    `build` takes one share of customers to be served everywhere, so trips go as today's rates do.
    """
    assert market.observed
    rates = np.nan_to_num(market.curves.rate_at(market.todays_prices))[market.sides > 0]
    return np.asarray(market.observed.matches * rates / (rates.sum() or 1.0))


def mismatches(
    market: Market, logged: Observed, found: Observed, logged_by_type: Floats, found_by_type: Floats
) -> list[str]:
    """Each way in which `found` misses the log, such as "trips 12% below the log's".

    The arrays hold the trips of each of the market's customer types. Only the worst is named.
    """
    faults = [
        f"{name} {_deviation(ours, theirs)}"
        for name, ours, theirs in zip(("trips", "revenue", "pay"), found, logged, strict=True)
        if not abs(ours - theirs) <= TOTAL_TOLERANCE * abs(theirs)
    ]
    is_large = (logged_by_type > 0) & (logged_by_type >= LARGE_SHARE * logged_by_type.sum())
    errors = np.abs(found_by_type - logged_by_type) * is_large / np.maximum(logged_by_type, 1e-300)
    if errors.max() > REGION_TOLERANCE:
        worst = int(errors.argmax())
        deviation = _deviation(found_by_type[worst], logged_by_type[worst])
        faults.append(f"trips from {quoted(market.customers[worst].name)} {deviation}")
    return faults


def _deviation(ours: float, theirs: float) -> str:
    side = "above" if ours > theirs else "below"
    return f"{abs(ours / theirs - 1):.1%} {side} the log's" if theirs else f"{side} the log's"
