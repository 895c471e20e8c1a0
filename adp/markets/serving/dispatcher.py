"""A policy at work: it holds who is waiting, and answers each event with the matches to make."""

from __future__ import annotations

import math
from collections import OrderedDict
from collections.abc import Callable
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Self

import numpy as np

from adp.errors import InputError
from adp.files.atomic import PathLike
from adp.markets.policies.part import Pairs, Tracker
from adp.markets.policies.policy import Policy
from adp.markets.policies.queues import TypeName, TypeNames
from adp.markets.serving.journal import Journal, read_journal
from adp.markets.serving.learning import Learner
from adp.markets.serving.loading import TimedPolicy, open_policy, policy_from_data, refusing_damage
from adp.models.arrays import Floats, Ints
from adp.models.limits import MAX_MAGNITUDE

Id = str | int
Matches = list[tuple[Id, Id]]

# Multiples of this spread evenly over [0, 1). A rule that draws lots gets them in turn, so that
# a dispatcher's whole future follows from its saved state.
_GOLDEN = (math.sqrt(5) - 1) / 2


class Dispatcher:
    """Holds who is waiting, and serves each type first come, first served. It loads no solver.

    Post `prices`, let in the share `admissions` of those who accept, and report each of those to
    `arrive`. A call that raises `InputError` has changed nothing. Use it from one thread at a time.

    Args:
        policy: A policy, with or without a schedule, or the path of its file.
        adapt: Learn each type's volume from its arrivals, and move the prices to suit.

    Attributes:
        policy: The policy that was given.
        time: That of the last event, in the market's unit; −inf before the first.
        events: How many arrivals and departures there have been.
        last_matches: The answer to the last event, which a crash may have kept from its caller.

    Example:
        >>> import adp
        >>> desk = adp.Dispatcher(adp.exact("link-linear").policy)
        >>> desk.arrive("riders", 0.0, "Ann"), desk.arrive("riders", 0.4, "Bo")
        ([], [])
        >>> desk.prices(0.5).round(2).tolist()
        [1.36, 3.91]
        >>> desk.arrive("drivers", 0.7, "car 12")
        [('car 12', 'Ann')]
    """

    def __init__(self, policy: TimedPolicy | PathLike, adapt: bool = False) -> None:
        self.policy = open_policy(policy)
        self.time, self.events = -math.inf, 0
        self.last_matches: Matches = []
        self._names = TypeNames(self.policy.market)
        self._lines: list[OrderedDict[Id, None]] = [OrderedDict() for _ in self.policy.market.types]
        self._types: dict[Id, int] = {}
        # Those who have gone at `time` itself. Sent again, an earlier event is refused as late.
        self._gone: set[Id] = set()
        self._learner = Learner(self.policy) if adapt else None
        self._journal: Journal | None = None
        self._rates = np.zeros(len(self._lines))
        self._current: Policy | None = None
        self._trackers: list[Tracker] = []
        self._places: list[tuple[int, int] | None] = []
        self._until = -math.inf

    def __repr__(self) -> str:
        market = self.policy.market.name
        return f"<Dispatcher for {market!r}: {len(self._types):,} waiting, {self.events:,} events>"

    @property
    def queues(self) -> Ints:
        """How many of each type are waiting, as a vector over types."""
        return np.fromiter(map(len, self._lines), np.int64, len(self._lines))

    @property
    def adapt(self) -> bool:
        """Whether the volumes are being learnt."""
        return self._learner is not None

    @property
    def volumes(self) -> Floats:
        """Each type's volume as a multiple of the forecast: what `adapt` has learnt, or else 1."""
        return self._learner.volumes if self._learner else np.ones(len(self._lines))

    def waiting(self, type: TypeName) -> list[Id]:
        """Who is in one queue.

        Args:
            type: The type, by index or name.

        Returns:
            Their ids, the longest waiting first.
        """
        return list(self._lines[self._names.index(type)])

    def prices(self, time: float | None = None) -> Floats:
        """The price to post for each type. Asking changes nothing.

        Args:
            time: The moment, which matters under a schedule. Default: that of the last event.

        Returns:
            A vector over types, within the limits on prices. A closed type has NaN.
        """
        return self.at(time).market.curves.price(self.rates(time))

    def admissions(self, time: float | None = None) -> Floats:
        """The share to admit, of those who accept the posted price.

        Args:
            time: The moment. Default: that of the last event.

        Returns:
            A vector over types: 1, but less where a price is at its limit, and 0 where closed.
        """
        return self.at(time).market.curves.admission(self.rates(time))

    def rates(self, time: float | None = None) -> Floats:
        """The rate at which each type should arrive, at its price and after admission.

        Args:
            time: The moment. Default: that of the last event.

        Returns:
            A vector over types. A closed type has 0.
        """
        if (policy := self.at(time)) is not self._current:
            return policy.rates(self.queues)
        rates = np.zeros(len(self._lines))
        for tracker in self._trackers:
            tracker.write_rates(rates)
        return rates

    def rate(self, type: TypeName, time: float | None = None) -> float:
        """One entry of `rates`, at a cost that does not grow with the market.

        Args:
            type: The type, by index or name.
            time: The moment. Default: that of the last event.

        Returns:
            The rate.
        """
        k = self._names.index(type)
        if self.at(time) is not self._current:
            return float(self.rates(time)[k])
        if (place := self._places[k]) is None:
            return 0.0
        self._trackers[place[0]].write_rates(self._rates, place[1])
        return float(self._rates[k])

    def at(self, time: float | None = None) -> Policy:
        """The plain policy in force, given the schedule and what has been learnt.

        Args:
            time: The moment. Default: that of the last event.

        Returns:
            A `Policy`.
        """
        if time is None:
            time = self.time if self.time > -math.inf else 0.0
        time = _checked_time(time)
        if self._current is not None and self.time <= time < self._until:
            return self._current
        return self._source.at(time)

    def arrive(self, type: TypeName, time: float, id: Id) -> Matches:
        """Take in a unit that has accepted its price and been admitted.

        Args:
            type: Its type, by index or name.
            time: When it came, in the market's unit, and not before the last event. Under a
                schedule, time 0 is the start of a cycle.
            id: Text or a whole number that nobody who is waiting has, on either side. An id may
                come back at a later time than it was matched or left.

        Returns:
            The (server id, customer id) pairs to match now. They are no longer waiting.

        Raises:
            InputError: The type is unknown, the id is repeated, or time goes backwards.
        """
        k, time, id = self._names.index(type), self.check_time(time), _checked_id(id)
        if id in self._types:
            label = self.policy.market.labels[self._types[id]]
            raise InputError(f"The id {id!r} is already waiting, as {label}. Give each its own.")
        if id in self._gone and time == self.time:
            raise InputError(f"The id {id!r} is repeated: it came and went at this same time.")
        if self._journal:
            self._record("arrive", k, time, id)
        pairs = self._move_to(time)
        self._lines[k][id], self._types[id] = None, k
        if self._learner:
            self._learner.arrivals[k] += 1
        return self._matched(pairs, k, 1)

    def leave(self, id: Id, time: float) -> Matches:
        """Take off a waiting unit that has given up.

        Args:
            id: The id that it arrived with.
            time: When it left, not before the last event.

        Returns:
            The (server id, customer id) pairs that its leaving makes worth matching.

        Raises:
            InputError: Nobody with this id is waiting, or time goes backwards.
        """
        time, id = self.check_time(time), _checked_id(id)
        if id not in self._types:
            raise InputError(
                f"Nobody with the id {id!r} is waiting. It may have been matched, or have left."
            )
        if self._journal:
            self._record("leave", id, time)
        self._learn(time)
        k = self._types.pop(id)
        del self._lines[k][id]
        # A new policy starts from the queues without the unit, so that it cannot be matched.
        before, pairs = self._current, self._move_to(time)
        self._gone.add(id)
        return self._matched(pairs, k, -1 if self._current is before else 0)

    def check_time(self, time: float) -> float:
        """Refuse a time at which no event could come.

        Args:
            time: The moment.

        Returns:
            It, as a float.
        """
        if type(time) is float and self.time <= time < MAX_MAGNITUDE and self.events:
            return time
        if (time := _checked_time(time)) < self.time:
            raise InputError(
                f"Time goes backwards, from {self.time!r} to {time!r}. Send events in order."
            )
        return time

    def save(self, path: PathLike, *, follow: bool = False) -> None:
        """Write the policy, who is waiting and what has been learnt to one file, in one step.

        Args:
            path: The file.
            follow: From now on, add each event to the file before answering it, until `close`.
                Whenever the process is killed, `load` then knows of every match that was made.
        """
        path = Path(path)
        if not follow and self._journal and self._journal.path == path.resolve():
            self._journal.restart(self._to_data())
            return
        if follow:
            self.close()
        journal = Journal(path, self._to_data())
        if follow:
            self._journal = journal
        else:
            journal.close()

    def close(self) -> None:
        """Stop adding events to the file of `save(path, follow=True)`. It stays complete."""
        if self._journal:
            self._journal.close()
            self._journal = None

    @classmethod
    def load(
        cls,
        path: PathLike,
        *,
        policy: TimedPolicy | PathLike | None = None,
        adapt: bool | None = None,
    ) -> Self:
        """Carry on from a file that `save` wrote.

        Args:
            path: The file.
            policy: A policy to use from now on in place of the saved one, for the same types.
                Those who wait keep their places. If it differs, learning starts afresh.
            adapt: Whether to learn from now on. Default: as it was saved.

        Returns:
            The dispatcher as it stood after the last event in the file.
        """
        path = Path(path)
        data, events = read_journal(path)
        with refusing_damage(path, "dispatcher"):
            desk = cls._from_data(data)
            calls: dict[str, Callable[..., Matches]] = {"arrive": desk.arrive, "leave": desk.leave}
            for name, *arguments in events:
                calls[name](*arguments)
        given = desk.policy if policy is None else open_policy(policy)
        adapt = desk.adapt if adapt is None else adapt
        is_same = given is desk.policy or given.text() == desk.policy.text()
        return desk if is_same and adapt == desk.adapt else desk._under(given, adapt, path)

    @property
    def _source(self) -> TimedPolicy | Learner:
        return self._learner or self.policy

    def _learn(self, time: float) -> None:
        """Account for the time since the last event, in which the queues stood still."""
        if self._learner and time >= self._learner.due and self._learner.pass_to(time, self.rates):
            self._until = -math.inf

    def _move_to(self, time: float) -> Pairs:
        """Set the clock. If another policy takes over, make the matches that it finds due."""
        self._learn(time)
        if time > self.time:
            self.time = time
            self._gone.clear()
        if time < self._until or not self._take_up(time):
            return []
        return [pair for tracker in self._trackers for pair in tracker.settle()]

    def _take_up(self, time: float) -> bool:
        policy, self._until = self._source.at(time), self._source.until(time)
        if policy is self._current:
            return False
        queues, self._current, self._places = self.queues, policy, policy.places
        self._trackers = [Tracker(part, queues) for part in policy.parts]
        return True

    def _matched(self, pairs: Pairs, k: int, change: int) -> Matches:
        self.events += 1
        if (place := self._places[k]) is not None:
            pairs += self._trackers[place[0]].move(place[1], change, self.events * _GOLDEN % 1)
        first = self._first
        self.last_matches = [(first(server), first(customer)) for server, customer in pairs]
        return self.last_matches

    def _first(self, k: int) -> Id:
        id = self._lines[k].popitem(last=False)[0]
        del self._types[id]
        self._gone.add(id)
        return id

    def _record(self, *event: Id | float) -> None:
        assert self._journal
        if self._journal.is_long:
            self._journal.restart(self._to_data())
        self._journal.add(event)

    def _to_data(self) -> dict[str, Any]:
        return {
            "time": self.time if self.events else None,
            "events": self.events,
            "settled": self._current is not None,
            "waiting": [list(line) for line in self._lines],
            "last_matches": self.last_matches,
            "gone": sorted(self._gone, key=repr),
            "learnt": self._learner and self._learner.to_data(),
            "policy": {"kind": self.policy.kind, **self.policy.to_data()},
        }

    @classmethod
    def _from_data(cls, data: dict[str, Any]) -> Self:
        desk = cls(policy_from_data(data["policy"]))
        if data["learnt"] is not None:
            desk._learner = Learner(desk.policy, data["learnt"])
        for k, (line, ids) in enumerate(zip(desk._lines, data["waiting"], strict=True)):
            for id in map(_checked_id, ids):
                if id in desk._types:
                    raise InputError(f"the id {id!r} waits twice")
                line[id], desk._types[id] = None, k
        desk.events, desk._gone = int(data["events"]), set(data["gone"])
        desk.last_matches = [(server, customer) for server, customer in data["last_matches"]]
        if desk.events:
            desk.time = _checked_time(data["time"])
        if data["settled"]:
            desk._take_up(desk.time)
        return desk

    def _under(self, policy: TimedPolicy, adapt: bool, path: Path) -> Self:
        if policy.market.labels != self.policy.market.labels:
            raise InputError(
                f"{path}: those who wait here belong to a market with other types than the "
                "policy's. Use that market's policy, or start with a new file."
            )
        desk = type(self)(policy, adapt)
        desk._lines, desk._types, desk._gone = self._lines, self._types, self._gone
        desk.time, desk.events, desk.last_matches = self.time, self.events, self.last_matches
        return desk


def _checked_time(time: Any) -> float:
    is_number = type(time) is float or (isinstance(time, Real) and not isinstance(time, bool))
    if not (is_number and -MAX_MAGNITUDE < time < MAX_MAGNITUDE):
        raise InputError(f"The time is {time!r}. Give a number, in the market's unit of time.")
    return float(time)


def _checked_id(id: Any) -> Id:
    if type(id) is int or isinstance(id, str):
        return id
    if isinstance(id, Integral) and not isinstance(id, bool):
        return int(id)
    raise InputError(f"The id is {id!r}. Give text or a whole number.")
