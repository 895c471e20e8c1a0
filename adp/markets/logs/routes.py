"""A log's trips, summed by where they start and end."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from adp.models.arrays import Floats, Ints

#: The destination of a trip whose log names no place for it.
NOWHERE = -1


@dataclass(frozen=True, eq=False)
class Routes:
    """Sums for each pair of an origin and a destination, which index `size` zones or regions.

    `timed` trips have an end time, and took `hours` in all. The `short` ones among them may have
    been within a server's reach, and took `short_hours`.
    """

    size: int
    origins: Ints
    destinations: Ints
    trips: Floats
    fares: Floats
    pay: Floats
    timed: Floats
    hours: Floats
    short: Floats
    short_hours: Floats

    def grouped(self, groups: Ints) -> Routes:
        """The routes between groups of zones, given each zone's. Equal routes become one."""
        size = int(groups.max()) + 1
        ends = np.append(groups, NOWHERE)[self.destinations]
        pairs, index = np.unique(groups[self.origins] * (size + 1) + ends + 1, return_inverse=True)
        sums = (np.bincount(index, getattr(self, name)).astype(float) for name in SUMS)
        return Routes(size, pairs // (size + 1), pairs % (size + 1) - 1, *sums)

    def by_origin(self, sums: Floats) -> Floats:
        """One of the sums, for each origin."""
        return np.bincount(self.origins, sums, self.size).astype(float)

    def mean_prices(self) -> tuple[Floats, Floats]:
        """Each origin's mean pay and mean fare. One with no trips has the mean of all."""
        trips = self.by_origin(self.trips)
        pay, fares = (
            np.divide(
                self.by_origin(sums),
                trips,
                out=np.full(self.size, sums.sum() / trips.sum()),
                where=trips > 0,
            )
            for sums in (self.pay, self.fares)
        )
        return pay, fares


SUMS = tuple(key.name for key in fields(Routes))[3:]
