"""Which column of a trip log holds what, and how its times are to be read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from adp.errors import InputError
from adp.files.tables.cells import keyword, quoted
from adp.files.tables.table import Table

#: What each column holds, and the names under which it is found with no flag, the best first.
USUAL_NAMES = {
    "time": "time pickup_datetime tpep_pickup_datetime lpep_pickup_datetime pickup_time start_time "
    "started_at trip_start_timestamp start timestamp datetime",
    "origin": "origin PULocationID pickup_zone origin_zone start_zone from_zone from",
    "destination": "destination DOLocationID dropoff_zone destination_zone end_zone to_zone to",
    "fare": "fare fare_amount base_passenger_fare price",
    "end_time": "end_time dropoff_datetime tpep_dropoff_datetime lpep_dropoff_datetime "
    "dropoff_time ended_at trip_end_timestamp end",
    "pay": "pay driver_pay",
}
_MEANINGS = {
    "time": "when a trip starts",
    "origin": "the zone where it starts",
    "destination": "the zone where it ends",
    "fare": "what the customer pays",
}
USUAL_PAY_SHARE = 0.7
_MOST_LISTED = 30


@dataclass(frozen=True)
class Layout:
    """What the user says of a log. Each field has the name of its flag; None is left to find."""

    time: str | None = None
    origin: str | None = None
    destination: str | None = None
    end_time: str | None = None
    fare: str | None = None
    pay: str | None = None
    pay_share: float | None = None
    time_zone: str | None = None
    day_first: bool | None = None
    since: date | str | None = None
    until: date | str | None = None

    def __post_init__(self) -> None:
        if self.pay is not None and self.pay_share is not None:
            raise InputError("--pay and --pay-share both say what a server is paid. Keep one.")
        if self.pay_share is not None and not 0 < self.pay_share <= 1:
            raise InputError(
                f"--pay-share is {self.pay_share:g}. Give the server's share of the fare, above 0 "
                "and at most 1, such as 0.7."
            )

    @property
    def keywords(self) -> set[str]:
        """The titles by which the header is known among the rows above it."""
        return {keyword(name) for role in USUAL_NAMES for name in self._names(role)}

    def find(self, place: str, header: Sequence[str]) -> dict[str, int]:
        """The position of each column, by what it holds. `end_time` and `pay` may be absent."""
        table, found, problems = Table(place, tuple(header), [], ""), dict[str, int](), []
        for role in USUAL_NAMES:
            if role == "pay" and self.pay_share is not None:
                continue
            columns = (table.find(name) for name in self._names(role))
            if (column := next((at for at in columns if at is not None), None)) is not None:
                found[role] = column
            elif given := getattr(self, role):
                table.require([given])
            elif role in _MEANINGS:
                usual = self._names(role)[0]
                problems.append(f'{place}: no column "{usual}" for {_MEANINGS[role]} (--{role}).')
        if problems:
            titles = [quoted(title) for title in header if title]
            listed = ", ".join(titles[:_MOST_LISTED]) + ", ..." * (len(titles) > _MOST_LISTED)
            raise InputError(*problems, f"The columns are {listed}. Give one to each such flag.")
        return found

    def _names(self, role: str) -> list[str]:
        given = getattr(self, role)
        return [given] if given else USUAL_NAMES[role].split()
