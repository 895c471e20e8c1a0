"""From dates and clock times to a market's own time."""

from __future__ import annotations

import re
from datetime import datetime, timedelta

from adp.errors import InputError
from adp.files.tables.cells import quoted
from adp.models.market.market import Market

#: A number in the market's unit, or a clock time as a `datetime` or as text.
Time = float | datetime | str

TIME_OF_DAY = re.compile(r"\s*\d\d?:\d\d(:\d\d)?\s*")

# A Monday, so that a cycle of a day starts at midnight and one of a week on Monday.
_ORIGIN = datetime(1970, 1, 5)
_SECONDS = {"s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60, "h": 3600, "hr": 3600}
_SECONDS |= {"hour": 3600, "d": 86_400, "day": 86_400, "week": 604_800}


def known_time_unit(market: Market) -> timedelta | None:
    """How long the market's unit of time is; None if it names none that is known."""
    word = (market.time_unit or "").strip().casefold()
    seconds = _SECONDS.get(word, _SECONDS.get(word.removesuffix("s")))
    return timedelta(seconds=seconds) if seconds else None


def time_unit(market: Market) -> timedelta:
    """How long the market's unit of time is."""
    if unit := known_time_unit(market):
        return unit
    word = (market.time_unit or "").strip()
    cause = f"its time_unit is {quoted(word)}" if word else "it has no time_unit"
    raise InputError(
        f'Clock times cannot be read for "{market.name}", since {cause}. Give the market one, such '
        'as time_unit = "hour", and solve it again.'
    )


def read_moment(text: str) -> float | datetime:
    """A number, a date with a time in ISO 8601, or a time of day such as 17:30."""
    text = text.strip()
    if TIME_OF_DAY.fullmatch(text):
        text = f"{_ORIGIN.date()} {'0' * (text[1] == ':')}{text}"
    for read in (float, datetime.fromisoformat):
        try:
            return read(text)
        except ValueError:
            continue
    raise InputError(
        f"The time is {quoted(text)}. Give a number in the market's unit of time, or a clock time "
        "such as 2025-11-03T08:15:00."
    )


def market_time(moment: datetime, market: Market, unit: timedelta | None = None) -> float:
    """The market's time at a moment. A schedule follows the clock as it is written."""
    ahead = None if market.cycle else moment.utcoffset()
    passed = moment.replace(tzinfo=None) - _ORIGIN - (ahead or timedelta())
    return passed / (unit or time_unit(market))
