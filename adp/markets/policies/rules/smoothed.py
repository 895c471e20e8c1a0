"""The first release's policy for large markets. Nothing fits one now, but its files still load.

Its prices and matches follow the queues smoothed over the graph.

The burden of one more waiting unit of type k, and the relief when one leaves, are both

    field_k + POOL·(its pool's imbalance, flattened) + OWN·q_k + a constant,

where the field is a weighted sum of the signed queues near k. An arrival takes the waiting
neighbour with the best score, EAGER·(burden + relief) − slack, if that clears the link's bar. It
is priced at what it then does: the burden that it adds, or the relief less the slack.

The rule is stable by construction, since every queue has a finite buffer. The field is kept in
integers, so a simulation of any length and a fresh quote agree exactly.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from adp.markets.policies.rules.rule import NO_LINK, Memory, Rule, holds_floats, holds_integers
from adp.markets.policies.rules.steps import offer_each
from adp.models.arrays import Floats, Ints
from adp.models.compiled import BLOCK, add_block, inline, signed, unsigned
from adp.models.limits import MAX_QUEUE
from adp.models.market.response import respond

LARGEST_WEIGHT = 2**15 - 1
#: A pool's flattened imbalance is kept in these fractions of 1.
POOL_UNIT = 2**16

# Columns of `traits`. Matching and pricing each weigh the terms in their own way.
QUANTUM = 0
MATCHING = 1
PRICING = 5
EAGER = 9
KNEE = 10
TOLL = 11
LEAST = 12
TRAITS = 13
POOL, OWN, LEAVING, WAITING = range(4)


class SmoothedArrays(NamedTuple):
    """The memory holds each place's field, then each pool's imbalance and its flattened value."""

    table: Floats
    duals: Floats
    fluid_values: Floats
    traits: Floats
    buffers: Ints
    slots: NDArray[np.uint32]
    steps: Floats
    starts: NDArray[np.uint32]
    others: NDArray[np.uint32]
    links: Ints
    slack: Floats
    bars: Floats
    reach: NDArray[np.uint32]
    weights: NDArray[np.int16]


@dataclass(frozen=True, eq=False)
class SmoothedRule(Rule):
    """A unit of type k adds `weights[places[k]]` to the field in the blocks that its own reaches.

    `reach[block]` lists those blocks and is padded with −1. `spans` gives each pool's typical
    imbalance, and `bars` the least score at which each link is used.
    """

    traits: Floats
    closing: Ints
    places: Ints
    pools: Ints
    spans: Floats
    bars: Floats
    reach: Ints
    weights: Ints
    kind = "smoothed"
    stored: ClassVar = {
        "traits": "traits",
        "closing": "closing",
        "places": "places",
        "pools": "pools",
        "spans": "spans",
        "bars": "bars",
        "reach": "reach",
        "weights": "weights",
    }

    @cached_property
    def arrays(self) -> SmoothedArrays:
        fluid = self.fluid
        near = self.fluid.market.graph.neighbours()
        counts = (self.reach >= 0).sum(axis=1)
        return SmoothedArrays(
            fluid.market.curves.table,
            fluid.duals,
            fluid.values,
            self.traits,
            self.closing,
            np.column_stack([self.places, len(self.weights) + 2 * self.pools]).astype(np.uint32),
            fluid.market.sides / self.spans[self.pools],
            near.starts.astype(np.uint32),
            near.others.astype(np.uint32),
            near.links,
            fluid.slack[near.links],
            self.bars[near.links],
            np.column_stack([counts, BLOCK * np.maximum(self.reach, 0)]).astype(np.uint32),
            self.weights.astype(np.int16),
        )

    @cached_property
    def ceilings(self) -> Floats:
        return self.fluid.market.curves.response(self.fluid.duals - self.traits[:, LEAST])

    @property
    def buffers(self) -> Ints:
        return self.closing

    @property
    def memory_size(self) -> int:
        return len(self.weights) + 2 * len(self.spans)

    def is_sound(self) -> bool:
        size = len(self.fluid.duals)
        blocks, width = self.reach.shape
        return (
            holds_floats(self.traits, size, TRAITS)
            and holds_floats(self.traits[:, KNEE], size, least=0)
            and holds_floats(self.spans, len(self.spans), least=1)
            and holds_floats(self.bars, len(self.fluid.flows))
            and holds_integers(self.closing, size, 1, MAX_QUEUE)
            and holds_integers(self.places, size, 0, BLOCK * blocks - 1)
            and holds_integers(self.pools, size, 0, len(self.spans) - 1)
            and holds_integers(self.reach.ravel(), None, -1, blocks - 1)
            and self.weights.shape == (BLOCK * blocks, BLOCK * width)
            and holds_integers(self.weights.ravel(), None, 0, LARGEST_WEIGHT)
        )


@inline
def _burden(
    rule: SmoothedArrays, memory: Memory, queues: Ints, k: int, use: int, move: int
) -> float:
    traits = rule.traits
    return float(
        traits[k, QUANTUM] * memory[rule.slots[k, 0]]
        + traits[k, use + POOL] * memory[unsigned(rule.slots[k, 1] + 1)]
        + (traits[k, use + OWN] * queues[k] + traits[k, use + move])
    )


def offer(
    rule: SmoothedArrays, memory: Memory, queues: Ints, k: int, chance: float
) -> tuple[float, float, int, int]:
    """Choose the arrival's match, and price it at what it will do."""
    mine = _burden(rule, memory, queues, k, MATCHING, WAITING)
    eager = rule.traits[k, EAGER]
    # An arrival that would fill its queue takes any neighbour, so the market never locks up.
    pressed = queues[k] + 1 >= rule.buffers[k]
    best = -np.inf
    chosen = unsigned(0)
    for slot in range(rule.starts[k], rule.starts[unsigned(k + 1)]):
        other = rule.others[slot]
        if queues[other] > 0:
            score = eager * (mine + _burden(rule, memory, queues, other, MATCHING, LEAVING))
            score -= rule.slack[slot]
            if (score > best) & ((score >= rule.bars[slot]) | pressed):
                best = score
                chosen = unsigned(slot)
    matches = signed(best > -np.inf)
    partner = signed(rule.others[chosen])
    link = rule.links[chosen] if matches else NO_LINK
    if queues[k] >= rule.buffers[k]:
        return 0.0, rule.fluid_values[k], link, partner
    moving = unsigned(k + matches * (partner - k))
    burden = _burden(rule, memory, queues, moving, PRICING, WAITING - matches) * (1 - 2 * matches)
    burden /= math.sqrt(1 + abs(burden) * rule.traits[k, KNEE])
    burden += matches * rule.slack[chosen] * rule.traits[k, TOLL]
    rate, revenue = respond(rule.table, k, rule.duals[k] - max(burden, rule.traits[k, LEAST]))
    return rate, rule.fluid_values[k] - revenue - rule.duals[k] * rate, link, partner


def moved(rule: SmoothedArrays, memory: Memory, k: int, change: int) -> None:
    """Add type k's column to the field, and move its pool."""
    step = np.int32(change * (2 * (rule.steps[k] > 0) - 1))
    place = rule.slots[k, 0]
    pool = rule.slots[k, 1]
    memory[pool] += step
    share = memory[pool] * abs(rule.steps[k])
    memory[unsigned(pool + 1)] = np.int32(POOL_UNIT * share / math.sqrt(1 + abs(share)))
    block = unsigned(place // BLOCK)
    weights = rule.weights[place]
    for n in range(rule.reach[block, 0]):
        add_block(memory, rule.reach[block, unsigned(n + 1)], weights, np.uint64(BLOCK * n), step)


def follow_up(rule: SmoothedArrays, queues: Ints) -> int:
    """Only the arrival is matched."""
    return NO_LINK


update_rates = offer_each
