"""The five kinds of demand and supply curve. `side` is +1 for customers and −1 for servers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import ClassVar, Self

from adp.models.errors import InputError
from adp.models.limits import MAX_MAGNITUDE
from adp.models.market.assumptions import formula_end, formula_fault, formula_reach
from adp.models.market.formula import parse
from adp.models.market.shapes import Form, Shape


def number_fault(name: str, value: object) -> str | None:
    """Why `value` is no usable number, if it is not."""
    if isinstance(value, bool) or not isinstance(value, Real) or value != value:
        return f"{name} is {value!r}, which is not a number. Give a finite number."
    if value > MAX_MAGNITUDE or -value > MAX_MAGNITUDE:  # type: ignore[operator]
        return f"{name} is too large. Give a finite number below {MAX_MAGNITUDE:g} in size."
    if 0 < abs(float(value)) < 1 / MAX_MAGNITUDE:
        return f"{name} is too near 0 ({value}). Give 0, or change the units."
    return None


class Curve(ABC):
    """The price at which a type arrives at each rate from 0 to `max_rate`."""

    kind: ClassVar[str]
    parameters: ClassVar[tuple[str, ...]]
    max_rate: float | None
    stretch: float = 1.0

    @property
    @abstractmethod
    def shape(self) -> Shape:
        """The curve as a member of a family that the kernels know."""

    @abstractmethod
    def scaled(self, eta: float) -> Self:
        """The curve with `eta` times the rate at every price (the paper's Definition 3)."""

    @abstractmethod
    def _assumption_fault(self, side: int) -> str | None: ...

    def end(self, side: int) -> float:
        """The rate at which the curve ends by itself."""
        return math.inf

    def reach(self, side: int) -> float:
        """The largest rate at which the curve may be evaluated."""
        return self.max_rate or min(self.end(side), MAX_MAGNITUDE)

    def faults(self, side: int) -> list[str]:
        """What keeps the curve from meeting the paper's Assumptions 1 and 2."""
        numbers = [name for name in self.parameters if name != "formula"]
        if self.max_rate is not None or isinstance(self, Logit):
            numbers.append("max_rate")
        found = [fault for name in numbers if (fault := number_fault(name, getattr(self, name)))]
        if found:
            return found
        for name in {"scale", "max_rate"}.intersection(numbers):
            if getattr(self, name) <= 0:
                found.append(f"{name} is {getattr(self, name):g}; it must be positive.")
        fault = None if found else self._assumption_fault(side)
        return [fault] if fault else sorted(found)

    def _scaled_top(self, eta: float) -> float | None:
        return None if self.max_rate is None else self.max_rate * eta


def _direction_fault(name: str, value: float, side: int) -> str | None:
    if side * value < 0:
        return None
    if side > 0:
        return f"demand must fall as the price rises, but {name} is {value:g}. Make it negative."
    return f"supply must rise with the price, but {name} is {value:g}. Make it positive."


@dataclass(frozen=True)
class Linear(Curve):
    """price = intercept + slope·rate"""

    intercept: float
    slope: float
    max_rate: float | None = None
    kind = "linear"
    parameters = ("intercept", "slope")

    @property
    def shape(self) -> Shape:
        return Shape(Form.LINEAR, self.intercept, self.slope)

    def scaled(self, eta: float) -> Self:
        return replace(self, slope=self.slope / eta, max_rate=self._scaled_top(eta))

    def end(self, side: int) -> float:
        return -self.intercept / self.slope if side > 0 and self.intercept > 0 else math.inf

    def _assumption_fault(self, side: int) -> str | None:
        return _direction_fault("slope", self.slope, side)


@dataclass(frozen=True)
class Power(Curve):
    """price = scale·rate^exponent"""

    scale: float
    exponent: float
    max_rate: float | None = None
    kind = "power"
    parameters = ("scale", "exponent")

    @property
    def shape(self) -> Shape:
        return Shape(Form.POWER, 0.0, self.scale, self.exponent)

    def scaled(self, eta: float) -> Self:
        return replace(self, scale=self.scale / eta**self.exponent, max_rate=self._scaled_top(eta))

    def _assumption_fault(self, side: int) -> str | None:
        if side > 0 and self.exponent <= -1:
            return (
                f"revenue does not rise with the rate (exponent {self.exponent:g}; it must lie "
                "between -1 and 0). Demand this inelastic has no best price: use a linear or "
                "logit curve."
            )
        if side < 0 and self.exponent > 20:
            return f"exponent is {self.exponent:g}; the limit is 20. Use max_rate for a hard limit."
        return _direction_fault("exponent", self.exponent, side)


@dataclass(frozen=True)
class Exponential(Curve):
    """rate = scale·exp(exponent·price)"""

    scale: float
    exponent: float
    max_rate: float | None = None
    kind = "exponential"
    parameters = ("scale", "exponent")

    @property
    def shape(self) -> Shape:
        return Shape(Form.LOG, -math.log(self.scale) / self.exponent, 1 / self.exponent)

    def scaled(self, eta: float) -> Self:
        return replace(self, scale=self.scale * eta, max_rate=self._scaled_top(eta))

    def end(self, side: int) -> float:
        return self.scale if side > 0 else math.inf

    def _assumption_fault(self, side: int) -> str | None:
        return _direction_fault("exponent", self.exponent, side)


@dataclass(frozen=True)
class Logit(Curve):
    """rate = max_rate / (1 + exp(−intercept − slope·price))"""

    intercept: float
    slope: float
    max_rate: float = field()
    kind = "logit"
    parameters = ("intercept", "slope")

    @property
    def shape(self) -> Shape:
        return Shape(Form.LOGIT, -self.intercept / self.slope, 1 / self.slope)

    def scaled(self, eta: float) -> Self:
        return replace(self, max_rate=self.max_rate * eta)

    def _assumption_fault(self, side: int) -> str | None:
        return _direction_fault("slope", self.slope, side)


@dataclass(frozen=True)
class Formula(Curve):
    """price = formula, an expression in `rate`.

    `stretch` is the scale η applied so far. `analysed` holds SymPy's work on the formula, which
    a saved policy carries so that it loads without SymPy.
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
        from adp.models.market.symbolic import analyse

        return analyse(self.formula)

    def scaled(self, eta: float) -> Self:
        return replace(self, stretch=self.stretch * eta, max_rate=self._scaled_top(eta))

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
