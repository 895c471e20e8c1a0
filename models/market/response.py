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
from adp.models.compiled import inline, reserve_stack, subroutine, tiered
from adp.models.market.formula import Op, evaluate, parse
from adp.models.market.shapes import Form, Shape

# Columns of the table. _TOP is the curve's own max_rate, and _MOST the largest within the prices
# _LOW and _HIGH. The straight piece has the price _LIMIT and the slope _SLOPE up to the rate
# _RATIONED, and the best rate lies on it below the worth _KINK. A PROGRAM row goes on with its
# knots and two programs. A list of prices fills the columns from _LIST, if not 0, to _LIST_END.
_FORM, _SIDE, _A, _B, _P, _KINK, _MOST, _RATIONED, _LIMIT, _LOW, _HIGH, _TOP, _STRETCH = range(13)
_SLOPE, _WELFARE, _LIST, _LIST_END, _PRICE_END, _MARGINAL_END, _KNOTS = range(13, 20)
# The columns of one entry of a list. It is the best from its _FROM_WORTH to the next entry's. Rates
# ascend from a first entry that closes the type.
_LISTED_RATE, _LISTED_REVENUE, _LISTED_PRICE, _FROM_WORTH, _ENTRY = range(5)
# A sum of flows may miss a listed rate by this share.
_ROUNDING = 1e-9
_KNOT_SHARES = np.concatenate([np.logspace(-30, -2.1, 32), np.linspace(1 / 64, 1 - 1e-13, 64)])
_KNOT_COUNT = len(_KNOT_SHARES)
_CODE = _KNOTS + _KNOT_COUNT
# The tanh-sinh rule on (0, 1), which keeps ten digits where a price is infinite at an end.
_STEPS = np.arange(-45, 31) / 10
_NODES = 1 / (1 + np.exp(-np.pi * np.sinh(_STEPS)))
_WEIGHTS = np.pi / 10 * np.cosh(_STEPS) * _NODES * (1 - _NODES)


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
    knots = -side * evaluate(marginal, _KNOT_SHARES * max_rate / stretch)
    knots = np.maximum.accumulate(np.where(np.isnan(knots), -np.inf, knots))
    code = [float(entry) for step in price + marginal for entry in step]
    return [*row, _CODE + 2 * len(price), _CODE + len(code), *knots, *code]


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
        return self.table[:, _MOST].copy()

    @property
    def rationed_rates(self) -> Floats:
        """The rate at a customer's cap, a server's floor or the first of a list; else 0."""
        return self.table[:, _RATIONED].copy()

    def nearest_rates(self, rates: Floats) -> tuple[Floats, Floats]:
        """The listed rates (0 is one) on either side of each type's. With no list, its own."""
        below, above = np.array([rates, rates], np.float64)
        for k in np.flatnonzero(self.table[:, _LIST]).tolist():
            start, stop = self.table[k, [_LIST, _LIST_END]].astype(np.int64)
            listed = self.table[k, start + _LISTED_RATE : stop : _ENTRY]
            below[k] = listed[listed <= rates[k] * (1 + _ROUNDING)][-1]
            above[k] = listed[listed >= min(rates[k] * (1 - _ROUNDING), listed[-1])][0]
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
        is_customer = self.table[:, _SIDE] > 0
        limit = np.where(is_customer, high, low)
        most = self.rate_at(np.where(is_customer, low, high))
        rationed = np.minimum(self.rate_at(limit), most)
        kink = np.select([rationed == most, rationed > 0], [np.inf, self.worth(rationed)], -np.inf)
        slope = self.table[:, _SIDE] * limit
        if self.table[:, _WELFARE].any():
            slope = np.divide(self.revenue(rationed), rationed, out=slope, where=rationed > 0)
        self.table[:, _KINK:_TOP] = np.column_stack([kink, most, rationed, limit, low, high])
        self.table[:, _SLOPE] = slope

    def _list(self, lists: Sequence[Sequence[float] | None]) -> None:
        entries = {k: self._entries(k, prices) for k, prices in enumerate(lists) if prices}
        start = self.table.shape[1]
        self.table = np.pad(self.table, [(0, 0), (0, max(own.size for own in entries.values()))])
        for k, own in entries.items():
            rates = own[:, _LISTED_RATE]
            self.table[k, start : start + own.size] = own.ravel()
            self.table[k, [_LIST, _LIST_END]] = start, start + own.size
            self.table[k, [_RATIONED, _MOST]] = rates[min(1, len(rates) - 1)], rates[-1]

    def _entries(self, k: int, listed: Sequence[float]) -> Floats:
        """A row for each price worth posting. They lie on a concave R, so each is a corner."""
        side = self.table[k, _SIDE]
        prices = side * np.sort(side * np.array(listed))[::-1]
        rates = self.rate_at(prices, np.full(len(prices), k))
        # Of the prices that bring the same rate, only the first, which is the best, is kept.
        is_new = np.diff(rates, prepend=0.0) > 10 * _ROUNDING * rates
        prices = prices[is_new]
        rates = rates[is_new]
        revenues = side * rates * prices
        if self.table[k, _WELFARE]:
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


