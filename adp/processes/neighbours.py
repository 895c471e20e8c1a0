"""Which queues are near each other. In a large process, only those are fitted together."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from adp.models.arrays import Flags, Floats, Ints
from adp.models.dynamics.process import Process

#: Up to so many queues, each is fitted with all the others. Beyond, the terms are held to about as
#: many in all, since the cost of a fit grows with their cube.
_DENSE_QUEUES = 24
#: But each queue keeps at least so many neighbours.
_LEAST_NEIGHBOURS = 3


@lru_cache(2)
def distances(process: Process) -> Floats:
    """Between queues, in steps from one to another that the same clock changes."""
    changed = csr_array(np.logical_or.reduceat(process.steps != 0, process.first_jumps[:-1]))
    return np.asarray(shortest_path(changed.T @ changed, unweighted=True))


def nearest_queues(process: Process, own: Flags) -> Ints:
    """The queues `own` and those nearest to them, in order."""
    size = len(own)
    count = max(_DENSE_QUEUES**2 // size, _LEAST_NEIGHBOURS)
    away = distances(process)[own].min(axis=0, initial=np.inf)
    count = max(count, min(int(own.sum()), 2 * _DENSE_QUEUES))
    return np.sort(np.argsort(away, kind="stable")[:count])


@lru_cache(2)
def near_pairs(process: Process) -> tuple[Ints, ...]:
    """The first and the second queue of each near pair. Each queue is near itself."""
    near = np.eye(len(process.queues), dtype=bool)
    for row in near:
        row[nearest_queues(process, row)] = True
    return np.nonzero(np.triu(near | near.T))
