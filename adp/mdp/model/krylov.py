"""BiCGSTAB (van der Vorst, 1992), for a matrix that is known only by its products.

Unlike SciPy's, it stops on the largest entry of the residual, which is what a bracket rests on, and
it keeps its best step, since the last of a run that fails may be far worse than the first.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from adp.models.arrays import Floats


def reduce_residual(
    apply: Callable[[Floats], Floats], residual: Floats, tolerance: float, steps: int
) -> tuple[Floats, bool]:
    """The x with the least `residual` − apply(x) in so many steps, and whether that will do."""
    solution = best = np.zeros(len(residual))
    least = _size(residual)
    shadow = direction = residual
    overlap = _dot(shadow, residual)
    for _ in range(steps):
        if least <= tolerance:
            break
        image = apply(direction)
        with np.errstate(all="ignore"):
            length = overlap / _dot(shadow, image)
            halfway = residual - length * image
            correction = apply(halfway)
            weight = np.nan_to_num(_dot(correction, halfway) / _dot(correction, correction))
            solution = solution + length * direction + weight * halfway
            residual = halfway - weight * correction
            before = overlap
            overlap = _dot(shadow, residual)
            direction = residual + overlap / before * length * (direction / weight - image)
        if not np.isfinite(size := _size(residual)):
            break
        if size < least:
            best = solution
            least = size
    return best, least <= tolerance


def _dot(first: Floats, second: Floats) -> np.float64:
    return np.float64(np.einsum("i,i", first, second))


def _size(vector: Floats) -> float:
    return float(max(vector.max(), -vector.min()))
