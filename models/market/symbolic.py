"""Prices in closed form, as SymPy expressions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import sympy

from adp.models.market.market import Market
from adp.models.market.shapes import Form, Shape


def price_at_worth(shape: Shape, side: int, worth: Any) -> Any | None:
    """The price that solves the first-order condition side·(x·price)' + worth = 0, if closed.

    It holds while the rate lies strictly between 0 and `max_rate`.
    """
    marginal = -side * worth
    if shape.form in (Form.LINEAR, Form.POWER):
        return (marginal + shape.a * shape.p) / (1 + shape.p)
    if shape.form is Form.LOG:
        return marginal - shape.b
    if shape.form is Form.LOGIT:
        odds = sympy.LambertW(sympy.exp((marginal - shape.a) / shape.b - 1))
        return marginal - shape.b * (1 + odds)
    return None


def link_prices(market: Market, coefficients: Sequence[float]) -> dict[str, Any]:
    """Each type's price on one link, in z = customers − servers waiting, if it has a closed form.

    The bias is Σ coefficients[n − 1]·zⁿ − m·|z|/2, and a match costs m.
    """
    z = sympy.Symbol("z", integer=True)
    prices = {}
    bias = sympy.Add(*(value * z**power for power, value in enumerate(coefficients, 1)))
    rows = zip(market.types, market.sides.tolist(), market.labels, market.price_lists, strict=True)
    for kind, side, label, listed in rows:
        # The fixed term's step and the cost of a match add up to −m/2 on either side of 0.
        worth = sympy.expand(bias.subs(z, z + side) - bias) - market.match_costs[0] / 2
        is_welfare = market.objective == "welfare"
        price = -side * worth if is_welfare else price_at_worth(kind.curve.shape, side, worth)
        if price is not None and not listed:
            prices[label] = _within(sympy.N(sympy.expand(price), 12), *kind.price_limits)
    return prices


def _within(price: Any, low: float, high: float) -> Any:
    if low == high:
        return sympy.Float(low, 12)
    price = price if math.isinf(low) else sympy.Max(price, low, evaluate=False)
    return price if math.isinf(high) else sympy.Min(price, high, evaluate=False)
