"""The dynamic programs of the queues alone, at given prices.

Each max(u, 0) is smoothed over a `width`, which makes the values differentiable in the prices.
Smoothing only raises them, and a width of EXACT leaves them as they are.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from adp.models.arrays import Floats, Ints
from adp.models.compiled import inline, kernel, subroutine, unsigned
from adp.models.dynamics.events import NONE
from adp.models.market.response import respond
from adp.models.programs.separable_split import Copies, Levels, Parts, Split

EXACT = 1e-150


class Sweep(NamedTuple):
    """A `Split`, with room for what `sweep` finds."""

    levels: Levels
    copies: Copies
    parts: Parts
    curves: Floats
    #: By entry of the tables: T, the greatest rate of gain.
    gains: Floats
    #: By part and length: the jump's rate, and for a copy's first part, whether the event runs.
    flows: Floats
    running: Floats
    #: By queue: the length, from `tied` on, at which T is greatest.
    acting: Ints
    #: By queue: T's slope in the length beyond an open table; and the greatest in any sweep.
    growth: Floats
    most_growth: Floats

    @classmethod
    def of(cls, split: Split) -> Sweep:
        """Room for the sweeps of one thread."""
        queues = len(split.levels.last)
        return cls(
            split.levels,
            split.copies,
            split.parts,
            split.curves,
            gains=np.zeros(split.levels.first[-1]),
            flows=np.zeros(split.size),
            running=np.zeros(split.size),
            acting=np.zeros(queues, np.int64),
            growth=np.zeros(queues),
            most_growth=np.zeros(queues),
        )


class Steps(NamedTuple):
    """Steps of time, each with its length, its row of `rates`, of prices and of scores."""

    lengths: Floats
    periods: Ints
    blocks: Ints
    rows: Ints
    rates: Floats
    interest: float


@kernel
def sweep(room: Sweep, rates: Floats, prices: Floats, table: Floats, width: float) -> None:
    """Find each queue's best actions at each length, and their rate of gain under `table`."""
    levels = room.levels
    copies = room.copies
    gains = room.gains
    count = len(levels.last)
    for queue in range(count):
        first = levels.first[queue]
        reward = prices[len(prices) - 1 - count + queue]
        credit = prices[len(prices) - 1] if queue == 0 else 0.0
        for length in range(levels.last[queue] + 1):
            gains[unsigned(first + length)] = credit + reward * length
        room.growth[queue] = reward
    for copy in range(len(copies.queues)):
        part = copies.first_part[copy]
        rate = rates[copies.events[copy]] * copies.units[copy]
        is_single = copies.first_part[copy + 1] == part + 1 and copies.curves[copy] == NONE
        if is_single and not levels.is_open[copies.queues[copy]]:
            _add_single(room, copy, rate, prices, table, width)
        else:
            _add_general(room, copy, rate, prices, table, width)
    for queue in range(count):
        first = levels.first[queue]
        best = min(levels.tied[queue], levels.last[queue])
        if levels.is_open[queue]:
            for length in range(best, levels.last[queue] + 1):
                best = length if gains[first + length] > gains[first + best] else best
            for at in range(first + levels.tied[queue], levels.first[queue + 1]):
                gains[at] = gains[first + best]
            room.most_growth[queue] = max(room.most_growth[queue], room.growth[queue])
        room.acting[queue] = best


@inline
def _positive_part(gain: float, width: float, steepness: float) -> tuple[float, float]:
    """max(gain, 0), joined by a parabola within ±`width`, and its slope. `steepness` is ½/width."""
    slope = min(max(0.5 + gain * steepness, 0.0), 1.0)
    return slope * (gain + width * (1.0 - slope)), slope


