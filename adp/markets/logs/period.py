"""The days that a log covers, apart from the stray dates that a wrong clock leaves in it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from adp.errors import InputError
from adp.files.tables.cells import quoted
from adp.files.tables.dates import EPOCH
from adp.markets.logs.layout import Layout
from adp.markets.logs.reading import LogRows
from adp.markets.logs.values import DAY, HOUR
from adp.models.arrays import Flags, Floats, Ints

# Time at either end is outside the period if trips come in it at under this share of their usual
# rate. Quiet nights run at about a tenth.
_LEAST_RATE = 0.05
_MOST_CUT = 0.1
# A day of real business, however slow, has at least this many trips and this share of the mean
# day's, over this many hours. A wrong clock leaves fewer, or leaves them around midnight.
_FEWEST_TRIPS = 5
_LEAST_SHARE = 0.02
_FEWEST_HOURS = 6
# Strays are worth a warning if there are more than these, and this share of all trips.
_USUAL_STRAYS = 10
_USUAL_STRAY_SHARE = 0.002
# The year 2200: later times are not dates that anyone meant.
_LAST_DAY = 84_000


@dataclass(frozen=True)
class LogPeriod:
    """The first and last day to keep, counted from 1970, with warnings of that choice."""

    since: int
    until: int
    notes: tuple[str, ...]

    def __str__(self) -> str:
        return f"{_date(self.since)} to {_date(self.until)}"


def find_period(rows: LogRows, layout: Layout) -> LogPeriod:
    """The period, as the user gives it or else as the trips show it. This is a pass over them."""
    found = rows.database.columns(
        "SELECT count(*) AS trips, min(clock) AS first, max(clock) AS last, "
        f"clock // {DAY} AS day FROM {rows.values.query} "
        f"WHERE clock BETWEEN 0 AND {_LAST_DAY * DAY} AND NOT repeated GROUP BY day ORDER BY day"
    )
    days = found["day"]
    trips = found["trips"]
    _check_times(rows, found["last"])
    first, last = _busy_days(trips, found["first"] / HOUR, found["last"] / HOUR)
    is_real = (trips >= max(_FEWEST_TRIPS, _LEAST_SHARE * trips[first : last + 1].mean())) & (
        found["last"] - found["first"] >= _FEWEST_HOURS * HOUR
    )
    # A slump is told from strays by going on from day to day.
    while first > 0 and is_real[first - 1] and days[first] - days[first - 1] == 1:
        first -= 1
    while last + 1 < len(days) and is_real[last + 1] and days[last + 1] - days[last] == 1:
        last += 1
    since = int(days[first]) if layout.since is None else _day("--since", layout.since)
    until = int(days[last]) if layout.until is None else _day("--until", layout.until)
    is_kept = (since <= days) & (days <= until)
    if not is_kept.any():
        raise InputError(
            f"{rows.database.place}: no trip lies within --since and --until. It covers "
            f"{_date(days[first])} to {_date(days[last])}."
        )
    is_cut = ((days < since) & (layout.since is None)) | ((days > until) & (layout.until is None))
    are_many = trips[is_cut].sum() > _USUAL_STRAYS + _USUAL_STRAY_SHARE * trips.sum()
    is_doubtful = is_cut & (is_real | are_many)
    return LogPeriod(since, until, tuple(_warnings(days, trips, is_kept, is_doubtful)))


def _check_times(rows: LogRows, lasts: Ints) -> None:
    place = rows.database.place
    title = quoted(rows.values.titles["time"])
    if not any(rows.files.values()):
        raise InputError(f"{place}: the log has no rows. Give a row for each trip.")
    if not len(lasts):
        raise InputError(
            f"{place}: no time in {title} can be read{rows.values.example('time')}. Give a date "
            "and a time, such as 2025-11-03 08:15:00. If they are in two columns, name the date's "
            "with --date."
        )
    if not (lasts % DAY).any():
        raise InputError(
            f"{place}: {title} has dates but no times of day. Give --time a column with both. If "
            "they are in two columns, give --date the dates and --time the times."
        )


def _busy_days(counts: Ints, firsts: Floats, lasts: Floats) -> tuple[int, int]:
    """The indices of the first and last day to keep, given each day's trips and their span.

    Each end is placed where the trips kept most exceed those of the least rate. So a stray costs
    all the empty time that it would add, and the first minutes of a real day cost nothing.
    """
    after = np.cumsum(counts)
    before = after - counts
    total = after[-1]
    ranks = np.column_stack([before, after]).ravel()
    times = np.column_stack([firsts, lasts]).ravel()
    early, late = np.interp([total / 4, 3 * total / 4], ranks, times)
    # Less than a day would take the rate of a rush hour for the usual one.
    least_rate = _LEAST_RATE * total / 2 / max(late - early, 24.0)
    heads = np.where(before <= _MOST_CUT * total, least_rate * firsts - before, -np.inf)
    tails = np.where(after >= (1 - _MOST_CUT) * total, after - least_rate * lasts, -np.inf)
    return int(heads.argmax()), int(tails.argmax())


def _warnings(days: Ints, trips: Ints, is_kept: Flags, is_doubtful: Flags) -> Iterator[str]:
    kept = days[is_kept]
    if empty := int(kept[-1] - kept[0] + 1 - len(kept)):
        yield (
            f"{empty:,} of the log's days have no trip, and count as days with no demand. If "
            "they are missing from it, rates are too low: use --since and --until."
        )
    if is_doubtful.any():
        cut = days[is_doubtful]
        yield (
            f"{trips[is_doubtful].sum():,} trips on {len(cut):,} quiet days, between "
            f"{_date(cut[0])} and {_date(cut[-1])}, were cut as stray dates. If they are real, "
            "keep them with --since and --until."
        )


def _day(flag: str, given: date | str) -> int:
    try:
        return (date.fromisoformat(str(given)[:10]) - EPOCH).days
    except ValueError:
        raise InputError(f"{flag}: {quoted(given)} is no date. Write it as 2025-11-30.") from None


def _date(day: int) -> date:
    return EPOCH + timedelta(days=int(day))
