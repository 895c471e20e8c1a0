"""How much time a log covers, from a column that says when each row happened."""

from __future__ import annotations

import math

import numpy as np

from adp.errors import InputError
from adp.files.tables.cells import Cell, Unreadable, caution, quoted
from adp.files.tables.dates import read_moment
from adp.files.tables.numbers import read_number
from adp.files.tables.table import DataTable
from adp.models.arrays import Floats
from adp.models.figures import figure, percent
from adp.models.market.fields import seconds_in

#: Numbers this large count from 1970: in seconds, or in thousandths, millionths or less of one.
_LEAST_UNIX_TIME = 1e9
#: A column holds dates if most of these first rows do.
_ROWS_TO_RECOGNISE = 20
#: The share of a log's time that long gaps may take without a warning.
_MOST_IDLE = 0.1
#: A spreadsheet's numbers for the days of the years 2000 to 2063.
_SERIAL_DAYS = (36_526, 60_000)


def time_column(table: DataTable, quantity: str) -> str:
    """The one column of dates in a log of single requests."""

    def is_date(cell: Cell) -> bool:
        return bool(_seconds(cell, False) or _seconds(cell, True))

    head = table.rows[:_ROWS_TO_RECOGNISE]
    found = [
        title
        for column, title in enumerate(table.header)
        if title and 2 * sum(is_date(row.cell(column)) for row in head) > len(head)
    ]
    if len(found) == 1:
        return found[0]
    choices = f" ({' or '.join(map(quoted, found))})" if found else ""
    raise InputError(
        f"{table.place}: {quoted(quantity)} is only ever 0 or 1, so each row looks like a single "
        "request. That gives a chance of accepting, and a market needs a rate for each unit of "
        f"time. Name the column of the requests' times with --time{choices}. If the rows are "
        "periods, give their lengths with --exposure."
    )


def duration(table: DataTable, name: str, time_unit: str) -> float:
    """From the first time to the last, and one mean gap more, in the unit of time."""
    times = np.unique(_times(table, name, seconds_in(time_unit) or 1.0))
    if len(times) < 2:
        raise InputError(
            f"{table.place}: {quoted(name)} holds fewer than two different times, so the log's "
            "length is unknown. Name another column with --time."
        )
    gaps = np.diff(times)
    length = float(gaps.mean() * len(times))
    # Steady arrivals would leave a gap this long in about one log in a thousand.
    idle = gaps[gaps > math.log(1000 * len(gaps)) * np.median(gaps) / math.log(2)].sum()
    if idle > _MOST_IDLE * length:
        caution(
            f"{table.place}: long gaps in {quoted(name)} take up {percent(idle / length)} of the "
            f"log's time, and the longest is {figure(gaps.max(), 3)}. They count as time with no "
            "requests. If the log was off then, the rates are too low: fit one stretch of it."
        )
    return length


def _times(table: DataTable, name: str, unit: float) -> Floats:
    """Dates are converted to the unit of time. Other numbers are taken to be in it."""
    (column,) = table.require([name])
    dates = _dates(table, column)
    is_dated = any(date is not None for date in dates)
    values = dates if is_dated else table.numbers(column)
    for row, value in zip(table.rows, values, strict=True):
        if row.cell(column) != "" and not (isinstance(value, float) and math.isfinite(value)):
            raise InputError(
                f"{table.place_of(row)}: {name} is no time. Write the whole column like "
                "2026-01-31 17:30:00, or as numbers."
            )
    times: Floats = np.array([value for value in values if isinstance(value, float)])
    if is_dated:
        return times / unit
    if len(times) and times.min() >= _LEAST_UNIX_TIME:
        thousands = math.log10(times.min() / _LEAST_UNIX_TIME) // 3
        return times / (unit * math.pow(1000, thousands))
    if len(times) and _SERIAL_DAYS[0] <= times.min() <= times.max() <= _SERIAL_DAYS[1]:
        caution(
            f"{table.place}: {quoted(name)} was read as numbers in the market's unit of time. If "
            "they are a spreadsheet's dates, the rates are per day: format the column as dates."
        )
    return times


def _dates(table: DataTable, column: int) -> list[float | None]:
    """Seconds since 1970. The column itself must show whether the day or the month is first."""
    cells = [row.cell(column) for row in table.rows]
    month_first = [_seconds(cell, False) for cell in cells]
    day_first = [_seconds(cell, True) for cell in cells]
    if month_first.count(None) != day_first.count(None):
        return min(month_first, day_first, key=lambda dates: dates.count(None))
    # Only the lengths of time matter, so a log of one day reads alike either way.
    if len({round(a - b) for a, b in zip(month_first, day_first, strict=True) if a and b}) > 1:
        raise InputError(
            f"{table.place}: the dates in {quoted(table.header[column])}, such as "
            f"{quoted(cells[0])}, may have the day or the month first. Write them like 2026-01-31."
        )
    return month_first


def _seconds(cell: Cell, day_first: bool) -> float | None:
    is_text = isinstance(cell, str) and isinstance(read_number(cell), Unreadable)
    return read_moment(str(cell), day_first) if is_text else None
