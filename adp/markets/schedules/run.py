"""One independent run of a policy through whole cycles, with the queues carried over."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from time import monotonic
from typing import NamedTuple

import numpy as np

from adp.markets.policies.policy import Part, Policy
from adp.markets.policies.serving import serve_rates
from adp.markets.schedules.adapt import Adapter
from adp.markets.schedules.environment import Environment
from adp.markets.schedules.misspecified import MisspecifiedRule, actual_rates
from adp.markets.schedules.policy import ScheduledPolicy
from adp.markets.schedules.walks import Walks
from adp.markets.simulator.kernel import Snapshots
from adp.markets.simulator.replication import Setup
from adp.models.arrays import Floats, Ints
from adp.models.dynamics.events import Counts
from adp.runtime.deadline import Deadline

#: Departures fall between ticks, which is exact in a steady state. While volumes change it errs by
#: about one part in this many.
_TICKS_A_PATIENCE = 200
_SNAPSHOTS_A_MOMENT = 8
#: A warm-up may go on for this many seconds past the deadline.
_GRACE = 0.5


@dataclass(frozen=True, eq=False)
class Scenario:
    """A policy in an environment. Between two `edges` of the cycle, neither changes."""

    policy: Policy | ScheduledPolicy
    environment: Environment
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

    def rules(self, policy: Policy, time: float) -> list[MisspecifiedRule]:
        """A policy's rules as they work at a moment."""
        rules = []
        for part in self.environment.covered(policy):
            fluid = self.environment.reference(time, part.types)
            pace = _TICKS_A_PATIENCE * fluid.market.leaving_rates.max()
            rules.append(MisspecifiedRule(fluid, part.rule, pace))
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
    is_spare: bool


class Ran(NamedTuple):
    """A record for each part, the cycles counted over all walkers, and whether they warmed up."""

    records: list[Record]
    cycles: int
    is_warm: bool


def run_cycles(run: Run) -> Ran | None:
    """Make the run. Past the deadline it ends with its cycle, or if `is_spare` never starts."""
    if run.is_spare and run.deadline.status:
        return None
    runner, count, cycles = _Runner(run), len(run.scenario.middles), 0
    step, is_warm, grace = -run.warm_up, True, math.inf
    while step < 0:
        runner.go(step % count, False)
        grace = min(grace, monotonic() + _GRACE) if run.deadline.status else grace
        step += 1
        if step < -count and monotonic() > grace:
            step, is_warm = -(-step % count), False
    while cycles < run.cycles and not (cycles and run.deadline.status):
        for at in range(count):
            runner.go(at, True)
        cycles += 1
    return Ran(runner.records, run.walkers * cycles, is_warm)


class _Runner:
    """The state of a run."""

    def __init__(self, run: Run) -> None:
        self._run, self._random = run, np.random.default_rng(run.seed)
        scenario, setups = run.scenario, run.scenario.planned[0]
        self._walks = [Walks(one, (*run.seed, n), run.walkers) for n, one in enumerate(setups)]
        self.records = [_blank(len(scenario.middles), setup) for setup in setups]
        self._adapter = Adapter(scenario.policy) if scenario.adapt else None
        policies = map(scenario.policy.at, scenario.middles)
        self._prepared = list(zip(policies, scenario.planned, strict=True))

    def go(self, at: int, is_counted: bool) -> None:
        """Take every part through one stretch of the cycle."""
        run, scenario, adapter = self._run, self._run.scenario, self._adapter
        time, length = scenario.middles[at], scenario.edges[at + 1] - scenario.edges[at]
        if adapter and (learnt := adapter.at(time)) is not self._prepared[at][0]:
            self._prepared[at] = (learnt, scenario.setups(learnt, time))
        policy, setups = self._prepared[at]
        arrivals, expected = np.zeros((2, len(scenario.environment.market.types)))
        share = run.moments * length / (run.cycles * scenario.edges[-1])
        moments = int(share + self._random.random()) * is_counted
        parts = zip(
            scenario.environment.covered(policy), self._walks, setups, self.records, strict=True
        )
        for part, walk, setup, record in parts:
            size, before = len(part.types), walk.waiting
            # As in a dispatcher, expected arrivals come from a look at the queues now and then.
            looks = math.ceil(length / setup.tick_lengths[0] / (2 * size)) if adapter else 1
            snapshots = Snapshots.blank(max(looks, _SNAPSHOTS_A_MOMENT * moments), size)
            entry = _entry(walk, setup, length, snapshots)
            if adapter:
                arrivals[part.types] = entry.admitted
                expected[part.types] = length * _rates(part, snapshots.queues).mean(axis=0)
            if is_counted:
                for sums, amounts in zip(record.books, entry, strict=True):
                    sums[at] += amounts
                record.growth[:] += (walk.waiting - before) / run.walkers
            if moments:
                states = self._random.choice(snapshots.queues, moments, replace=False)
                _note(record, scenario.environment, part, time, states, self._random)
        if adapter:
            adapter.observe(arrivals, expected)


def _blank(count: int, setup: Setup) -> Record:
    size = len(setup.chances)
    books = Books._make([*np.zeros((6, count, size)), np.zeros((count, len(setup.ends)))])
    return Record(books, np.zeros(size))


def _entry(walk: Walks, setup: Setup, length: float, snapshots: Snapshots) -> Books:
    """Go through one stretch."""
    before = walk.waiting
    tally, waited = walk.go(setup, length, snapshots)
    matched = np.bincount(setup.ends.ravel(), np.repeat(tally.matches[1:], 2), len(before))
    return Books(
        revenue_losses=tally.revenue_losses * setup.tick_lengths / setup.chances,
        waited=waited,
        carried=before.astype(np.float64),
        admitted=matched + tally.departures + walk.waiting - before,
        departures=tally.departures.astype(np.float64),
        refunds=tally.refunds,
        matches=tally.matches[1:].astype(np.float64),
    )


def _rates(part: Part, states: Counts) -> Floats:
    """The rates that a part aims at in each of its own states."""
    own = np.arange(len(part.types))
    rates, queues = np.zeros(states.shape), np.empty(len(part.types), np.int64)
    batch, memory = states.astype(np.int64), part.blank_memory()
    serve_rates(part.rule.arrays, own, part.buffers, memory, queues, batch, rates)
    return rates


def _note(
    record: Record,
    environment: Environment,
    part: Part,
    time: float,
    states: Ints,
    random: np.random.Generator,
) -> None:
    rates = actual_rates(
        part.rule.fluid.market, environment.part(part.types).market, _rates(part, states)
    )
    seen = random.random(rates.shape) < environment.busyness(time)[part.types]
    record.states.extend(states)
    record.rates.extend(np.where(seen, rates, np.nan))
