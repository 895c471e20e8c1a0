"""The greedy policy of a bias, tabulated over every state of a small market."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from adp.markets.exact.bellman import Bellman
from adp.markets.policies.rules.rule import NO_LINK, Memory, Rule, holds_floats
from adp.markets.policies.rules.steps import offer_each
from adp.models.arrays import Floats, Ints
from adp.models.compiled import inline
from adp.models.dynamics.states import States, state_count, state_space

_TIE = 1e-9


class TabularArrays(NamedTuple):
    """Rates, revenue losses and the first match, by state. `at_once` is a line's one link."""

    rates: Floats
    revenue_losses: Floats
    links: Ints
    strides: Ints
    cap: int
    at_once: int


@dataclass(frozen=True, eq=False)
class ByStateRule(Rule):
    """A rule tabulated over the states up to `cap`. A longer queue counts as standing at it."""

    cap: int

    @property
    def ceilings(self) -> Floats:
        rates, _, links, *_ = self.arrays
        return np.asarray(rates[links == NO_LINK].max(axis=0))

    @property
    def buffers(self) -> Ints:
        return np.full(len(self.fluid.duals), self.cap)

    def is_sound(self) -> bool:
        return isinstance(self.cap, int) and self.cap > 0

    def _tabulated(self, states: States, rates: Floats, links: Ints) -> TabularArrays:
        losses = self.fluid.regrets(rates)
        at_once = state_space(self.fluid.market).at_once
        return TabularArrays(rates, losses, links, states.strides, self.cap, at_once)


@dataclass(frozen=True, eq=False)
class TabularRule(ByStateRule):
    """Posts the prices for the rates x_k(V(q + e_k) − V(q)), and makes the matches that attain V.

    `values` holds V − d·q by state.
    """

    values: Floats
    kind = "tabular"
    stored: ClassVar = {"cap": "cap", "values": "values"}

    @classmethod
    def greedy(cls, bellman: Bellman, bias: Floats) -> TabularRule:
        """The greedy policy of a bias over the operator's states."""
        return cls(bellman.fluid, bellman.states.cap, bellman.close(bellman.unstuck(bias)).values)

    @cached_property
    def arrays(self) -> TabularArrays:
        bellman = Bellman(self.fluid, self.cap)
        links = bellman.close(self.values, _TIE * self.fluid.price_unit).links
        return self._tabulated(bellman.states, bellman.arrival_rates(self.values), links)

    def is_sound(self) -> bool:
        market = self.fluid.market
        return super().is_sound() and holds_floats(self.values, state_count(market, self.cap))


@inline
def _state(rule: TabularArrays, queues: Ints) -> int:
    if rule.at_once != NO_LINK:
        return int(rule.cap + min(max(queues[1] - queues[0], -rule.cap), rule.cap))
    state = 0
    for k in range(len(rule.strides)):
        state += rule.strides[k] * min(queues[k], rule.cap)
    return state


def offer(
    rule: TabularArrays, memory: Memory, queues: Ints, k: int, chance: float
) -> tuple[float, float, int, int]:
    """Look the rate up. All matching is left to `follow_up`."""
    state = _state(rule, queues)
    return rule.rates[state, k], rule.revenue_losses[state, k], NO_LINK, 0


def moved(rule: TabularArrays, memory: Memory, k: int, change: int) -> None:
    """Nothing is remembered."""


def follow_up(rule: TabularArrays, queues: Ints) -> int:
    """Any number of pairs may match, whoever arrived or left."""
    if rule.at_once != NO_LINK:
        return rule.at_once if min(queues[0], queues[1]) > 0 else NO_LINK
    return int(rule.links[_state(rule, queues)])


update_rates = offer_each
