"""A process split into one small problem for each queue.

Each queue that an event concerns gets a *copy* of that event, and decides alone whether it happens.
A copy has a *part* for each of the event's jumps. Whatever the process can do in a state, each
queue can do at its own length, so the sum of the queues' values is a bound at any of the prices in
`separable_prices.py`. This is a Lagrangian relaxation.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from adp.models.arrays import Flags, Floats, Ints
from adp.models.dynamics.events import NONE
from adp.models.dynamics.process import UNCAPPED, Process
from adp.models.market.response import Curves

#: A table follows a queue for this many of its largest additions beyond its start. At a load of
#: 0.95 a single queue is longer for 2 millionths of the time.
_ADDITIONS = 256
#: It goes on to the queue's ceiling, which spares an approximation, if that is at most this.
_NEAR_CEILING = 1024


class Levels(NamedTuple):
    """By queue: its table has the entries from `first[k]` up to `first[k + 1]`, by length.

    A table that stops short of its queue's ceiling `is_open`. Its entries from the length `tied`
    on hold one value, which stands for every greater length too. From the length `last`, no jump
    leads below `tied`, so greater lengths need no check of their own.
    """

    first: Ints
    tied: Ints
    last: Ints
    is_open: Flags


class Copies(NamedTuple):
    """By copy, in order of queues. Copy c has the parts from `first_part[c]`."""

    queues: Ints
    #: The position in `Process.events`.
    events: Ints
    first_part: Ints
    #: Whether the copy's own queue multiplies the rate; and the most by which another does.
    is_per: Flags
    units: Floats
    #: The copy's fraction of the event's revenue on a curve, and of its time on a resource.
    fractions: Floats
    #: The column of its resource's charge in a row of prices, and its row of `Split.curves`.
    charges: Ints
    curves: Ints
    is_optional: Flags
    is_chosen: Flags


class Parts(NamedTuple):
    """By part. Its queue allows the jump at the lengths from `least` to `most`.

    Below the length `sure_below` nothing else can block it. An array by part and length holds
    part p from `first_entry[p]` on.
    """

    jumps: Ints
    steps: Ints
    least: Ints
    most: Ints
    sure_below: Ints
    chances: Floats
    first_entry: Ints


class PartMoves(NamedTuple):
    """For each part and each length at which its queue allows it: the position in an array by part
    and length, and the entries of the tables that hold the values before and after the jump."""

    parts: Ints
    lengths: Ints
    entries: Ints
    sources: Ints
    targets: Ints


class Split:
    """The queues' own problems.

    Their tables leave out `slopes`·q, which is moved into the rewards. An open table is flat from
    some length on, and that would miss a value that grows for ever.
    """

    def __init__(self, process: Process) -> None:
        self.process = process
        #: What a jump's effect is discounted by, relative to its reward.
        self.lag = (process.discount or 1.0) if process.clock == "steps" else 1.0
        #: The α with which a stationary table g, whose differences are the scores, has α·g = T g.
        self.interest = process.criterion.restart_rate
        self.curves = process.dynamics.events.table
        self.levels = _levels(process)
        self.copies, self.parts = _copies(process, self.levels)
        self.slopes = _slopes(process) * self.levels.is_open

    @property
    def size(self) -> int:
        """The number of pairs of a part and a length: the work of one sweep."""
        return int(self.parts.first_entry[-1])

    @cached_property
    def is_relaxation(self) -> bool:
        """False if an event that concerns several queues has a rate that no table can follow."""
        shared = np.bincount(self.copies.events)[self.copies.events] > 1
        return not (shared & self.copies.is_per & self.levels.is_open[self.copies.queues]).any()

    @cached_property
    def queue_of_level(self) -> Ints:
        """By entry of the tables, its queue."""
        return np.repeat(np.arange(len(self.levels.last)), np.diff(self.levels.first))

    @cached_property
    def lengths(self) -> Ints:
        """By entry of the tables, the length for which it holds the value."""
        lengths = np.arange(self.levels.first[-1]) - self.levels.first[self.queue_of_level]
        return np.minimum(lengths, self.levels.tied[self.queue_of_level])

    @cached_property
    def holders(self) -> Ints:
        """By entry of the tables, the first entry that holds the same value."""
        return self.levels.first[self.queue_of_level] + self.lengths

    @cached_property
    def moves(self) -> PartMoves:
        """Every change that a queue can make alone."""
        parts = np.repeat(np.arange(len(self.parts.jumps)), np.diff(self.parts.first_entry))
        lengths = np.arange(self.size) - self.parts.first_entry[parts]
        entries = np.flatnonzero(
            (lengths >= self.parts.least[parts]) & (lengths <= self.parts.most[parts])
        )
        parts = parts[entries]
        lengths = lengths[entries]
        here = self.levels.first[self.queue_of_part[parts]] + lengths
        there = here + self.parts.steps[parts]
        return PartMoves(parts, lengths, entries, self.holders[here], self.holders[there])

    @cached_property
    def queue_of_part(self) -> Ints:
        """By part, its queue."""
        return np.repeat(self.copies.queues, np.diff(self.copies.first_part))

    @cached_property
    def final_table(self) -> Floats:
        """The tables at the horizon."""
        return (self.process.final_values - self.slopes)[self.queue_of_level] * self.lengths

    @cached_property
    def top_units(self) -> Floats:
        """By copy, the most by which its event's rate is multiplied."""
        return np.where(self.copies.is_per, self.levels.last[self.copies.queues], self.copies.units)

    @cached_property
    def speeds(self) -> Floats:
        """By period, a ceiling on the rate at which any one queue changes; 1 if none can."""
        shape = (len(self.process.events), len(self.process.queues))
        units = csr_array((self.top_units, (self.copies.events, self.copies.queues)), shape)
        speeds: Floats = (self.process.period_rates @ units).max(axis=1)
        return speeds if speeds.any() else speeds + 1

    @cached_property
    def rewards(self) -> Floats:
        """By jump, its reward with what it adds to `slopes`·q."""
        return np.asarray(self.process.rewards + self.lag * self.process.steps @ self.slopes)

    @cached_property
    def unit_rewards(self) -> Floats:
        """By queue, what a unit earns in a unit of time, less the interest on its slope."""
        return np.asarray(-self.process.holding_costs - self.lag * self.interest * self.slopes)

    @cached_property
    def money(self) -> float:
        """What a typical jump is worth: its mean reward or price, with the holding cost between."""
        process = self.process
        rates = process.period_rates.mean(axis=0)
        sizes = np.bincount(process.owners, np.abs(process.rewards)) / np.bincount(process.owners)
        priced = self.copies.curves != NONE
        if priced.any():
            events = self.copies.events[priced]
            curves = Curves(self.curves.tolist())
            sizes[events] += np.abs(curves.price(rates[events] / 2, self.copies.curves[priced]))
        money = (rates @ sizes + np.abs(process.holding_costs).sum()) / rates.sum()
        return float(money + np.abs(process.final_values).mean()) or 1.0


