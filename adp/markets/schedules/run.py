"""One independent run of a policy through whole cycles, with the queues carried over."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from time import monotonic
from typing import NamedTuple

import numpy as np

from adp.markets.policies.policy import Part, Policy
from adp.markets.policies.times import repricing_number
from adp.markets.schedules.adapt import Adapter
from adp.markets.schedules.environment import Environment
from adp.markets.schedules.misspecified import MisspecifiedRule, actual_rates
from adp.markets.schedules.policy import ScheduledPolicy
from adp.markets.schedules.walkers import Walkers
from adp.markets.simulator.kernel import Snapshots
from adp.markets.simulator.replication import Setup
from adp.models.arrays import Floats, Ints
from adp.runtime.deadline import Deadline

#: Departures fall between ticks, which is exact in a steady state. While volumes change it errs by
#: about one part in this many.
_TICKS_A_PATIENCE = 200
#: Each moment that is recorded is drawn from this many evenly spaced ones.
_SNAPSHOTS_A_MOMENT = 8
#: A warm-up may go on for this many seconds past the deadline.
_GRACE = 0.1


class Stretch(NamedTuple):
    """A `policy` while neither it nor the volumes change: its parts, and what simulates each."""

    policy: Policy
    parts: tuple[Part, ...]
    rules: list[MisspecifiedRule]
    setups: list[Setup]

    @classmethod
    def of(cls, policy: Policy, environment: Environment, time: float) -> Stretch:
        """The stretch about a moment."""
        parts = environment.covered(policy)
        rules = []
        for part in parts:
            fluid = environment.reference(time, part.types)
            pace = _TICKS_A_PATIENCE * fluid.market.leaving_rates.max()
            rules.append(MisspecifiedRule(fluid, part.rule, pace))
        return cls(policy, parts, rules, [Setup.of(rule, one_clock=True) for rule in rules])


@dataclass(frozen=True, eq=False)
class Itinerary:
    """A policy in an environment. The `edges` cut the cycle into stretches."""

    policy: Policy | ScheduledPolicy
    environment: Environment
    edges: Floats
    adapt: bool

    @cached_property
    def middles(self) -> Floats:
        """The middle of each stretch."""
        return np.asarray((self.edges[:-1] + self.edges[1:]) / 2)

    @cached_property
    def stretches(self) -> list[Stretch]:
        """What runs while nothing has been learnt."""
        return [Stretch.of(self.policy.at(time), self.environment, time) for time in self.middles]

    def posts(self, lap: int, at: int) -> Floats:
        """When held prices are posted in stretch `at` of cycle `lap`, counted from its start.

        The count of intervals restarts with the cycle, which is exact if the interval divides it.
        """
        if not (interval := self.environment.market.reprice_every):
            return np.zeros(0)
        cycle = self.edges[-1]
        start, end = self.edges[at : at + 2] + cycle * (lap % max(round(interval / cycle), 1))
        first, last = (-repricing_number(-time, interval) for time in (start, end))
        return np.asarray(np.clip(interval * np.arange(first, last) - start, 0.0, end - start))


class Totals(NamedTuple):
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
class PartRecord:
    """What one part did. The rows of `states` and `rates` are moments drawn evenly over time.

    A rate is given as at the mean volumes, and is left out (NaN) as often as its volume is low.
    `growth` is the change in the queues from the first counted moment to the last.
    """

    totals: Totals
    growth: Floats
    states: list[Ints] = field(default_factory=list)
    rates: list[Floats] = field(default_factory=list)

    @classmethod
    def blank(cls, stretches: int, setup: Setup) -> PartRecord:
        """Nothing counted yet."""
        size = len(setup.chances)
        by_type = np.zeros((len(Totals._fields) - 1, stretches, size))
        return cls(Totals._make([*by_type, np.zeros((stretches, len(setup.ends)))]), np.zeros(size))


class RunRecord(NamedTuple):
    """A record for each part, the cycles counted over all walkers, and whether they warmed up."""

    parts: list[PartRecord]
    cycles: int
    is_warm: bool


@dataclass(frozen=True, eq=False)
class CycleRun:
    """`walkers` go through `warm_up` stretches, and then through `cycles` that are counted."""

    itinerary: Itinerary
    seed: tuple[int, ...]
    walkers: int
    warm_up: int
    cycles: int
    moments: int
    deadline: Deadline
    is_spare: bool


def run_cycles(run: CycleRun) -> RunRecord | None:
    """Make the run. Past the deadline it ends with its cycle, or if `is_spare` never starts."""
    if run.is_spare and run.deadline.status:
        return None
    runner = _Runner(run)
    is_warm = runner.warm_up()
    count = len(run.itinerary.middles)
    cycles = 0
    while cycles < run.cycles and not (cycles and run.deadline.status):
        for at in range(count):
            runner.go(cycles, at)
        cycles += 1
    return RunRecord(runner.records, run.walkers * cycles, is_warm)


class _Runner:
    """The state of a run."""

    def __init__(self, run: CycleRun) -> None:
        itinerary = run.itinerary
        self._run = run
        self._random = np.random.default_rng(run.seed)
        self._stretches = list(itinerary.stretches)
        self._current = self._stretches[0]
        setups = self._current.setups
        self._walkers = [Walkers(one, (*run.seed, n), run.walkers) for n, one in enumerate(setups)]
        self._adapter = Adapter(itinerary.policy) if itinerary.adapt else None
        self.records = [PartRecord.blank(len(self._stretches), setup) for setup in setups]

    def warm_up(self) -> bool:
        """Go up to the start of cycle 0. False if the deadline made it skip whole cycles."""
        count = len(self._stretches)
        step = -self._run.warm_up
        give_up = math.inf
        is_whole = True
        while step < 0:
            self.go(*divmod(step, count))
            step += 1
            if self._run.deadline.status:
                give_up = min(give_up, monotonic() + _GRACE)
            if step < -count and monotonic() > give_up:
                step = -(-step % count)
                is_whole = False
        return is_whole

    def go(self, lap: int, at: int) -> None:
        """Take every part through one stretch of a cycle. Cycles count from 0 on."""
        run = self._run
        itinerary = run.itinerary
        length = itinerary.edges[at + 1] - itinerary.edges[at]
        posts = self._enter(at, itinerary.posts(lap, at))
        share = run.moments * length / (run.cycles * itinerary.edges[-1])
        moments = int(share + self._random.random()) * (lap >= 0)
        arrivals, expected = np.zeros((2, len(itinerary.environment.market.types)))
        parts = zip(self._current.parts, self._walkers, self.records, strict=True)
        for part, walkers, record in parts:
            size = len(part.types)
            before = walkers.waiting
            # As in a dispatcher, expected arrivals come from a look at the queues now and then.
            ticks = length / walkers.setup.tick_lengths[0]
            looks = math.ceil(ticks / (2 * size)) if self._adapter else 1
            snapshots = Snapshots.blank(max(looks, _SNAPSHOTS_A_MOMENT * moments), size)
            totals = _walk(walkers, length, posts, snapshots)
            if self._adapter:
                arrivals[part.types] = totals.admitted
                expected[part.types] = length * part.rates(snapshots.queues).mean(axis=0)
            if lap >= 0:
                for sums, amounts in zip(record.totals, totals, strict=True):
                    sums[at] += amounts
                record.growth[:] += (walkers.waiting - before) / run.walkers
            if moments:
                states = self._random.choice(snapshots.queues, moments, replace=False)
                self._note(record, part, itinerary.middles[at], states)
        if self._adapter:
            self._adapter.observe(arrivals, expected)

    def _enter(self, at: int, posts: Floats) -> Floats:
        """Put a stretch's rules in force. Returns the posts, with one for a new policy's prices."""
        itinerary = self._run.itinerary
        time = itinerary.middles[at]
        if self._adapter and (learnt := self._adapter.at(time)) is not self._stretches[at].policy:
            self._stretches[at] = Stretch.of(learnt, itinerary.environment, time)
        old = self._current
        new = self._current = self._stretches[at]
        if new is not old:
            changes = zip(self._walkers, new.setups, new.rules, old.rules, strict=True)
            for walkers, setup, rule, before in changes:
                walkers.change(setup, rule.fluid.market.max_rates / before.fluid.market.max_rates)
        if itinerary.environment.market.reprice_every and new.policy is not old.policy:
            return np.union1d(0.0, posts)
        return posts

    def _note(self, record: PartRecord, part: Part, time: float, states: Ints) -> None:
        environment = self._run.itinerary.environment
        mean = environment.part(part.types).market
        rates = actual_rates(part.rule.fluid.market, mean, part.rates(states))
        seen = self._random.random(rates.shape) < environment.share_of_peak(time)[part.types]
        record.states.extend(states)
        record.rates.extend(np.where(seen, rates, np.nan))


def _walk(walkers: Walkers, length: float, posts: Floats, snapshots: Snapshots) -> Totals:
    """Go through one stretch."""
    setup = walkers.setup
    before = walkers.waiting
    tally, waited = walkers.go(length, posts, snapshots)
    matched = np.bincount(setup.ends.ravel(), np.repeat(tally.matches[1:], 2), len(before))
    return Totals(
        revenue_losses=tally.revenue_losses * setup.tick_lengths / setup.chances,
        waited=waited,
        carried=before.astype(np.float64),
        admitted=matched + tally.departures + walkers.waiting - before,
        departures=tally.departures.astype(np.float64),
        refunds=tally.refunds,
        matches=tally.matches[1:].astype(np.float64),
    )