@inline
def _add_single(
    room: Sweep, copy: int, rate: float, prices: Floats, table: Floats, width: float
) -> None:
    """`_add_general` for one jump at a fixed rate, in a loop that the compiler vectorises."""
    copies = room.copies
    parts = room.parts
    gains = room.gains
    flows = room.flows
    part = copies.first_part[copy]
    queue = copies.queues[copy]
    least = parts.least[part]
    count = min(parts.most[part], room.levels.last[queue]) + 1 - least
    here = np.uint64(room.levels.first[queue] + least)
    there = np.uint64(room.levels.first[queue] + least + parts.steps[part])
    entry = np.uint64(parts.first_entry[part] + least)
    share = prices[part]
    rate *= parts.chances[part]
    charge = copies.fractions[copy] * prices[copies.charges[copy]]
    is_forced = not copies.is_optional[copy] and parts.sure_below[part] > 0
    has_resource = copies.charges[copy] != len(prices) - len(room.acting) - 2
    if not (is_forced or has_resource or copies.is_per[copy]):
        steepness = 0.5 / width
        for at in range(np.uint64(max(count, 0))):
            gain = share + table[there + at] - table[here + at]
            value, slope = _positive_part(gain, width, steepness)
            gains[here + at] += rate * value
            flows[entry + at] = rate * slope
        return
    for at in range(np.uint64(max(count, 0))):
        speed = rate * (least + float(at)) if copies.is_per[copy] else rate
        gain = speed * (share + table[there + at] - table[here + at]) - charge
        value, slope = (gain, 1.0) if is_forced else _run_or_not(gain, width * speed)
        gains[here + at] += value
        flows[entry + at] = speed * slope
        room.running[entry + at] = slope


@inline
def _run_or_not(gain: float, width: float) -> tuple[float, float]:
    return _positive_part(gain, width, 0.5 / width) if width > 0 else (0.0, 0.0)


@subroutine
def _add_general(
    room: Sweep, copy: int, rate: float, prices: Floats, table: Floats, width: float
) -> None:
    """Add a copy's term of T at each length, and note the flows that earn it."""
    copies = room.copies
    parts = room.parts
    flows = room.flows
    queue = copies.queues[copy]
    begin = copies.first_part[copy]
    end = copies.first_part[copy + 1]
    first = room.levels.first[queue]
    last = room.levels.last[queue]
    charge = copies.fractions[copy] * prices[copies.charges[copy]]
    for length in range(last + 1):
        # `value` is that of the outcomes that another queue may block, each taken if it gains.
        # The other outcomes, or the choices, are pooled: they have `chance`, and gain `pooled`.
        value = 0.0
        chance = 0.0
        pooled = 0.0
        is_sure = False
        for part in range(begin, end):
            entry = parts.first_entry[part] + length
            flows[entry] = 0.0
            if not parts.least[part] <= length <= parts.most[part]:
                continue
            gain = prices[part] + table[first + length + parts.steps[part]] - table[first + length]
            is_sure |= length < parts.sure_below[part]
            if copies.is_chosen[copy]:
                excess, slope = _run_or_not(gain - pooled, width) if chance else (gain, 1.0)
                chance = 1.0
                pooled = pooled + excess
                flows[entry] = slope
            elif length < parts.sure_below[part]:
                chance += parts.chances[part]
                pooled += parts.chances[part] * gain
            else:
                earned, speed = _best_rate(room, copy, rate, gain, width, False)
                value += parts.chances[part] * earned
                flows[entry] = parts.chances[part] * speed
        earned = 0.0
        speed = 0.0
        if chance > 0:
            earned, speed = _best_rate(room, copy, rate, pooled / chance, width, is_sure)
        value += chance * earned
        units = float(length) if copies.is_per[copy] else 1.0
        gain = units * value - charge
        runs = 1.0
        if copies.is_optional[copy]:
            gain, runs = _run_or_not(gain, width * units * rate)
        room.gains[first + length] += gain
        room.running[parts.first_entry[begin] + length] = runs
        if length == last and copies.is_per[copy]:
            room.growth[queue] += max(value, 0.0) if copies.is_optional[copy] else value
        # A choice is taken if it beats those before it, and no later one beats it.
        unbeaten = 1.0
        for part in range(end - 1, begin - 1, -1):
            entry = parts.first_entry[part] + length
            if copies.is_chosen[copy]:
                taken = unbeaten * flows[entry]
                unbeaten -= taken
                flows[entry] = taken * speed
            elif parts.least[part] <= length <= min(parts.most[part], parts.sure_below[part] - 1):
                flows[entry] = parts.chances[part] * speed
            flows[entry] *= runs * units


@subroutine
def _best_rate(
    room: Sweep, copy: int, rate: float, gain: float, width: float, is_sure: bool
) -> tuple[float, float]:
    """What a running event earns if each jump gains `gain`, and the rate of those jumps."""
    curve = room.copies.curves[copy]
    fraction = room.copies.fractions[copy]
    if curve != NONE and fraction > 0:
        speed, revenue = respond(room.curves, curve, gain / fraction)
        return fraction * revenue + speed * gain, speed
    if is_sure and curve == NONE:
        return rate * gain, rate
    value, slope = _run_or_not(gain, width)
    return rate * value, rate * slope


