"""Curves as the kernels see them: price, revenue R, best response x(d) and its value C(d).

All the curves of a market form one table with a row per type. `worth` is the d of

    C(d) = max over 0 ≤ x ≤ max_rate of R(x) + d·x,    R(x) = side·x·price(x).

Prices keep within their limits. At a customer's cap or a server's floor, fewer can be admitted than
the price brings, so R starts with a straight piece and x(d) jumps from 0 to its end. The opposite
limit only lowers the largest rate.

With a list of prices, x(d) is 0 or a rate that one of them brings, and R joins those rates by
straight lines. Under the welfare objective, R(x) is side times the area under the curve up to x:
the mean price that those who come would have accepted takes the place of the price posted.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from adp.models.arrays import Floats, Ints
from adp.models.compiled import tiered
from adp.models.market.columns import (
    CODE,
    ENTRY,
    KINK,
    KNOT_SHARES,
    LIST,
    LIST_END,
    LISTED_RATE,
    MOST,
    RATIONED,
    ROUNDING,
    SIDE,
    SLOPE,
    TOP,
    WELFARE,
)
from adp.models.market.formula import evaluate, parse
from adp.models.market.inversion import rate_at
from adp.models.market.kernels import (
    admission_at,
    mean_price_at,
    posted_revenue_at,
    price_at,
    respond,
    revenue_at,
    worth_at,
)
from adp.models.market.shapes import Form, Shape

__all__ = ["Curves", "admission_at", "price_at", "rate_at", "respond", "revenue_at", "table_row"]


def table_row(
    shape: Shape, side: int, max_rate: float, stretch: float = 1.0, welfare: bool = False
) -> list[float]:
    """One type's row of the table."""
    a = shape.a - shape.b * math.log(stretch) if shape.form is Form.LOG else shape.a
    b = shape.b / stretch**shape.p if shape.form <= Form.POWER else shape.b
    no_limits = [-math.inf, max_rate, 0.0, side * math.inf, -math.inf, math.inf]
    row = [float(shape.form), side, a, b, shape.p, *no_limits, max_rate, stretch]
    row += [math.inf, float(welfare), 0.0, 0.0]
    if shape.form is not Form.PROGRAM:
        return row
    price = parse(shape.price)
    marginal = price if welfare else parse(shape.marginal, derived=True)
    knots = -side * evaluate(marginal, KNOT_SHARES * max_rate / stretch)
    knots = np.maximum.accumulate(np.where(np.isnan(knots), -np.inf, knots))
    code = [float(entry) for step in price + marginal for entry in step]
    return [*row, CODE + 2 * len(price), CODE + len(code), *knots, *code]