@subroutine
def _run(table: Floats, k: int, start: int, stop: int, rate: float) -> float:
    stack, top = reserve_stack(), -1
    for at in range(start, stop, 2):
        op = int(table[k, at])
        if op <= Op.VARIABLE.value:
            top += 1
            stack[top] = table[k, at + 1] if op == Op.NUMBER.value else rate / table[k, _STRETCH]
            continue
        right = stack[top]
        top -= op >= Op.ADD.value
        left = stack[top]
        if op == Op.ADD.value:
            left += right
        elif op == Op.SUBTRACT.value:
            left -= right
        elif op == Op.MULTIPLY.value:
            left *= right
        elif op == Op.DIVIDE.value:
            left /= right
        elif op == Op.POWER.value:
            left = left**right
        elif op == Op.NEGATE.value:
            left = -right
        elif op == Op.SQRT.value:
            left = math.sqrt(right)
        elif op == Op.EXP.value:
            left = math.exp(right)
        elif op == Op.LOG.value:
            left = math.log(right)
        else:
            left = math.tanh(right)
        stack[top] = left
    return float(stack[0])


@subroutine
def _program_worth(table: Floats, k: int, rate: float) -> float:
    start, stop = int(table[k, _PRICE_END]), int(table[k, _MARGINAL_END])
    return float(-table[k, _SIDE] * _run(table, k, start, stop, rate))


@subroutine
def _program_response(table: Floats, k: int, worth: float) -> float:
    """Bracket the root between two knots, then close in by the Illinois method."""
    below, above = 0, _KNOT_COUNT - 1
    if worth <= table[k, _KNOTS]:
        return 0.0
    if worth >= table[k, _KNOTS + above]:
        return float(table[k, _TOP] * _KNOT_SHARES[above])
    while above - below > 1:
        middle = (below + above) // 2
        if table[k, _KNOTS + middle] <= worth:
            below = middle
        else:
            above = middle
    low, high = table[k, _TOP] * _KNOT_SHARES[below], table[k, _TOP] * _KNOT_SHARES[above]
    at_low, at_high = table[k, _KNOTS + below] - worth, table[k, _KNOTS + above] - worth
    rate, last = low, 0.0
    for step in range(200):
        share = at_low / (at_low - at_high)
        rate = low + (high - low) * (share if 0 <= share < 1 and step % 8 < 7 else 0.5)
        excess = _program_worth(table, k, rate) - worth
        if abs(excess) <= 4e-16 * abs(worth) or high - low <= 1e-14 * high:
            break
        if excess > 0:
            high, at_high, at_low = rate, excess, at_low / (2 if last > 0 else 1)
        else:
            low, at_low, at_high = rate, excess, at_high / (2 if last < 0 else 1)
        last = excess
    return float(rate)


@subroutine
def _rare_price(table: Floats, k: int, rate: float) -> float:
    form, a, b = table[k, _FORM], table[k, _A], table[k, _B]
    if form == Form.LOG.value:
        return float(a + b * math.log(rate))
    if form == Form.LOGIT.value:
        return float(a + b * math.log(rate / (table[k, _TOP] - rate)))
    return _run(table, k, _CODE, int(table[k, _PRICE_END]), rate)


@subroutine
def _rare_response(table: Floats, k: int, worth: float) -> float:
    form, top = table[k, _FORM], table[k, _TOP]
    if form == Form.PROGRAM.value:
        return _program_response(table, k, worth)
    if table[k, _WELFARE]:
        return _closed_form_rate(table, k, -table[k, _SIDE] * worth)
    level = (-table[k, _SIDE] * worth - table[k, _A]) / table[k, _B] - 1
    if form == Form.LOG.value:
        return float(min(math.exp(level), top))
    # The odds w solve ln w + w = level. Newton's method on ln w converges from above.
    level = min(max(level, -800.0), 1e14)
    log_odds = level if level < 1 else math.log(level)
    for _ in range(50):
        odds = math.exp(log_odds)
        step = (log_odds + odds - level) / (1 + odds)
        log_odds -= step
        if abs(step) < 1e-9:
            break
    return float(top / (1 + math.exp(-log_odds)))


