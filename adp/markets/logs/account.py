"""What was read from a log, what was left out, and what its times were taken to mean."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from adp.files.tables.cells import quoted

_MUCH_DROPPED = 0.05


@dataclass(frozen=True)
class Account:
    """`reasons` counts the dropped rows by cause. `first` and `last` are on the local clock.

    `columns` has the title of each column used, by what it holds. `untimed` counts kept trips that
    have no end time, and `offsets` are those from UTC that the times carry, with None for none.
    """

    place: str
    trips: int
    reasons: Mapping[str, int]
    first: datetime
    last: datetime
    hours: float
    columns: Mapping[str, str]
    untimed: int
    time_zone: str | None
    offsets: frozenset[float | None]
    currency: str | None
    notes: tuple[str, ...]

    @property
    def dropped(self) -> int:
        """How many rows were left out."""
        return sum(self.reasons.values())

    @property
    def lines(self) -> list[str]:
        """The rows kept and dropped, in words."""
        head = (
            f"Kept {self.trips:,} of {self.trips + self.dropped:,} rows: {self.hours:,.1f} hours, "
            f"from {self.first:%Y-%m-%d %H:%M} to {self.last:%Y-%m-%d %H:%M}."
        )
        return [head, *(f"  Dropped {count:,}: {why}." for why, count in self.reasons.items())]

    @property
    def clock(self) -> str:
        """What the times were taken to mean."""
        if self.time_zone:
            return f"Clock times are those of {self.time_zone}."
        if None in self.offsets:
            return (
                "Times have no time zone, and are read as the local clock. A change of the clocks "
                "may put the log's length out by an hour; --time-zone corrects that."
            )
        if self.offsets == {0}:
            return (
                "Times are in UTC, and so are the hours of the day; --time-zone makes them local."
            )
        return "Times carry their offsets from UTC. The hours of the day are as written."

    def warnings(self) -> Iterator[str]:
        """What may make the figures wrong."""
        if (share := self.dropped / (self.trips + self.dropped)) > _MUCH_DROPPED:
            yield (
                f"{share:.0%} of the rows were dropped, most often because "
                f"{next(iter(self.reasons))}. If those were real trips, every rate is too low."
            )
        if self.untimed and "end_time" in self.columns:
            yield (
                f"{quoted(self.columns['end_time'])} is missing or cannot be read for "
                f"{self.untimed:,} trips, which are taken to end when they start."
            )
        yield from self.notes

    def to_json(self) -> dict[str, Any]:
        """The keys that `build` and `replay` share."""
        return {
            "trips": self.trips,
            "dropped": self.dropped,
            "dropped_by_reason": dict(self.reasons),
            "hours": self.hours,
            "first": self.first.isoformat(),
            "last": self.last.isoformat(),
            "columns": dict(self.columns),
        }
