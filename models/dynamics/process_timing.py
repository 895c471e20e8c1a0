"""How time passes in a process: its clock, horizon and discount, and rates that change."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from adp.errors import suggestion
from adp.models.arrays import Floats, Ints
from adp.models.dynamics.process_parts import Event, PartReader
from adp.models.limits import MAX_MAGNITUDE
from adp.models.market.curves import number_fault

CLOCKS = ("continuous", "steps")
PERIOD_KEYS = ("start", "event", "rate")
#: The most steps in a horizon, and the most different times at which periods start.
MAX_STEPS = 10_000
MAX_PERIOD_ROWS = 5_000_000
#: Rows are checked together, and only so many of the faulty ones are looked at one by one.
_MOST_FAULTS = 60


@dataclass(frozen=True, eq=False)
class RateChanges:
    """Rows in order of time. From `starts[i]` on, the event `events[i]` has `rates[i]`."""

    starts: Floats
    events: Ints
    rates: Floats

    def __len__(self) -> int:
        return len(self.starts)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RateChanges) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return len(self)

    def __repr__(self) -> str:
        rows = hashlib.sha256(self.starts.tobytes() + self.events.tobytes() + self.rates.tobytes())
        return f"<RateChanges {rows.hexdigest()[:16]}>"


NO_PERIODS = RateChanges(np.zeros(0), np.zeros(0, np.int64), np.zeros(0))


def read_clock(process: PartReader) -> str:
    """The `clock` among a process's keys."""
    given = process.values.get("clock", CLOCKS[0])
    clock = str(given).strip().lower()
    if clock not in CLOCKS:
        hint = suggestion(clock, CLOCKS) or ' Give "continuous" or "steps".'
        process.fault("clock", f"clock is {given!r}.{hint}")
        return CLOCKS[0]
    return clock


def read_horizon(process: PartReader, clock: str) -> float | None:
    """The `horizon`, which is an int where it counts steps."""
    if "horizon" not in process.values:
        return None
    given = process.values["horizon"]
    if clock == "steps":
        return process.whole("horizon", "horizon", given, 1, MAX_STEPS)
    if number_fault("horizon", given) or given <= 0:
        process.fault("horizon", f"horizon is {given!r}. Give a length of time above 0.")
        return 1.0
    return float(given)


def read_discount(process: PartReader) -> float | None:
    """The `discount`. Over a horizon, 1 is the same as none."""
    given = process.values.get("discount")
    if given is None:
        return None
    is_number = not number_fault("discount", given)
    if is_number and given == 1 and "horizon" in process.values:
        return None
    if not (is_number and 0 < given < 1):
        process.fault(
            "discount",
            f"discount is {given!r}. Give what one unit of money is worth a unit of time earlier, "
            "above 0 and below 1, such as 0.95; or leave it out.",
        )
        return None
    return float(given)


def read_periods(
    process: PartReader, events: Sequence[Event], clock: str, horizon: float | None
) -> RateChanges:
    """The `periods`, given as rows, as columns by name, or as a data frame."""
    columns = _columns(process)
    if columns is None or not len(columns[0]):
        return NO_PERIODS
    if horizon is None:
        process.fault("periods", "periods needs a horizon. Give one, or remove the periods.")
        return NO_PERIODS
    positions = {event.name: at for at, event in enumerate(events) if not event.curve}
    starts = _numbers(columns[0])
    owners = np.array([positions.get(e, -1) if isinstance(e, str) else -1 for e in columns[1]])
    rates = _numbers(columns[2])
    sound = (starts >= 0) & (starts < horizon) & (owners >= 0)
    sound &= (rates >= 0) & (rates <= MAX_MAGNITUDE)
    if clock == "steps":
        sound &= starts == np.floor(starts)
    for row in np.flatnonzero(~sound)[:_MOST_FAULTS].tolist():
        values = {key: column[row] for key, column in zip(PERIOD_KEYS, columns, strict=True)}
        _explain(_row(process, row, values), events, clock, horizon)

    order = np.lexsort((owners, starts))
    order = order[sound[order]]
    periods = RateChanges(starts[order], owners[order], rates[order])
    repeats = (np.diff(periods.starts) == 0) & (np.diff(periods.events) == 0)
    for row in order[1:][repeats][:_MOST_FAULTS].tolist():
        _row(process, row, {}).fault(
            None, f'"{columns[1][row]}" already has a rate from {starts[row]:g}. Remove one row.'
        )
    if (count := len(np.unique(periods.starts))) > MAX_STEPS:
        process.fault(
            "periods",
            f"periods start at {count:,} different times, and the limit is {MAX_STEPS:,}. "
            "Round the times.",
        )
    return periods


