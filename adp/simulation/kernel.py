"""The simulator's inner loop.

A clock ticks at the sum of the ceilings on all rates. Each tick draws a type in proportion to its
ceiling, computes that one type's rate, and accepts an arrival with probability rate / ceiling
(thinning). A tick costs the type's degree, whatever the size of the market.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from adp.models.arrays import Floats, Ints
from adp.models.compiled import inline, kernel, signed, unsigned
from adp.policies.rules.rule import NO_LINK, Memory
from adp.policies.rules.steps import follow_up, moved, offer

_TYPE_BITS, _ACCEPT_BITS = 40, 24
_U = np.uint64


class Lottery(NamedTuple):
    """Walker's alias table: cell n yields `types[n, 0]` below `cuts[n]`, else `types[n, 1]`."""

    cuts: NDArray[np.uint64]
    types: NDArray[np.uint32]
    ceilings: Floats


class Tally(NamedTuple):
    """Sums over a run. `matches` starts with a cell that counts arrivals that waited."""

    regrets: Floats
    queue_ticks: Ints
    matches: Ints


def lottery(weights: Floats, ceilings: Floats) -> Lottery:
    """A table that draws types in proportion to `weights`."""
    shares = (weights * len(weights) / weights.sum()).tolist()
    types = np.repeat(np.arange(len(weights), dtype=np.uint32)[:, None], 2, axis=1)
    small = [k for k, share in enumerate(shares) if share < 1]
    large = [k for k, share in enumerate(shares) if share >= 1]
    while small and large:
        poor, rich = small.pop(), large[-1]
        types[poor, 1] = rich
        shares[rich] -= 1 - shares[poor]
        if shares[rich] < 1:
            small.append(large.pop())
    cuts = (np.clip(shares, 0, 1) * 2.0**_TYPE_BITS).astype(np.uint64)
    return Lottery(cuts, types, ceilings / 2.0**_ACCEPT_BITS)


@inline
def _mix(counter: np.uint64) -> np.uint64:
    """SplitMix64: random bits from a counter, so that runs with one seed share their ticks."""
    bits = (counter ^ (counter >> _U(30))) * _U(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> _U(27))) * _U(0x94D049BB133111EB)
    return bits ^ (bits >> _U(31))


@kernel
def advance(
    rule: Any,
    memory: Memory,
    queues: Ints,
    ends: Ints,
    draws: Lottery,
    seed: np.uint64,
    first: int,
    ticks: int,
    tally: Tally,
) -> None:
    """Run `ticks` ticks, the first of which has the number `first`."""
    cells, last = _U(len(draws.cuts)), first + ticks
    for k in range(len(queues)):
        tally.queue_ticks[k] += queues[k] * ticks
    for tick in range(first, last):
        bits = _mix(seed + _U(tick) * _U(0x9E3779B97F4A7C15))
        spot = (bits >> _U(_ACCEPT_BITS)) * cells
        cell = spot >> _U(_TYPE_BITS)
        k = draws.types[cell, _U((spot & _U(2**_TYPE_BITS - 1)) >= draws.cuts[cell])]
        chance = signed((bits * _U(0xD1342543DE82EF95)) >> _U(11)) * 2.0**-53
        rate, regret, link, partner = offer(rule, memory, queues, k, chance)
        tally.regrets[k] += regret
        if (signed(bits & _U(2**_ACCEPT_BITS - 1)) + 0.5) * draws.ceilings[k] >= rate:
            continue
        waits = link == NO_LINK
        changed, change = unsigned(k if waits else partner), 2 * signed(waits) - 1
        queues[changed] += change
        tally.queue_ticks[changed] += change * (last - tick)
        tally.matches[_U(link + 1)] += 1
        moved(rule, memory, changed, change)
        while True:
            link = follow_up(rule, queues)
            if link == NO_LINK:
                break
            tally.matches[link + 1] += 1
            for end in range(2):
                queues[ends[link, end]] -= 1
                tally.queue_ticks[ends[link, end]] -= last - tick
