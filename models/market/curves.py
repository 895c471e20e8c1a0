"""The five kinds of demand and supply curve. `side` is +1 for customers and −1 for servers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

from adp.models.errors import InputError
from adp.models.limits import MAX_MAGNITUDE
from adp.models.market.assumptions import formula_end, formula_fault, formula_reach
from adp.models.market.fields import number_fault as number_fault
from adp.models.market.fields import positive_fault
from adp.models.market.formula import parse
from adp.models.market.shapes import Form, Shape


class Today(NamedTuple):
    """The point that a curve was drawn through, and its elasticity there."""

    rate: float
    price: float
    elasticity: float


class Curve(ABC):
    """The price at which a type arrives at each rate from 0 to `max_rate`."""

    kind: ClassVar[str]
    parameters: ClassVar[tuple[str, ...]]
    max_rate: float | None
    stretch: float = 1.0
    today: Today | None = None

    @classmethod
    def through(
        cls, rate: float, price: float, elasticity: float, max_rate: float | None = None
    ) -> Self:
        """The curve of this kind through today's rate and price, which it remembers.

        Parameters
        ----------
        rate, price : how many arrive in a unit of time today, and at what price.
        elasticity : the % change of the rate for 1% more price there; negative for customers.
        max_rate : the most that can arrive. A logit curve needs it.

        Examples
        --------
        >>> Linear.through(rate=100, price=20, elasticity=-2).intercept
        30.0
        """
        faults = [positive_fault("rate", rate), positive_fault("price", price)]
        faults.append(number_fault("elasticity", elasticity))
        if max_rate is not None or cls is Logit:
            faults.append(number_fault("max_rate", max_rate))
        if not any(faults):
            if not 1e-3 <= abs(elasticity) <= 50:
                faults.append(
                    f"elasticity is {elasticity:g}; its size must lie between 0.001 and 50. Give "
                    "the % change of the rate for 1% more price, such as -1.5 for customers."
                )
            if max_rate is not None and (max_rate < rate or (max_rate == rate and cls is Logit)):
                faults.append(f"max_rate is {max_rate:g}. Raise it above today's rate, {rate:g}.")
        if any(faults):
            raise InputError(*filter(None, faults))
        today = Today(float(rate), float(price), float(elasticity))
        extras: dict[str, Any] = {"max_rate": max_rate, "today": today}
        return cls(*cls._parameters_at(*today, max_rate or math.inf), **extras)

    @staticmethod
    def _parameters_at(
        rate: float, price: float, elasticity: float, top: float
    ) -> tuple[float, float]:
        raise InputError(
            "rate, price and elasticity do not make a formula. Choose a linear, power, "
            "exponential or logit curve."
        )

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
        if self.today and (fault := self._elasticity_fault(self.today.elasticity, side)):
            return [fault]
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

    def _elasticity_fault(self, elasticity: float, side: int) -> str | None:
        return _direction_fault("elasticity", elasticity, side)

    def _scaled_rates(self, eta: float) -> dict[str, Any]:
        top = None if self.max_rate is None else self.max_rate * eta
        if self.today is None:
            return {"max_rate": top}
        return {"max_rate": top, "today": self.today._replace(rate=self.today.rate * eta)}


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
        return _direction_fault("slope", self.slope, side)


@dataclass(frozen=True)
class Power(Curve):
    """price = scale·rate^exponent"""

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
        return _direction_fault("exponent", self.exponent, side)


@dataclass(frozen=True)
class Exponential(Curve):
    """rate = scale·exp(exponent·price)"""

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
        return _direction_fault("exponent", self.exponent, side)


@dataclass(frozen=True)
class Logit(Curve):
    """rate = max_rate / (1 + exp(−intercept − slope·price))"""

    intercept: float
    slope: float
    max_rate: float = field()
    today: Today | None = field(default=None, kw_only=True, repr=False)
    kind = "logit"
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
        return replace(self, stretch=self.stretch * eta, **self._scaled_rates(eta))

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
