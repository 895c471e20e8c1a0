"""Restoring the digits that a solver drops when it prints its answer (CBC keeps eight)."""

from __future__ import annotations

import numpy as np
from scipy.sparse.linalg import lsqr

from adp.solvers.base import Floats
from adp.solvers.matrices import Matrices

_PRINTING_ERROR = 1e-7


def polished(lp: Matrices, values: Floats) -> Floats:
    """The nearest point at which the binding rows hold exactly, if it breaks the rows less."""
    rows = lp.rows
    point = np.clip(values, lp.lower, lp.upper)
    margin = _PRINTING_ERROR * np.abs(point)
    point = np.where(point - lp.lower <= margin, lp.lower, point)
    point = np.where(lp.upper - point <= margin, lp.upper, point)
    free = np.flatnonzero((lp.lower < point) & (point < lp.upper))
    binding = np.flatnonzero(rows.excess(point) >= -_PRINTING_ERROR * rows.sizes(point))
    if len(free) and len(binding):
        matrix = rows.matrix[binding]
        activity = matrix @ point
        below, above = rows.lower[binding] - activity, rows.upper[binding] - activity
        residual = np.where(np.abs(below) < np.abs(above), below, above)
        point[free] += lsqr(matrix[:, free], residual, atol=1e-12, btol=1e-12, iter_lim=500)[0]
        point = np.clip(point, lp.lower, lp.upper)
    small_step = np.abs(point - values) <= 10 * _PRINTING_ERROR * np.maximum(1.0, np.abs(values))
    no_worse = rows.excess(point).max(initial=1e-12) <= rows.excess(values).max(initial=1e-12)
    return point if small_step.all() and no_worse else values