@subroutine
def _program_rate(table: Floats, k: int, price: float) -> float:
    """Bisect, on a scale of ratios, for the rate at which the formula gives the price."""
    low, high = table[k, _TOP] * _KNOT_SHARES[0], table[k, _TOP] * _KNOT_SHARES[-1]
    if table[k, _SIDE] * (_rare_price(table, k, high) - price) >= 0:
        return float(table[k, _TOP])
    if table[k, _SIDE] * (_rare_price(table, k, low) - price) <= 0:
        return 0.0
    for _ in range(64):
        middle = math.sqrt(low * high)
        if table[k, _SIDE] * (_rare_price(table, k, middle) - price) >= 0:
            low = middle
        else:
            high = middle
    return float(low)


@subroutine
def _closed_form_rate(table: Floats, k: int, price: float) -> float:
    form, level = table[k, _FORM], (price - table[k, _A]) / table[k, _B]
    if form == Form.LINEAR.value:
        rate = max(level, 0.0)
    elif form == Form.POWER.value:
        rate = max(level, 0.0) ** (1 / table[k, _P])
    elif form == Form.LOG.value:
        rate = math.exp(level)
    else:
        rate = table[k, _TOP] / (1 + math.exp(-level))
    return float(min(rate, table[k, _TOP]))


@subroutine
def rate_at(table: Floats, k: int, price: float) -> float:
    """The rate that a price brings before admission, whatever the limits. NaN brings nobody."""
    if math.isnan(price):
        return 0.0
    if table[k, _FORM] == Form.PROGRAM.value:
        return _program_rate(table, k, price)
    return _closed_form_rate(table, k, price)


@subroutine
def _mean_reservation_price(table: Floats, k: int, rate: float) -> float:
    """The area under the curve up to a positive rate, divided by that rate."""
    if table[k, _FORM] <= Form.POWER.value:
        return float(table[k, _A] + table[k, _B] * rate ** table[k, _P] / (1 + table[k, _P]))
    if table[k, _FORM] == Form.LOG.value:
        return float(table[k, _A] + table[k, _B] * (math.log(rate) - 1))
    least, total = table[k, _TOP] * _KNOT_SHARES[0], 0.0
    for node in range(len(_NODES)):
        total += _WEIGHTS[node] * _rare_price(table, k, max(rate * _NODES[node], least))
    return total


@inline
def _is_listed(table: Floats, k: int) -> bool:
    return bool(table[k, _LIST] > 0)


@inline
def _entry_for(table: Floats, k: int, rate: float) -> int:
    """The first column of the first listed price that brings at least this rate, or of the last."""
    at = int(table[k, _LIST]) + _ENTRY
    while at + _ENTRY < table[k, _LIST_END] and table[k, at + _LISTED_RATE] < rate * (
        1 - _ROUNDING
    ):
        at += _ENTRY
    return at


@inline
def admission_at(table: Floats, k: int, rate: float) -> float:
    """The share to admit of those whom the posted price brings."""
    if not rate > 0:
        return 0.0
    if _is_listed(table, k):
        share = rate / table[k, _entry_for(table, k, rate) + _LISTED_RATE]
        return float(share) if share < 1 - _ROUNDING else 1.0
    return float(rate / max(rate, table[k, _RATIONED]))


@inline
def price_at(table: Floats, k: int, rate: float) -> float:
    """The price to post for a positive rate."""
    if _is_listed(table, k):
        return float(table[k, _entry_for(table, k, rate) + _LISTED_PRICE])
    return float(table[k, _LIMIT]) if rate <= table[k, _RATIONED] else _curve_price(table, k, rate)


@inline
def _curve_price(table: Floats, k: int, rate: float) -> float:
    if table[k, _FORM] == Form.LINEAR.value:
        price = table[k, _A] + table[k, _B] * rate
    elif table[k, _FORM] == Form.POWER.value:
        price = table[k, _A] + table[k, _B] * rate ** table[k, _P]
    else:
        price = _rare_price(table, k, rate)
    return float(min(max(price, table[k, _LOW]), table[k, _HIGH]))


@inline
def _unlisted_revenue(table: Floats, k: int, rate: float) -> float:
    if not rate > 0:
        return 0.0
    if rate <= table[k, _RATIONED]:
        return float(rate * table[k, _SLOPE])
    if table[k, _WELFARE]:
        return float(table[k, _SIDE] * rate * _mean_reservation_price(table, k, rate))
    return float(table[k, _SIDE] * rate * _curve_price(table, k, rate))


@subroutine
def revenue_at(table: Floats, k: int, rate: float) -> float:
    """R(x)."""
    if not (rate > 0 and _is_listed(table, k)):
        return _unlisted_revenue(table, k, rate)
    at = _entry_for(table, k, rate)
    shortfall = table[k, at + _LISTED_RATE] - rate
    return float(table[k, at + _LISTED_REVENUE] + table[k, at + _FROM_WORTH] * shortfall)


