"""Kernels that read one type's curve from the table, within its limits and its list."""

from __future__ import annotations

import math

from adp.models.arrays import Floats
from adp.models.compiled import inline, subroutine
from adp.models.market.columns import (
    ENTRY,
    FORM,
    FROM_WORTH,
    HIGH,
    KINK,
    KNOT_SHARES,
    KNOTS,
    LIMIT,
    LIST,
    LIST_END,
    LISTED_PRICE,
    LISTED_RATE,
    LISTED_REVENUE,
    LOW,
    MOST,
    RATIONED,
    ROUNDING,
    SIDE,
    SLOPE,
    TOP,
    WELFARE,
    A,
    B,
    P,
)
from adp.models.market.inversion import (
    mean_reservation_price,
    program_worth,
    rare_price,
    rare_response,
)
from adp.models.market.shapes import Form


@inline
def _is_listed(table: Floats, k: int) -> bool:
    return bool(table[k, LIST] > 0)


@inline
def _entry_for(table: Floats, k: int, rate: float) -> int:
    """The first column of the first listed price that brings at least this rate, or of the last."""
    at = int(table[k, LIST]) + ENTRY
    while at + ENTRY < table[k, LIST_END] and table[k, at + LISTED_RATE] < rate * (1 - ROUNDING):
        at += ENTRY
    return at


@inline
def admission_at(table: Floats, k: int, rate: float) -> float:
    """The share to admit of those whom the posted price brings."""
    if not rate > 0:
        return 0.0
    if _is_listed(table, k):
        share = rate / table[k, _entry_for(table, k, rate) + LISTED_RATE]
        return float(share) if share < 1 - ROUNDING else 1.0
    return float(rate / max(rate, table[k, RATIONED]))


@inline
def price_at(table: Floats, k: int, rate: float) -> float:
    """The price to post for a positive rate."""
    if _is_listed(table, k):
        return float(table[k, _entry_for(table, k, rate) + LISTED_PRICE])
    return float(table[k, LIMIT]) if rate <= table[k, RATIONED] else _curve_price(table, k, rate)


@inline
def _curve_price(table: Floats, k: int, rate: float) -> float:
    if table[k, FORM] == Form.LINEAR.value:
        price = table[k, A] + table[k, B] * rate
    elif table[k, FORM] == Form.POWER.value:
        price = table[k, A] + table[k, B] * rate ** table[k, P]
    else:
        price = rare_price(table, k, rate)
    return float(min(max(price, table[k, LOW]), table[k, HIGH]))


@inline
def _unlisted_revenue(table: Floats, k: int, rate: float) -> float:
    if not rate > 0:
        return 0.0
    if rate <= table[k, RATIONED]:
        return float(rate * table[k, SLOPE])
    if table[k, WELFARE]:
        return float(table[k, SIDE] * rate * mean_reservation_price(table, k, rate))
    return float(table[k, SIDE] * rate * _curve_price(table, k, rate))


@subroutine
def revenue_at(table: Floats, k: int, rate: float) -> float:
    """R(x)."""
    if not (rate > 0 and _is_listed(table, k)):
        return _unlisted_revenue(table, k, rate)
    at = _entry_for(table, k, rate)
    shortfall = table[k, at + LISTED_RATE] - rate
    return float(table[k, at + LISTED_REVENUE] + table[k, at + FROM_WORTH] * shortfall)


@subroutine
def posted_revenue_at(table: Floats, k: int, rate: float) -> float:
    """What a rate brings at the one price that `price_at` posts for it."""
    if not (rate > 0 and _is_listed(table, k)):
        return revenue_at(table, k, rate)
    at = _entry_for(table, k, rate)
    return float(table[k, at + LISTED_REVENUE] * rate / table[k, at + LISTED_RATE])


@inline
def mean_price_at(table: Floats, k: int, rate: float) -> float:
    """The price for a rate; between two listed rates, the mean of posting theirs by turns."""
    if not _is_listed(table, k):
        return price_at(table, k, rate)
    upper = _entry_for(table, k, rate)
    lower = upper - ENTRY
    low = table[k, lower + LISTED_RATE]
    high = table[k, upper + LISTED_RATE]
    if low == 0 or rate > high * (1 - ROUNDING):
        return price_at(table, k, rate)
    share_at_lower = (high - rate) / (high - low) * low / rate
    difference = table[k, lower + LISTED_PRICE] - table[k, upper + LISTED_PRICE]
    return float(table[k, upper + LISTED_PRICE] + share_at_lower * difference)


@inline
def respond(table: Floats, k: int, worth: float) -> tuple[float, float]:
    """The best rate x(d) and its revenue R(x(d))."""
    form = table[k, FORM]
    side = table[k, SIDE]
    a = table[k, A]
    p = table[k, P]
    if _is_listed(table, k):
        at = int(table[k, LIST])
        while at + ENTRY < table[k, LIST_END] and worth > table[k, at + ENTRY + FROM_WORTH]:
            at += ENTRY
        return table[k, at + LISTED_RATE], table[k, at + LISTED_REVENUE]
    if worth < table[k, KINK]:
        rate = table[k, RATIONED] if table[k, SLOPE] + worth > 0 else 0.0
        return rate, rate * table[k, SLOPE]
    if form > Form.POWER.value or table[k, WELFARE]:
        rate = min(rare_response(table, k, worth), table[k, MOST])
        return rate, revenue_at(table, k, rate)
    markup = (-side * worth - a) / (1 + p)
    rate = markup / table[k, B]
    if rate <= 0 and p > 0:
        return 0.0, 0.0
    if form == Form.POWER.value:
        rate = rate ** (1 / p) if rate > 0 else math.inf
    if rate < table[k, MOST]:
        return rate, side * rate * (a + markup)
    return table[k, MOST], revenue_at(table, k, table[k, MOST])


@inline
def worth_at(table: Floats, k: int, rate: float) -> float:
    """−R'(x); at a kink, the least."""
    form = table[k, FORM]
    b = table[k, B]
    top = table[k, TOP]
    if _is_listed(table, k):
        return float(table[k, _entry_for(table, k, rate) + FROM_WORTH])
    if table[k, RATIONED] > 0 and rate <= table[k, RATIONED]:
        return float(-table[k, SLOPE])
    if form == Form.PROGRAM.value:
        if rate < top * KNOT_SHARES[0]:
            return float(table[k, KNOTS])
        return program_worth(table, k, min(rate, top * KNOT_SHARES[-1]))
    if form <= Form.POWER.value:
        markup = 1 if table[k, WELFARE] else 1 + table[k, P]
        marginal = table[k, A] + b * markup * rate ** table[k, P]
    elif table[k, WELFARE]:
        marginal = rare_price(table, k, rate)
    else:
        marginal = rare_price(table, k, rate) + b / (
            1 if form == Form.LOG.value else 1 - rate / top
        )
    return float(-table[k, SIDE] * marginal)
