"""A rule with the types that it governs, and its state as their queues move."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from adp.errors import InputError
from adp.markets.policies.rules.rule import NO_LINK, Memory, Rule
from adp.markets.policies.serving import serve_event, serve_memory, serve_offers, serve_rates
from adp.models.arrays import Floats, Ints

Pairs = list[tuple[int, int]]

_MOST_PAIRS = 1_000_000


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
    def pairs(self) -> Pairs:
        """The server and customer of each of the rule's links, as the whole market numbers them."""
        ends = self.types[self.rule.fluid.market.graph.ends]
        return [(server, customer) for server, customer in ends.tolist()]

    def rates(self, states: NDArray[np.integer[Any]]) -> Floats:
        """The rule's rates for each row of `states`, which hold the queues of its own types."""
        own = np.arange(len(self.types))
        rates = np.zeros(states.shape)
        scratch = (self.blank_memory(), np.empty_like(own))
        serve_rates(self.rule.arrays, own, self.buffers, *scratch, states.astype(np.int64), rates)
        return rates

    def blank_memory(self) -> Memory:
        """Scratch space for one call, so that threads can share a policy."""
        return np.empty(self.rule.memory_size, np.int32)


class Tracker:
    """A part's queues and its rule's memory, kept up to date one event at a time.

    `own` is a type's index within the part. Vectors and pairs are the whole market's.
    """

    def __init__(self, part: Part, queues: Ints) -> None:
        self.part, self._queues = part, queues[part.types]
        arrays, memory, seen = part.rule.arrays, part.blank_memory(), self._queues.copy()
        self._ends = part.rule.fluid.market.graph.ends
        serve_memory(arrays, part.buffers, memory, seen)
        state = (arrays, part.buffers, memory, self._queues, seen, self._ends)
        self._event = partial(serve_event, *state)
        self._offers = partial(serve_offers, arrays, memory, seen, part.types)

    def write_rates(self, rates: Floats, own: int | None = None) -> None:
        """Write the rate of one of the part's types into `rates`, or by default of them all."""
        if own is None:
            self._offers(rates, 0, len(self._queues))
        else:
            self._offers(rates, own, own + 1)

    def write_prices(self, prices: Floats) -> None:
        """Write the prices of all the part's types into `prices`."""
        self.write_rates(prices)
        types = self.part.types
        prices[types] = self.part.rule.fluid.market.curves.price(prices[types])

    def move(self, own: int, change: int, chance: float = 0.0) -> Pairs:
        """Let a unit arrive (`change` 1) or leave (−1), and make the matches that follow."""
        pairs: Pairs = []
        link = self._event(own, change, chance)
        while link != NO_LINK:
            pairs.append(self.part.pairs[link])
            if len(pairs) > _MOST_PAIRS:
                raise InputError(
                    f"These queues call for over {_MOST_PAIRS:,} matches at once. Check them."
                )
            link = self._event(0, 0, 0.0)
        return pairs

    def settle(self) -> Pairs:
        """Make every match that is due, in queues that the rule may not have built itself."""
        pairs = self.move(0, 0)
        if self.part.rule.is_greedy or self.part.rule.fluid.market.is_link:
            # Such a rule only looks at arrivals, so each waiting customer arrives once more.
            waiting = self._ends[self._queues[self._ends].all(axis=1), 1]
            for own in np.unique(waiting).tolist():
                while self._queues[own] and (made := self.move(own, -1) + self.move(own, 1)):
                    pairs += made
        return pairs
