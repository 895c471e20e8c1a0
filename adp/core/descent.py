"""A search over a few settings, each of whose trials is dear."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from adp.models.arrays import Floats

#: The loss at each of some points, on common random numbers; None once there is no time for it.
Measure = Callable[[list[Floats]], Sequence[float] | Floats | None]


def coordinate_descent(measure: Measure, start: Floats, axes: Sequence[int], reach: int) -> Floats:
    """Along each axis in turn, take steps of 1 downhill, and at most `reach` of them.

    Each axis ends at the bottom of the parabola through the lowest point and its two neighbours.
    """
    point = start
    for axis in axes:
        direction = np.eye(len(start))[axis]
        losses: dict[int, float] = {}
        best = 0
        while abs(best) < reach and (new := sorted({best - 1, best, best + 1} - losses.keys())):
            found = measure([point + steps * direction for steps in new])
            if found is None:
                return np.asarray(point + best * direction)
            losses |= dict(zip(new, found, strict=True))
            best = min((best, *new), key=losses.__getitem__)
        below, here, above = (losses.get(best + steps, np.inf) for steps in (-1, 0, 1))
        curvature = below + above - 2 * here
        offset = (below - above) / (2 * curvature) if 0 < curvature < np.inf else 0.0
        point = point + (best + offset) * direction
    return point
