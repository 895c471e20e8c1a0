"""One independent run of a policy through whole cycles, with the queues carried over."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from adp.models.arrays import Floats, Ints
from adp.policies.policy import Part, Policy
from adp.policies.serving import serve_rates
from adp.runtime.deadline import Deadline
from adp.schedules.adapt import Adapter
from adp.schedules.misjudged import MisjudgedRule, actual_rates
from adp.schedules.policy import ScheduledPolicy
from adp.schedules.walks import Walks
from adp.schedules.world import World
from adp.simulation.kernel import Snapshots
from adp.simulation.replication import Setup

#: Departures fall between ticks, which is exact in a steady state. While volumes change it errs by
#: about one part in this many.
_TICKS_A_PATIENCE = 200
_FEWEST_SNAPSHOTS = 8


@dataclass(frozen=True, eq=False)
class Scenario:
    """A policy in a world. Between two `edges` of the cycle, neither changes."""

    policy: Policy | ScheduledPolicy
    world: World
    edges: Floats
    adapt: bool

    @cached_property
    def middles(self) -> Floats:
        """The middle of each stretch."""
        return np.asarray((self.edges[:-1] + self.edges[1:]) / 2)

    @cached_property
    def planned(self) -> list[list[Setup]]:
        """By stretch and part, what runs while nothing has been learnt."""
        return [self.setups(self.policy.at(time), time) for time in self.middles]

    def rules(self, policy: Policy, time: float) -> list[MisjudgedRule]:
        """A policy's rules as they work at a moment."""
        rules = []
        for part in self.world.covered(policy):
            fluid = self.world.reference(time, part.types)
            pace = _TICKS_A_PATIENCE * fluid.market.leaving_rates.max()
            rules.append(MisjudgedRule(fluid, part.rule, pace))
        return rules

    def setups(self, policy: Policy, time: float) -> list[Setup]:
        """Those rules, prepared for the simulator."""
        return [Setup.of(rule, one_clock=True) for rule in self.rules(policy, time)]


class Books(NamedTuple):
    """A part's sums over walkers and cycles: by stretch, and then by type or by link.

    `revenue_losses` and `waited` are integrals over time. `carried` is who waited at the start.
    """

    revenue_losses: Floats
    waited: Floats
    carried: Floats
    admitted: Floats
    departures: Floats
    refunds: Floats
    matches: Floats


@dataclass(frozen=True, eq=False)
class Record:
    """What one part did. The rows of `states` and `rates` are moments drawn evenly over time.

    A rate is given as at the mean volumes, and is left out (NaN) as often as its volume is low.
    `growth` is the change in the queues from the first counted moment to the last.
    """

    books: Books
    growth: Floats
    states: list[Ints] = field(default_factory=list)
    rates: list[Floats] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Run:
    """`walkers` go through `warm_up` stretches, and then through `cycles` that are counted."""

    scenario: Scenario
    seed: tuple[int, ...]
    walkers: int
    warm_up: int
    cycles: int
    moments: int
    deadline: Deadline


class Ran(NamedTuple):
    """A record for each part, the cycles counted over all walkers, and the volumes learnt."""

    records: list[Record]
    cycles: int
    volumes: Floats


def run_cycles(run: Run) -> Ran:
    """Make the run. Past the deadline, it ends with its current cycle."""
    scenario, count = run.scenario, len(run.scenario.middles)
    lengths = np.diff(scenario.edges)
    walks = [
        Walks(setup, (*run.seed, at), run.walkers) for at, setup in enumerate(scenario.planned[0])
    ]
    records = [_blank(count, setup) for setup in scenario.planned[0]]
    adapter, random = Adapter(scenario.policy), np.random.default_rng(run.seed)
    prepared = [
        (scenario.policy.at(t), own)
        for t, own in zip(scenario.middles, scenario.planned, strict=True)
    ]
    step = -run.warm_up
    while step < run.cycles * count and not (step > 0 == step % count and run.deadline.status):
        if step < -count and run.deadline.status:
            step = -(-step % count)
        at, time = step % count, scenario.middles[step % count]
        policy = adapter.at(time)
        if policy is not prepared[at][0]:
            prepared[at] = (policy, scenario.setups(policy, time))
        arrivals, expected = np.zeros((2, len(adapter.volumes)))
        share = run.moments * lengths[at] / (run.cycles * scenario.edges[-1])
        moments = int(share + random.random()) * (step >= 0)
        for part, walk, setup, record in zip(
            scenario.world.covered(policy), walks, prepared[at][1], records, strict=True
        ):
            size, before = len(part.types), walk.waiting
            # As in a dispatcher, expected arrivals come from a look at the queues now and then.
            looks = math.ceil(scenario.adapt * lengths[at] / setup.tick_lengths[0] / (2 * size))
            snapshots = Snapshots.blank(
                max(looks, moments, _FEWEST_SNAPSHOTS * bool(moments), 1), size
            )
            entry = _entry(walk, setup, lengths[at], snapshots)
            if scenario.adapt:
                arrivals[part.types] = entry.admitted
                expected[part.types] = lengths[at] * _rates(part, snapshots.queues).mean(axis=0)
            if step >= 0:
                for sums, amounts in zip(record.books, entry, strict=True):
                    sums[at] += amounts
                record.growth[:] += (walk.waiting - before) / run.walkers
            if moments:
                states = random.choice(snapshots.queues, moments, replace=False)
                _note(record, scenario.world, part, time, states, random)
        if scenario.adapt:
            adapter.observe(time, arrivals, expected)
        step += 1
    return Ran(records, run.walkers * step // count, adapter.volumes)


def _blank(count: int, setup: Setup) -> Record:
    size = len(setup.chances)
    books = Books(*np.zeros((6, count, size)), np.zeros((count, len(setup.ends))))
    return Record(books, np.zeros(size))


def _entry(walk: Walks, setup: Setup, length: float, snapshots: Snapshots) -> Books:
    """Go through one stretch."""
    before = walk.waiting
    tally, waited = walk.go(setup, length, snapshots)
    matched = np.bincount(setup.ends.ravel(), np.repeat(tally.matches[1:], 2), len(before))
    return Books(
        revenue_losses=tally.revenue_losses * setup.tick_lengths / setup.chances,
        waited=waited,
        carried=1.0 * before,
        admitted=matched + tally.departures + walk.waiting - before,
        departures=1.0 * tally.departures,
        refunds=tally.refunds,
        matches=1.0 * tally.matches[1:],
    )


def _rates(part: Part, states: Ints) -> Floats:
    """The rates that a part aims at in each of its own states."""
    own = np.arange(len(part.types))
    rates, queues = np.zeros(states.shape), np.empty(len(part.types), np.int64)
    batch, memory = states.astype(np.int64), part.blank_memory()
    serve_rates(part.rule.arrays, own, part.buffers, memory, queues, batch, rates)
    return rates


def _note(
    record: Record, world: World, part: Part, time: float, states: Ints, random: np.random.Generator
) -> None:
    rates = actual_rates(
        part.rule.fluid.market, world.part(part.types).market, _rates(part, states)
    )
    seen = random.random(rates.shape) < world.busyness(time)[part.types]
    record.states.extend(states)
    record.rates.extend(np.where(seen, rates, np.nan))
