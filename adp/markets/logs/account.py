"""What was read from a log, what was left out, and what its times were taken to mean."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from adp.files.tables.cells import quoted

#: The one reason to drop a row that loses no trip.
REPEATED = "an earlier file has the same trip"

_MUCH_DROPPED = 0.05


@dataclass(frozen=True)
class Account:
    """`reasons` counts the dropped rows by cause. `first` and `last` are on the local clock.

    `columns` has the title of each column used, by what it holds. `untimed` counts kept trips that
    have no end time, and `offsets` are those from UTC that the times carry, with None for none.
    `files` has each file's number of rows, `rounding` the minutes to which times are rounded or 0,
    and `no_destination` counts kept trips whose destination is blank.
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
    files: Mapping[str, int]
    rounding: int
    no_destination: int

    @property
    def dropped(self) -> int:
        """How many rows were left out."""
        return sum(self.reasons.values())

    @property
    def lines(self) -> list[str]:
        """The rows kept and dropped, in words."""
        files = f" in {len(self.files):,} files" if len(self.files) > 1 else ""
        lines = [
            f"Kept {self.trips:,} of {self.trips + self.dropped:,} rows{files}: {self.hours:,.1f} "
            f"hours, from {self.first:%Y-%m-%d %H:%M} to {self.last:%Y-%m-%d %H:%M}.",
            *(f"  Dropped {count:,}: {why}." for why, count in self.reasons.items()),
        ]
        if self.no_destination:
            lines.append(f"  Kept {self.no_destination:,} with no destination.")
        return lines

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

    @property
    def clock_doubt(self) -> str | None:
        """Why the hours of the day may not be the local ones, if they may not."""
        offsets = [offset for offset in self.offsets if offset is not None]
        if self.time_zone or not offsets:
            return None
        # Summer time moves a local clock by an hour at most.
        if max(offsets) - min(offsets) > 1:
            cause = "Times are in several time zones, so the hours of the day are mixed"
        elif offsets == [0]:
            cause = "Times are in UTC, so the schedule's hours are too"
        else:
            return None
        return f"{cause}. Give --time-zone, such as America/New_York, to follow the local clock."

    def warnings(self) -> Iterator[str]:
        """What may make the figures wrong."""
        lost = {why: count for why, count in self.reasons.items() if why != REPEATED}
        if (share := sum(lost.values()) / (self.trips + sum(lost.values()))) > _MUCH_DROPPED:
            yield (
                f"{share:.0%} of the rows were dropped, most often because {next(iter(lost))}. If "
                "those were real trips, every rate is too low."
            )
        if self.untimed and "end_time" in self.columns:
            share = 1 - self.untimed / self.trips
            hint = (
                " If those are requests that were not served, remove them and give --served-share "
                f"{share:.2f}."
            )
            yield (
                f"{quoted(self.columns['end_time'])} is missing or cannot be read for "
                f"{self.untimed:,} trips, which are taken to end when they start."
                + hint
                * (_MUCH_DROPPED < share < 1 - _MUCH_DROPPED)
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
            "files": dict(self.files),
        }


def bullets(paragraphs: Iterable[str]) -> list[str]:
    """The paragraphs as a list in a summary."""
    return [
        textwrap.fill(
            text, 100, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False
        )
        for text in paragraphs
    ]
