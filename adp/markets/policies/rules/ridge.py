"""The greedy policy of a ridge bias, for markets with too many states to tabulate."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from adp.markets.policies.rules.rule import NO_LINK, Memory, Rule, holds_floats, holds_integers
from adp.markets.policies.rules.steps import offer_each
from adp.models.arrays import Floats, Ints
from adp.models.bases.ridges import Ridges, SetsByType
from adp.models.compiled import inline
from adp.models.dynamics.events import Events, blocked, market_events, priced
from adp.models.market.graph import Neighbours


class RidgeArrays(NamedTuple):
    """The memory holds each set's imbalance."""

    events: Events
    slack: Floats
    largest_changes: Floats
    near: Neighbours
    sets: SetsByType
    levels: Floats
    cap: int


@dataclass(frozen=True, eq=False)
class RidgeRule(Rule):
    """An arrival waits or takes one waiting neighbour, whichever leaves the bias highest.

    Set n holds `members[starts[n]:starts[n + 1]]`, and `levels` lists each set's function of its
    imbalance in turn. An arrival that would fill its queue is matched if it can be.
    """

    cap: int
    starts: Ints
    members: Ints
    levels: Floats
    kind = "ridge"
    stored: ClassVar = {"cap": "cap", "starts": "starts", "members": "members", "levels": "levels"}

    @cached_property
    def _ridges(self) -> Ridges:
        return Ridges(self.fluid.market, np.split(self.members, self.starts[1:-1]), self.cap)

    @cached_property
    def arrays(self) -> RidgeArrays:
        fluid = self.fluid
        market = self.fluid.market
        return RidgeArrays(
            market_events(fluid),
            fluid.slack,
            self._largest_changes,
            market.graph.neighbours(),
            self._ridges.by_type,
            self.levels,
            self.cap,
        )

    @cached_property
    def ceilings(self) -> Floats:
        return self.fluid.market.curves.response(self.fluid.duals + self._largest_changes)

    @cached_property
    def _largest_changes(self) -> Floats:
        """Thinning needs a ceiling. No sound bias triples a rate, and the rule holds it to that."""
        fluid = self.fluid
        curves = self.fluid.market.curves
        roomy = np.minimum(3 * np.maximum(fluid.rates, 0.1 * fluid.rates.mean()), curves.max_rates)
        # At a price limit the response jumps, and must be free to.
        past_jump = 1e-6 * fluid.price_unit * (roomy <= curves.rationed_rates)
        return np.asarray(curves.worth(roomy * (1 - 1e-9)) + past_jump - fluid.duals)

    @property
    def buffers(self) -> Ints:
        return np.full(len(self.fluid.duals), self.cap)

    @property
    def memory_size(self) -> int:
        return len(self.starts) - 1

    def is_sound(self) -> bool:
        return (
            isinstance(self.cap, int)
            and self.cap > 0
            and holds_integers(self.members, None, 0, len(self.fluid.duals) - 1)
            and holds_integers(self.starts, None, 0, len(self.members))
            and len(self.starts) > 1
            and holds_floats(self.levels, self._ridges.level_count)
        )


@inline
def _change(rule: RidgeArrays, memory: Memory, k: int, step: int) -> float:
    """How the bias changes when queue k moves by one."""
    sets = rule.sets
    change = 0.0
    for at in range(sets.starts[k], sets.starts[k + 1]):
        level = sets.zeros[sets.sets[at]] + memory[sets.sets[at]]
        change += rule.levels[level + step * sets.sides[k]] - rule.levels[level]
    return change


def offer(
    rule: RidgeArrays, memory: Memory, queues: Ints, k: int, chance: float
) -> tuple[float, float, int, int]:
    """Price the arrival at the marginal value of the best thing to do with it."""
    waiting = _change(rule, memory, k, 1) if queues[k] < rule.cap else -np.inf
    change = -np.inf
    link = NO_LINK
    partner = 0
    for slot in range(rule.near.starts[k], rule.near.starts[k + 1]):
        other = rule.near.others[slot]
        if queues[other] > 0:
            matched = _change(rule, memory, other, -1) - rule.slack[rule.near.links[slot]]
            if matched > change:
                change = matched
                link = rule.near.links[slot]
                partner = other
    if link == NO_LINK or (
        waiting > change + 1e-9 * abs(rule.events.duals[k]) and queues[k] + 1 < rule.cap
    ):
        change = waiting
        link = NO_LINK
    if queues[k] >= rule.cap:
        return 0.0, -blocked(rule.events, k), link, partner
    rate, revenue_loss = priced(rule.events, k, min(change, rule.largest_changes[k]))
    return rate, revenue_loss, link, partner


def moved(rule: RidgeArrays, memory: Memory, k: int, change: int) -> None:
    """Move the imbalance of every set that holds k."""
    for at in range(rule.sets.starts[k], rule.sets.starts[k + 1]):
        memory[rule.sets.sets[at]] += change * rule.sets.sides[k]


def follow_up(rule: RidgeArrays, queues: Ints) -> int:
    """Only the arrival is matched."""
    return NO_LINK


update_rates = offer_each
