"""A trip log, open for reading: which rows are kept, why the others are not, and their sums."""

from __future__ import annotations

import os
import shutil
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from adp.errors import InputError
from adp.files.tables.cells import quoted
from adp.files.tables.decoding import read_bytes
from adp.markets.logs.account import Account
from adp.markets.logs.database import Database, literal, open_database
from adp.markets.logs.layout import USUAL_PAY_SHARE, Layout
from adp.markets.logs.period import covered_days
from adp.markets.logs.source import Source, file_source, frame_source, rewritten
from adp.markets.logs.values import DAY, EPOCH, HOUR, Values, read_values
from adp.markets.logs.zones import natural_order, zone_names
from adp.models.arrays import Floats, Ints
from adp.models.limits import MAX_FILE_BYTES, MAX_LINKS, MAX_TYPES

# An amount this many times the median is a slip of the keyboard, and would swamp a zone's mean.
_ABSURD = 200
_NO_ZONE = "a zone is missing"
# Clocks go back early on a Sunday, in autumn north or south. Day 3 of 1970 was a Sunday.
_CLOCKS_GO_BACK = (
    f"(clock // {DAY} % 7 = 3 AND clock % {DAY} < 4 * {HOUR} "
    "AND month(make_timestamp(clock)) IN (3, 4, 10, 11))"
)


@dataclass(frozen=True, eq=False)
class Routes:
    """Sums over the kept trips, for each pair of zones. Zones are indices into `TripLog.zones`.

    `timed` trips have an end time. The `short` ones among them took `short_hours` in all.
    """

    origins: Ints
    destinations: Ints
    trips: Floats
    fares: Floats
    pay: Floats
    timed: Floats
    short: Floats
    short_hours: Floats


class Trips(NamedTuple):
    """Single trips. Times are hours from the first start, and zones index `TripLog.zones`."""

    starts: Floats
    ends: Floats
    origins: Ints
    destinations: Ints


@contextmanager
def open_log(log: Any, layout: Layout, short_hours: float = 0.0) -> Iterator[TripLog]:
    """Read a file, a folder of Parquet files or a data frame. See `Routes` for `short_hours`."""
    if not isinstance(log, str | os.PathLike):
        if not hasattr(log, "columns"):
            raise InputError(f"The log is a {type(log).__name__}. Give a path or a data frame.")
        with open_database("the data frame", None) as database:
            source = frame_source(database, log, layout)
            yield TripLog(
                database, source, read_values(database, source, layout), layout, short_hours
            )
        return
    path = Path(log)
    if "://" in str(log):
        raise InputError(f"{log}: a log must be on this machine. Download it first.")
    if not path.exists():
        read_bytes(path)
    is_pipe, place = not (path.is_file() or path.is_dir()), str(path)
    file = path.resolve()
    with open_database(place, file if file.is_dir() else file.parent) as database:
        if is_pipe:
            with path.open("rb") as pipe, (file := database.scratch / "piped").open("wb") as copy:
                shutil.copyfileobj(pipe, copy)
        yield TripLog(database, *_read(database, file, layout), layout, short_hours)


def _read(database: Database, file: Path, layout: Layout) -> tuple[Source, Values]:
    import duckdb

    source = file_source(database, file, layout)
    try:
        return source, read_values(database, source, layout)
    except duckdb.Error:
        if not source.is_raw_text or file.stat().st_size > MAX_FILE_BYTES:
            raise
    source = rewritten(database, file, layout)
    return source, read_values(database, source, layout)


