"""The five kinds of demand and supply curve. `side` is +1 for customers and −1 for servers."""

from __future__ import annotations

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

from adp.errors import InputError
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

        Args:
            rate: How many arrive in a unit of time today.
            price: The price at which they do.
            elasticity: The % change of the rate for 1% more price there; negative for customers.
            max_rate: The most that can arrive. A logit curve needs it.

        Returns:
            The curve, with these three figures in `today`.

        Example:
            >>> import adp
            >>> adp.Linear.through(rate=100, price=20, elasticity=-2).intercept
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
        drawn = zip(cls.parameters, cls._parameters_at(*today, max_rate or math.inf), strict=True)
        values: dict[str, Any] = dict(drawn, max_rate=max_rate, today=today)
        return cls(**values)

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

    def to_values(self) -> dict[str, Any]:
        """The curve under the keys of a market file; the inverse of `curve_from`."""
        values = {name: getattr(self, name) for name in self.parameters}
        if self.today:
            # A curve copied with other parameters no longer goes through the point.
            drawn = self._parameters_at(*self.today, self.max_rate or math.inf)
            if all(map(math.isclose, drawn, values.values())):
                values = self.today._asdict()
        return {"curve": self.kind, **values, "max_rate": self.max_rate}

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
        return _direction_fault("slope", self.slope, side)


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
        return _direction_fault("exponent", self.exponent, side)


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
        return _direction_fault("exponent", self.exponent, side)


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
