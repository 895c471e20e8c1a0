"""A policy given as a plain list of rates and matches by state."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from adp.markets.exact.bellman import Bellman
from adp.markets.policies.rules.rule import NO_LINK, holds_floats, holds_integers
from adp.markets.policies.rules.tabular import ByStateRule, TabularArrays
from adp.models.arrays import Floats, Ints
from adp.models.dynamics.states import all_states, state_count


@dataclass(frozen=True, eq=False)
class ListedRule(ByStateRule):
    """`rates[state, k]`, and `links[state]`: the first match to make there, or NO_LINK.

    States are numbered as in `all_states`. A type at the cap must have rate 0. One link always
    matches at once, so its `links` are all NO_LINK.
    """

    rates: Floats
    links: Ints
    kind = "listed"
    stored: ClassVar = {"cap": "cap", "rates": "rates", "links": "links"}

    @classmethod
    def greedy(cls, bellman: Bellman, bias: Floats) -> ListedRule:
        """The greedy policy of a bias, under whatever limits the operator puts on prices."""
        closure = bellman.close(bellman.unstuck(bias))
        rates = bellman.arrival_rates(closure.values)
        return cls(bellman.fluid, bellman.states.cap, rates, closure.links)

    @cached_property
    def arrays(self) -> TabularArrays:
        return self._tabulated(all_states(self.fluid.market, self.cap), self.rates, self.links)

    def is_sound(self) -> bool:
        market = self.fluid.market
        if not super().is_sound():
            return False
        count = state_count(market, self.cap)
        if not (
            holds_floats(self.rates, count, len(market.types), least=0)
            and holds_integers(self.links, count, NO_LINK, len(market.links) - 1)
        ):
            return False
        queues = all_states(market, self.cap).queues
        matching = np.flatnonzero(self.links != NO_LINK)
        waiting = queues[matching[:, None], market.graph.ends[self.links[matching]]]
        return bool(waiting.all() and not self.rates[queues == self.cap].any())