@kernel
def backward(
    room: Sweep, steps: Steps, prices: Floats, width: float, table: Floats, scores: Floats
) -> None:
    """Take `table` from the end of the steps to their start, by backward induction.

    A step decides by the next table, discounted. Each row of `scores` gets that of its first step.
    """
    for step in range(len(steps.lengths) - 1, -1, -1):
        length = steps.lengths[step]
        discount = 1 / (1 + steps.interest * length)
        later = scores[steps.rows[step]]
        for at in range(len(table)):
            later[at] = discount * table[at]
        sweep(room, steps.rates[steps.periods[step]], prices[steps.blocks[step]], later, width)
        for at in range(len(table)):
            table[at] = later[at] + length * room.gains[at]


@kernel
def forward(
    room: Sweep,
    steps: Steps,
    prices: Floats,
    width: float,
    scores: Floats,
    mass: Floats,
    usage: Floats,
) -> None:
    """Take `mass`, the discounted chance of each length, from the start of the steps to their end.

    Adds to `usage` the derivative of the queues' values in each price.
    """
    for step in range(len(steps.lengths)):
        length = steps.lengths[step]
        block = steps.blocks[step]
        sweep(
            room, steps.rates[steps.periods[step]], prices[block], scores[steps.rows[step]], width
        )
        spend(room, length, mass, usage[block])
        discount = 1 / (1 + steps.interest * length)
        for at in range(len(mass)):
            mass[at] = discount * (mass[at] + length * room.gains[at])


@kernel
def spend(room: Sweep, time: float, mass: Floats, used: Floats) -> None:
    """Follow the last sweep's actions for a `time` from the distribution `mass`.

    Adds to `used` how much of each price is earned, and leaves the drift of `mass` in `room.gains`.
    """
    levels = room.levels
    copies = room.copies
    parts = room.parts
    drift = room.gains
    first_queue = len(used) - 1 - len(levels.last)
    for queue in range(len(levels.last)):
        first = levels.first[queue]
        top = 0.0
        for at in range(first + levels.tied[queue], levels.first[queue + 1]):
            top += mass[at]
            mass[at] = 0.0
        mass[first + room.acting[queue]] += top
        for at in range(first, levels.first[queue + 1]):
            used[first_queue + queue] += time * mass[at] * (at - first)
            drift[at] = 0.0
    for at in range(levels.first[1]):
        used[len(used) - 1] += time * mass[at]
    for copy in range(len(copies.queues)):
        queue = copies.queues[copy]
        first = levels.first[queue]
        last = levels.last[queue]
        for part in range(copies.first_part[copy], copies.first_part[copy + 1]):
            entry = parts.first_entry[part]
            there = first + parts.steps[part]
            total = 0.0
            for at in range(parts.least[part], min(parts.most[part], last) + 1):
                moved = mass[unsigned(first + at)] * room.flows[unsigned(entry + at)]
                drift[unsigned(first + at)] -= moved
                drift[unsigned(there + at)] += moved
                total += moved
            used[part] += time * total
        if copies.charges[copy] != first_queue - 1:
            entry = parts.first_entry[copies.first_part[copy]]
            total = 0.0
            for at in range(last + 1):
                total += mass[first + at] * room.running[entry + at]
            used[copies.charges[copy]] -= time * copies.fractions[copy] * total


@kernel
def integrate(
    room: Sweep, steps: Steps, prices: Floats, pieces: int, table: Floats, slopes: Floats
) -> float:
    """`backward` in continuous time, with each step cut into `pieces`. Returns what must be added
    to the tables' value at the start to make it a bound.

    On a piece, h is linear in time, with −∂h/∂t = T h − α·h at its later end. The residual
    max over q of [T h − α·h + ∂h/∂t] is 0 there and convex in time, so the trapezium rule bounds
    its integral.
    """
    levels = room.levels
    excess = 0.0
    for step in range(len(steps.lengths) - 1, -1, -1):
        length = steps.lengths[step] / pieces
        rates = steps.rates[steps.periods[step]]
        for piece in range(pieces + 1):
            sweep(room, rates, prices[steps.blocks[step]], table, EXACT)
            for queue in range(len(levels.last)):
                residual = 0.0
                for at in range(levels.first[queue], levels.first[queue + 1]):
                    slope = room.gains[at] - steps.interest * table[at]
                    residual = max(residual, slope - slopes[at])
                    slopes[at] = slope
                excess += residual * length / 2 if piece else 0.0
            if piece < pieces:
                excess *= math.exp(-steps.interest * length)
                for at in range(len(table)):
                    table[at] += length * slopes[at]
    return excess
