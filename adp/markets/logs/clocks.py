"""Joining a date and a time of day that a log keeps in two columns."""

from __future__ import annotations

import re
from dataclasses import replace

from adp.files.tables.cells import clean
from adp.markets.logs.database import Database
from adp.markets.logs.source import Source

_SAMPLE_ROWS = 2000
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]\.?m\.?)? ?(z|[+-]\d\d(:?\d\d)?)?", re.I)
_DIGITS = re.compile(r"(\d{1,6})(\.0)?")
# What a date gains when it is stored or exported as a moment.
_MIDNIGHT = r"(?i)[ T](0?0:00(:00(\.0+)?)?(Z|[+-][\d:]+)?|12:00(:00)? AM)$"


def join_dates(database: Database, source: Source) -> tuple[Source, bool]:
    """The source with dates put before times that lack them, and whether ends borrow the start's.

    The columns of dates are dropped either way.
    """
    dates = [role for role in ("date", "end_date") if role in source.titles]
    if not dates:
        return source, False
    joined = {}
    used = set()
    for role, own_date in (("time", "date"), ("end_time", dates[-1])):
        if {role, own_date} <= source.titles.keys() and (clock := _clock(database, source, role)):
            joined[role] = (
                f"regexp_replace({own_date}::VARCHAR, '{_MIDNIGHT}', '') || ' ' || {clock}"
            )
            used.add(own_date)
    columns = [f"{joined.get(role, role)} AS {role}" for role in source.titles if role not in dates]
    query = f"SELECT {', '.join(columns)}, slipped FROM ({source.query})"
    titles = {role: title for role, title in source.titles.items() if role not in {*dates} - used}
    return replace(source, query=query, titles=titles), "end_time" in joined and dates == ["date"]


def _clock(database: Database, source: Source, role: str) -> str | None:
    """The SQL for a column's times of day as text with colons, if such times are what it holds."""
    text = f"trim({role}::VARCHAR)"
    query = f"SELECT {text} FROM ({source.query}) WHERE {text} <> '' LIMIT {_SAMPLE_ROWS}"
    cells = [clean(cell) for (cell,) in database.rows(query)]
    if 2 * sum(_CLOCK.fullmatch(cell) is not None for cell in cells) > len(cells):
        return text
    digits = [found[1] for cell in cells if (found := _DIGITS.fullmatch(cell))]
    if 2 * len(digits) <= len(cells):
        return None
    # 815, 0815 and 081500 are all a quarter past eight. Numbers have lost their leading zeros, and
    # the first rows may all be near midnight, so the whole column decides.
    bare = rf"regexp_extract({text}, '^(\d{{1,6}})(\.0)?$', 1)"
    ((width, top_second),) = database.rows(
        f"SELECT max(length({bare})), approx_quantile(TRY_CAST({bare} AS INT) % 100, 0.9) "
        f"FROM ({source.query})"
    )
    if width <= 2 or top_second >= 60:
        return None  # Hours alone, or a count of seconds or minutes.
    padded = f"rpad(lpad(nullif({bare}, ''), {4 if width <= 4 else 6}, '0'), 6, '0')"
    return rf"regexp_replace({padded}, '(..)(..)(..)', '\1:\2:\3')"
