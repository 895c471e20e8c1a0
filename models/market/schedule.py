"""Volumes that change by period, over a cycle that repeats."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from adp.errors import suggestion
from adp.models.arrays import Floats, Ints
from adp.models.limits import MAX_CELLS
from adp.models.market.fields import PERIOD_FIELDS, SIDE_NAMES, SIDE_WORDS, field_faults

_MOST_SUGGESTIONS = 50


@dataclass(frozen=True)
class Period:
    """One row of a schedule: from `start` until the next start, arrivals are `volume` times usual.

    Args:
        start: The time within the market's `cycle` at which the period begins.
        side: "server" or "customer".
        volume: What multiplies the rate at every price. A type that a period leaves out has 1.
        name: One type of that side. Without it the row covers the types that have no row.
        place: Where a file defined the row, for messages.

    Example:
        >>> import adp
        >>> day = [adp.Period(0, "customer", 0.5), adp.Period(12, "customer", 1.5)]
        >>> adp.load_market("link-linear").changed(cycle=24, periods=day).schedule.volumes.tolist()
        [[1.0, 0.5], [1.0, 1.5]]
    """

    start: float
    side: str
    volume: float
    name: str | None = None
    place: str = field(default="", compare=False, repr=False, kw_only=True)


@dataclass(frozen=True, eq=False)
class Schedule:
    """`volumes[period, type]` holds from `starts[period]` to the next start. The first is 0."""

    cycle: float
    starts: Floats
    volumes: Floats

    @classmethod
    def of(
        cls, cycle: float, periods: Sequence[Period], sides: Ints, labels: Sequence[str]
    ) -> Schedule:
        """The schedule that the rows describe, for types with these sides and labels."""
        starts, rows = np.unique([float(row.start) for row in periods], return_inverse=True)
        volumes = np.ones((len(starts), len(sides)))
        index = {label: k for k, label in enumerate(labels)}
        numbered = zip(rows.tolist(), periods, strict=True)
        for at, row in sorted(numbered, key=lambda pair: pair[1].name is not None):
            side = SIDE_WORDS[row.side]
            types = sides == side if row.name is None else index[f"{SIDE_NAMES[side]} {row.name}"]
            volumes[at, types] = row.volume
        if starts[0] > 0:  # The last period runs on into the next cycle.
            starts = np.append(0.0, starts)
            volumes = np.vstack([volumes[-1], volumes])
        return cls(float(cycle), starts, volumes)

    @cached_property
    def lengths(self) -> Floats:
        """How long each period lasts."""
        return np.diff(self.starts, append=self.cycle)

    @cached_property
    def mean_volumes(self) -> Floats:
        """Each type's volume, averaged over the cycle."""
        return np.asarray(self.lengths @ self.volumes / self.cycle)

    def period_at(self, time: float) -> int:
        """The period in which a time falls, in any cycle."""
        return int(np.searchsorted(self.starts, time % self.cycle, "right")) - 1


def period_faults(
    place: str, cycle: float | None, periods: Sequence[Period], names: dict[int, set[str]]
) -> Iterator[str]:
    """What is wrong with the rows, given the names of each side's types."""
    if cycle is None and periods:
        yield f"{place}: periods need a cycle. Give the time after which they repeat, such as 24."
    if cycle is not None and not periods:
        yield f"{place}: cycle is given without periods. Add them, or remove it."
    seen: set[tuple[float, int, str | None]] = set()
    unknown = 0
    for number, row in enumerate(periods, 1):
        at = row.place or f"period {number}"
        faults = list(field_faults(PERIOD_FIELDS, row))
        if row.start is None or row.volume is None or row.side not in SIDE_WORDS:
            faults.append('a period needs a start, a volume and a side, "server" or "customer".')
        if faults:
            yield from (f"{at}: {fault}" for fault in faults)
            continue
        side = SIDE_WORDS[row.side]
        if cycle is not None and row.start >= cycle:
            yield (
                f"{at}: start is {row.start:g}, which is not within the cycle of {cycle:g}. "
                "Count from 0, in the market's unit of time."
            )
        if row.name is not None and row.name not in names[side]:
            unknown += 1
            near = suggestion(str(row.name), names[side]) if unknown <= _MOST_SUGGESTIONS else ""
            way_out = near or " Name a type of that side, or none for the whole side."
            yield f'{at}: unknown {SIDE_NAMES[side]} "{row.name}".{way_out}'
        if (row.start, side, row.name) in seen:
            yield f"{at}: an earlier row has the same start, side and name. Remove one."
        seen.add((row.start, side, row.name))
    starts = len({start for start, _, _ in seen})
    types = sum(map(len, names.values()))
    if starts * types > MAX_CELLS:
        yield (
            f"{place}: {starts:,} periods of {types:,} types are more than {MAX_CELLS:,} volumes, "
            "which is the limit. Use longer periods."
        )