@subroutine
def posted_revenue_at(table: Floats, k: int, rate: float) -> float:
    """What a rate brings at the one price that `price_at` posts for it."""
    if not (rate > 0 and _is_listed(table, k)):
        return revenue_at(table, k, rate)
    at = _entry_for(table, k, rate)
    return float(table[k, at + _LISTED_REVENUE] * rate / table[k, at + _LISTED_RATE])


@inline
def _mean_price_at(table: Floats, k: int, rate: float) -> float:
    if not _is_listed(table, k):
        return price_at(table, k, rate)
    upper = _entry_for(table, k, rate)
    lower = upper - _ENTRY
    low, high = table[k, lower + _LISTED_RATE], table[k, upper + _LISTED_RATE]
    if low == 0 or rate > high * (1 - _ROUNDING):
        return price_at(table, k, rate)
    share_at_lower = (high - rate) / (high - low) * low / rate
    difference = table[k, lower + _LISTED_PRICE] - table[k, upper + _LISTED_PRICE]
    return float(table[k, upper + _LISTED_PRICE] + share_at_lower * difference)


@inline
def respond(table: Floats, k: int, worth: float) -> tuple[float, float]:
    """The best rate x(d) and its revenue R(x(d))."""
    form, side, a, p = table[k, _FORM], table[k, _SIDE], table[k, _A], table[k, _P]
    if _is_listed(table, k):
        at = int(table[k, _LIST])
        while at + _ENTRY < table[k, _LIST_END] and worth > table[k, at + _ENTRY + _FROM_WORTH]:
            at += _ENTRY
        return table[k, at + _LISTED_RATE], table[k, at + _LISTED_REVENUE]
    if worth < table[k, _KINK]:
        rate = table[k, _RATIONED] if table[k, _SLOPE] + worth > 0 else 0.0
        return rate, rate * table[k, _SLOPE]
    if form > Form.POWER.value or table[k, _WELFARE]:
        rate = min(_rare_response(table, k, worth), table[k, _MOST])
        return rate, revenue_at(table, k, rate)
    markup = (-side * worth - a) / (1 + p)
    rate = markup / table[k, _B]
    if rate <= 0 and p > 0:
        return 0.0, 0.0
    if form == Form.POWER.value:
        rate = rate ** (1 / p) if rate > 0 else math.inf
    if rate < table[k, _MOST]:
        return rate, side * rate * (a + markup)
    return table[k, _MOST], revenue_at(table, k, table[k, _MOST])


@inline
def _worth_at(table: Floats, k: int, rate: float) -> float:
    form, b, top = table[k, _FORM], table[k, _B], table[k, _TOP]
    if _is_listed(table, k):
        return float(table[k, _entry_for(table, k, rate) + _FROM_WORTH])
    if table[k, _RATIONED] > 0 and rate <= table[k, _RATIONED]:
        return float(-table[k, _SLOPE])
    if form == Form.PROGRAM.value:
        if rate < top * _KNOT_SHARES[0]:
            return float(table[k, _KNOTS])
        return _program_worth(table, k, min(rate, top * _KNOT_SHARES[-1]))
    if form <= Form.POWER.value:
        markup = 1 if table[k, _WELFARE] else 1 + table[k, _P]
        marginal = table[k, _A] + b * markup * rate ** table[k, _P]
    elif table[k, _WELFARE]:
        marginal = _rare_price(table, k, rate)
    else:
        marginal = _rare_price(table, k, rate) + b / (
            1 if form == Form.LOG.value else 1 - rate / top
        )
    return float(-table[k, _SIDE] * marginal)


@tiered
def _apply(table: Floats, job: int, types: Ints, points: Floats) -> None:
    for at in range(len(points)):
        k, point = types[at % len(types)], points[at]
        if job == _PRICE:
            points[at] = price_at(table, k, point) if point > 0 else math.nan
        elif job == _REVENUE:
            points[at] = revenue_at(table, k, point)
        elif job == _MEAN_PRICE:
            points[at] = _mean_price_at(table, k, point) if point > 0 else math.nan
        elif job == _POSTED_REVENUE:
            points[at] = posted_revenue_at(table, k, point)
        elif job == _WORTH:
            points[at] = _worth_at(table, k, point)
        elif job == _ADMISSION:
            points[at] = admission_at(table, k, point)
        elif job == _RATE:
            points[at] = rate_at(table, k, point)
        else:
            rate, revenue = respond(table, k, point)
            points[at] = rate if job == _RESPONSE else revenue + (point * rate if rate > 0 else 0.0)
