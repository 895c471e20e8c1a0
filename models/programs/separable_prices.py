"""The prices at which the queues' own problems add up to a bound.

- The parts of a jump share its reward.
- Time on a resource has a charge of 0 or more, and all its servers' time is credited.
- A unit in a closed pool of queues pays a rent, and all the pool's units are credited.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from adp.models.arrays import Flags, Floats
from adp.models.programs.separable_split import Split, closed_pools


class _Direction(NamedTuple):
    """A change of prices that keeps the bound: `factors` in some `columns` of a row of prices."""

    columns: Sequence[int]
    factors: Sequence[float]
    events: Sequence[int]
    spread: int = 0
    is_signed: bool = False


@dataclass(frozen=True, eq=False)
class PriceSpace:
    """The rows of prices that give a bound: `base` + x @ `directions`, with x ≥ 0 if `is_signed`.

    A row holds each part's share, each resource's charge, a charge of 0 for events that need no
    resource, each queue's reward for a unit and unit of time, and last the credit.
    """

    base: Floats
    directions: csr_array
    is_signed: Flags
    #: By event and direction: 1 where the direction prices that event.
    events: csr_array
    #: By direction: 0 for a share; else the number of events or of units over which it is spread.
    spread: Floats

    @classmethod
    def of(cls, split: Split) -> PriceSpace:
        """The base shares each reward equally, and charges nothing."""
        jumps = split.parts.jumps
        shares = (split.rewards / np.bincount(jumps))[jumps]
        charges = np.zeros(len(split.process.resources) + 1)
        base = np.concatenate([shares, charges, split.unit_rewards, [0.0]])
        found = [*_shares(split), *_charges(split, len(base) - 1), *_rents(split, len(base) - 1)]
        priced = _matrix(
            [own.events for own in found],
            [[1.0] * len(own.events) for own in found],
            len(split.process.events),
        )
        return cls(
            base=base,
            directions=_matrix([d.columns for d in found], [d.factors for d in found], len(base)),
            is_signed=np.array([own.is_signed for own in found], bool),
            events=csr_array(priced.T),
            spread=np.array([own.spread for own in found], float),
        )

    def at(self, point: Floats) -> Floats:
        """A row of prices for each row x of `point`. An x of the wrong sign counts as 0."""
        point = np.where(self.is_signed, point.clip(0), point)
        return np.ascontiguousarray(self.base + point @ self.directions)


def _shares(split: Split) -> Iterator[_Direction]:
    """Move some of a jump's reward from its first part to another."""
    jumps = split.parts.jumps
    firsts = np.unique(jumps, return_index=True)[1][jumps]
    for part in np.flatnonzero(firsts != np.arange(len(jumps))).tolist():
        yield _Direction([part, firsts[part]], [1, -1], [split.process.owners[jumps[part]]])


def _charges(split: Split, credit: int) -> Iterator[_Direction]:
    process = split.process
    for resource in range(len(process.resources)):
        column = len(split.parts.jumps) + resource
        users = np.unique(split.copies.events[split.copies.charges == column]).tolist()
        servers = process.capacities[resource]
        if len(users) > servers:
            yield _Direction([column, credit], [1, servers], users, len(users), is_signed=True)


def _rents(split: Split, credit: int) -> Iterator[_Direction]:
    process = split.process
    if process.horizon:  # There the shares already make each queue's mean follow its flows.
        return
    for pool, total, is_constant in closed_pools(process):
        columns = (credit - len(pool) + np.flatnonzero(pool)).tolist()
        users = np.unique(split.copies.events[pool[split.copies.queues]]).tolist()
        factors = [-1] * len(columns) + [total]
        yield _Direction([*columns, credit], factors, users, max(total, 1), not is_constant)


def _matrix(columns: list[Sequence[int]], factors: list[Sequence[float]], width: int) -> csr_array:
    entries = np.array([factor for row in factors for factor in row], float)
    places = np.array([column for row in columns for column in row], np.int64)
    starts = np.cumsum([0, *map(len, columns)])
    return csr_array((entries, places, starts), shape=(len(columns), width))