class Curves:
    """The curves of all types. Each method maps an array over types, or over `types`."""

    def __init__(
        self,
        rows: Sequence[Sequence[float]],
        limits: tuple[Floats, Floats] | None = None,
        lists: Sequence[Sequence[float] | None] = (),
    ) -> None:
        """`limits` are the least and the most price of each type, infinite where it has none.

        `lists` are the only prices of each type, within its limits; None where it has no list.
        """
        self._rows = rows
        self._limited = limits is not None or any(lists)
        self.table = np.zeros((len(rows), max(map(len, rows))))
        for k, row in enumerate(rows):
            self.table[k, : len(row)] = row
        if limits is not None:
            self._limit(*limits)
        if any(lists):
            self._list(lists)

    @cached_property
    def unlimited(self) -> Curves:
        """The same curves with no limits on prices."""
        return Curves(self._rows) if self._limited else self

    @property
    def max_rates(self) -> Floats:
        """The largest rate of each type within its limits."""
        return self.table[:, MOST].copy()

    @property
    def rationed_rates(self) -> Floats:
        """The rate at a customer's cap, a server's floor or the first of a list; else 0."""
        return self.table[:, RATIONED].copy()

    def nearest_rates(self, rates: Floats) -> tuple[Floats, Floats]:
        """The listed rates (0 is one) on either side of each type's. With no list, its own."""
        below, above = np.array([rates, rates], np.float64)
        for k in np.flatnonzero(self.table[:, LIST]).tolist():
            start, stop = self.table[k, [LIST, LIST_END]].astype(np.int64)
            listed = self.table[k, start + LISTED_RATE : stop : ENTRY]
            below[k] = listed[listed <= rates[k] * (1 + ROUNDING)][-1]
            above[k] = listed[listed >= min(rates[k] * (1 - ROUNDING), listed[-1])][0]
        return below, above

    def price(self, rates: Floats, types: Ints | None = None) -> Floats:
        """The price to post for each rate, within the limits; NaN for a closed type.

        Of a list, it is the first price that brings at least the rate.
        """
        return self._map(_PRICE, rates, types)

    def mean_price(self, rates: Floats, types: Ints | None = None) -> Floats:
        """The same, but between two listed rates the mean of posting their prices by turns."""
        return self._map(_MEAN_PRICE, rates, types)

    def admission(self, rates: Floats, types: Ints | None = None) -> Floats:
        """The share to admit of those whom the posted price brings; 0 for a closed type."""
        return self._map(_ADMISSION, rates, types)

    def rate_at(self, prices: Floats, types: Ints | None = None) -> Floats:
        """The rate that each price brings before admission, up to the curve's `max_rate`."""
        return self._map(_RATE, prices, types)

    def revenue(self, rates: Floats, types: Ints | None = None) -> Floats:
        """R(x): fares taken from customers, or minus the pay to servers."""
        return self._map(_REVENUE, rates, types)

    def posted_revenue(self, rates: Floats, types: Ints | None = None) -> Floats:
        """The same at the one `price` for each rate. Between two listed rates, that is less."""
        return self._map(_POSTED_REVENUE, rates, types)

    def worth(self, rates: Floats, types: Ints | None = None) -> Floats:
        """−R'(x): a worth of an arrival at which x is a best rate; at a kink, the least."""
        return self._map(_WORTH, rates, types)

    def response(self, worths: Floats, types: Ints | None = None) -> Floats:
        """x(d): the best rate. At the worth where it jumps, 0."""
        return self._map(_RESPONSE, worths, types)

    def value(self, worths: Floats, types: Ints | None = None) -> Floats:
        """C(d): the revenue plus worth at the best rate."""
        return self._map(_VALUE, worths, types)

    def _limit(self, low: Floats, high: Floats) -> None:
        is_customer = self.table[:, SIDE] > 0
        limit = np.where(is_customer, high, low)
        most = self.rate_at(np.where(is_customer, low, high))
        rationed = np.minimum(self.rate_at(limit), most)
        kink = np.select([rationed == most, rationed > 0], [np.inf, self.worth(rationed)], -np.inf)
        slope = self.table[:, SIDE] * limit
        if self.table[:, WELFARE].any():
            slope = np.divide(self.revenue(rationed), rationed, out=slope, where=rationed > 0)
        self.table[:, KINK:TOP] = np.column_stack([kink, most, rationed, limit, low, high])
        self.table[:, SLOPE] = slope

    def _list(self, lists: Sequence[Sequence[float] | None]) -> None:
        entries = {k: self._entries(k, prices) for k, prices in enumerate(lists) if prices}
        start = self.table.shape[1]
        self.table = np.pad(self.table, [(0, 0), (0, max(own.size for own in entries.values()))])
        for k, own in entries.items():
            rates = own[:, LISTED_RATE]
            self.table[k, start : start + own.size] = own.ravel()
            self.table[k, [LIST, LIST_END]] = start, start + own.size
            self.table[k, [RATIONED, MOST]] = rates[min(1, len(rates) - 1)], rates[-1]

    def _entries(self, k: int, listed: Sequence[float]) -> Floats:
        """A row for each price worth posting. They lie on a concave R, so each is a corner."""
        side = self.table[k, SIDE]
        prices = side * np.sort(side * np.array(listed))[::-1]
        rates = self.rate_at(prices, np.full(len(prices), k))
        # Of the prices that bring the same rate, only the first, which is the best, is kept.
        is_new = np.diff(rates, prepend=0.0) > 10 * ROUNDING * rates
        prices = prices[is_new]
        rates = rates[is_new]
        revenues = side * rates * prices
        if self.table[k, WELFARE]:
            revenues = self.unlimited.revenue(rates, np.full(len(rates), k))
        worths = -np.diff(revenues, prepend=0.0) / np.diff(rates, prepend=0.0)
        closed = [0.0, 0.0, math.nan, -math.inf]
        return np.vstack([closed, np.column_stack([rates, revenues, prices, worths])])

    def _map(self, job: int, points: Floats, types: Ints | None) -> Floats:
        types = np.arange(len(self.table)) if types is None else np.array(types, np.int64)
        result = np.array(points, np.float64, order="C")
        if result.shape[-1] != len(types):
            raise ValueError(f"expected {len(types)} values in the last axis, got {result.shape}")
        _apply(self.table, job, types, result.reshape(-1))
        return result


_PRICE, _REVENUE, _WORTH, _RESPONSE, _VALUE, _ADMISSION, _RATE = range(7)
_MEAN_PRICE, _POSTED_REVENUE = range(7, 9)


@tiered
def _apply(table: Floats, job: int, types: Ints, points: Floats) -> None:
    for at in range(len(points)):
        k = types[at % len(types)]
        point = points[at]
        if job == _PRICE:
            points[at] = price_at(table, k, point) if point > 0 else math.nan
        elif job == _REVENUE:
            points[at] = revenue_at(table, k, point)
        elif job == _MEAN_PRICE:
            points[at] = mean_price_at(table, k, point) if point > 0 else math.nan
        elif job == _POSTED_REVENUE:
            points[at] = posted_revenue_at(table, k, point)
        elif job == _WORTH:
            points[at] = worth_at(table, k, point)
        elif job == _ADMISSION:
            points[at] = admission_at(table, k, point)
        elif job == _RATE:
            points[at] = rate_at(table, k, point)
        else:
            rate, revenue = respond(table, k, point)
            points[at] = rate if job == _RESPONSE else revenue + (point * rate if rate > 0 else 0.0)
