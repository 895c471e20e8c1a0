"""The policy for large markets: prices and matches follow the queues smoothed over the graph."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from adp.models.arrays import Floats, Ints
from adp.models.compiled import inline
from adp.models.response import respond
from adp.policies.rule import NO_LINK, Memory, Rule, holds_floats, holds_integers

U = np.uint32

# Columns of `traits`.
QUANTUM, OWN, BASE, KNEE, LEAST, OWN_MATCH, BASE_MATCH, EAGER, SHIFT, POOL, POOL_MATCH = range(11)
TRAITS = 11


class SmoothedArrays(NamedTuple):
    table: Floats
    duals: Floats
    fluid_values: Floats
    traits: Floats
    buffers: Ints
    places: NDArray[np.uint32]
    pools: NDArray[np.uint32]
    zeros: Ints
    signal: Floats
    sides: Ints
    starts: NDArray[np.uint32]
    others: NDArray[np.uint32]
    links: Ints
    slack: Floats
    bars: Floats
    run_starts: NDArray[np.uint32]
    runs: NDArray[np.uint32]
    weights: Memory


@dataclass(frozen=True, eq=False)
class SmoothedRule(Rule):
    traits: Floats
    closing: Ints
    places: Ints
    pools: Ints
    zeros: Ints
    signal: Floats
    bars: Floats
    run_starts: Ints
    runs: Ints
    weights: Ints
    kind = "smoothed"

    @cached_property
    def arrays(self) -> SmoothedArrays:
        fluid, near = self.fluid, self.fluid.market.graph.neighbours()
        return SmoothedArrays(
            fluid.market.curves.table,
            fluid.duals,
            fluid.values,
            self.traits,
            self.closing,
            self.places.astype(U),
            (self.pools + len(self.places)).astype(U),
            self.zeros[self.pools],
            self.signal,
            fluid.market.sides,
            near.starts.astype(U),
            near.others.astype(U),
            near.links,
            fluid.slack[near.links],
            self.bars,
            self.run_starts.astype(U),
            self.runs.reshape(-1, 3).astype(U),
            self.weights.astype(np.int32),
        )

    @cached_property
    def ceilings(self) -> Floats:
        return self.fluid.market.curves.response(self.fluid.duals - self.traits[:, LEAST])

    @property
    def buffers(self) -> Ints:
        return self.closing

    @property
    def memory_size(self) -> int:
        return len(self.places) + len(self.zeros)

    def is_sound(self) -> bool:
        return True


def offer(rule, memory, queues, k, chance):
    t = rule.traits
    field = t[k, QUANTUM] * memory[rule.places[k]]
    pool = (
        rule.sides[k]
        * rule.signal[U(rule.zeros[k] + memory[rule.pools[k]] + (rule.sides[k] - 1) // 2)]
    )
    mine = field + t[k, POOL_MATCH] * pool + t[k, OWN_MATCH] * (queues[k] + 1) + t[k, BASE_MATCH]
    best, chosen, margin = -np.inf, U(0), 0.0
    for slot in range(rule.starts[k], rule.starts[U(k + 1)]):
        other = rule.others[slot]
        theirs = (
            t[other, QUANTUM] * memory[rule.places[other]]
            + t[other, OWN_MATCH] * queues[other]
            + t[other, BASE_MATCH]
        )
        theirs += (
            t[other, POOL_MATCH]
            * rule.sides[other]
            * rule.signal[
                U(rule.zeros[other] + memory[rule.pools[other]] - (rule.sides[other] + 1) // 2)
            ]
        )
        score = t[k, EAGER] * (mine + theirs) - rule.slack[slot]
        score = score if (queues[other] > 0) & (score >= rule.bars[slot]) else -np.inf
        chosen = U(slot) if score > best else chosen
        best = max(best, score)
    other = rule.others[chosen]
    matches = best > -np.inf
    link = rule.links[chosen] if matches else NO_LINK
    if queues[k] >= rule.buffers[k] + matches:
        return 0.0, rule.fluid_values[k], link, np.int64(other)
    theirs = (
        t[other, QUANTUM] * memory[rule.places[other]]
        + t[other, OWN] * queues[other]
        + t[other, BASE]
    )
    theirs += (
        t[other, POOL]
        * rule.sides[other]
        * rule.signal[
            U(rule.zeros[other] + memory[rule.pools[other]] - (rule.sides[other] + 1) // 2)
        ]
    )
    waiting = field + t[k, POOL] * pool + t[k, OWN] * (queues[k] + 1) + t[k, BASE]
    burden = -theirs if matches else waiting
    burden = (
        burden / math.sqrt(1 + abs(burden) * t[k, KNEE])
        + (rule.slack[chosen] if matches else 0.0) * t[k, SHIFT]
    )
    rate, revenue = respond(rule.table, k, rule.duals[k] - max(burden, t[k, LEAST]))
    return rate, rule.fluid_values[k] - revenue - rule.duals[k] * rate, link, np.int64(other)


def moved(rule, memory, k, change):
    step = np.int32(change * rule.sides[k])
    memory[rule.pools[k]] += step
    for run in range(rule.run_starts[k], rule.run_starts[U(k + 1)]):
        place, source = np.uint64(rule.runs[run, 0]), np.uint64(rule.runs[run, 1])
        for at in range(np.uint64(rule.runs[run, 2])):
            memory[place + at] += np.int32(step * rule.weights[source + at])


def follow_up(rule, queues):
    return NO_LINK
