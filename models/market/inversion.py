"""Kernels for the curves that are not a line or a power, and for inverting any curve."""

from __future__ import annotations

import math

import numpy as np

from adp.models.arrays import Floats
from adp.models.compiled import reserve_stack, subroutine
from adp.models.market.columns import (
    CODE,
    FORM,
    KNOT_COUNT,
    KNOT_SHARES,
    KNOTS,
    MARGINAL_END,
    PRICE_END,
    SIDE,
    STRETCH,
    TOP,
    WELFARE,
    A,
    B,
    P,
)
from adp.models.market.formula import Op
from adp.models.market.shapes import Form

# The tanh-sinh rule on (0, 1), which keeps ten digits where a price is infinite at an end.
_STEPS = np.arange(-45, 31) / 10
_NODES = 1 / (1 + np.exp(-np.pi * np.sinh(_STEPS)))
_WEIGHTS = np.pi / 10 * np.cosh(_STEPS) * _NODES * (1 - _NODES)


@subroutine
def _run(table: Floats, k: int, start: int, stop: int, rate: float) -> float:
    """Run the program that fills these columns."""
    stack = reserve_stack()
    top = -1
    for at in range(start, stop, 2):
        op = int(table[k, at])
        if op <= Op.VARIABLE.value:
            top += 1
            stack[top] = table[k, at + 1] if op == Op.NUMBER.value else rate / table[k, STRETCH]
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
def program_worth(table: Floats, k: int, rate: float) -> float:
    """−R'(x) of a formula."""
    start = int(table[k, PRICE_END])
    stop = int(table[k, MARGINAL_END])
    return float(-table[k, SIDE] * _run(table, k, start, stop, rate))


@subroutine
def _program_response(table: Floats, k: int, worth: float) -> float:
    """Bracket the root between two knots, then close in by the Illinois method."""
    below = 0
    above = KNOT_COUNT - 1
    if worth <= table[k, KNOTS]:
        return 0.0
    if worth >= table[k, KNOTS + above]:
        return float(table[k, TOP] * KNOT_SHARES[above])
    while above - below > 1:
        middle = (below + above) // 2
        if table[k, KNOTS + middle] <= worth:
            below = middle
        else:
            above = middle
    low = table[k, TOP] * KNOT_SHARES[below]
    high = table[k, TOP] * KNOT_SHARES[above]
    at_low = table[k, KNOTS + below] - worth
    at_high = table[k, KNOTS + above] - worth
    rate = low
    last = 0.0
    for step in range(200):
        share = at_low / (at_low - at_high)
        rate = low + (high - low) * (share if 0 <= share < 1 and step % 8 < 7 else 0.5)
        excess = program_worth(table, k, rate) - worth
        if abs(excess) <= 4e-16 * abs(worth) or high - low <= 1e-14 * high:
            break
        if excess > 0:
            high = rate
            at_high = excess
            at_low = at_low / (2 if last > 0 else 1)
        else:
            low = rate
            at_low = excess
            at_high = at_high / (2 if last < 0 else 1)
        last = excess
    return float(rate)


@subroutine
def rare_price(table: Floats, k: int, rate: float) -> float:
    """The price on an exponential, logit or formula curve."""
    form = table[k, FORM]
    a = table[k, A]
    b = table[k, B]
    if form == Form.LOG.value:
        return float(a + b * math.log(rate))
    if form == Form.LOGIT.value:
        return float(a + b * math.log(rate / (table[k, TOP] - rate)))
    return _run(table, k, CODE, int(table[k, PRICE_END]), rate)


@subroutine
def rare_response(table: Floats, k: int, worth: float) -> float:
    """The best rate on such a curve, or on any under welfare, whatever the limits."""
    form = table[k, FORM]
    top = table[k, TOP]
    if form == Form.PROGRAM.value:
        return _program_response(table, k, worth)
    if table[k, WELFARE]:
        return _closed_form_rate(table, k, -table[k, SIDE] * worth)
    level = (-table[k, SIDE] * worth - table[k, A]) / table[k, B] - 1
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
    low = table[k, TOP] * KNOT_SHARES[0]
    high = table[k, TOP] * KNOT_SHARES[-1]
    if table[k, SIDE] * (rare_price(table, k, high) - price) >= 0:
        return float(table[k, TOP])
    if table[k, SIDE] * (rare_price(table, k, low) - price) <= 0:
        return 0.0
    for _ in range(64):
        middle = math.sqrt(low * high)
        if table[k, SIDE] * (rare_price(table, k, middle) - price) >= 0:
            low = middle
        else:
            high = middle
    return float(low)


@subroutine
def _closed_form_rate(table: Floats, k: int, price: float) -> float:
    form = table[k, FORM]
    level = (price - table[k, A]) / table[k, B]
    if form == Form.LINEAR.value:
        rate = max(level, 0.0)
    elif form == Form.POWER.value:
        rate = max(level, 0.0) ** (1 / table[k, P])
    elif form == Form.LOG.value:
        rate = math.exp(level)
    else:
        rate = table[k, TOP] / (1 + math.exp(-level))
    return float(min(rate, table[k, TOP]))


@subroutine
def rate_at(table: Floats, k: int, price: float) -> float:
    """The rate that a price brings before admission, whatever the limits. NaN brings nobody."""
    if math.isnan(price):
        return 0.0
    if table[k, FORM] == Form.PROGRAM.value:
        return _program_rate(table, k, price)
    return _closed_form_rate(table, k, price)


@subroutine
def mean_reservation_price(table: Floats, k: int, rate: float) -> float:
    """The area under the curve up to a positive rate, divided by that rate."""
    if table[k, FORM] <= Form.POWER.value:
        return float(table[k, A] + table[k, B] * rate ** table[k, P] / (1 + table[k, P]))
    if table[k, FORM] == Form.LOG.value:
        return float(table[k, A] + table[k, B] * (math.log(rate) - 1))
    least = table[k, TOP] * KNOT_SHARES[0]
    total = 0.0
    for node in range(len(_NODES)):
        total += _WEIGHTS[node] * rare_price(table, k, max(rate * _NODES[node], least))
    return total
