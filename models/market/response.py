"""Curves as the kernels see them: price, revenue R, best response x(d) and its value C(d).

All the curves of a market form one table with a row per type. `worth` is the d of

    C(d) = max over 0 ≤ x ≤ max_rate of R(x) + d·x,    R(x) = side·x·price(x).
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from adp.models.arrays import Floats, Ints
from adp.models.compiled import inline, kernel, reserve_stack, subroutine
from adp.models.market.formula import Op, evaluate, parse
from adp.models.market.shapes import Form, Shape

# Columns of the table. A PROGRAM row goes on with its knots and its two programs.
_FORM, _SIDE, _TOP, _A, _B, _P, _STRETCH, _PRICE_END, _MARGINAL_END, _KNOTS = range(10)
_KNOT_SHARES = np.concatenate([np.logspace(-30, -2.1, 32), np.linspace(1 / 64, 1 - 1e-13, 64)])
_KNOT_COUNT = len(_KNOT_SHARES)
_CODE = _KNOTS + _KNOT_COUNT


def table_row(shape: Shape, side: int, max_rate: float, stretch: float = 1.0) -> list[float]:
    """One type's row of the table."""
    a = shape.a - shape.b * math.log(stretch) if shape.form is Form.LOG else shape.a
    b = shape.b / stretch**shape.p if shape.form <= Form.POWER else shape.b
    row = [float(shape.form), side, max_rate, a, b, shape.p, stretch]
    if shape.form is not Form.PROGRAM:
        return row
    price, marginal = parse(shape.price), parse(shape.marginal, derived=True)
    knots = -side * evaluate(marginal, _KNOT_SHARES * max_rate / stretch)
    knots = np.maximum.accumulate(np.where(np.isnan(knots), -np.inf, knots))
    code = [float(entry) for step in price + marginal for entry in step]
    return [*row, _CODE + 2 * len(price), _CODE + len(code), *knots, *code]


class Curves:
    """The curves of all types. Each method maps an array over types, or over `types`."""

    def __init__(self, rows: Sequence[Sequence[float]]) -> None:
        self.table = np.zeros((len(rows), max(map(len, rows))))
        for k, row in enumerate(rows):
            self.table[k, : len(row)] = row

    def price(self, rates: Floats, types: Ints | None = None) -> Floats:
        """The price that brings each rate; NaN for a closed type."""
        return self._map(_PRICE, rates, types)

    def revenue(self, rates: Floats, types: Ints | None = None) -> Floats:
        """R(x): fares taken from customers, or minus the pay to servers."""
        return self._map(_REVENUE, rates, types)

    def worth(self, rates: Floats, types: Ints | None = None) -> Floats:
        """−R'(x): the worth of an arrival at which x is the best rate."""
        return self._map(_WORTH, rates, types)

    def response(self, worths: Floats, types: Ints | None = None) -> Floats:
        """x(d): the best rate."""
        return self._map(_RESPONSE, worths, types)

    def value(self, worths: Floats, types: Ints | None = None) -> Floats:
        """C(d): the revenue plus worth at the best rate."""
        return self._map(_VALUE, worths, types)

    def _map(self, job: int, points: Floats, types: Ints | None) -> Floats:
        types = np.arange(len(self.table)) if types is None else np.array(types, np.int64)
        result = np.array(points, np.float64, order="C")
        if result.shape[-1] != len(types):
            raise ValueError(f"expected {len(types)} values in the last axis, got {result.shape}")
        _apply(self.table, job, types, result.reshape(-1))
        return result


_PRICE, _REVENUE, _WORTH, _RESPONSE, _VALUE = range(5)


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


@inline
def price_at(table: Floats, k: int, rate: float) -> float:
    """The price that brings a positive rate."""
    if table[k, _FORM] == Form.LINEAR.value:
        return float(table[k, _A] + table[k, _B] * rate)
    if table[k, _FORM] == Form.POWER.value:
        return float(table[k, _A] + table[k, _B] * rate ** table[k, _P])
    return _rare_price(table, k, rate)


@inline
def revenue_at(table: Floats, k: int, rate: float) -> float:
    """R(x)."""
    return float(table[k, _SIDE] * rate * price_at(table, k, rate)) if rate > 0 else 0.0


@inline
def respond(table: Floats, k: int, worth: float) -> tuple[float, float]:
    """The best rate x(d) and its revenue R(x(d))."""
    form, side, a, p = table[k, _FORM], table[k, _SIDE], table[k, _A], table[k, _P]
    if form > Form.POWER.value:
        rate = _rare_response(table, k, worth)
        return rate, revenue_at(table, k, rate)
    markup = (-side * worth - a) / (1 + p)
    rate = markup / table[k, _B]
    if rate <= 0 and p > 0:
        return 0.0, 0.0
    if form == Form.POWER.value:
        rate = rate ** (1 / p) if rate > 0 else math.inf
    if rate < table[k, _TOP]:
        return rate, side * rate * (a + markup)
    return table[k, _TOP], revenue_at(table, k, table[k, _TOP])


@inline
def _worth_at(table: Floats, k: int, rate: float) -> float:
    form, b, top = table[k, _FORM], table[k, _B], table[k, _TOP]
    if form == Form.PROGRAM.value:
        if rate < top * _KNOT_SHARES[0]:
            return float(table[k, _KNOTS])
        return _program_worth(table, k, min(rate, top * _KNOT_SHARES[-1]))
    if form <= Form.POWER.value:
        marginal = table[k, _A] + b * (1 + table[k, _P]) * rate ** table[k, _P]
    else:
        marginal = _rare_price(table, k, rate) + b / (
            1 if form == Form.LOG.value else 1 - rate / top
        )
    return float(-table[k, _SIDE] * marginal)


@kernel
def _apply(table: Floats, job: int, types: Ints, points: Floats) -> None:
    for at in range(len(points)):
        k, point = types[at % len(types)], points[at]
        if job == _PRICE:
            points[at] = price_at(table, k, point) if point > 0 else math.nan
        elif job == _REVENUE:
            points[at] = revenue_at(table, k, point)
        elif job == _WORTH:
            points[at] = _worth_at(table, k, point)
        else:
            rate, revenue = respond(table, k, point)
            points[at] = rate if job == _RESPONSE else revenue + (point * rate if rate > 0 else 0.0)
