"""A process on a box of states, as the engine's `Operator`."""

from __future__ import annotations

import math
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from adp.core.chains.multigrid import GridChain
from adp.core.operator import Greedy, Moves, Operator
from adp.models.arrays import Flags, Floats, Ints
from adp.models.dynamics.process import UNCAPPED, Process
from adp.models.dynamics.process_kernel import act
from adp.processes.rule import strides_of

#: The most states, and states times jumps, which is what memory and time grow with.
_MOST_STATES = 2_000_000
_MOST_ENTRIES = 12_000_000
#: Each state of a box has a code, which must fit in 64 bits.
_MOST_CODES = 2**62
#: The profit rates of so many states around the start set the scale of tolerances.
_NEAR_STATES = 20


def box_size(limits: Ints) -> int:
    """How many states have queues up to these limits."""
    return math.prod(limit + 1 for limit in limits.tolist())


def most_states(process: Process) -> int:
    """The largest box that the exact methods take."""
    return min(_MOST_STATES, _MOST_ENTRIES // max(len(process.jumps), len(process.queues) // 2))


def shrink(limits: Ints, states: float) -> Ints:
    """The limits, with the highest cut down until the box has at most so many states."""
    low = 0
    high = int(limits.max())
    while low < high:
        middle = (low + high + 1) // 2
        fits = box_size(np.minimum(limits, middle)) <= states
        low, high = (middle, high) if fits else (low, middle - 1)
    return np.minimum(limits, low)


def possible(process: Process, states: Ints) -> Flags:
    """By state and jump: whether some action makes the jump happen there, at some time."""
    found = np.empty((len(states), len(process.jumps)), bool)
    found[:] = process.period_rates.max(axis=0)[process.owners] * process.chances > 0
    least, most = process.windows
    for jump, queue in np.argwhere((least > 0) | (most < process.caps)):
        lengths = states[:, queue]
        found[:, jump] &= (lengths >= least[jump, queue]) & (lengths <= most[jump, queue])
    for jump, (event, _) in enumerate(process.jumps):
        if event.per:
            found[:, jump] &= states[:, process.positions[event.per]] > 0
    return found


def reached(targets: Ints, moves: Flags, start: int, cells: Ints | None = None) -> Ints:
    """The cells that the `moves` lead to from `start`, in order. Row n starts from `cells[n]`."""
    return np.sort(breadth_first_order(_graph(targets, moves, cells), start, True, False))


def _graph(targets: Ints, moves: Flags, cells: Ints | None) -> csr_array:
    rows, columns = np.nonzero(moves)
    origins = rows if cells is None else cells[rows]
    return csr_array((np.ones(len(rows)), (origins, targets[rows, columns])), (len(targets),) * 2)


def whole_box(process: Process, most: float) -> ProcessBox | None:
    """Every state that the process can reach; None if they are more than `most`."""
    tops = process.tops
    if box_size(tops) <= most:
        return ProcessBox(process.capped(tops), tops)
    # A fixed fleet fills only a thin slice of its box, so its states are searched for.
    if process.format_version == 1 or box_size(tops) > _MOST_CODES or tops.max() > most:
        return None
    states = _search_states(process, int(most))
    return None if states is None else ProcessBox(process.capped(tops), tops, states)


@lru_cache(4)
def _search_states(process: Process, most: int) -> Ints | None:
    capped = process.capped(process.tops)
    shape = process.tops + 1
    strides = strides_of(shape)
    frontier = np.array([process.start @ strides])
    known = set(frontier.tolist())
    while len(frontier):
        allowed = possible(capped, frontier[:, None] // strides % shape)
        fresh = set((frontier[:, None] + process.steps @ strides)[allowed].tolist()) - known
        known |= fresh
        if len(known) > most:
            return None
        frontier = np.fromiter(fresh, np.int64, len(fresh))
    return np.asarray(np.sort(np.fromiter(known, np.int64))[:, None] // strides % shape)


class Flows(NamedTuple):
    """A policy's actions. By cell: the profit rate, and each jump's rate and target."""

    rewards: Floats
    rates: Floats
    targets: Ints


class ProcessBox(Operator):
    """A bias that has a value in each *cell*: a state with each queue cut down to its limit.

    Where a limit is the queue's cap, states and cells are the same. Where it is lower, the last
    cell stands for all longer queues, and `states` lists those of them at which T can be greatest.
    Only the cells that some policy reaches from the start are kept, in order. The caller may know
    those `states`.
    """

    def __init__(self, process: Process, limits: Ints, states: Ints | None = None) -> None:
        self.process = process
        self.limits = np.minimum(limits, process.caps)
        states = self._corners() if states is None else states
        strides = strides_of(self.limits + 1)
        own = np.minimum(states, self.limits) @ strides
        codes, cells = np.unique(own, return_inverse=True)
        allowed = possible(process, states)
        targets = np.empty(allowed.shape, np.int64)
        for jump, step in enumerate(process.steps):
            after = own.copy()
            for queue in np.flatnonzero(step):
                lengths = states[:, queue]
                limit = self.limits[queue]
                change = np.minimum(lengths + step[queue], limit) - np.minimum(lengths, limit)
                after += change * strides[queue] * allowed[:, jump]
            targets[:, jump] = after if codes[-1] < len(codes) else np.searchsorted(codes, after)
        start = int(np.searchsorted(codes, np.minimum(process.start, self.limits) @ strides))
        live = reached(targets, allowed, start, cells)
        number = np.full(len(codes), -1)
        number[live] = np.arange(len(live))
        kept = np.flatnonzero(number[cells] >= 0)
        kept = kept[np.argsort(cells[kept], kind="stable")]
        self.size = len(live)
        self.start = int(number[start])
        self.states: Ints = states[kept]
        self.cells: Ints = number[cells[kept]]
        self.targets: Ints = number[targets[kept]]
        self._codes = codes[live]
        self._firsts = np.searchsorted(self.cells, np.arange(self.size))

    def _corners(self) -> Ints:
        """Between these states the same jumps lead to the same cells, so T is convex there."""
        least, most = self.process.windows
        states = np.zeros((1, 0), np.int64)
        for k, (limit, cap) in enumerate(zip(self.limits, self.process.caps, strict=True)):
            low = np.arange(min(limit + max(least[:, k].max(), 1), cap) + 1)
            high = np.arange(max(most[:, k].min(), 0), cap + 1) if cap < UNCAPPED else low
            levels = np.union1d(low, high)
            last = np.tile(levels, len(states))
            states = np.column_stack([np.repeat(states, len(levels), axis=0), last])
        return states

    @cached_property
    def unit(self) -> float:  # type: ignore[override]
        """The size of the profit rates that the process can have near its start."""
        process = self.process
        distances = np.abs(self.states - process.start).sum(axis=1)
        near = self.states[distances <= np.sort(distances)[min(_NEAR_STATES, self.size - 1)]]
        myopic = act(process.dynamics, near, np.zeros((len(near), len(process.jumps))))[1]
        fixed = [event.curve is None for event, _ in process.jumps]
        earned = process.rewards * process.period_rates.max(axis=0)[process.owners] * fixed
        return float(np.abs([*myopic, *process.holding_costs, *earned]).max()) or 1.0

    @cached_property
    def _least_pace(self) -> float:
        """Where a poor bias switches all events off, this still sets the scale of time."""
        process = self.process
        fastest = max(event.rate for event in process.events)
        return float(fastest or 1e-3 * process.period_rates.max()) / 12

    @cached_property
    def is_communicating(self) -> bool:
        """Whether some policy leads from each cell to each."""
        graph = _graph(self.targets, possible(self.process, self.states), self.cells)
        parts = connected_components(graph[: self.size, : self.size], connection="strong")[0]
        return bool(parts == 1)

    def scores(self, bias: Floats) -> Floats:
        """h(q + jump) − h(q), by state and jump."""
        return np.asarray(bias[self.targets] - bias[self.cells, None])

    def greedy(self, bias: Floats, time: float = 0) -> Greedy:
        return self.decide(self.scores(bias), bias, time)

    def decide(self, scores: Floats, bias: Floats, time: float = 0) -> Greedy:
        """The best actions for any scores, in each cell's best state."""
        rates, rewards = act(self.process.dynamics_at(time), self.states, scores)
        gains = rewards + np.einsum("nj,nj->n", rates, scores)
        flows = Flows(rewards, rates, self.targets)
        if len(self.states) > self.size:
            best = np.lexsort((-gains, self.cells))[self._firsts]
            gains = gains[best]
            flows = Flows(rewards[best], rates[best], self.targets[best])
        pace = float((flows.rates @ np.ones(rates.shape[1])).max())
        return Greedy(bias, gains, flows, max(pace, self._least_pace))

    def moves(self, actions: Flows, time: float = 0) -> Moves:
        starts = np.arange(0, actions.rates.size + 1, actions.rates.shape[1])
        entries = actions.rates.ravel(), actions.targets.ravel(), starts
        rates = csr_array(entries, (self.size, self.size), copy=True)
        rates.sum_duplicates()  # SciPy's search for classes goes wrong on repeated entries.
        return Moves(actions.rewards, rates)

    def evaluate(self, greedy: Greedy, restart: float) -> tuple[float, Floats]:
        flows = greedy.actions
        states = self.states[self._firsts][:, self.limits > 0]
        chain = GridChain(flows.rates, flows.targets, states, self.start, restart)
        return chain.gain_and_bias(flows.rewards, greedy.bias if greedy.bias.any() else None)

    def final(self) -> Floats:
        return np.maximum.reduceat(self.states @ self.process.final_values, self._firsts)

    def holds_beyond(self, bias: Floats) -> bool:
        """Whether T cannot rise as a queue without a cap grows past the listed states."""
        process = self.process
        gains = (self.scores(bias) + process.rewards).clip(0) * possible(process, self.states)
        for k in np.flatnonzero(process.caps == UNCAPPED):
            top = gains[self.states[:, k] == self.states[:, k].max()]
            slopes = np.zeros(len(top))
            for at, event in enumerate(process.events):
                if event.per == process.names[k]:
                    if event.curve:
                        return False
                    slopes += event.rate * top[:, process.owners == at].max(axis=1)
            if slopes.max() > process.holding_costs[k]:
                return False
        return True

    def grid(self, bias: Floats) -> Floats:
        """Each row of a bias over the whole box. A cell never reached takes a neighbour's value."""
        places = np.full(tuple(self.limits + 1), -1)
        places.ravel()[self._codes] = np.arange(self.size)
        if self.size < places.size:
            from scipy.ndimage import distance_transform_edt

            nearest: Any = distance_transform_edt(places < 0, None, False, True)
            places = places[tuple(nearest)]
        return np.asarray(bias[..., places])
