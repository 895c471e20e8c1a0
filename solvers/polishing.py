"""Restoring the digits that a solver drops when it prints its answer (CBC keeps eight)."""

from __future__ import annotations

import numpy as np
from scipy.sparse.linalg import lsqr

from adp.solvers.base import Floats, Indices, Solution
from adp.solvers.matrices import Matrices

_PRINTING_ERROR = 1e-7


def polished(lp: Matrices, solution: Solution) -> Solution:
    """Move the point, within its printing error, to where it breaks the rows least."""
    rows = lp.rows
    printed = solution.values
    start = np.clip(printed, lp.lower, lp.upper)
    margin = _PRINTING_ERROR * np.abs(start)
    start = np.where(start - lp.lower <= margin, lp.lower, start)
    start = np.where(lp.upper - start <= margin, lp.upper, start)
    near = rows.excess(start) >= -_PRINTING_ERROR * rows.sizes(start)
    # Rows with a dual surely bind, but may be too few; rows that look tight may be too many.
    guesses = (np.flatnonzero(near & (solution.duals != 0)), np.flatnonzero(near))
    reach = 10 * _PRINTING_ERROR * np.maximum(1.0, np.abs(printed))
    points = [_projected(lp, start, binding) for binding in guesses]
    points = [point for point in points if (np.abs(point - printed) <= reach).all()]
    best = min([*points, printed], key=lambda point: rows.excess(point).max(initial=1e-12))
    return lp.optimal(best, solution.duals)


def _projected(lp: Matrices, start: Floats, binding: Indices) -> Floats:
    """The nearest point at which these rows hold exactly, with variables at a bound left there."""
    point = start.copy()
    free = np.flatnonzero((lp.lower < start) & (start < lp.upper))
    if len(free) and len(binding):
        matrix = lp.rows.matrix[binding]
        activity = matrix @ start
        below = lp.rows.lower[binding] - activity
        above = lp.rows.upper[binding] - activity
        residual = np.where(np.abs(below) < np.abs(above), below, above)
        point[free] += lsqr(matrix[:, free], residual, atol=1e-12, btol=1e-12, iter_lim=500)[0]
    return np.clip(point, lp.lower, lp.upper)
