"""A process on a box of states: its Bellman operator, and the chain of a policy."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from adp.core.chains.multigrid import GridChain
from adp.models.arrays import Flags, Floats, Ints
from adp.models.dynamics.process import UNCAPPED, Process
from adp.models.dynamics.process_kernel import act

#: States times jumps, which is what memory and time grow with.
MOST_ENTRIES = 12_000_000


def box_size(limits: Ints) -> int:
    """How many states have queues up to these limits."""
    return math.prod(limit + 1 for limit in limits.tolist())


def most_states(process: Process) -> int:
    """The largest box that the exact methods take."""
    return min(2_000_000, MOST_ENTRIES // len(process.jumps))


def shrunk(limits: Ints, states: float) -> Ints:
    """The limits, with the highest cut down until the box has at most so many states."""
    low, high = 0, int(limits.max())
    while low < high:
        middle = (low + high + 1) // 2
        fits = box_size(np.minimum(limits, middle)) <= states
        low, high = (middle, high) if fits else (low, middle - 1)
    return np.minimum(limits, low)


def possible(process: Process, states: Ints) -> Flags:
    """By state and jump: whether some action makes the jump happen there."""
    found = np.empty((len(states), len(process.jumps)), bool)
    for at, ((event, jump), least, most) in enumerate(
        zip(process.jumps, *process.windows, strict=True)
    ):
        found[:, at] = event.top_rate * jump.chance > 0
        for k in np.flatnonzero((least > 0) | (most < process.caps)):
            found[:, at] &= (states[:, k] >= least[k]) & (states[:, k] <= most[k])
        if event.per:
            found[:, at] &= states[:, process.names.index(event.per)] > 0
    return found


def reached(targets: Ints, moves: Flags, cells: Ints | None = None) -> Ints:
    """The cells that the `moves` lead to from cell 0, in order. Row n starts from `cells[n]`."""
    rows, columns = np.nonzero(moves)
    starts, size = rows if cells is None else cells[rows], len(targets)
    graph = csr_array((np.ones(len(rows)), (starts, targets[rows, columns])), (size, size))
    return np.sort(breadth_first_order(graph, 0, return_predecessors=False))


class Box:
    """A bias that has a value in each *cell*: a state with each queue cut down to its limit.

    Where a limit is the queue's cap, states and cells are the same. Where it is lower, the last
    cell stands for all longer queues, and `states` lists those of them at which T can be greatest.
    Only the cells that some policy reaches from empty queues are kept. The first is that state.
    """

    def __init__(self, process: Process, limits: Ints) -> None:
        self.process, self.limits = process, np.minimum(limits, process.caps)
        shape, levels = tuple(self.limits + 1), self._levels()
        states = np.stack(np.meshgrid(*levels, indexing="ij"), -1).reshape(-1, len(levels))
        cells: Any = np.ravel_multi_index(tuple(states.T), shape, mode="clip")
        allowed = possible(process, states)
        targets = np.empty(allowed.shape, np.int64)
        for at, step in enumerate(process.steps):
            after = np.ravel_multi_index(tuple((states + step).T), shape, mode="clip")
            targets[:, at] = np.where(allowed[:, at], after, cells)
        self._flat = reached(targets, allowed, cells)
        self.size = len(self._flat)
        number = np.full(box_size(self.limits), -1)
        number[self._flat] = np.arange(self.size)
        kept = np.flatnonzero(number[cells] >= 0)
        kept = kept[np.argsort(cells[kept], kind="stable")]
        self.states: Ints = states[kept]
        self.cells: Ints = number[cells[kept]]
        self.targets: Ints = number[targets[kept]]

    def _levels(self) -> list[Ints]:
        """Between these lengths the same jumps lead to the same cells, so T is convex there."""
        least, most = self.process.windows
        levels = []
        for k, (limit, cap) in enumerate(zip(self.limits, self.process.caps, strict=True)):
            low = np.arange(min(limit + max(least[:, k].max(), 1), cap) + 1)
            high = np.arange(max(most[:, k].min(), 0), cap + 1) if cap < UNCAPPED else low
            levels.append(np.union1d(low, high))
        return levels

    @cached_property
    def _firsts(self) -> Ints:
        return np.searchsorted(self.cells, np.arange(self.size))

    def scores(self, bias: Floats) -> Floats:
        """h(q + jump) − h(q), by state and jump."""
        return np.asarray(bias[self.targets] - bias[self.cells, None])

    def greedy(self, scores: Floats) -> tuple[Floats, Floats, Floats, Ints]:
        """By cell, in its best state: T, the profit rate, and the jumps' rates and targets."""
        flows, rewards = act(self.process.dynamics, self.states, scores)
        gains = rewards + np.einsum("nj,nj->n", flows, scores)
        if len(self.states) == self.size:
            return gains, rewards, flows, self.targets
        best = np.lexsort((-gains, self.cells))[self._firsts]
        return gains[best], rewards[best], flows[best], self.targets[best]

    def chain(self, flows: Floats, targets: Ints) -> GridChain:
        """The chain over the cells, from the rates and targets that `greedy` gives."""
        return GridChain(flows, targets, self.states[self._firsts])

    def holds_beyond(self, bias: Floats) -> bool:
        """Whether T cannot rise as a queue without a cap grows past the listed states."""
        process, gains = self.process, (self.scores(bias) + self.process.rewards).clip(0)
        gains *= possible(process, self.states)
        for k in np.flatnonzero(process.caps == UNCAPPED):
            top = gains[self.states[:, k] == self.states[:, k].max()]
            slopes = np.zeros(len(top))
            for event in (event for event in process.events if event.per == process.names[k]):
                slopes += event.rate * top[:, [e is event for e, _ in process.jumps]].max(axis=1)
                if event.curve:
                    return False
            if slopes.max() > process.holding_costs[k]:
                return False
        return True

    def grid(self, bias: Floats) -> Floats:
        """The bias over the whole box. A cell that is never reached takes a neighbour's value."""
        grid = np.full(tuple(self.limits + 1), np.nan)
        grid.ravel()[self._flat] = bias
        if self.size == grid.size:
            return grid
        from scipy.ndimage import distance_transform_edt

        nearest: Any = distance_transform_edt(np.isnan(grid), None, False, True)
        return np.asarray(grid[tuple(nearest)])
