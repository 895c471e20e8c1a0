"""The flags that say how a trip log is read."""

from __future__ import annotations

from typing import Annotated

from typer import Argument, Option


def _column(meaning: str) -> object:
    return Option(metavar="COL", help=f"The column of {meaning}.")


Log = Annotated[
    str,
    Argument(metavar="LOG", help="A row for each trip: Parquet, CSV, xlsx, or a folder."),
]
Time = Annotated[str | None, _column("a trip's start")]
Date = Annotated[str | None, _column("its date, if --time has only the time of day")]
Origin = Annotated[str | None, _column("the zone where it starts")]
Destination = Annotated[str | None, _column("the zone where it ends")]
EndTime = Annotated[str | None, _column("its end")]
Fare = Annotated[str | None, _column("what the customer paid")]
FlatFare = Annotated[
    float | None, Option(metavar="F", help="The fare of every trip, for a log without fares.")
]
Pay = Annotated[str | None, _column("what the server was paid")]
PayShare = Annotated[
    float | None,
    Option(metavar="S", help="Pay as a share of the fare. With no column of pay: 0.7."),
]
SampleShare = Annotated[
    float | None, Option(metavar="S", help="The share of all trips that the log holds.")
]
TimeZone = Annotated[
    str | None, Option(metavar="ZONE", help="That of the local clock, such as America/New_York.")
]
DayFirst = Annotated[
    bool | None, Option("--day-first/--month-first", help="How to read a date like 01/02/2025.")
]
Since = Annotated[str | None, Option(metavar="DATE", help="The first date to keep.")]
Until = Annotated[str | None, Option(metavar="DATE", help="The last date to keep.")]
