"""A rule with the types that it governs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from adp.markets.policies.rules.rule import Memory, Rule
from adp.markets.policies.rules.steps import BOARD_COLUMNS
from adp.markets.policies.serving import serve_batch
from adp.models.arrays import Floats, Ints

Pairs = list[tuple[int, int]]


@dataclass(frozen=True, eq=False)
class Part:
    """A rule, and the ascending indices of the types that it governs."""

    types: Ints
    rule: Rule

    @cached_property
    def buffers(self) -> Ints:
        """The queue at which each of the types closes."""
        return self.rule.buffers

    @cached_property
    def table(self) -> Floats:
        """The types' curves, as the kernels read them."""
        return self.rule.fluid.market.curves.table

    @cached_property
    def pairs(self) -> Pairs:
        """The server and customer of each of the rule's links, as the whole market numbers them."""
        ends = self.types[self.rule.fluid.market.graph.ends]
        return [(server, customer) for server, customer in ends.tolist()]

    def rates(self, states: NDArray[np.integer[Any]]) -> Floats:
        """The rule's rates for each row of `states`, which hold the queues of its own types."""
        rates = np.zeros(states.shape)
        self.write(states.astype(np.int64), np.arange(len(self.types)), False, rates)
        return rates

    def write(self, batch: Ints, columns: Ints, as_prices: bool, out: Floats) -> None:
        """For each row of `batch`, write the rates or prices of the types into their `columns`."""
        scratch = (*self.blank_scratch(), np.empty(len(columns), np.int64))
        rule = self.rule.arrays
        serve_batch(rule, self.buffers, self.table, *scratch, batch, columns, as_prices, out)

    def blank_scratch(self) -> tuple[Memory, Floats]:
        """A memory and a board. Each call has its own, so that threads can share a policy."""
        board = np.empty((len(self.types), BOARD_COLUMNS))
        board.fill(np.nan)
        return np.empty(self.rule.memory_size, np.int32), board
