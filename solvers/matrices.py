"""An LP as arrays: the copy from which backends load, and against which answers are checked."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from adp.solvers.solution import Floats, Indices, Solution, Status


@dataclass(frozen=True)
class RowBlock:
    """The rows lower ≤ matrix·x ≤ upper."""

    matrix: csr_array
    lower: Floats
    upper: Floats

    def __len__(self) -> int:
        return len(self.lower)

    def followed_by(self, other: RowBlock) -> RowBlock:
        """These rows, then the other's."""
        # Joining the arrays takes a third of the time of `scipy.sparse.vstack`, in every round.
        top = self.matrix
        bottom = other.matrix
        arrays = (
            np.concatenate([top.data, bottom.data]),
            np.concatenate([top.indices, bottom.indices]),
            np.concatenate([top.indptr, bottom.indptr[1:] + top.indptr[-1]]),
        )
        return RowBlock(
            csr_array(arrays, shape=(len(self) + len(other), top.shape[1])),
            np.concatenate([self.lower, other.lower]),
            np.concatenate([self.upper, other.upper]),
        )

    def without(self, indices: Indices) -> RowBlock:
        """All rows but those at these positions."""
        kept = np.ones(len(self), dtype=bool)
        kept[indices] = False
        return RowBlock(self.matrix[np.flatnonzero(kept)], self.lower[kept], self.upper[kept])

    def excess(self, values: Floats) -> Floats:
        """How far each row lies outside its limits; negative when it is slack."""
        activity = self.matrix @ values
        excess: Floats = np.maximum(self.lower - activity, activity - self.upper)
        return excess

    def sizes(self, values: Floats) -> Floats:
        """The size of each row's terms, at least 1: what an error in that row is relative to."""
        sizes: Floats = np.maximum(1.0, abs(self.matrix) @ np.abs(values))
        return sizes


@dataclass
class Matrices:
    """Optimise cost·x + offset over lower ≤ x ≤ upper and the rows. Only the rows ever change."""

    maximise: bool
    cost: Floats
    offset: float
    lower: Floats
    upper: Floats
    rows: RowBlock

    def optimal(self, values: Floats, duals: Floats) -> Solution:
        """The solution at a point that a solver calls optimal."""
        return Solution(Status.OPTIMAL, float(self.cost @ values) + self.offset, values, duals)

    def unsolved(self, status: Status) -> Solution:
        """The solution of a solve that found no optimum."""
        values = np.full(len(self.cost), np.nan)
        duals = np.full(len(self.rows), np.nan)
        return Solution(status, math.nan, values, duals)

    def admits(self, values: Floats, tolerance: float) -> bool:
        """Whether the point meets every bound and row, each relative to the size of its terms."""
        if not np.isfinite(values).all():
            return False
        outside = np.maximum(self.lower - values, values - self.upper)
        if (outside > tolerance * np.maximum(1.0, np.abs(values))).any():
            return False
        excess = self.rows.excess(values)
        if excess.max(initial=0.0) <= tolerance:  # the usual case, which needs no sizes
            return True
        return bool((excess <= tolerance * self.rows.sizes(values)).all())
