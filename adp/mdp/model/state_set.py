"""A set of states that numbers them, in arrays that kernels can read.

States that fill a fair share of the box around them have a cell each in a grid, which is ten times
quicker to search than the hash table that holds any others.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from adp.mdp.model.transitions import States
from adp.models.arrays import Ints
from adp.models.compiled import inline, kernel, signed, unsigned

Indices = NDArray[np.int32]

#: A grid may always have the first number of cells, and never more than the second.
_FREE_CELLS = 4_000_000
_MOST_CELLS = 64_000_000
_CELLS_A_STATE = 64
#: An odd number near 2³² over the golden ratio, which scatters neighbouring states.
_SCATTER = 0x9E3779B1
_WORD = 2**32 - 1


class StateSet:
    """States, numbered in the order in which they were added. Threads may read it at once."""

    def __init__(self, states: States) -> None:
        self.count = 0
        #: The first `count` rows are the states.
        self.rows: States = np.empty((0, states.shape[1]), np.int32)
        #: Each holds the number of a state, or −1. A grid's last stands for all that is outside.
        self.slots: Indices = np.full(2, -1, np.int32)
        #: For a grid, each variable's least value and its number of values. Else it has no rows.
        self.box: Ints = np.empty((0, 2), np.int64)
        self.add(states)

    @property
    def states(self) -> States:
        """The states, by number."""
        return self.rows[: self.count]

    def find(self, states: States) -> Indices:
        """The number of each state; −1 for one that is not in the set."""
        numbers = np.empty(len(states), np.int32)
        _find(self.slots, self.box, self.rows, states, numbers)
        return numbers

    def add(self, states: States) -> None:
        """Add those that are new."""
        self.reserve(len(states), states)
        self.count, fits = insert(self.slots, self.box, self.rows, self.count, states)
        if not fits:
            self._lay_out(states)
            self.count, _ = insert(self.slots, self.box, self.rows, self.count, states)

    def reserve(self, more: int, coming: States) -> None:
        """Make room for so many more states, among which are those `coming`."""
        if self.count + more > len(self.rows):
            known = self.states
            self.rows = np.empty((1 << (self.count + more).bit_length(), known.shape[1]), np.int32)
            self.rows[: self.count] = known
            if not len(self.box):
                self._lay_out(coming)

    def _lay_out(self, coming: States) -> None:
        ends = np.tile([2**31, -(2**31)], (coming.shape[1], 1))
        _widen(self.states, ends)
        _widen(coming, ends)
        if self.count:
            # A wide variable gets room to grow, so that the grid is seldom laid out again.
            spare = (ends[:, 1] - ends[:, 0]) // 32 * 12
            first = self.rows[0]
            ends += np.column_stack([-spare * (ends[:, 0] < first), spare * (ends[:, 1] > first)])
        self.box = np.column_stack([ends[:, 0], ends[:, 1] - ends[:, 0] + 1])
        cells = math.prod(self.box[:, 1].tolist())
        if cells > min(max(_FREE_CELLS, _CELLS_A_STATE * len(self.rows)), _MOST_CELLS):
            self.box = self.box[:0]
            cells = 2 * len(self.rows) - 1
        self.slots = np.full(cells + 1, -1, np.int32)
        insert(self.slots, self.box, self.rows, 0, self.states)


@inline
def _cell(slots: Indices, box: Ints, states: States, row: int) -> int:
    cell = 0
    is_inside = True
    for column in range(len(box)):
        offset = states[unsigned(row), column] - box[column, 0]
        is_inside &= (offset >= 0) & (offset < box[column, 1])
        cell = cell * box[column, 1] + offset
    return unsigned(cell if is_inside else len(slots) - 1)


@inline
def _hashed(slots: Indices, rows: States, states: States, row: int) -> int:
    """The slot that holds a state's number, or the free one that would."""
    width = states.shape[1]
    code = 0
    for column in range(width):
        code = (code + signed(states[unsigned(row), column]) + 1) * _SCATTER & _WORD
        code ^= code >> 15
    slot = code & (len(slots) - 1)
    while slots[unsigned(slot)] >= 0:
        number = slots[unsigned(slot)]
        column = 0
        while column < width and rows[unsigned(number), column] == states[unsigned(row), column]:
            column += 1
        if column == width:
            break
        slot = (slot + 1) & (len(slots) - 1)
    return unsigned(slot)


@kernel
def _widen(states: States, ends: Ints) -> None:
    for row in range(len(states)):
        for column in range(states.shape[1]):
            ends[column, 0] = min(ends[column, 0], states[row, column])
            ends[column, 1] = max(ends[column, 1], states[row, column])


@kernel
def _find(slots: Indices, box: Ints, rows: States, states: States, numbers: Indices) -> None:
    if len(box):
        for row in range(len(states)):
            numbers[row] = slots[_cell(slots, box, states, row)]
    else:
        for row in range(len(states)):
            numbers[row] = slots[_hashed(slots, rows, states, row)]


@kernel
def insert(slots: Indices, box: Ints, rows: States, count: int, states: States) -> tuple[int, bool]:
    """Add states to a set that has rows for them. Returns its count, and whether all fitted."""
    for row in range(len(states)):
        slot = _cell(slots, box, states, row) if len(box) else _hashed(slots, rows, states, row)
        if slots[slot] < 0:
            if len(box) and slot == len(slots) - 1:
                return count, False
            slots[slot] = count
            for column in range(states.shape[1]):
                rows[count, column] = states[row, column]
            count += 1
    return count, True
