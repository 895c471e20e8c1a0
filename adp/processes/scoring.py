"""A rule's scores as the kernels read them. A jump's score stands for h(q + jump) − h(q)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from adp.models.arrays import Floats, Ints
from adp.models.compiled import inline, kernel, signed, subroutine, unsigned
from adp.models.dynamics.process_kernel import Dynamics, Indices

_EMPTY = np.zeros(0, np.int64)


class Columns(NamedTuple):
    """Additive functions, stored by the queues that move them.

    Queue k has the entries from `first[k]` up to `first[k + 1]`. When it grows from length n, entry
    e adds `steps[n, e]` to the function `columns[e]`. The last row of `steps` repeats for ever.
    """

    base: Floats
    first: Indices
    columns: Indices
    steps: Floats

    @classmethod
    def constant(cls, base: Floats, queues: int) -> Columns:
        """Functions that no queue moves."""
        return cls(base, np.zeros(queues + 1, np.uint32), np.zeros(0, np.uint32), np.zeros((1, 0)))

    def at(self, state: Ints) -> Floats:
        """The functions' values in a state."""
        lengths = np.repeat(state, np.diff(self.first))
        units = (lengths - np.arange(len(self.steps))[:, None]).clip(0)
        units[:-1] = units[:-1].clip(max=1)
        added = np.bincount(self.columns, (units * self.steps).sum(axis=0), len(self.base))
        return np.asarray(self.base + added)


class BiasTable(NamedTuple):
    """A bias as a table. Row i of `values` holds from the time `knots[i]` until the next.

    With `first`, the bias is a sum over queues, and queue k has the entries from `first[k]` on.
    Otherwise a state, cut down to `limits`, has the code state·`strides`, to which jump j adds
    `offsets[j]`. Its entry is the place of that code in `codes`, or without those, the code itself.
    With no entries at all, the bias is 0.
    """

    knots: Floats = np.zeros(1)
    values: Floats = np.zeros((1, 0))
    first: Ints = _EMPTY
    limits: Ints = _EMPTY
    strides: Ints = _EMPTY
    offsets: Ints = _EMPTY
    codes: Ints = _EMPTY


@inline
def shift_columns(columns: Columns, queue: int, before: int, step: int, values: Floats) -> None:
    """Keep the functions' `values` right when a queue of length `before` changes by `step`."""
    sign = 2.0 * signed(step > 0) - 1
    lower = min(before, before + step)
    for level in range(lower, lower + abs(step)):
        row = unsigned(min(level, len(columns.steps) - 1))
        for entry in range(columns.first[queue], columns.first[queue + 1]):
            values[columns.columns[entry]] += sign * columns.steps[row, entry]


@subroutine
def fill_columns(columns: Columns, queues: Ints, values: Floats) -> None:
    """Set `values` to those of the functions in a state."""
    for column in range(len(columns.base)):
        values[column] = columns.base[column]
    last = len(columns.steps) - 1
    for queue in range(len(queues)):
        for row in range(min(queues[queue], last + 1)):
            units = queues[queue] - last if row == last else 1
            for entry in range(columns.first[queue], columns.first[queue + 1]):
                values[columns.columns[entry]] += units * columns.steps[row, entry]


@subroutine
def fill_differences(
    dynamics: Dynamics, table: BiasTable, row: int, queues: Ints, into: Floats
) -> None:
    """Set `into` to what each jump adds to the bias in a row of the table."""
    fill_some_differences(dynamics, table, row, queues, into, 0, len(into))


@inline
def fill_some_differences(
    dynamics: Dynamics, table: BiasTable, row: int, queues: Ints, into: Floats, first: int, end: int
) -> None:
    """The same for the jumps from `first` up to `end`."""
    if table.values.shape[1] == 0:
        for jump in range(first, end):
            into[jump] = 0.0
    elif len(table.first):
        events = dynamics.events
        for jump in range(first, end):
            change = 0.0
            for at in range(unsigned(events.starts[jump]), unsigned(events.starts[jump + 1])):
                queue = unsigned(events.queues[at])
                change += _change(table, unsigned(row), queue, queues[queue], events.steps[at])
            into[jump] = change
    else:
        code = 0
        for queue in range(len(queues)):
            code += min(queues[queue], table.limits[queue]) * table.strides[queue]
        here = table.values[row, _entry(table, code)]
        for jump in range(first, end):
            into[jump] = table.values[row, _entry(table, code + table.offsets[jump])] - here


@inline
def _change(table: BiasTable, row: int, queue: int, length: int, step: int) -> float:
    """What a step adds to one queue's table, which goes on straight past its last entry."""
    first = table.first[queue]
    top = table.first[queue + 1] - first - 1
    after = max(length + step, 0)
    change = table.values[row, unsigned(first + min(after, top))]
    change -= table.values[row, unsigned(first + min(length, top))]
    if max(length, after) > top > 0:
        slope = table.values[row, first + top] - table.values[row, first + top - 1]
        change += slope * (max(after, top) - max(length, top))
    return float(change)


@inline
def _entry(table: BiasTable, code: int) -> int:
    """A code's entry. One that is out of reach, after an impossible jump, gets a neighbour's."""
    last = table.values.shape[1] - 1
    if len(table.codes) == 0:
        return min(max(code, 0), last)
    low = 0
    while low < last:
        middle = (low + last) // 2
        if table.codes[middle] < code:
            low = middle + 1
        else:
            last = middle
    return low


@kernel
def _fill_rows(dynamics: Dynamics, table: BiasTable, row: int, states: Ints, into: Floats) -> None:
    for state in range(len(states)):
        fill_differences(dynamics, table, row, states[state], into[state])


def differences(dynamics: Dynamics, table: BiasTable, states: Ints, time: float) -> Floats:
    """By state and jump, what the jump adds to the table's bias at that time."""
    found = np.empty((len(states), len(dynamics.rewards)))
    row = max(int(np.searchsorted(table.knots, time, side="right")) - 1, 0)
    _fill_rows(dynamics, table, row, np.ascontiguousarray(states, np.int64), found)
    return found
