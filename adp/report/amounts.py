"""Amounts in a problem's own currency and unit of time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from adp.models.figures import at_most, brief, interval, percent, places_of

#: Each unit of time that can be split: how many of the next smaller one it holds, and its name.
_SMALLER_UNITS = {
    "week": (7, "day"),
    "day": (24, "hour"),
    "hour": (60, "minute"),
    "minute": (60, "second"),
}
_IN_30_DAYS = {"day": 30.0, "hour": 720.0, "minute": 43_200.0, "second": 2_592_000.0}


@dataclass(frozen=True)
class Amounts:
    """Puts units on figures that are already text. Either unit may be unknown."""

    currency: str | None = None
    time_unit: str | None = None
    #: The words that follow an amount, where it is no rate in `time_unit`.
    span: str | None = None

    @classmethod
    def of(cls, market: Any) -> Amounts:
        """The units that a market names."""
        return cls(market.currency, market.time_unit)

    @property
    def per(self) -> str:
        """Such as "per hour"."""
        return self.span or f"per {self.time_unit or 'unit of time'}"

    @property
    def each(self) -> str:
        """Such as "an hour", for a count of things."""
        if self._time_word in (*_SMALLER_UNITS, "second"):
            return "an hour" if self._time_word == "hour" else f"a {self._time_word}"
        return self.per

    @property
    def month(self) -> float | None:
        """How many units of time make 30 days, if the unit is a known one."""
        return _IN_30_DAYS.get(self._time_word)

    @property
    def unit(self) -> str:
        """Such as "$1"."""
        return self.money("1") if self.currency else "unit of money"

    def money(self, text: str) -> str:
        """Such as "$12 ± 3" or "12 ± 3 EUR": a sign goes before the figure, and a word after."""
        if not self.currency or text == "-":
            return text
        if self.currency[-1].isalpha() or self.currency[-1] == ".":
            return f"{text} {self.currency}"
        return f"{'-' * text.startswith('-')}{self.currency}{text.removeprefix('-')}"

    def estimate(self, value: float, error: float = 0.0, digits: int | None = None) -> str:
        """An amount with its half-width, if it has one."""
        return self.money(interval(value, error, digits or self.digits(value)))

    def share_of_revenue(self, value: float, error: float, revenue: float, whose: str = "") -> str:
        """Such as ", or 4.2% of revenue". Empty where the revenue is too small to measure it by."""
        if not abs(value) < revenue:
            return ""
        return f", or {percent(abs(value) / revenue, error / revenue)} of {whose}revenue"

    def duration_unit(self, typical: float) -> tuple[float, str]:
        """The largest unit in which a typical time is 1 or more, and how many make `time_unit`.

        The name is empty if `time_unit` is none that is known.
        """
        factor = 1.0
        unit = self._time_word
        if unit not in (*_SMALLER_UNITS, "second"):
            return factor, ""
        while unit in _SMALLER_UNITS and factor * typical < 1:
            parts, unit = _SMALLER_UNITS[unit]
            factor *= parts
        return factor, unit

    def duration(self, time: float, error: float = 0.0, like: float | None = None) -> str:
        """Such as "15 minutes", in the unit that suits the time `like`, or else itself."""
        factor, unit = self.duration_unit(time if like is None else like)
        text = brief(factor * time, factor * error)
        return f"{text} {unit}{'s' * (text != '1')}" if unit else text

    def at_most(self, value: float) -> str:
        """An upper bound, rounded up."""
        return self.money(at_most(value, self.digits(value)))

    def digits(self, value: float) -> int:
        """The significant digits to show: six, but no fractions of a cent from 10 up."""
        return min(2 - places_of(value, 0), 6) if self.currency and abs(value) >= 10 else 6

    def flow(self, text: str) -> str:
        """Such as "$12 ± 3 per hour"."""
        return f"{self.money(text)} {self.per}"

    def price_title(self, name: str) -> str:
        """The title of a column or an axis of prices, such as "Fare ($)"."""
        return f"{name} ({self.currency})" if self.currency else name

    def flow_title(self, name: str) -> str:
        """Such as "Profit ($ per hour)"."""
        return f"{name} ({self.currency} {self.per})" if self.currency else f"{name} {self.per}"

    @property
    def _time_word(self) -> str:
        return (self.time_unit or "").lower().removesuffix("s")
