"""Which rows of a log are trips, and why each of the others is not."""

from __future__ import annotations

from adp.files.tables.cells import quoted
from adp.markets.logs.account import REPEATED
from adp.markets.logs.period import LogPeriod
from adp.markets.logs.reading import LogRows
from adp.markets.logs.values import DAY, HOUR

# An amount this many times the median is a slip of the keyboard, and would swamp a zone's mean.
_ABSURD = 200
_SAMPLE_ROWS = 20_000
# The minutes to which published logs round their times, and the share of times that must fit.
_ROUNDINGS = (60, 30, 15, 10, 5, 1)
_MOSTLY = 0.99
# Clocks go back early on a Sunday, in autumn north or south. Day 3 of 1970 was a Sunday.
_CLOCKS_GO_BACK = (
    f"(clock // {DAY} % 7 = 3 AND clock % {DAY} < 4 * {HOUR} "
    "AND month(make_timestamp(clock)) IN (3, 4, 10, 11))"
)


def screen_rows(rows: LogRows, period: LogPeriod) -> tuple[str, list[str]]:
    """The rows with `took`, a trip's length, and `reason`; and the reasons in words.

    `reason` is 0 for a trip. Otherwise it counts from 1 to the first reason that holds.
    """
    tests = _tests(rows, period)
    cases = " ".join(f"WHEN {test} THEN {at}" for at, test in enumerate(tests.values(), 1))
    # On a bare clock, a trip that runs through the change seems to end before it starts.
    is_bare = None in rows.values.offsets
    went_back = f"gap < 0 AND gap >= -{HOUR} AND {_CLOCKS_GO_BACK}" if is_bare else "false"
    query = (
        f"(SELECT *, (CASE {cases} ELSE 0 END)::TINYINT AS reason FROM (SELECT *, "
        f"gap + CASE WHEN {went_back} THEN {HOUR} ELSE 0 END AS took "
        f"FROM (SELECT *, end_instant - instant AS gap FROM {rows.values.query})))"
    )
    return query, list(tests)


def rounding_minutes(rows: LogRows) -> int:
    """The step to which the log's times are rounded, in minutes; 0 if they have seconds."""
    steps = (minutes * HOUR // 60 for minutes in _ROUNDINGS)
    fits = ", ".join(
        f"avg((clock % {step} = 0 AND coalesce(end_instant - instant, 0) % {step} = 0)::INT)"
        for step in steps
    )
    (shares,) = rows.database.rows(f"SELECT {fits} FROM {_sample(rows)} WHERE clock IS NOT NULL")
    pairs = zip(_ROUNDINGS, shares, strict=True)
    return next((minutes for minutes, share in pairs if (share or 0) >= _MOSTLY), 0)


def _sample(rows: LogRows) -> str:
    return f"(FROM {rows.values.query} LIMIT {_SAMPLE_ROWS})"


def _tests(rows: LogRows, period: LogPeriod) -> dict[str, str]:
    values = rows.values
    time = quoted(values.titles["time"])
    tests = {
        "it has more cells than the header": "slipped",
        f"{time} is missing or cannot be read{values.example('time')}": "instant IS NULL",
        REPEATED: "repeated",
        f"the date is outside {period}": (
            f"clock NOT BETWEEN {period.since * DAY} AND {(period.until + 1) * DAY - 1}"
        ),
    }
    for role in (role for role in ("fare", "pay") if role in values.titles):
        title = quoted(values.titles[role])
        ((median,),) = rows.database.rows(
            f"SELECT median({role}) FROM {_sample(rows)} WHERE {role} > 0 AND isfinite({role})"
        )
        most = float(f"{_ABSURD * median:.0e}") if median else 1e30
        tests |= {
            f"{title} is missing or no number{values.example(role)}": (
                f"{role} IS NULL OR isnan({role})"
            ),
            f"{title} is 0 or less": f"{role} <= 0",
            f"{title} is over {most:,g}, hundreds of times the usual": f"{role} > {most:e}",
        }
    return tests | {"the trip ends before it starts": "took < 0"}
