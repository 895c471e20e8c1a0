"""The five kinds of demand and supply curve. `side` is +1 for customers and −1 for servers."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from adp.errors import InputError
from adp.models.limits import MAX_MAGNITUDE
from adp.models.market.assumptions import formula_end, formula_fault, formula_reach
from adp.models.market.curve import Curve as Curve
from adp.models.market.curve import Today as Today
from adp.models.market.curve import direction_fault
from adp.models.market.fields import number_fault as number_fault
from adp.models.market.formula import parse
from adp.models.market.shapes import Form, Shape


@dataclass(frozen=True)
class Linear(Curve):
    """price = intercept + slope·rate

    Args:
        intercept: The price at rate 0.
        slope: Negative for customers, positive for servers.
        max_rate: The most that can arrive. Default: ten times the largest fluid rate.
        today: Set by `through`, which builds the curve from today's rate, price and elasticity.

    Example:
        >>> import adp
        >>> adp.Linear(5, -1).scaled(10)
        Linear(intercept=5, slope=-0.1, max_rate=None)
    """

    intercept: float
    slope: float
    max_rate: float | None = None
    today: Today | None = field(default=None, kw_only=True, repr=False)
    kind = "linear"
    parameters = ("intercept", "slope")

    @staticmethod
    def _parameters_at(
        rate: float, price: float, elasticity: float, top: float
    ) -> tuple[float, float]:
        return price - price / elasticity, price / (elasticity * rate)

    @property
    def shape(self) -> Shape:
        return Shape(Form.LINEAR, self.intercept, self.slope)

    def scaled(self, eta: float) -> Self:
        return replace(self, slope=self.slope / eta, **self._scaled_rates(eta))

    def end(self, side: int) -> float:
        return -self.intercept / self.slope if side > 0 and self.intercept > 0 else math.inf

    def _assumption_fault(self, side: int) -> str | None:
        return direction_fault("slope", self.slope, side)


@dataclass(frozen=True)
class Power(Curve):
    """price = scale·rate^exponent

    Args:
        scale: The price at rate 1.
        exponent: Between -1 and 0 for customers, positive for servers.
        max_rate: The most that can arrive. Default: ten times the largest fluid rate.
        today: Set by `through`, which builds the curve from today's rate, price and elasticity.

    Example:
        >>> import adp
        >>> adp.Power.through(rate=4, price=2, elasticity=-2)
        Power(scale=4.0, exponent=-0.5, max_rate=None)
    """

    scale: float
    exponent: float
    max_rate: float | None = None
    today: Today | None = field(default=None, kw_only=True, repr=False)
    kind = "power"
    parameters = ("scale", "exponent")

    @staticmethod
    def _parameters_at(
        rate: float, price: float, elasticity: float, top: float
    ) -> tuple[float, float]:
        if abs(math.log(rate) / elasticity) > math.log(MAX_MAGNITUDE):
            raise InputError(
                f"elasticity is {elasticity:g}, too near 0 for a power curve at this rate. "
                "Use a linear or exponential curve."
            )
        return price / rate ** (1 / elasticity), 1 / elasticity

    def _elasticity_fault(self, elasticity: float, side: int) -> str | None:
        if side > 0 and -1 <= elasticity < 0:
            return (
                f"elasticity is {elasticity:g}, and a power curve needs one below -1. Demand this "
                "inelastic at every price has no best price: use a linear or exponential curve."
            )
        return super()._elasticity_fault(elasticity, side)

    @property
    def shape(self) -> Shape:
        return Shape(Form.POWER, 0.0, self.scale, self.exponent)

    def scaled(self, eta: float) -> Self:
        return replace(self, scale=self.scale / eta**self.exponent, **self._scaled_rates(eta))

    def _assumption_fault(self, side: int) -> str | None:
        if side > 0 and self.exponent <= -1:
            return (
                f"revenue does not rise with the rate (exponent {self.exponent:g}; it must lie "
                "between -1 and 0). Demand this inelastic has no best price: use a linear or "
                "logit curve."
            )
        if side < 0 and self.exponent > 20:
            return f"exponent is {self.exponent:g}; the limit is 20. Use max_rate for a hard limit."
        return direction_fault("exponent", self.exponent, side)


@dataclass(frozen=True)
class Exponential(Curve):
    """rate = scale·exp(exponent·price)

    Args:
        scale: The rate at price 0.
        exponent: Negative for customers, positive for servers.
        max_rate: The most that can arrive. Default: ten times the largest fluid rate.
        today: Set by `through`, which builds the curve from today's rate, price and elasticity.

    Example:
        >>> import adp
        >>> adp.Exponential(100, -0.1).scaled(2)
        Exponential(scale=200, exponent=-0.1, max_rate=None)
    """

    scale: float
    exponent: float
    max_rate: float | None = None
    today: Today | None = field(default=None, kw_only=True, repr=False)
    kind = "exponential"
    parameters = ("scale", "exponent")

    @staticmethod
    def _parameters_at(
        rate: float, price: float, elasticity: float, top: float
    ) -> tuple[float, float]:
        return rate * math.exp(-elasticity), elasticity / price

    @property
    def shape(self) -> Shape:
        return Shape(Form.LOG, -math.log(self.scale) / self.exponent, 1 / self.exponent)

    def scaled(self, eta: float) -> Self:
        return replace(self, scale=self.scale * eta, **self._scaled_rates(eta))

    def end(self, side: int) -> float:
        return self.scale if side > 0 else math.inf

    def _assumption_fault(self, side: int) -> str | None:
        return direction_fault("exponent", self.exponent, side)


@dataclass(frozen=True)
class Logit(Curve):
    """rate = max_rate / (1 + exp(−intercept − slope·price))

    Args:
        intercept: The log-odds of accepting a price of 0.
        slope: Negative for customers, positive for servers.
        max_rate: The rate of those who look at the price.
        today: Set by `through`, which builds the curve from today's rate, price and elasticity.

    Example:
        >>> import adp
        >>> adp.Logit.through(rate=50, price=10, elasticity=-1, max_rate=100)
        Logit(intercept=2.0, slope=-0.2, max_rate=100)
    """

    intercept: float
    slope: float
    max_rate: float = field()
    today: Today | None = field(default=None, kw_only=True, repr=False)
    kind = "logit"
    needs_max_rate = True
    parameters = ("intercept", "slope")

    @staticmethod
    def _parameters_at(
        rate: float, price: float, elasticity: float, top: float
    ) -> tuple[float, float]:
        slope = elasticity / (price * (1 - rate / top))
        return math.log(rate / (top - rate)) - slope * price, slope

    @property
    def shape(self) -> Shape:
        return Shape(Form.LOGIT, -self.intercept / self.slope, 1 / self.slope)

    def scaled(self, eta: float) -> Self:
        return replace(self, **self._scaled_rates(eta))

    def _assumption_fault(self, side: int) -> str | None:
        return direction_fault("slope", self.slope, side)


@dataclass(frozen=True)
class Formula(Curve):
    """price = formula, an expression in `rate`.

    Args:
        formula: Numbers, `rate`, + - * / ^, sqrt, exp, log and tanh. It is parsed, never run.
        max_rate: The most that can arrive. Default: ten times the largest fluid rate.
        stretch: The scale η applied so far.
        analysed: SymPy's work on the formula, which a saved policy carries to load without SymPy.

    Example:
        >>> import adp
        >>> adp.Formula("4 / sqrt(rate)", max_rate=10).faults(side=1)
        []
    """

    formula: str
    max_rate: float | None = None
    stretch: float = field(default=1.0, kw_only=True)
    analysed: Shape | None = field(default=None, kw_only=True, compare=False, repr=False)
    kind = "formula"
    parameters = ("formula",)

    @property
    def shape(self) -> Shape:
        if self.analysed is not None:
            return self.analysed
        from adp.models.market.analysis import analyse

        return analyse(self.formula)

    def scaled(self, eta: float) -> Self:
        return replace(self, stretch=self.stretch * eta, **self._scaled_rates(eta))

    def to_values(self) -> dict[str, Any]:
        stretched = re.sub(r"(?i)\brate\b", f"(rate / {float(self.stretch)!r})", self.formula)
        return super().to_values() | ({} if self.stretch == 1 else {"formula": stretched})

    def end(self, side: int) -> float:
        return self.stretch * formula_end(self.formula, side)

    def reach(self, side: int) -> float:
        return self.max_rate or min(
            self.end(side), self.stretch * formula_reach(self.formula, self.shape, side)
        )

    def _assumption_fault(self, side: int) -> str | None:
        if not isinstance(self.formula, str):
            return f'formula is {self.formula!r}. Give text such as "4 / sqrt(rate)".'
        top = None if self.max_rate is None else self.max_rate / self.stretch
        try:
            parse(self.formula)  # Refuses before SymPy is so much as imported.
            return formula_fault(self.formula, self.shape, side, top)
        except InputError as error:
            return str(error)


CURVES: dict[str, type[Curve]] = {
    curve.kind: curve for curve in (Linear, Power, Exponential, Logit, Formula)
}
#: The curves' own parameters, as opposed to today's rate, price and elasticity.
PARAMETERS = tuple(dict.fromkeys(name for kind in CURVES.values() for name in kind.parameters))


def curve_from(values: Mapping[str, Any]) -> Curve:
    """The curve that a type's keys describe; other keys are passed over. Errors name no place."""
    given = {key: value for key, value in values.items() if value is not None}
    if not isinstance(given.get("curve"), str) or given["curve"] not in CURVES:
        cause = f'"{given["curve"]}", which is unknown' if "curve" in given else "missing"
        raise InputError(f"curve is {cause}. Give one of {', '.join(CURVES)}.")
    kind = CURVES[given["curve"]]
    is_today = given.keys().isdisjoint(PARAMETERS) and not given.keys().isdisjoint(Today._fields)
    needed = Today._fields if is_today else kind.parameters
    takes = f"The {kind.kind} curve takes {' and '.join(kind.parameters)}"
    takes += "" if kind is Formula else ", or else rate, price and elasticity"
    takes += ", with max_rate." if kind is Logit else "."
    problems = [
        f"{name} does not belong to this curve. {takes} Remove {name}, or change the curve."
        for name in (*PARAMETERS, *Today._fields)
        if name in given and name not in needed
    ]
    required = (*needed, "max_rate") if kind is Logit else needed
    problems += [f"{name} is missing. {takes}" for name in required if name not in given]
    if problems:
        raise InputError(*problems)
    arguments = {name: given.get(name) for name in (*needed, "max_rate")}
    build: Any = kind.through if is_today else kind
    curve: Curve = build(**arguments)
    return curve
