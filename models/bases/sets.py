"""Sets of types, each with a function of its imbalance z: its customers less its servers."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from adp.models.arrays import Ints

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class Sets:
    """Set n holds `members[starts[n]:starts[n + 1]]`.

    One long table lists f(z + 1) − f(z) for each set in turn, from z = `lows[n]` to `highs[n]`.
    Beyond them the increment stays as it is.
    """

    starts: Ints
    members: Ints
    lows: Ints
    highs: Ints

    def __len__(self) -> int:
        return len(self.lows)

    @cached_property
    def firsts(self) -> Ints:
        """Where each set begins in the table, and at last where the table ends."""
        return np.concatenate([[0], np.cumsum(self.highs - self.lows + 1)])

    @cached_property
    def owners(self) -> Ints:
        """The set of each entry of the table."""
        return np.repeat(np.arange(len(self)), np.diff(self.firsts))

    @cached_property
    def imbalances(self) -> Ints:
        """The z of each entry of the table."""
        shifts = (self.lows - self.firsts[:-1])[self.owners]
        return np.arange(len(shifts)) + shifts

    def entries(self, imbalances: Ints) -> Ints:
        """The entries of the table for imbalances that have a row for each set."""
        lows = self.lows[:, None]
        highs = self.highs[:, None]
        return np.clip(imbalances, lows, highs) + (self.firsts[:-1, None] - lows)

    def matrix(self, types: int) -> csr_array:
        """A row for each set, with 1 at its members."""
        from scipy.sparse import csr_array

        ones = np.ones(len(self.members), np.float32)
        return csr_array((ones, self.members, self.starts), shape=(len(self), types))