class TripLog:
    """Opening it takes two passes: one to find its period, and one to sum its routes."""

    def __init__(
        self, database: Database, source: Source, values: Values, layout: Layout, short_hours: float
    ) -> None:
        self._database, self._values, self._titles = database, values, source.titles
        self._notes: list[str] = []
        reasons = self._reasons(*self._period(layout))
        cases = " ".join(f"WHEN {test} THEN {at}" for at, test in enumerate(reasons.values(), 1))
        self._rows = (
            f"(SELECT *, (CASE {cases} ELSE 0 END)::TINYINT AS reason FROM (SELECT *, "
            f"gap + CASE WHEN gap < 0 AND {self._is_clock_change} THEN {HOUR} ELSE 0 END AS took "
            f"FROM (SELECT *, end_instant - instant AS gap FROM {values.query})))"
        )
        sums = self._sums(round(short_hours * HOUR))
        dropped = Counter[str]()
        for at, reason in enumerate(reasons, 1):
            dropped[reason] = int(sums["trips"][sums["reason"] == at].sum())
        sums = {name: column[sums["reason"] == 0] for name, column in sums.items()}
        self.zones, self._zone_of = self._name_zones(sums)
        origins, ends = (self._indices(sums[name]) for name in ("origin", "destination"))
        kept = (origins >= 0) & (ends >= 0)
        dropped[_NO_ZONE] = int(sums["trips"][~kept].sum())
        if not kept.any():
            causes = [f"{count:,} where {why}" for why, count in (+dropped).most_common()]
            raise InputError(f"{database.place}: no row is a usable trip: {'; '.join(causes)}.")
        pairs, group = np.unique(origins[kept] * len(self.zones) + ends[kept], return_inverse=True)
        names = ("trips", "fares", "pay", "timed", "short", "short_hours")
        totals = (np.bincount(group, sums[name][kept]).astype(float) for name in names)
        self.routes = Routes(pairs // len(self.zones), pairs % len(self.zones), *totals)
        self.account = self._account({name: sums[name][kept] for name in sums}, +dropped)
        #: The share of the fare that a server is taken to be paid; None if the log has the pay.
        self.pay_share = None if "pay" in self._titles else layout.pay_share or USUAL_PAY_SHARE

    def mean_prices(self) -> tuple[Floats, Floats]:
        """Each zone's mean pay and fare, over the trips that start there, or if none does, all."""
        routes, size = self.routes, len(self.zones)
        trips = np.bincount(routes.origins, routes.trips, size)
        pay, fares = (
            np.divide(
                np.bincount(routes.origins, sums, size),
                trips,
                out=np.full(size, sums.sum() / trips.sum()),
                where=trips > 0,
            )
            for sums in (routes.pay, routes.fares)
        )
        return pay if self.pay_share is None else self.pay_share * fares, fares

    def by_hour(self) -> tuple[Floats, Floats]:
        """The trips that start, and those that end, by [hour of the day, zone]."""
        counts = []
        for zone, clock in (("origin", "clock"), ("destination", "clock + coalesce(took, 0)")):
            found = self._database.columns(
                f"SELECT zone::VARCHAR AS zone, hour, trips FROM (SELECT {zone} AS zone, "
                f"({clock}) // {HOUR} % 24 AS hour, count(*) AS trips {self._kept} GROUP BY ALL)"
            )
            counts.append(np.zeros((24, len(self.zones))))
            np.add.at(counts[-1], (found["hour"], self._indices(found["zone"])), found["trips"])
        return counts[0], counts[1]

    def first_trips(self, most: int, on_the_clock: bool) -> Trips:
        """The earliest trips, timed by the local clock or else by the time that has passed."""
        found = self._database.columns(
            f"SELECT {'clock' if on_the_clock else 'instant'} AS start, coalesce(took, 0) AS took, "
            f"origin::VARCHAR AS origin, destination::VARCHAR AS destination {self._kept} "
            f"ORDER BY ALL LIMIT {most}"
        )
        starts = (found["start"] - found["start"][0]) / HOUR
        zones = (self._indices(found[name]) for name in ("origin", "destination"))
        return Trips(starts, starts + found["took"] / HOUR, *zones)

    @property
    def _is_clock_change(self) -> str:
        """Whether a trip that seems to end before it starts ran through a change of the clocks."""
        if None not in self._values.offsets:
            return "false"
        return f"gap >= -{HOUR} AND {_CLOCKS_GO_BACK}"

    @property
    def _kept(self) -> str:
        tests = ["reason = 0", "origin IS NOT NULL", "destination IS NOT NULL"]
        if blanks := ", ".join(literal(cell) for cell, at in self._zone_of.items() if at < 0):
            tests += [f"{end}::VARCHAR NOT IN ({blanks})" for end in ("origin", "destination")]
        return f"FROM {self._rows} WHERE {' AND '.join(tests)}"

    def _period(self, layout: Layout) -> tuple[int, int]:
        """The first and last day, counted from 1970."""
        place, title = self._database.place, quoted(self._titles["time"])
        found = self._database.columns(
            "SELECT count(*) AS trips, min(clock) AS first, max(clock) AS last, "
            f"clock // {DAY} AS day FROM {self._values.query} "
            f"WHERE clock BETWEEN 0 AND {84_000 * DAY} GROUP BY day ORDER BY day"
        )
        if not len(found["day"]):
            cell = self._database.rows(f"SELECT 1 FROM {self._values.query} LIMIT 1")
            cause = f"no time in {title} can be read{self._example('time')}" if cell else "no rows"
            raise InputError(
                f"{place}: the log has {cause}. Give a row for each trip, with a date and a time "
                "such as 2025-11-03 08:15:00."
            )
        if not (found["last"] % DAY).any():
            raise InputError(
                f"{place}: {title} has dates but no times of day. Give --time a column with both."
            )
        since, until = _day("--since", layout.since), _day("--until", layout.until)
        first, last = covered_days(found["trips"], found["first"] / HOUR, found["last"] / HOUR)
        since = int(found["day"][first]) if since is None else since
        until = int(found["day"][last]) if until is None else until
        days = found["day"][(since <= found["day"]) & (found["day"] <= until)]
        if not len(days):
            span = " to ".join(str(_date(day)) for day in found["day"][[first, last]].tolist())
            raise InputError(f"{place}: no trip lies within --since and --until. It covers {span}.")
        if empty := int(days[-1] - days[0] + 1 - len(days)):
            self._notes.append(
                f"{empty:,} of the log's days have no trip, and count as days with no demand. If "
                "they are missing from it, rates are too low: use --since and --until."
            )
        return since, until

    def _reasons(self, since: int, until: int) -> dict[str, str]:
        """Why a row is dropped, with the test for it. The first that holds is counted."""
        time = quoted(self._titles["time"])
        reasons = {
            "it has more cells than the header": "slipped",
            f"{time} is missing or cannot be read{self._example('time')}": "instant IS NULL",
            f"the date is outside {_date(since)} to {_date(until)}": (
                f"clock NOT BETWEEN {since * DAY} AND {(until + 1) * DAY - 1}"
            ),
        }
        for role in (role for role in ("fare", "pay") if role in self._titles):
            title = quoted(self._titles[role])
            median = self._database.rows(
                f"SELECT median({role}) FROM (SELECT {role} FROM {self._values.query} LIMIT 20000) "
                f"WHERE {role} > 0 AND isfinite({role})"
            )[0][0]
            most = float(f"{_ABSURD * median:.0e}") if median else 1e30
            reasons |= {
                f"{title} is missing or no number{self._example(role)}": (
                    f"{role} IS NULL OR isnan({role})"
                ),
                f"{title} is 0 or less": f"{role} <= 0",
                f"{title} is over {most:,g}, hundreds of times the usual": f"{role} > {most:e}",
            }
        return reasons | {"the trip ends before it starts": "took < 0"}

    def _example(self, role: str) -> str:
        cell = self._values.unread.get(role)
        return "" if cell is None else f" (such as {quoted(cell)})"

    def _sums(self, short: int) -> dict[str, Any]:
        is_short = f"took BETWEEN 1 AND {short}"
        wanted = {
            "trips": "count(*)",
            "fares": "sum(fare)",
            "pay": "sum(pay)" if "pay" in self._titles else "0",
            "timed": "count(took)",
            "short": f"count(CASE WHEN {is_short} THEN 1 END)",
            "short_hours": f"sum(CASE WHEN {is_short} THEN took ELSE 0 END::DOUBLE) / {HOUR}",
            "first": "min(instant)",
            "last": "max(instant)",
        }
        # Each sum costs time on every row, and most logs have no offsets.
        clock = "clock" if self._values.time_zone or any(self._values.offsets) else "instant"
        wanted |= {"first_clock": f"min({clock})", "last_clock": f"max({clock})"}
        chosen = ", ".join(f"coalesce({sql}, 0) AS {name}" for name, sql in wanted.items())
        sums = self._database.columns(
            "SELECT * REPLACE (coalesce(origin::VARCHAR, '') AS origin, "
            "coalesce(destination::VARCHAR, '') AS destination) FROM ("
            f"SELECT reason, origin, destination, {chosen} FROM {self._rows} "
            f"GROUP BY reason, origin, destination LIMIT {2 * MAX_LINKS})"
        )
        if len(sums["trips"]) == 2 * MAX_LINKS:
            raise self._too_many(f"over {2 * MAX_LINKS:,} pairs of zones")
        return sums

    def _name_zones(self, sums: dict[str, Any]) -> tuple[list[str], dict[str, int]]:
        """The zones in order, and each cell's index among them; −1 for a cell that names none."""
        counts = Counter[str]()
        for end in ("origin", "destination"):
            for cell, trips in zip(sums[end].tolist(), sums["trips"].tolist(), strict=True):
                counts[cell] += trips
        if len(counts) > MAX_TYPES // 2:
            raise self._too_many(f"{len(counts):,} zones")
        names = zone_names(counts)
        pairs = zip(sums["origin"].tolist(), sums["destination"].tolist(), strict=True)
        used = {cell for pair in pairs if pair[0] in names and pair[1] in names for cell in pair}
        zones = sorted({names[cell] for cell in used}, key=natural_order)
        index = {zone: at for at, zone in enumerate(zones)}
        return zones, {cell: index.get(names.get(cell, ""), -1) for cell in counts}

    def _too_many(self, what: str) -> InputError:
        return InputError(
            f"{self._database.place}: {quoted(self._titles['origin'])} and "
            f"{quoted(self._titles['destination'])} make {what}, which is too many. If they hold "
            "addresses or coordinates, group those into zones first."
        )

    def _indices(self, cells: Any) -> Ints:
        return np.fromiter(map(self._zone_of.__getitem__, cells.tolist()), np.int64, len(cells))

    def _account(self, sums: dict[str, Any], dropped: Counter[str]) -> Account:
        hours = float(sums["last"].max() - sums["first"].min()) / HOUR
        if hours <= 0:
            raise InputError(
                f"{self._database.place}: all its usable trips start at one moment, so they have "
                "no rate. Give a longer log."
            )
        first, last = (
            datetime(1970, 1, 1) + timedelta(microseconds=int(clock))
            for clock in (sums["first_clock"].min(), sums["last_clock"].max())
        )
        values, trips = self._values, int(sums["trips"].sum())
        return Account(
            place=self._database.place,
            trips=trips,
            reasons=dict(dropped.most_common()),
            first=first,
            last=last,
            hours=hours,
            columns=self._titles,
            untimed=trips - int(sums["timed"].sum()),
            time_zone=values.time_zone,
            offsets=frozenset(values.offsets),
            currency=values.currency,
            notes=tuple(self._notes),
        )


def _day(flag: str, given: date | str | None) -> int | None:
    if given is None:
        return None
    try:
        return (date.fromisoformat(str(given)[:10]) - EPOCH).days
    except ValueError:
        raise InputError(f"{flag}: {quoted(given)} is no date. Write it as 2025-11-30.") from None


def _date(day: int) -> date:
    return EPOCH + timedelta(days=day)