def per_queues(process: Process) -> Ints:
    """By event, the queue that multiplies its rate, or NONE."""
    return np.array([process.positions[e.per] if e.per else NONE for e in process.events])


def curve_rows(process: Process) -> Ints:
    """By event, its row in the table of curves, or NONE."""
    rows = np.empty(len(process.events), np.int64)
    rows[process.owners[process.dynamics.first_jump[:-1]]] = process.dynamics.events.curves
    return rows


def blocking(process: Process) -> Flags:
    """By row of `Process.touches`: whether that queue can make that jump impossible."""
    touches = process.touches
    can_fill = process.caps < process.pools.totals
    return (touches.takes > 0) | ((touches.steps > 0) & can_fill[touches.queues])


def closed_pools(process: Process) -> list[tuple[Flags, int, bool]]:
    """Each set of several queues whose sum never grows: that sum at first, and whether it stays."""
    members, totals = process.pools
    closed = (totals < UNCAPPED) & (members.sum(axis=1) > 1)
    return [
        (pool, int(pool @ process.start), not process.steps[:, pool].sum(axis=1).any())
        for pool in np.unique(members[closed], axis=0)
    ]


def _levels(process: Process) -> Levels:
    rise = process.steps.max(axis=0).clip(0)
    need = process.windows[0].max(axis=0)
    reach = np.maximum(process.start + _ADDITIONS * rise, need)
    is_open = process.ceilings > np.maximum(reach + need + rise, _NEAR_CEILING)
    # The other queues of an event must know how high its `per` can drive the rate.
    for event, jump in process.jumps:
        if event.per and {*jump.takes, *jump.adds} - {event.per}:
            queue = process.positions[event.per]
            is_open[queue] &= process.ceilings[queue] == UNCAPPED
    tied = np.where(is_open, reach, process.ceilings)
    last = tied + is_open * need
    return Levels(np.append(0, np.cumsum(last + 1 + is_open * rise)), tied, last, is_open)


