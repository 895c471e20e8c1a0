"""Rules that price each type from its own queue: the paper's policies and their matchings."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from adp.markets.policies.rules.rule import (
    NO_LINK,
    UNBOUNDED,
    Memory,
    Rule,
    holds_floats,
    holds_integers,
)
from adp.markets.policies.rules.steps import offer_each
from adp.models.arrays import Flags, Floats, Ints
from adp.models.compiled import signed, unsigned
from adp.models.market.fluid_solution import FluidSolution

#: Algorithm 1, Algorithm 2, the order of a linear bias, and the fluid flows' proportions.
MATCHINGS = ("max-weight", "modified", "priority", "random")
#: The waiting partner with the least match cost, as a platform dispatches without a plan.
NEAREST = "nearest"


class StepwiseArrays(NamedTuple):
    """`levels[k, n]` is a rate with its revenue loss; the last level is the closed one."""

    levels: Floats
    thresholds: Ints
    buffers: Ints
    starts: NDArray[np.uint32]
    others: NDArray[np.uint32]
    links: Ints
    shares: Floats
    longest_seen: int


@dataclass(frozen=True, eq=False)
class StepwiseRule(Rule):
    """Type k arrives at `rates[k, q − thresholds[k]]`, the index held within the table.

    It closes at `closing[k]`. An arrival is matched whenever `matching` finds someone waiting,
    but never along a link with more slack than `most_slack`.
    """

    rates: Floats
    thresholds: Ints
    closing: Ints
    matching: str
    most_slack: float = math.inf
    kind = "stepwise"
    stored: ClassVar = {
        "rates": "rates",
        "thresholds": "thresholds",
        "closing": "closing",
        "matching": "matching",
    }

    def to_data(self) -> dict[str, Any]:
        limit = {"most_slack": self.most_slack} if self.most_slack < math.inf else {}
        return super().to_data() | limit

    @classmethod
    def from_data(cls, fluid: FluidSolution, data: Mapping[str, Any]) -> Self:
        return replace(super().from_data(fluid, data), most_slack=data.get("most_slack", math.inf))

    @property
    def file_version(self) -> int:
        if self.matching == NEAREST:
            return 3
        return 2 if self.most_slack < math.inf else 1

    @cached_property
    def arrays(self) -> StepwiseArrays:
        fluid = self.fluid
        links = self._links
        rates = np.vstack([self.rates.T, np.zeros(len(self.rates))])
        near = fluid.market.graph.neighbours(links)
        return StepwiseArrays(
            np.ascontiguousarray(np.stack([rates.T, fluid.regrets(rates).T], axis=2)),
            self.thresholds,
            self.closing,
            near.starts.astype(np.uint32),
            near.others.astype(np.uint32),
            near.links,
            fluid.spread_flows[near.links] if self.matching == "random" else np.zeros(0),
            1 if self.matching in ("priority", NEAREST) else 2**40,
        )

    @property
    def ceilings(self) -> Floats:
        return np.asarray(self.rates.max(axis=1))

    @property
    def buffers(self) -> Ints:
        shut = self.rates == 0
        return np.where(
            shut.any(axis=1),
            np.minimum(
                self.closing, np.where(shut[:, 0], 0, self.thresholds + shut.argmax(axis=1))
            ),
            self.closing,
        )

    @property
    def coupling(self) -> Flags:
        return np.isin(np.arange(len(self.fluid.flows)), self._links)

    @property
    def is_enumerable(self) -> bool:
        return self.matching != "random" or bool(np.diff(self.arrays.starts).max() <= 1)

    @property
    def is_greedy(self) -> bool:
        return True

    @property
    def is_unstable(self) -> bool:
        # One side outruns the other for good if its long queues never slow it enough.
        endless = (self.buffers == UNBOUNDED) & (self.fluid.market.leaving_rates == 0)
        lasting = np.where(endless, self.rates[:, -1], 0.0)
        for side in (self.fluid.market.sides > 0, self.fluid.market.sides < 0):
            inflow = np.bincount(self.blocks, lasting * side)
            outflow = np.bincount(self.blocks, self.ceilings * ~side)
            if ((inflow > 0) & (inflow >= outflow * (1 - 1e-12))).any():
                return True
        return False

    def is_sound(self) -> bool:
        size = len(self.fluid.duals)
        return (
            np.ndim(self.rates) == 2
            and holds_floats(self.rates, size, max(self.rates.shape[1], 1), least=0)
            and holds_integers(self.thresholds, size, 0, UNBOUNDED)
            and holds_integers(self.closing, size, 0, UNBOUNDED)
            and self.matching in (*MATCHINGS, NEAREST)
            and isinstance(self.most_slack, float)
            and self.most_slack >= 0
        )

    @cached_property
    def _links(self) -> Ints:
        """The links in use, in the order that breaks ties."""
        fluid = self.fluid
        if self.matching == NEAREST:
            market = fluid.market.actual
            is_away = [link.server != link.customer for link in market.links]
            return np.lexsort((np.array(is_away), market.match_costs))
        slack = np.where(fluid.essential, 0.0, fluid.slack)
        if self.matching in ("modified", "random"):
            return np.flatnonzero(fluid.essential)
        links = np.flatnonzero(slack <= self.most_slack)
        if self.matching == "priority":
            return links[np.argsort(slack[links], kind="stable")]
        return links


def offer(
    rule: StepwiseArrays, memory: Memory, queues: Ints, k: int, chance: float
) -> tuple[float, float, int, int]:
    """Read the rate off the type's own queue, and pick the longest queue among its neighbours."""
    closed = rule.levels.shape[1] - 1
    level = min(max(queues[k] - rule.thresholds[k], 0), closed - 1)
    level = unsigned(closed if queues[k] >= rule.buffers[k] else level)
    first = rule.starts[k]
    last = rule.starts[unsigned(k + 1)]
    best = 0
    if len(rule.shares) == 0:
        # The length and the slot share one integer, so that the search has no branch to mispredict.
        for slot in range(first, last):
            seen = min(queues[rule.others[slot]], rule.longest_seen)
            best = max(best, (seen << 22) - signed(slot))
    else:
        total = 0.0
        for slot in range(first, last):
            total += rule.shares[slot] * (queues[rule.others[slot]] > 0)
        total *= chance
        for slot in range(first, last):
            if queues[rule.others[slot]] > 0 and total >= 0:
                best = (1 << 22) - signed(slot)
                total = total - rule.shares[slot]
    slot = unsigned(-best & ((1 << 22) - 1))
    link = rule.links[slot]
    partner = rule.others[slot]
    rate = rule.levels[k, level, 0]
    revenue_loss = rule.levels[k, level, 1]
    return rate, revenue_loss, link if best > 0 else NO_LINK, signed(partner)


def moved(rule: StepwiseArrays, memory: Memory, k: int, change: int) -> None:
    """Nothing is remembered."""


def follow_up(rule: StepwiseArrays, queues: Ints) -> int:
    """Only the arrival is matched."""
    return NO_LINK


update_rates = offer_each
