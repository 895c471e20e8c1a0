"""The paper's Assumptions 1 and 2, checked for a formula on a fine grid of rates."""

from __future__ import annotations

import math

import numpy as np

from adp.models.arrays import Floats
from adp.models.market.formula import evaluate, parse
from adp.models.market.shapes import Form, Shape

_SHARES = np.concatenate([np.logspace(-12, -3.01, 400), np.linspace(1e-3, 1 - 1e-9, 4000)])
_ALL_RATES = np.logspace(-15, 18, 3301)
_NOISE = 1e-9


def formula_fault(formula: str, shape: Shape, side: int, top: float | None) -> str | None:
    """Why the formula cannot be a curve up to the rate `top`, or on any range when it is None."""
    rates = _ALL_RATES if top is None else _SHARES * top
    good, cause = _sound_stretch(formula, shape, side, rates)
    if good < 3 or (top is None and _makes_no_headway(formula, side, rates[:good])):
        return f"{cause or _wrong_way(side)}. Change the formula."
    if top is not None and cause:
        if _makes_no_headway(formula, side, rates[:good]) or good < 400:
            return f"{cause}. Change the formula."
        limit = f"{rates[good - 2] * 0.9995:.4g}"
        return f"{cause} beyond a rate of {limit}. Set max_rate = {limit}, or change the formula."
    if top is not None and _makes_no_headway(formula, side, rates):
        return f"{_wrong_way(side)}. Change the formula."
    tiny = rates[0] * np.array([1e-60, 1e-30])
    nearest, near = np.abs(tiny * evaluate(parse(formula), tiny))
    if nearest > 0.999 * near > 0:
        return "revenue does not fall to 0 with the rate, so there is no best price. Change it."
    return None


def formula_reach(formula: str, shape: Shape, side: int) -> float:
    """The largest rate up to which the formula is known to meet the assumptions."""
    good, _ = _sound_stretch(formula, shape, side, _ALL_RATES)
    return float(_ALL_RATES[max(good - 2, 0)])


def formula_end(formula: str, side: int) -> float:
    """Where the curve ends: the formula is undefined, or a demand price falls to 0."""
    program = parse(formula)
    floor = 0.0 if side > 0 and evaluate(program, _ALL_RATES[:1])[0] > 0 else -math.inf
    rates = _ALL_RATES
    for _ in range(7):
        prices = evaluate(program, rates)
        ended = np.flatnonzero(~(np.isfinite(prices) & (prices > floor)))
        if len(ended) == 0:
            return math.inf
        rates = np.linspace(rates[max(ended[0] - 1, 0)], rates[ended[0]], 101)
    return float(rates[0])


def _sound_stretch(formula: str, shape: Shape, side: int, rates: Floats) -> tuple[int, str]:
    """How many leading rates meet the assumptions, and what fails at the next."""
    prices = evaluate(parse(formula), rates)
    with np.errstate(all="ignore"):
        if shape.form is Form.PROGRAM:
            marginals = evaluate(parse(shape.marginal, derived=True), rates)
        elif shape.form is Form.LOG:
            marginals = prices + shape.b
        else:
            marginals = prices + shape.p * (prices - shape.a)
        size = np.abs(prices) + np.abs(marginals)
        noise = _NOISE * (size + np.nan_to_num(size[len(size) // 2], posinf=0) * 1e-6)
        bent = "revenue is not concave" if side > 0 else "the cost of pay is not convex"
        failures = {
            "the price is undefined or infinite": ~np.isfinite(size),
            _wrong_way(side): side * prices > np.fmin.accumulate(side * prices) + noise,
            bent: side * marginals > np.fmin.accumulate(side * marginals) + noise,
        }
    firsts = {cause: int(bad.argmax()) for cause, bad in failures.items() if bad.any()}
    good = min(firsts.values(), default=len(rates))
    # Faults that begin at nearly the same rate are one fault: name its plainest symptom.
    return good, next((cause for cause, at in firsts.items() if rates[at] < 4 * rates[good]), "")


def _makes_no_headway(formula: str, side: int, rates: Floats) -> bool:
    """Whether the price fails to move the right way, by more than rounding, over these rates."""
    prices = evaluate(parse(formula), rates)
    return bool(side * (prices[0] - prices[-1]) <= 100 * _NOISE * np.abs(prices).max())


def _wrong_way(side: int) -> str:
    if side > 0:
        return "the price does not fall as the rate rises, which a demand curve must"
    return "the price does not rise with the rate, which a supply curve must"
