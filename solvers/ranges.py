"""Numbers at the edge of a solver's range: rescaled where that is exact, else guarded.

Solvers take a limit of 1e20 or more for infinity, drop an entry below 1e-12, and let a row or an
objective whose numbers are all tiny vanish within their tolerances.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from adp.solvers.errors import ModelError
from adp.solvers.matrices import Matrices, RowBlock
from adp.solvers.solution import Floats, Status

INFINITY = 1e20
#: Entries up to this size are dropped.
NEGLIGIBLE = 1e-12
_LARGEST_ENTRY = 1e15
_RESCALED_BELOW = 1e-4
_UNITS = "Choose units that bring the problem's numbers nearer to 1."

Namer = Callable[[int], str]


def lifts(sizes: Floats) -> Floats:
    """The power of two that brings each tiny size near 1, and 1 for other sizes."""
    exponents = np.frexp(np.where(sizes < _RESCALED_BELOW, sizes, 0.0))[1]
    factors: Floats = np.ldexp(1.0, np.minimum(-exponents, 1000))
    return factors


def rescaled(rows: RowBlock, name: Namer) -> tuple[RowBlock, Floats]:
    """The rows as a solver can take them, and the factor by which each was multiplied."""
    matrix = rows.matrix
    counts = matrix.indptr[1:] - matrix.indptr[:-1]
    if len(counts) and counts.all():
        sizes = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1])
        is_usual = sizes.min() >= _RESCALED_BELOW and sizes.max() < _LARGEST_ENTRY
        if is_usual and rows.lower.max() < INFINITY and rows.upper.min() > -INFINITY:
            return rows, np.ones(len(rows))  # Every round of constraint generation comes here.
    sizes = np.zeros(len(rows))
    if matrix.nnz:
        sizes[counts > 0] = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1][counts > 0])
    _refuse(~(sizes < _LARGEST_ENTRY), name, "an entry that is not finite, or is 1e15 or more")
    factors = lifts(sizes)
    if (factors != 1).any():
        data = matrix.data * np.repeat(factors, counts)
        matrix = csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
        with np.errstate(over="ignore"):
            rows = RowBlock(matrix, rows.lower * factors, rows.upper * factors)
    _check_limits(rows.lower, rows.upper, name)
    return rows, factors


def check_columns(lp: Matrices, name: Namer) -> None:
    """Refuse a cost or a bound that no solver can take."""
    _refuse(~(np.abs(lp.cost) < INFINITY), name, "a cost that is not finite, or is 1e20 or more")
    _check_limits(lp.lower, lp.upper, name)
    if not math.isfinite(lp.offset):
        raise ModelError(f"The objective's constant is not finite. {_UNITS}")


def check_verdict(lp: Matrices, status: Status, column: Namer, row: Namer) -> None:
    """Refuse a status that may rest on a limit or an entry that the solver did not see."""
    if status is Status.TIME_LIMIT:
        return
    if status in (Status.UNBOUNDED, Status.FAILED):
        for part, name in ((lp, column), (lp.rows, row)):
            sizes = np.abs([part.lower, part.upper])
            ignored = (np.isfinite(sizes) & (sizes >= INFINITY)).any(axis=0)
            _refuse(ignored, name, "a limit of 1e20 or more, which solvers take for infinity")
    entries = np.abs(lp.rows.matrix.data)
    columns = lp.rows.matrix.indices
    if entries.min(initial=1.0) > NEGLIGIBLE:
        return
    lost = np.flatnonzero((entries <= NEGLIGIBLE) & (entries > 0))
    reach = np.maximum(np.abs(lp.lower), np.abs(lp.upper))
    lost = lost[entries[lost] * reach[columns[lost]] > 1e-7]
    if status is Status.OPTIMAL and len(lost):
        # The answer was checked against the true rows. Beside a variable's ordinary entries a tiny
        # one is rounding; alone, it is all that the solver should have known of that variable.
        lost = lost[~np.isin(columns[lost], columns[entries > NEGLIGIBLE])]
    if len(lost):
        at = int(lp.rows.matrix.indptr.searchsorted(lost[0], "right")) - 1
        raise ModelError(
            f'"{row(at)}" has an entry for "{column(columns[lost[0]])}" so small that solvers take '
            f"it for 0, though that variable can be large enough for it to matter. {_UNITS}"
        )


def _check_limits(lower: Floats, upper: Floats, name: Namer) -> None:
    # The comparisons are false for NaN too.
    usable = (lower < INFINITY) & (upper > -INFINITY)
    _refuse(~usable, name, "a limit that is not a number, or that only 1e20 or more could meet")


def _refuse(faults: ArrayLike, name: Namer, what: str) -> None:
    if np.any(faults):
        raise ModelError(f'"{name(int(np.argmax(faults)))}" has {what}. {_UNITS}')