def _row(process: PartReader, row: int, values: Mapping[str, Any]) -> PartReader:
    return process.inner(values, f"period {row + 1}", "periods", row)


def _columns(process: PartReader) -> list[Sequence[Any]] | None:
    """The starts, the events and the rates. None if there are none, or they cannot be told."""
    given = process.values.get("periods")
    if given is None:
        return None
    columns: list[Any]
    if isinstance(given, list | tuple) and all(isinstance(row, Mapping) for row in given):
        keys = set(PERIOD_KEYS)
        odd = [at for at, row in enumerate(given) if not row.keys() <= keys][:_MOST_FAULTS]
        for at in odd:
            _row(process, at, given[at]).allow(PERIOD_KEYS)
        if odd:
            return None
        columns = [[row.get(key) for row in given] for key in PERIOD_KEYS]
    else:
        try:
            columns = [given[key] for key in PERIOD_KEYS]
            columns = [c if isinstance(c, np.ndarray) else list(c) for c in columns]
            (_,) = set(map(len, columns))
        except (KeyError, TypeError, IndexError, ValueError):
            process.fault(
                "periods",
                "periods is no table of start, event and rate. Write periods = "
                '[{ start = 10, event = "arrive", rate = 0.5 }, ...].',
            )
            return None
    if len(columns[0]) > MAX_PERIOD_ROWS:
        process.fault(
            "periods",
            f"periods has {len(columns[0]):,} rows, and the limit is {MAX_PERIOD_ROWS:,}. "
            "Keep only the rows at which a rate changes.",
        )
        return None
    return columns


def _numbers(column: Sequence[Any]) -> Floats:
    """NaN stands for what is no number."""
    if isinstance(column, np.ndarray) and column.dtype.kind in "fiu" and column.ndim == 1:
        return column.astype(float)
    return np.array(
        [x if isinstance(x, float) or not number_fault("", x) else np.nan for x in column], float
    )


def _explain(row: PartReader, events: Sequence[Event], clock: str, horizon: float) -> None:
    """Say what is wrong with a row."""
    if missing := [key for key in PERIOD_KEYS if row.values[key] is None]:
        row.fault(None, f"{missing[0]} is missing. Each row has a start, an event and a rate.")
        return
    by_name = {event.name: event for event in events}
    name = row.values["event"]
    if not isinstance(name, str) or name not in by_name:
        hint = suggestion(str(name), by_name) or " Add it to the events."
        row.fault("event", f'there is no event "{name}".{hint}')
    elif by_name[name].curve:
        row.fault(
            "event",
            f'the rate of "{name}" is chosen on its curve, so periods cannot set it. For demand '
            "that varies, give it a fixed rate, or an event for each fare.",
        )
    row.number("rate", least=0)
    start = row.number("start", least=0)
    if start >= horizon:
        row.fault(
            "start",
            f"start is {start:g}, and time runs from 0 until the horizon, {horizon:g}. "
            "Remove the row, or lengthen the horizon.",
        )
    elif clock == "steps" and start != int(start):
        row.fault("start", f"start is {start:g}. Give a step's number, counted from 0.")
