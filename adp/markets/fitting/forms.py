"""Each kind of curve as a regression: rate = response(intercept + slope·term(price))."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from adp.models.arrays import Floats
from adp.models.market.curves import Curve, Exponential, Linear, Logit, Power

KINDS = ("linear", "power", "exponential", "logit")


def price_term(kind: str, prices: Floats) -> Floats:
    """The price as it enters the regression."""
    return np.log(prices) if kind == "power" else prices


@dataclass(frozen=True)
class Relation:
    """A fitted regression of rate on price. `ceiling` is the rate that a logit curve approaches."""

    kind: str
    intercept: float
    slope: float
    ceiling: float = 1.0

    def rates(self, prices: Floats) -> Floats:
        """The mean rate at each price."""
        index = self.intercept + self.slope * price_term(self.kind, prices)
        if self.kind == "linear":
            return index
        shares: Floats = expit(index) if self.kind == "logit" else np.exp(index)
        return self.ceiling * shares

    def elasticity(self, price: float) -> float:
        """d ln(rate) / d ln(price)."""
        if self.kind == "power":
            return self.slope
        step = self.slope * price
        if self.kind == "linear":
            return step / (self.intercept + step)
        return step * float(expit(-self.intercept - step)) if self.kind == "logit" else step

    def curve(self, max_rate: float | None) -> Curve:
        """The same relation in the terms of a market file. It may break the assumptions."""
        a, b = np.array([self.intercept, self.slope])
        with np.errstate(all="ignore"):
            if self.kind == "linear":
                return Linear(_rounded(-a / b), _rounded(1 / b), max_rate)
            if self.kind == "power":
                return Power(_rounded(np.exp(-a / b)), _rounded(1 / b), max_rate)
            if self.kind == "exponential":
                return Exponential(_rounded(np.exp(a)), _rounded(b), max_rate)
        return Logit(_rounded(a), _rounded(b), max_rate or _rounded(self.ceiling))


def _rounded(value: float) -> float:
    return float(f"{value:.7g}")
