"""A trip log, open for reading: its zones, the sums of its routes, and the account of its rows."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from adp.errors import InputError
from adp.files.tables.cells import quoted
from adp.markets.logs.account import REPEATED, Account
from adp.markets.logs.database import literal
from adp.markets.logs.layout import USUAL_PAY_SHARE, Layout
from adp.markets.logs.period import find_period
from adp.markets.logs.reading import LogRows, open_rows
from adp.markets.logs.repeats import fingerprint, twin_warnings
from adp.markets.logs.routes import NOWHERE, SUMS, Routes
from adp.markets.logs.screening import rounding_minutes, screen_rows
from adp.markets.logs.values import HOUR
from adp.markets.logs.zones import (
    is_new_york,
    natural_order,
    placeless_zones,
    respelt_numbers,
    zone_names,
)
from adp.models.arrays import Floats, Ints
from adp.models.limits import MAX_LINKS, MAX_TYPES

#: Times rounded to this many minutes or more hide how long a single short trip took.
COARSE_MINUTES = 5

# A longer trip counts as this long, since a meter left running would swamp a route's mean.
_LONGEST_TRIP = 2 * HOUR
_MOST_SUMS = 3 * MAX_LINKS


class Trips(NamedTuple):
    """Single trips. Times are hours from the first start, and zones index `TripLog.zones`."""

    starts: Floats
    ends: Floats
    origins: Ints
    destinations: Ints


@contextmanager
def open_log(log: Any, layout: Layout, reach: float = 0.0) -> Iterator[TripLog]:
    """Read a file, a folder or a data frame. A trip is short if it takes up to `reach` minutes."""
    with open_rows(log, layout) as rows:
        yield TripLog(rows, layout, reach)


class TripLog:
    """Opening it takes two passes: one to find its period, and one to sum its routes.

    Attributes:
        zones: The names of the zones, in order.
        placeless: The indices of those that stand for no place, such as "unknown".
        routes: The sums over the kept trips.
        pay_share: The share of the fare that a server is taken to be paid; None if it is logged.
        sample_share: The share of all trips that the log holds.
    """

    def __init__(self, rows: LogRows, layout: Layout, reach: float) -> None:
        self._database = rows.database
        self._values = rows.values
        titles = rows.values.titles
        self.pay_share = None if "pay" in titles else layout.pay_share or USUAL_PAY_SHARE
        self.sample_share = layout.sample_share or 1.0
        period = find_period(rows, layout)
        rounding = rounding_minutes(rows)
        self._rows, reasons = screen_rows(rows, period)
        every = self._sums(rows, reach, rounding)
        sums = _select(every, every["reason"] == 0)
        self.zones, self._zone_of = self._name_zones(sums)
        self.placeless = placeless_zones(titles["origin"], self.zones)
        has_origin = self._indices(sums["origin"]) != NOWHERE
        counts = np.bincount(every["reason"], every["trips"], len(reasons) + 1)[1:]
        dropped = Counter(dict(zip(reasons, map(int, counts), strict=True)))
        dropped["a zone is missing"] = int(sums["trips"][~has_origin].sum())
        if not has_origin.any():
            causes = [f"{count:,} where {why}" for why, count in (+dropped).most_common()]
            raise InputError(
                f"{rows.database.place}: no row is a usable trip: {'; '.join(causes)}."
            )
        sums = _select(sums, has_origin)
        self.routes = self._routes(sums)
        notes = (
            *rows.notes,
            *period.notes,
            *_lost_files(rows, every, reasons),
            *twin_warnings(sums["trips"][sums["fingerprint"] > 0], is_rounded=rounding > 0),
            *self._zone_notes(),
        )
        self.account = self._account(sums, +dropped, rows.files, rounding, notes)

    def hourly(self, total: Floats) -> Floats:
        """A sum over the log's trips, as a rate per hour in the whole market."""
        return total / (self.account.hours * self.sample_share)

    def by_hour(self) -> Floats:
        """The trips that start, by [hour of the day, zone]."""
        found = self._database.columns(
            "SELECT origin::VARCHAR AS zone, hour, trips FROM (SELECT origin, "
            f"clock // {HOUR} % 24 AS hour, count(*) AS trips {self._kept} GROUP BY ALL)"
        )
        counts = np.zeros((24, len(self.zones)))
        np.add.at(counts, (found["hour"], self._indices(found["zone"])), found["trips"])
        return counts

    def first_trips(self, most: int, on_the_clock: bool) -> Trips:
        """The earliest trips, timed by the local clock or else by the time that has passed."""
        found = self._database.columns(
            f"SELECT {'clock' if on_the_clock else 'instant'} AS start, coalesce(took, 0) AS took, "
            "origin::VARCHAR AS origin, coalesce(destination::VARCHAR, '') AS destination "
            f"{self._kept} ORDER BY ALL LIMIT {most}"
        )
        starts = (found["start"] - found["start"][0]) / HOUR
        zones = (self._indices(found[name]) for name in ("origin", "destination"))
        return Trips(starts, starts + found["took"] / HOUR, *zones)

    @property
    def _kept(self) -> str:
        blanks = [literal(cell) for cell, at in self._zone_of.items() if at == NOWHERE]
        named = f"origin::VARCHAR NOT IN ({', '.join(blanks)})" if blanks else "true"
        return f"FROM {self._rows} WHERE reason = 0 AND origin IS NOT NULL AND {named}"

    def _sums(self, rows: LogRows, reach: float, rounding: int) -> dict[str, Any]:
        """Sums by reason, origin and destination, and for dropped rows by file.

        They are also split by a trip's `length` (0 unknown, 1 short, 2 long), which is quicker than
        a sum for each, and by the `fingerprint` that a sample of the rows have.
        """
        # With rounded times a short trip may seem to take no time, or a whole step. The mean of
        # such lengths is still right.
        is_coarse = rounding >= COARSE_MINUTES and reach > 0
        longest = math.ceil(reach / rounding) * rounding if is_coarse else reach
        is_short = f"took BETWEEN {0 if is_coarse else 1} AND {round(longest * HOUR / 60)}"
        # Each sum costs time on every row, and most logs have no offsets.
        clock = "clock" if self._values.time_zone or any(self._values.offsets) else "instant"
        wanted = {
            "trips": "count(*)",
            "fares": "sum(fare)",
            "pay": "sum(pay)" if self.pay_share is None else f"sum(fare) * {self.pay_share:.17e}",
            "hours": f"sum(least(took, {_LONGEST_TRIP})::DOUBLE) / {HOUR}",
            "first": "min(instant)",
            "last": "max(instant)",
            "first_clock": f"min({clock})",
            "last_clock": f"max({clock})",
        }
        chosen = ", ".join(f"coalesce({sql}, 0) AS {name}" for name, sql in wanted.items())
        part = "if(reason > 0, file, 0)" if len(rows.files) > 1 else "0::TINYINT"
        keys = (
            f"reason, {part} AS part, origin, destination, "
            f"CASE WHEN {is_short} THEN 1 WHEN took IS NULL THEN 0 ELSE 2 END::TINYINT AS length, "
            f"{fingerprint(rows.files)} AS fingerprint"
        )
        sums = self._database.columns(
            "SELECT * REPLACE (coalesce(origin::VARCHAR, '') AS origin, "
            "coalesce(destination::VARCHAR, '') AS destination) "
            f"FROM (SELECT {keys}, {chosen} FROM {self._rows} "
            f"GROUP BY reason, part, origin, destination, length, fingerprint LIMIT {_MOST_SUMS})"
        )
        if len(sums["trips"]) == _MOST_SUMS:
            raise self._too_many(f"over {MAX_LINKS:,} pairs of zones")
        return sums | {
            "timed": sums["trips"] * (sums["length"] > 0),
            "hours": sums["hours"] * (sums["length"] > 0),
            "short": sums["trips"] * (sums["length"] == 1),
            "short_hours": sums["hours"] * (sums["length"] == 1),
        }

    def _name_zones(self, sums: dict[str, Any]) -> tuple[list[str], dict[str, int]]:
        """The zones in order, and each cell's index among them; NOWHERE if it names none."""
        counts = Counter[str]()
        for end in ("origin", "destination"):
            for cell, trips in zip(sums[end].tolist(), sums["trips"].tolist(), strict=True):
                counts[cell] += trips
        if len(counts) > MAX_TYPES // 2:
            raise self._too_many(f"{len(counts):,} zones")
        names = zone_names(counts)
        pairs = zip(sums["origin"].tolist(), sums["destination"].tolist(), strict=True)
        used = {cell for pair in pairs if pair[0] in names for cell in pair}
        zones = sorted({names[cell] for cell in used & names.keys()}, key=natural_order)
        index = {zone: at for at, zone in enumerate(zones)}
        return zones, {cell: index.get(names.get(cell, ""), NOWHERE) for cell in counts}

    def _too_many(self, what: str) -> InputError:
        titles = self._values.titles
        return InputError(
            f"{self._database.place}: {quoted(titles['origin'])} and "
            f"{quoted(titles['destination'])} make {what}, which is too many. If they hold "
            "addresses or coordinates, group those into zones first."
        )

    def _indices(self, cells: Any) -> Ints:
        return np.fromiter(map(self._zone_of.__getitem__, cells.tolist()), np.int64, len(cells))

    def _routes(self, sums: dict[str, Any]) -> Routes:
        origins = self._indices(sums["origin"])
        ends = self._indices(sums["destination"])
        # A trip from or to no place says nothing of which zones are near each other.
        ends[np.isin(origins, self.placeless) | np.isin(ends, self.placeless)] = NOWHERE
        routes = Routes(len(self.zones), origins, ends, *(sums[name] for name in SUMS))
        return routes.grouped(np.arange(len(self.zones)))

    def _zone_notes(self) -> Iterator[str]:
        if self.placeless:
            yield (
                "In New York's files, zones 264 and 265 mean unknown and outside the city. Their "
                "trips count, but make no zone a neighbour of another."
            )
        if spellings := respelt_numbers(self._zone_of):
            yield (
                f"{' and '.join(map(quoted, spellings))} were read as one zone, since an id loses "
                "its last zeros when it is saved as a number. If they differ, rename one."
            )

    def _account(
        self,
        sums: dict[str, Any],
        dropped: Counter[str],
        files: dict[str, int],
        rounding: int,
        notes: tuple[str, ...],
    ) -> Account:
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
        trips = int(sums["trips"].sum())
        titles = self._values.titles
        return Account(
            place=self._database.place,
            trips=trips,
            reasons=dict(dropped.most_common()),
            first=first,
            last=last,
            hours=hours,
            columns=titles,
            untimed=trips - int(sums["timed"].sum()),
            time_zone=self._values.time_zone,
            offsets=frozenset(self._values.offsets),
            currency=self._values.currency or ("$" if is_new_york(titles["origin"]) else None),
            notes=notes,
            files=files,
            rounding=rounding,
            no_destination=int(sums["trips"][self._indices(sums["destination"]) == NOWHERE].sum()),
        )


def _select(sums: dict[str, Any], wanted: Any) -> dict[str, Any]:
    return {name: column[wanted] for name, column in sums.items()}


def _lost_files(rows: LogRows, sums: dict[str, Any], reasons: list[str]) -> Iterator[str]:
    """A warning of the first file, among several, that lost most of its rows to one fault.

    A small file can vanish without moving the share of all rows that are dropped.
    """
    counts = np.zeros((len(rows.files), len(reasons) + 1))
    np.add.at(counts, (sums["part"], sums["reason"]), sums["trips"])
    counts[:, 1 + reasons.index(REPEATED)] = 0
    lost = [
        f"{place}: {dropped.max():,.0f} of its {size:,} rows were dropped, because "
        f"{reasons[dropped.argmax()]}."
        for (place, size), dropped in zip(rows.files.items(), counts[:, 1:], strict=True)
        if 2 * dropped.max() > size and len(rows.files) > 1
    ]
    if lost:
        yield lost[0] + f" So were most rows of {len(lost) - 1:,} more files." * (len(lost) > 1)
