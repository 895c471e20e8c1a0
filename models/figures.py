"""Numbers as people read them."""

from __future__ import annotations

import math


def figure(value: float | None, digits: int = 6) -> str:
    """`digits` significant digits, with thousands separators; a dash for no value."""
    if value is None or not math.isfinite(value):
        return "-"
    if 10 ** (digits - 1) <= abs(value) < 1e15 or (abs(value) >= 1000 and digits < 4):
        return f"{value:,.0f}"
    return f"{value + 0.0:,.{digits}g}"


def interval(value: float | None, error: float | None, digits: int = 6) -> str:
    """A simulated figure with its half-width, or an exact one alone to `digits` digits."""
    if not error or value is None or not math.isfinite(value + error):
        return figure(value, digits)
    decimals = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:,.{decimals}f} ± {error:,.{decimals}f}"


def percent(share: float | None) -> str:
    """A share as a percentage with three significant digits."""
    if share is not None and abs(share) < 1e-6:
        return "under 0.0001%"
    return "-" if share is None else f"{figure(100 * share, 3)}%"


def count(number: int) -> str:
    """A whole number of any size."""
    return f"{number:,}" if number < 10**15 else f"about 10^{math.log10(number):.0f}"