def _copies(process: Process, levels: Levels) -> tuple[Copies, Parts]:
    touches = process.touches
    blocks = np.zeros(process.steps.shape, bool)
    blocks[touches.jumps, touches.queues] = blocking(process)
    pers = per_queues(process)
    has_per = np.flatnonzero(pers != NONE)

    concerns = np.zeros((len(process.queues), len(process.events)), bool)
    concerns[touches.queues, process.owners[touches.jumps]] = True
    concerns[pers[has_per], has_per] = True
    concerns[0] |= ~concerns.any(axis=0)
    queues, events = np.nonzero(concerns)
    counts = np.bincount(process.owners)[events]
    first_part = np.append(0, np.cumsum(counts))
    owner = np.repeat(np.arange(len(queues)), counts)
    first_jump = np.unique(process.owners, return_index=True)[1]
    jumps = first_jump[events[owner]] + np.arange(len(owner)) - first_part[owner]
    own = queues[owner]

    steps = process.steps[jumps, own]
    is_open = levels.is_open[own]
    sure_below = np.where(
        is_open & (steps > 0) & (process.caps[own] < UNCAPPED), levels.tied[own], UNCAPPED
    )
    parts = Parts(
        jumps=jumps,
        steps=steps,
        least=process.windows[0][jumps, own],
        most=levels.last[own] - ~is_open * steps.clip(0),
        sure_below=np.where(blocks.sum(axis=1)[jumps] > blocks[jumps, own], 0, sure_below),
        chances=process.chances[jumps],
        first_entry=np.append(0, np.cumsum(levels.last[own] + 1)),
    )

    # Revenue and charges go to the queues that decide: that of `per`, or those that can block.
    is_per = pers[events] == queues
    follows = (pers[events] != NONE) & ~is_per
    can_block = np.bincount(owner, blocks[jumps, own]) > 0
    decides = np.where(pers[events] != NONE, is_per, can_block)
    decides |= np.bincount(events, decides)[events] == 0
    resources = {name: at for at, name in enumerate(process.resources)}
    charges = np.array([resources.get(e.resource or "", len(resources)) for e in process.events])
    copies = Copies(
        queues=np.ascontiguousarray(queues),
        events=np.ascontiguousarray(events),
        first_part=first_part,
        is_per=is_per,
        units=np.where(follows, levels.last[pers[events]], 1.0),
        fractions=decides / np.bincount(events, decides)[events],
        charges=len(jumps) + charges[events],
        curves=curve_rows(process)[events],
        is_optional=follows | ~np.array([event.is_forced for event in process.events])[events],
        is_chosen=np.array([event.chosen for event in process.events])[events],
    )
    return copies, parts


def _slopes(process: Process) -> Floats:
    """By queue, the most that a unit is sure to be worth: at the horizon, or when it leaves."""
    slopes = process.final_values.clip(0)
    for event, jump in process.jumps:
        if event.per and jump.step(event.per) < 0:
            queue = process.positions[event.per]
            slopes[queue] = max(slopes[queue], jump.reward / -jump.step(event.per))
    return slopes
