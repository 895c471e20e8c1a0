"""What every demand or supply curve provides. `side` is +1 for customers and −1 for servers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple, Self

from adp.errors import InputError
from adp.models.limits import MAX_MAGNITUDE
from adp.models.market.fields import number_fault, positive_fault
from adp.models.market.shapes import Shape


class Today(NamedTuple):
    """The point that a curve was drawn through, and its elasticity there."""

    rate: float
    price: float
    elasticity: float


class Curve(ABC):
    """The price at which a type arrives at each rate from 0 to `max_rate`."""

    kind: ClassVar[str]
    parameters: ClassVar[tuple[str, ...]]
    needs_max_rate: ClassVar[bool] = False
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
        if max_rate is not None or cls.needs_max_rate:
            faults.append(number_fault("max_rate", max_rate))
        if not any(faults):
            if not 1e-3 <= abs(elasticity) <= 50:
                faults.append(
                    f"elasticity is {elasticity:g}; its size must lie between 0.001 and 50. Give "
                    "the % change of the rate for 1% more price, such as -1.5 for customers."
                )
            if max_rate is not None and (
                max_rate < rate or (max_rate == rate and cls.needs_max_rate)
            ):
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
        if self.max_rate is not None or self.needs_max_rate:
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
        return direction_fault("elasticity", elasticity, side)

    def _scaled_rates(self, eta: float) -> dict[str, Any]:
        top = None if self.max_rate is None else self.max_rate * eta
        if self.today is None:
            return {"max_rate": top}
        return {"max_rate": top, "today": self.today._replace(rate=self.today.rate * eta)}


def direction_fault(name: str, value: float, side: int) -> str | None:
    """Why a slope or an elasticity has the wrong sign for its side, if it has."""
    if side * value < 0:
        return None
    if side > 0:
        return f"demand must fall as the price rises, but {name} is {value:g}. Make it negative."
    return f"supply must rise with the price, but {name} is {value:g}. Make it positive."
