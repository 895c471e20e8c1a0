"""The simulator's inner loop.

A clock ticks at the sum of the ceilings on all arrival rates. Each tick draws a type in proportion
to its ceiling, computes that one type's rate, and accepts an arrival with probability
rate / ceiling (thinning). A tick costs the type's degree, whatever the size of the market.

Departures have no ceiling, so they race the clock and fall between its ticks. The ticks stay a
Poisson process, and what they see is therefore the average over time.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from adp.markets.policies.rules import steps
from adp.markets.policies.rules.rule import NO_LINK, Memory
from adp.markets.simulator.repricing import Held, elapse, notify, standing_offer
from adp.markets.simulator.waiting import Hazards, Lines, join, leave, leaver, reweigh
from adp.models.arrays import Floats, Ints
from adp.models.compiled import inline, kernel, signed, unsigned
from adp.models.random_bits import mix, random_bits, uniform

_TYPE_BITS = 40
_ACCEPT_BITS = 24
_U = np.uint64


class AliasTable(NamedTuple):
    """Walker's method: cell n yields `types[n, 0]` below `cuts[n]`, else `types[n, 1]`."""

    cuts: NDArray[np.uint64]
    types: NDArray[np.uint32]
    ceilings: Floats


class State(NamedTuple):
    """All that changes during a run, with the market's links."""

    queues: Ints
    memory: Memory
    hazards: Hazards
    lines: Lines
    ends: Ints
    held: Held | None = None


class Tally(NamedTuple):
    """Sums over a run, by type. `matches` is by link, after a cell for arrivals that waited.

    `rates` and `revenue_losses` add up what was offered at each tick. `refunds` adds up side·price
    as quoted to those who left, and is NaN once someone has left whose quote was not kept.
    """

    rates: Floats
    revenue_losses: Floats
    refunds: Floats
    queue_ticks: Ints
    departures: Ints
    matches: Ints

    @classmethod
    def blank(cls, types: int, links: int) -> Tally:
        """Nothing counted yet."""
        counts = (np.zeros(size, np.int64) for size in (types, types, links + 1))
        return cls(*np.zeros((3, types)), *counts)


class Snapshots(NamedTuple):
    """A row for each equal share of the ticks: the queues at its end, and the last rates in it.

    The rates may have fewer rows, each of which then spans several shares.
    """

    queues: NDArray[np.int32]
    rates: Floats

    @classmethod
    def blank(cls, count: int, types: int, rates: int | None = None) -> Snapshots:
        """Room for `count` rows, or so many of `rates`. A type never drawn keeps the rate NaN."""
        return cls(np.zeros((count, types), np.int32), np.full((rates or count, types), np.nan))


def alias_table(weights: Floats, ceilings: Floats) -> AliasTable:
    """A table that draws types in proportion to `weights`."""
    shares = (weights * len(weights) / weights.sum()).tolist()
    types = np.repeat(np.arange(len(weights), dtype=np.uint32)[:, None], 2, axis=1)
    small = [k for k, share in enumerate(shares) if share < 1]
    large = [k for k, share in enumerate(shares) if share >= 1]
    while small and large:
        poor = small.pop()
        rich = large[-1]
        types[poor, 1] = rich
        shares[rich] -= 1 - shares[poor]
        if shares[rich] < 1:
            small.append(large.pop())
    cuts = (np.clip(shares, 0, 1) * 2.0**_TYPE_BITS).astype(np.uint64)
    return AliasTable(cuts, types, ceilings / 2.0**_ACCEPT_BITS)


@inline
def _move(rule: Any, state: State, tally: Tally, k: int, change: int, ticks_left: int) -> None:
    state.queues[k] += change
    tally.queue_ticks[k] += change * ticks_left
    notify(rule, state.memory, state.held, k, state.queues[k], change)
    if len(state.hazards.tree):
        reweigh(state.hazards, k, state.queues[k])


@inline
def make_matches(rule: Any, state: State, tally: Tally, ticks_left: int) -> None:
    """Make every match that the rule wants now."""
    while True:
        link = steps.follow_up(rule, state.queues)
        if link == NO_LINK:
            break
        tally.matches[link + 1] += 1
        for end in range(2):
            _move(rule, state, tally, state.ends[link, end], -1, ticks_left)
            leave(state.lines, state.ends[link, end], 0)


@inline
def _await_tick(rule: Any, state: State, tally: Tally, bits: np.uint64, ticks_left: int) -> None:
    """All that happens before the next tick: units leave, and held prices are posted anew."""
    while True:
        bits = mix(bits + _U(1))
        total = state.hazards.tree[1] if len(state.hazards.tree) else 0.0
        elapse(rule, state.memory, state.held, 1 + total, uniform(mix(~bits)))
        spot = uniform(bits) * (1 + total)
        if spot >= total:
            return
        k = leaver(state.hazards, spot)
        tally.departures[k] += 1
        tally.refunds[k] += leave(state.lines, k, int(uniform(mix(bits)) * state.queues[k]))
        _move(rule, state, tally, k, -1, ticks_left)
        make_matches(rule, state, tally, ticks_left)


@kernel
def advance(
    rule: Any,
    state: State,
    draws: AliasTable,
    seed: np.uint64,
    first: int,
    ticks: int,
    tally: Tally,
    snapshots: Snapshots,
) -> None:
    """Run `ticks` ticks, the first of which has the number `first`."""
    queues = state.queues
    cells = _U(len(draws.cuts))
    last = first + ticks
    rows = len(snapshots[0])
    impatient = len(state.hazards.tree) > 0
    for k in range(len(queues)):
        tally.queue_ticks[k] += queues[k] * ticks
    for row in range(rows):
        rates = snapshots.rates[row * len(snapshots.rates) // rows]
        for tick in range(first + ticks * row // rows, first + ticks * (row + 1) // rows):
            bits = random_bits(seed, tick)
            if impatient or state.held is not None:
                _await_tick(rule, state, tally, bits, last - tick)
            spot = (bits >> _U(_ACCEPT_BITS)) * cells
            cell = spot >> _U(_TYPE_BITS)
            k = draws.types[cell, _U((spot & _U(2**_TYPE_BITS - 1)) >= draws.cuts[cell])]
            rate, revenue_loss, link, partner = standing_offer(
                rule, state.memory, queues, state.held, k, uniform(bits)
            )
            tally.revenue_losses[k] += revenue_loss
            tally.rates[k] += rate
            rates[k] = rate
            if (signed(bits & _U(2**_ACCEPT_BITS - 1)) + 0.5) * draws.ceilings[k] >= rate:
                continue
            waits = link == NO_LINK
            changed = unsigned(k if waits else partner)
            change = 2 * signed(waits) - 1
            tally.matches[_U(link + 1)] += 1
            _move(rule, state, tally, changed, change, last - tick - 1)
            if impatient and waits:
                join(state.lines, k, rate, revenue_loss)
            elif impatient:
                leave(state.lines, partner, 0)
            make_matches(rule, state, tally, last - tick - 1)
        for k in range(len(queues)):
            snapshots.queues[row, k] = queues[k]


@kernel
def recall(rule: Any, state: State) -> None:
    """Bring a blank memory and blank hazards up to date with the queues."""
    for k in range(len(state.queues)):
        if state.queues[k] > 0 or state.held is not None:
            notify(rule, state.memory, state.held, k, state.queues[k], state.queues[k])
            if len(state.hazards.tree):
                reweigh(state.hazards, k, state.queues[k])
