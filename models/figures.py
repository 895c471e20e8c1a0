"""Numbers as people read them, with no more digits than are known."""

from __future__ import annotations

import math
from collections.abc import Callable

#: A half-width that starts with these digits or less keeps two of them, and any other keeps one.
_TWO_DIGITS_UP_TO = 3.5
_ROUNDING_NOISE = 1e-12


def figure(value: float | None, digits: int = 6) -> str:
    """`digits` significant digits, with thousands separators; a dash for no value."""
    if value is None or not math.isfinite(value):
        return "-"
    if 10 ** (digits - 1) <= abs(value) < 1e15 or (abs(value) >= 1000 and digits < 4):
        return f"{value:,.0f}"
    return f"{value + 0.0:,.{digits}g}"


def at_most(value: float, digits: int = 6) -> str:
    """An upper bound, rounded up so that what is printed still is one."""
    return figure(_rounded(value, digits, math.ceil), digits)


def at_least(value: float, digits: int = 6) -> str:
    """A lower bound, rounded down."""
    return figure(_rounded(value, digits, math.floor), digits)


def interval(value: float | None, error: float | None, digits: int = 6) -> str:
    """A simulated figure down to its half-width's digits, or an exact one to `digits` digits."""
    if value is None or not error or not _ROUNDING_NOISE * abs(value) < error < math.inf:
        return figure(value, digits)
    places = decimals(error)
    return f"{fixed(value, places)} ± {fixed(error, places)}"


def decimals(error: float) -> int:
    """The decimal places that a half-width supports; −1 stands for tens."""
    return -math.floor(math.log10(error / _TWO_DIGITS_UP_TO))


def fixed(value: float, places: int) -> str:
    """A figure rounded to some decimal places, which may be negative."""
    return f"{round(value, places) + 0.0:,.{max(places, 0)}f}"


def percent(share: float | None, error: float | None = None) -> str:
    """A share as a percentage: with its half-width, or else to three significant digits."""
    if share is None or not math.isfinite(share):
        return "-"
    if 0 < abs(share) < 1e-6:
        return "under 0.0001%"
    return interval(100 * share, error and 100 * error, 3).replace(" ±", "% ±") + "%"


def count(number: int) -> str:
    """A whole number of any size."""
    return f"{number:,}" if number < 10**15 else f"about 10^{math.log10(number):.0f}"


def _rounded(value: float, digits: int, direction: Callable[[float], int]) -> float:
    if not value or not math.isfinite(value):
        return value
    unit = min(10.0 ** (math.floor(math.log10(abs(value))) + 1 - digits), 1.0)
    steps = value / unit
    return unit * (
        round(steps) if math.isclose(steps, round(steps), rel_tol=1e-14) else direction(steps)
    )
