"""A set of states that numbers them, as a hash table that kernels can read."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from adp.mdp.model.transitions import States
from adp.models.compiled import inline, kernel, signed, unsigned

Indices = NDArray[np.int32]

#: An odd number near 2³² over the golden ratio, which scatters neighbouring states.
_SCATTER = 0x9E3779B1
_WORD = 2**32 - 1


class StateSet:
    """States, numbered in the order in which they were added. Threads may read it at once."""

    def __init__(self, states: States) -> None:
        self.count = 0
        #: The first `count` rows are the states.
        self.rows: States = np.empty((0, states.shape[1]), np.int32)
        #: Each holds the number of a state, or −1. At most half are in use.
        self.slots: Indices = np.full(2, -1, np.int32)
        self.add(states)

    @property
    def states(self) -> States:
        """The states, by number."""
        return self.rows[: self.count]

    def find(self, states: States) -> Indices:
        """The number of each state; −1 for one that is not in the set."""
        numbers = np.empty(len(states), np.int32)
        _find(self.slots, self.rows, states, numbers)
        return numbers

    def add(self, states: States) -> None:
        """Add those that are new."""
        self.reserve(len(states))
        self.count = insert(self.slots, self.rows, self.count, states)

    def reserve(self, more: int) -> None:
        """Make room for so many more states."""
        if self.count + more > len(self.rows):
            known = self.states
            room = 1 << (self.count + more - 1).bit_length()
            self.rows = np.empty((room, known.shape[1]), np.int32)
            self.slots = np.full(2 * room, -1, np.int32)
            insert(self.slots, self.rows, 0, known)


@inline
def _slot(slots: Indices, rows: States, states: States, row: int) -> int:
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
def _find(slots: Indices, rows: States, states: States, numbers: Indices) -> None:
    for row in range(len(states)):
        numbers[row] = slots[_slot(slots, rows, states, row)]


@kernel
def insert(slots: Indices, rows: States, count: int, states: States) -> int:
    """Add states to the arrays of a set that has room for them, and return its new count."""
    for row in range(len(states)):
        slot = _slot(slots, rows, states, row)
        if slots[slot] < 0:
            slots[slot] = count
            for column in range(states.shape[1]):
                rows[count, column] = states[row, column]
            count += 1
    return count
