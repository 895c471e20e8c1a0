"""A policy that follows the queues one event at a time, and reprices only what has changed."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from adp.errors import InputError
from adp.markets.policies.rules.rule import NO_LINK
from adp.markets.policies.serving import serve_changes, serve_event, serve_memory, serve_rate
from adp.models.arrays import Floats, Ints

if TYPE_CHECKING:
    from adp.markets.policies.part import Pairs, Part
    from adp.markets.policies.policy import Policy

#: More matches than this at one event would take seconds, and mean that the queues are wrong.
_MOST_PAIRS = 1_000_000


class Tracker:
    """A `policy`, with the queues as it has seen them move."""

    def __init__(self, policy: Policy, queues: Ints) -> None:
        self.policy = policy
        self._places = policy.places
        self._parts = [PartTracker(part, queues) for part in policy.parts]
        self._stale = set(self._parts)
        self._rates = np.zeros(len(queues))
        self._prices = np.full(len(queues), np.nan)

    def prices(self) -> Floats:
        """Each type's price; NaN for a closed type."""
        self._refresh()
        return self._prices.copy()

    def rates(self) -> Floats:
        """Each type's rate."""
        self._refresh()
        return self._rates.copy()

    def rate(self, k: int) -> float:
        """One type's rate, at the cost of that type alone."""
        place = self._places[k]
        return 0.0 if place is None else self._parts[place[0]].rate(place[1])

    def move(self, k: int, change: int, chance: float) -> Pairs:
        """Let a unit arrive (`change` 1) or leave (−1), and make the matches that follow."""
        if (place := self._places[k]) is None:
            return []
        self._stale.add(part := self._parts[place[0]])
        return part.move(place[1], change, chance)

    def settle(self) -> Pairs:
        """Make every match that is due, in queues that the policy may not have built itself."""
        self._stale.update(self._parts)
        return [pair for part in self._parts for pair in part.settle()]

    def _refresh(self) -> None:
        while self._stale:
            self._stale.pop().reprice(self._rates, self._prices)


class PartTracker:
    """A part's queues and its rule's memory. `own` is a type's index within the part.

    `rate(own)` is that type's rate. `reprice(rates, prices)` writes, into vectors over the whole
    market, the entries that have changed since its last call. Pairs too are the whole market's.
    """

    def __init__(self, part: Part, queues: Ints) -> None:
        self._part = part
        self._queues = queues[part.types]
        self._ends = part.rule.fluid.market.graph.ends
        arrays = part.rule.arrays
        memory, board = part.blank_scratch()
        seen = self._queues.copy()
        serve_memory(arrays, part.buffers, memory, seen)
        state = (arrays, part.buffers, memory, self._queues, seen, self._ends)
        self._event = partial(serve_event, *state)
        self.rate = partial(serve_rate, arrays, memory, seen)
        self.reprice = partial(serve_changes, arrays, memory, seen, board, part.table, part.types)

    def move(self, own: int, change: int, chance: float = 0.0) -> Pairs:
        """Let a unit arrive (`change` 1) or leave (−1), and make the matches that follow."""
        pairs: Pairs = []
        link = self._event(own, change, chance)
        while link != NO_LINK:
            pairs.append(self._part.pairs[link])
            if len(pairs) > _MOST_PAIRS:
                raise InputError(
                    f"These queues call for over {_MOST_PAIRS:,} matches at once. Check them."
                )
            link = self._event(0, 0, 0.0)
        return pairs

    def settle(self) -> Pairs:
        """Make every match that is due, in queues that the rule may not have built itself."""
        pairs = self.move(0, 0)
        rule = self._part.rule
        if rule.is_greedy or rule.fluid.market.is_link:
            # Such a rule only looks at arrivals, so each waiting customer arrives once more.
            waiting = self._ends[self._queues[self._ends].all(axis=1), 1]
            for own in np.unique(waiting).tolist():
                while self._queues[own] and (made := self.move(own, -1) + self.move(own, 1)):
                    pairs += made
        return pairs
