"""Times as a policy takes them: numbers in the market's unit."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

from adp.errors import InputError
from adp.models.limits import MAX_MAGNITUDE


def checked_time(time: Any) -> float:
    """A time in the market's unit, as a float."""
    is_number = type(time) is float or (isinstance(time, Real) and not isinstance(time, bool))
    if not (is_number and -MAX_MAGNITUDE < time < MAX_MAGNITUDE):
        raise InputError(f"The time is {time!r}. Give a number, in the market's unit of time.")
    return float(time)


def repricing_number(time: float, interval: float) -> int:
    """The number of the last multiple of `interval`, counting one that rounding alone hides."""
    count = time / interval
    return math.floor(count + 1e-9 + 4 * math.ulp(count))
