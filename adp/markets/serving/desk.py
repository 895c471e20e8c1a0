"""A dispatcher's workings: the policy in force, what it posts, and whom it matches.

Times here are the market's own, and events have passed the dispatcher's checks.
"""

from __future__ import annotations

import math
from typing import Any, Self

import numpy as np

from adp.core.policy import policy_from_data
from adp.markets.policies.part import Pairs
from adp.markets.policies.policy import Policy
from adp.markets.policies.times import checked_time, repricing_number
from adp.markets.policies.tracker import Tracker
from adp.markets.serving.held import HeldPrices
from adp.markets.serving.learning import Learner
from adp.markets.serving.loading import TimedPolicy
from adp.markets.serving.ordering import Id
from adp.markets.serving.waiting import WaitingUnits
from adp.models.arrays import Flags, Floats

Matches = list[tuple[Id, Id]]

# Multiples of this spread evenly over [0, 1). A rule that draws lots gets them in turn, so that
# a dispatcher's whole future follows from its saved state.
_GOLDEN = (math.sqrt(5) - 1) / 2


class Desk:
    """Call `pass_to` with each event's time, and then `arrive` or `leave`."""

    def __init__(self, policy: TimedPolicy, learner: Learner | None) -> None:
        self.policy = policy
        self.learner = learner
        self.units = WaitingUnits(len(policy.market.types))
        self.events = 0
        self.last_matches: Matches = []
        self.held: HeldPrices | None = None
        # Those of a repricing that no event has reached yet.
        self._upcoming: HeldPrices | None = None
        self._interval = policy.market.reprice_every
        self._source = learner or policy
        # The tracker's policy is in force from now until then.
        self._tracker: Tracker | None = None
        self._now = self._until = -math.inf

    def at(self, time: float) -> Policy:
        """The plain policy in force."""
        if self._tracker and self._now <= time < self._until:
            return self._tracker.policy
        return self._source.at(time)

    def prices(self, time: float) -> Floats:
        """What is posted."""
        if self._interval:
            return np.where(self._is_full(), np.nan, self._held_at(time).prices)
        tracker = self._tracker_of(policy := self.at(time))
        return tracker.prices() if tracker else policy.prices(self.units.queues)

    def admissions(self, time: float) -> Floats:
        """The shares to admit."""
        if self._interval:
            return np.where(self._is_full(), 0.0, self._held_at(time).admissions)
        return self.at(time).market.curves.admission(self.rates(time))

    def rates(self, time: float) -> Floats:
        """The arrivals that those two should bring."""
        if self._interval:
            return np.where(self._is_full(), 0.0, self._held_at(time).rates(self.at(time)))
        return self._wanted_rates(self.at(time))

    def rate(self, k: int, time: float) -> float:
        """One entry of `rates`."""
        if self._interval:
            is_full = len(self.units.lines[k]) >= (self.policy.market.queue_cap or math.inf)
            return 0.0 if is_full else float(self._held_at(time).rates(self.at(time))[k])
        tracker = self._tracker_of(self.at(time))
        return tracker.rate(k) if tracker else float(self.rates(time)[k])

    def pass_to(self, time: float) -> None:
        """Bring the held prices and the learning up to an event's time."""
        if time < self._now:
            self.rewind()
        held = self._held_at(time) if self._interval else None
        if self.learner and time >= self.learner.due and self.learner.pass_to(time, self.rates):
            self._until = -math.inf
        self.held = held
        self._upcoming = None
        self._now = time

    def rewind(self) -> None:
        """The clock has gone back, so whatever was due at a later time is due at once."""
        self._now = self._until = -math.inf
        if self.learner:
            self.learner.due = -math.inf

    def arrive(self, k: int, id: Id) -> Matches:
        """Take in a unit, and make the matches that follow."""
        pairs = self._follow_schedule()
        self.units.add(k, id)
        if self.learner:
            self.learner.arrivals[k] += 1
        return self._make_matches(pairs, k, 1)

    def leave(self, id: Id) -> Matches:
        """Take off a unit, and make the matches that follow."""
        k = self.units.remove(id)
        # A new policy starts from the queues without the unit, so that it cannot be matched.
        before = self._tracker
        pairs = self._follow_schedule()
        return self._make_matches(pairs, k, -1 if self._tracker is before else 0)

    def under(self, policy: TimedPolicy, adapt: bool) -> Desk:
        """The same units under another policy, or with learning switched on or off."""
        is_same = policy is self.policy or policy.text() == self.policy.text()
        if is_same and adapt == (self.learner is not None):
            return self
        desk = Desk(policy, Learner(policy) if adapt else None)
        desk.units = self.units
        desk.events = self.events
        desk.last_matches = self.last_matches
        desk.held = self.held if is_same else None
        return desk

    def to_data(self, time: float) -> dict[str, Any]:
        """What a dispatcher's file holds of it, when the clock shows `time`."""
        return {
            "time": time if self.events else None,
            "events": self.events,
            "settled": self._tracker is not None and self._tracker.policy is self._source.at(time),
            "waiting": [list(line) for line in self.units.lines],
            "last_matches": self.last_matches,
            "learnt": self.learner and self.learner.to_data(),
            "policy": {"kind": self.policy.kind, **self.policy.to_data()},
        } | ({"held": self.held.to_data()} if self.held else {})

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        """The inverse of `to_data`."""
        policy = policy_from_data(data["policy"])
        size = len(policy.market.types)
        desk = cls(policy, None if data["learnt"] is None else Learner(policy, data["learnt"]))
        desk.units = WaitingUnits.from_data(data["waiting"], size)
        desk.events = int(data["events"])
        desk.last_matches = [(server, customer) for server, customer in data["last_matches"]]
        if "held" in data:
            desk.held = HeldPrices.from_data(data["held"], size)
        if desk.events:
            desk._now = checked_time(data["time"])
        if data["settled"]:
            desk._take_up()
        return desk

    def _tracker_of(self, policy: Policy) -> Tracker | None:
        return self._tracker if self._tracker and self._tracker.policy is policy else None

    def _wanted_rates(self, policy: Policy) -> Floats:
        """A policy's rates for the queues as they stand."""
        tracker = self._tracker_of(policy)
        return tracker.rates() if tracker else policy.rates(self.units.queues)

    def _is_full(self) -> Flags | bool:
        cap = self.policy.market.queue_cap
        return self.units.queues >= cap if cap else False

    def _held_at(self, time: float) -> HeldPrices:
        """The posted prices. After the last event's interval, the queues are as it left them."""
        assert self._interval
        number = repricing_number(time, self._interval)
        if self.held and self.held.number == number:
            return self.held
        if not (self._upcoming and self._upcoming.number == number):
            policy = self.at(time)
            self._upcoming = HeldPrices.of(number, policy, self._wanted_rates(policy))
        return self._upcoming

    def _follow_schedule(self) -> Pairs:
        """If another policy takes over now, make the matches that it finds due."""
        tracker = self._take_up() if self._now >= self._until else None
        return tracker.settle() if tracker else []

    def _take_up(self) -> Tracker | None:
        """Put the policy of this moment in force. Returns its tracker, if that is a new one."""
        policy = self._source.at(self._now)
        self._until = self._source.until(self._now)
        if self._tracker_of(policy):
            return None
        self._tracker = Tracker(policy, self.units.queues)
        return self._tracker

    def _make_matches(self, pairs: Pairs, k: int, change: int) -> Matches:
        assert self._tracker
        self.events += 1
        pairs += self._tracker.move(k, change, self.events * _GOLDEN % 1)
        take = self.units.take_first
        self.last_matches = [(take(server), take(customer)) for server, customer in pairs]
        return self.last_matches
