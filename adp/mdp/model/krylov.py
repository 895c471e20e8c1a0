"""BiCGSTAB (van der Vorst, 1992), for a matrix that is known only by its products.

SciPy's takes its inner products from BLAS, whose threads fight the workers for the cores: on a
busy machine that made it thirty times slower.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from adp.models.arrays import Floats


def reduce_residual(
    apply: Callable[[Floats], Floats], residual: Floats, tolerance: float, steps: int
) -> Floats:
    """The x that brings `residual` − apply(x) within `tolerance`, or the best in so many steps."""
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
            before, overlap = overlap, _dot(shadow, residual)
            direction = residual + overlap / before * length * (direction / weight - image)
        if not np.isfinite(size := _size(residual)):
            break
        if size < least:
            best, least = solution, size
    return best


def _dot(first: Floats, second: Floats) -> np.float64:
    return np.float64(np.einsum("i,i", first, second))


def _size(vector: Floats) -> float:
    return float(max(vector.max(), -vector.min()))
