"""The Bellman operator of a problem whose every action is stored."""

from __future__ import annotations

import numpy as np

from adp.core.multichain import ActionTable
from adp.core.operator import Greedy, Moves, Operator
from adp.models.arrays import Floats, Ints


class TableOperator(Operator):
    """From an `ActionTable`, the state in which to `start`, and the `final` values."""

    rounding = 1e-14

    def __init__(self, table: ActionTable, start: int = 0, final: Floats | None = None) -> None:
        self._table = table
        self._final = np.zeros(table.states) if final is None else final
        self.size = table.states
        self.start = start
        # Not the largest size of a reward: that is often a penalty that no good policy pays.
        sizes = np.abs(table.rewards.max(axis=0))
        self.unit = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0

    def greedy(self, bias: Floats, time: int = 0) -> Greedy:
        values = self._table.rewards + (self._table.change @ bias).reshape(-1, self.size)
        return Greedy(bias, values.max(axis=0), values.argmax(axis=0))

    def moves(self, actions: Ints, time: int = 0) -> Moves:
        chosen = self._table.positions(actions)
        return Moves(self._table.rewards.ravel()[chosen], self._table.moves[chosen])

    def some_moves(self, states: Ints, actions: Ints, time: int = 0) -> Moves:
        chosen = actions[states] * self.size + states
        return Moves(self._table.rewards.ravel()[chosen], self._table.moves[chosen])

    def final(self) -> Floats:
        return self._final

    def table(self, time: int = 0) -> ActionTable:
        return self._table
