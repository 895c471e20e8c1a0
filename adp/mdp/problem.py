"""A `FiniteMDP` on the engine. A `Model` has the same place in `model/problem.py`.

Both are listed problems: `adp/core/listed` solves, bounds, simulates and compares them, given the
Bellman operator.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from scipy.sparse import csr_array

from adp.core.criterion import Criterion
from adp.core.listed.arrays import TableOperator
from adp.core.listed.problem import ListedProblem
from adp.core.method import Request
from adp.core.multichain import ActionTable


class ArrayProblem(ListedProblem):
    """Every action of every state in a `table`, with the user's `basis` if there is one."""

    noun = "FiniteMDP"
    name = "Finite MDP"

    def __init__(
        self, table: ActionTable, criterion: Criterion, start: int, basis: csr_array | None
    ) -> None:
        self._table = table
        self._start = start
        self._basis = basis
        self.criterion = criterion
        self.has_only_costs = bool(table.rewards.max() <= 0)

    def build_operator(self) -> TableOperator:
        return TableOperator(self._table, self._start)

    def ladder(
        self, degrees: Sequence[int] | None, bases: Sequence[str], **options: Any
    ) -> list[Request]:
        """The user's basis stands beside the degrees."""
        requests = super().ladder(degrees, bases, **options)
        if self._basis is None or options.get("features"):
            return requests
        return [*requests, self.request(features=(self._basis,))]
