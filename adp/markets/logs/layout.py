"""What the user says of a trip log: which column holds what, and how it is to be read."""

from __future__ import annotations

import datetime
import re
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from adp.errors import InputError, suggestion
from adp.files.tables.cells import keyword, quoted
from adp.files.tables.table import DataTable
from adp.models.market.fields import number_fault, positive_fault

#: What each column holds, and the names under which it is found with no flag, the best first.
USUAL_NAMES = {
    "time": "time pickup_datetime tpep_pickup_datetime lpep_pickup_datetime pickup_time start_time "
    "started_at trip_start_timestamp start timestamp datetime request_timestamp",
    "origin": "origin PULocationID pickup_zone origin_zone start_zone from_zone from "
    "pickup_community_area start_station_id pickup_point",
    "destination": "destination DOLocationID dropoff_zone destination_zone end_zone to_zone to "
    "dropoff_community_area end_station_id",
    "fare": "fare fare_amount base_passenger_fare price",
    "end_time": "end_time dropoff_datetime tpep_dropoff_datetime lpep_dropoff_datetime "
    "dropoff_time ended_at trip_end_timestamp end drop_timestamp",
    "pay": "pay driver_pay",
    "date": "pickup_date start_date trip_date date day",
    "end_date": "dropoff_date end_date",
}
USUAL_PAY_SHARE = 0.7

# The columns that a log must have: what each means, and what to do if there is none.
_NEEDED = {
    "time": ("when a trip starts", ""),
    "origin": ("the zone where it starts", ""),
    "destination": ("the zone where it ends", " If the log has none, give the origin's column."),
    "fare": ("what the customer pays", " If the log has none, give --flat-fare."),
}
# The column of times of day that goes with each column of dates.
_CLOCK_OF = {"date": "time", "end_date": "end_time"}
_MOST_LISTED = 30


class NoTrips(InputError):
    """A file lacks a log's columns. Unless it `has_some`, it is probably about something else."""

    def __init__(self, *problems: str, has_some: bool = False) -> None:
        super().__init__(*problems)
        self.has_some = has_some


@dataclass(frozen=True)
class Layout:
    """Each field has the name of its flag; None is left to find."""

    time: str | None = None
    date: str | None = None
    origin: str | None = None
    destination: str | None = None
    end_time: str | None = None
    fare: str | None = None
    flat_fare: float | None = None
    pay: str | None = None
    pay_share: float | None = None
    sample_share: float | None = None
    time_zone: str | None = None
    day_first: bool | None = None
    since: datetime.date | str | None = None
    until: datetime.date | str | None = None

    def __post_init__(self) -> None:
        if self.pay is not None and self.pay_share is not None:
            raise InputError("--pay and --pay-share both say what a server is paid. Keep one.")
        if self.fare is not None and self.flat_fare is not None:
            raise InputError("--fare and --flat-fare both say what a customer pays. Keep one.")
        if self.flat_fare is not None and (fault := positive_fault("--flat-fare", self.flat_fare)):
            raise InputError(fault)
        check_share("--pay-share", self.pay_share, "the server's share of the fare", 0.7)
        check_share("--sample-share", self.sample_share, "the log's share of all trips", 0.01)

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Layout:
        """From the arguments of `build` or `replay`, which have these among them."""
        return cls(**{key.name: keywords[key.name] for key in fields(cls)})

    @property
    def keywords(self) -> set[str]:
        """The titles by which the header is known among the rows above it."""
        return {keyword(name) for role in USUAL_NAMES for name in self._names(role)}

    def locate(self, place: str, header: Sequence[str]) -> dict[str, int]:
        """The position of each column that is there, by what it holds."""
        table = DataTable(place, tuple(header), [], "")
        found: dict[str, int] = {}
        for role in USUAL_NAMES:
            names = self._names(role)
            if (clock := found.get(_CLOCK_OF.get(role, ""))) is not None and not self._given(role):
                names.insert(0, re.sub("(?i)time", "date", header[clock]))
            columns = (table.find(name) for name in names)
            others = (at for at in columns if at is not None and at != clock)
            if (column := next(others, None)) is not None:
                found[role] = column
        return found

    def missing(self, place: str, header: Sequence[str], found: Container[str]) -> list[str]:
        """What to tell the user, if a column that is needed or was named is not among `found`."""
        problems = []
        for role in USUAL_NAMES:
            if role in found or not self._names(role):
                continue
            if given := self._given(role):
                problems.append(f"{place}: no column {quoted(given)}.{suggestion(given, header)}")
            elif role in _NEEDED:
                meaning, way_out = _NEEDED[role]
                problems.append(f'{place}: no column "{role}" for {meaning} (--{role}).{way_out}')
        if not problems:
            return []
        titles = [quoted(title) for title in header if title]
        listed = ", ".join(titles[:_MOST_LISTED]) + ", ..." * (len(titles) > _MOST_LISTED)
        return [*problems, f"The columns are {listed}. Give one to each such flag."]

    def _given(self, role: str) -> str | None:
        return getattr(self, role, None)

    def _names(self, role: str) -> list[str]:
        if {"pay": self.pay_share, "fare": self.flat_fare}.get(role) is not None:
            return []
        given = self._given(role)
        return [given] if given else USUAL_NAMES[role].split()


def check_share(flag: str, share: float | None, meaning: str, example: float) -> None:
    """Refuse a share that is given and does not lie in (0, 1]."""
    if share is not None and (number_fault(flag, share) or not 1e-9 <= share <= 1):
        raise InputError(
            f"{flag} is {share}. Give {meaning}, above 0 and at most 1, such as {example:g}."
        )
