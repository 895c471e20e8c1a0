"""Numbers as people read them, with no more digits than are known."""

from __future__ import annotations

import math
from collections.abc import Callable

#: A half-width that starts with these digits or less keeps two of them, and any other keeps one.
_TWO_DIGITS_UP_TO = 3.5
#: A half-width below this share of its figure was left by rounding.
_ROUNDING_NOISE = 1e-12
_ABOUT_ZERO = "0 to within "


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
    if value is None or not error or is_exact(value, error):
        return figure(value, digits)
    return to_places(value, error, decimals(error))


def to_places(value: float, error: float, places: int) -> str:
    """A figure to these decimal places, and a half-width that is no less than the last of them.

    A figure that is smaller than its half-width has no known digit, so only its size is bounded.
    """
    if not math.isfinite(value):
        return "-"
    if is_exact(value, error):
        return fixed(value, places)
    shown_error = max(error, 10.0**-places)
    if is_noise(value, error) or is_noise(round(value, places), round(shown_error, places)):
        return _ABOUT_ZERO + at_most(abs(value) + error, 2)
    return f"{fixed(value, places)} ± {fixed(shown_error, places)}"


def brief(value: float, error: float, places: int | None = None) -> str:
    """As `interval`, but to three significant digits, or to `places`, however precise it is."""
    if places is None:
        if is_exact(value, error):
            return figure(value, 3)
        places = max(places_of(value, 3), 0)
    if not is_exact(value, error):
        places = min(places, decimals(error))
    return to_places(value, error, places)


def size(value: float, error: float, places: int | None = None) -> str:
    """As `brief`, for a cell that is never negative: one with no known digit is "< 0.3"."""
    text = brief(value, error, places) if places is None else to_places(value, error, places)
    return text.replace(_ABOUT_ZERO, "< ")


def change(value: float, error: float, places: int) -> str:
    """A difference with its sign, for a cell. One within the noise or the rounding is "≈ 0"."""
    text = to_places(value, error, places)
    if text.startswith(_ABOUT_ZERO) or (text != "-" and not round(value, places)):
        return "≈ 0"
    return "+" * (value > 0) + text


def is_exact(value: float, error: float) -> bool:
    """Whether a half-width is none, or no more than rounding would leave."""
    return not _ROUNDING_NOISE * abs(value) < error < math.inf


def is_noise(value: float, error: float) -> bool:
    """Whether a half-width exceeds its figure, so that not even the sign is known."""
    return error > abs(value)


def places_of(value: float, digits: int) -> int:
    """The decimal places that show so many significant digits."""
    return digits - 1 - math.floor(math.log10(abs(value) or 1.0))


def decimals(error: float) -> int:
    """The decimal places that a half-width supports; −1 stands for tens."""
    return -math.floor(math.log10(error / _TWO_DIGITS_UP_TO))


def fixed(value: float, places: int) -> str:
    """A figure rounded to some decimal places, which may be negative."""
    return f"{round(value, places) + 0.0:,.{max(places, 0)}f}"


def percent(share: float | None, error: float | None = None) -> str:
    """A share as a percentage: to three significant digits at most, with any half-width."""
    if share is None or not math.isfinite(share):
        return "-"
    if 0 < abs(share) < 1e-6:
        return "under 0.0001%"
    return with_percent_signs(brief(100 * share, 100 * (error or 0.0)))


def with_percent_signs(text: str) -> str:
    """Such as "4.2% ± 0.1%" for "4.2 ± 0.1"."""
    return text if text in ("-", "≈ 0") else text.replace(" ±", "% ±") + "%"


def counted(number: int, noun: str) -> str:
    """Such as "1 zone" or "1,200 zones"."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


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
