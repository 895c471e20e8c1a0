"""Dates, times and time zones as logs spell them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from datetime import date
from functools import lru_cache

from adp.errors import InputError
from adp.files.tables.cells import clean, quoted

#: Stands for the time of day, between the text before it and the text after it.
GAP = "|"
#: Splits text around a time of day: head, hour, minute, second, "a" or "p", and tail. DuckDB reads
#: this pattern too.
CLOCK = (
    r"(?i)^(.*?)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?"
    "(?:[ \t\u00a0\u202f]*([ap])\\.?m\\.?)?(.*)$"
)
EPOCH = date(1970, 1, 1)

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_IDLE_WORDS = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*|st|nd|rd|th|t|at|of|uhr|h")
# Hours east of Greenwich. Names that several zones share, such as IST, are left out; CST is
# taken for North America's.
_OFFSETS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2,
    "eest": 3, "jst": 9, "kst": 9, "sgt": 8, "hkt": 8, "aest": 10, "aedt": 11, "est": -5,
    "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7,
}  # fmt: skip
_OFFSET = re.compile(r"\|\s*(?:utc|gmt)?\s*([+−-])(\d\d?)(?::?(\d\d))?(?!\d)(?:\s*[\[(].*)?")
_YEAR_LAST = re.compile(r"(?<![\d/.-])(\d\d?)([/. -])(\d\d?)\2 ?(?:\d{4}|\d\d)(?!\d)")


class AmbiguousDates(InputError):
    """A file's own dates do not tell whether the day or the month comes first."""


def day_comes_first(
    texts: Iterable[tuple[str, int]], place: str, elsewhere: bool | None
) -> bool | None:
    """Whether 01/02/2025 is in February, judged from each text and the rows that have it.

    Where no date tells, the answer is what the rest of the log told, `elsewhere`.
    """
    votes = {True: 0, False: 0}
    doubtful = None
    for text, rows in texts:
        if found := _YEAR_LAST.search(text):
            first = int(found[1])
            second = int(found[3])
            if first > 12 or second > 12 or found[2] == ".":
                votes[second <= 12] += rows
            elif first != second:
                doubtful = found[0]
    fewest, most = sorted(votes.values())
    # A few slips of the pen do not outvote the rest.
    if doubtful and (fewest > most / 100 or (not most and elsewhere is None)):
        cause = "the log has dates in both orders" if most else "no date in the log tells"
        raise AmbiguousDates(
            f"{place}: the date {quoted(doubtful)} is ambiguous: the day or the month may come "
            f"first, and {cause}. Add --day-first or --month-first."
        )
    return votes[True] >= votes[False] if most else elsewhere


def fixed_offset(zone: str) -> float | None:
    """The hours east of Greenwich of a zone that is only an offset, such as "UTC+05:30"."""
    found = _OFFSET.match(GAP + zone.casefold())
    return _hours(found) if found else None


def _hours(offset: re.Match[str]) -> float:
    return (1 if offset[1] == "+" else -1) * (int(offset[2]) + int(offset[3] or 0) / 60)


def read_moment(text: str, day_first: bool) -> float | None:
    """The seconds since 1970 of a date and any time of day. A time with no zone counts as UTC."""
    seconds = 0.0
    if clock := re.match(CLOCK, text):
        head, hour, minute, second, half, tail = clock.groups("")
        hours = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
        seconds = 3600 * hours + 60 * int(minute) + float(second.replace(",", ".") or 0)
        text = head + GAP + tail
    if seconds > 86_400 or not (found := read_date(text, day_first)):
        return None
    day, offset = found
    return (day - EPOCH).days * 86_400 + seconds - 3600 * (offset or 0)


@lru_cache(maxsize=4096)
def read_date(text: str, day_first: bool) -> tuple[date, float | None] | None:
    """The date, and the zone's offset in hours if one is written. None if there is no date."""
    text = clean(text).casefold()
    offset = None
    if zone := _OFFSET.search(text):
        offset = _hours(zone)
        text = text.replace(zone[0], " ")
    month = None
    for word in re.findall(r"[a-z]+", text):
        if word in _OFFSETS:
            offset = _OFFSETS[word] if offset is None else offset
        elif word[:3] in _MONTHS:
            month = _MONTHS.index(word[:3]) + 1
        elif not _IDLE_WORDS.fullmatch(word):
            return None
    numbers = re.findall(r"\d+", re.sub(r"(?<!\d)(\d{4})(\d\d)(\d\d)(?!\d)", r"\1 \2 \3", text))
    if len(numbers) != (2 if month else 3):
        return None
    year = numbers.pop(0 if len(numbers[0]) == 4 else -1)
    if month:
        numbers.insert(0, str(month))
    elif day_first and _YEAR_LAST.search(text):
        numbers.reverse()
    try:
        return date(int(year) + 2000 * (len(year) == 2), *map(int, numbers)), offset
    except (ValueError, OverflowError):
        return None
