"""A policy at work: it holds who is waiting, and answers each event with the matches to make."""

from __future__ import annotations

import math
from collections import OrderedDict
from collections.abc import Callable
from numbers import Integral
from pathlib import Path
from typing import Any, Self

import numpy as np

from adp.errors import InputError
from adp.files.atomic import PathLike
from adp.markets.policies.part import Pairs, Tracker
from adp.markets.policies.policy import Policy
from adp.markets.policies.queues import TypeName, TypeNames
from adp.markets.serving.clock import Time, checked_time, repricing_number
from adp.markets.serving.held import HeldPrices
from adp.markets.serving.journal import Fingerprint, Journal, State, read_journal
from adp.markets.serving.learning import Learner
from adp.markets.serving.loading import TimedPolicy, open_policy, policy_from_data, refusing_damage
from adp.markets.serving.ordering import EventOrder, Stamp, checked_lateness
from adp.markets.serving.ordering import Id as Id
from adp.models.arrays import Flags, Floats, Ints

Matches = list[tuple[Id, Id]]

# Multiples of this spread evenly over [0, 1). A rule that draws lots gets them in turn, so that
# a dispatcher's whole future follows from its saved state.
_GOLDEN = (math.sqrt(5) - 1) / 2


class Dispatcher:
    """Holds who is waiting, and serves each type first come, first served. It loads no solver.

    Post `prices`, let in the share `admissions` of those who accept, and report each of those to
    `arrive`. A call that raises `InputError` has changed nothing. Use it from one thread at a time.
    Under the market's `reprice_every`, prices and admissions are those for the queues at the last
    multiple of that time, but a type is closed for as long as it stands at the `queue_cap`.

    Args:
        policy: A policy, with or without a schedule, or the path of its file.
        adapt: Learn each type's volume from its arrivals, and move the prices to suit.
        lateness: How far an event's time may lie behind the latest, in the market's unit. Such an
            event is taken as if it came now. Default: a minute, or 1/60 where no unit is named.

    Attributes:
        policy: The policy that was given.
        order: The clock, with what is known of late and repeated events.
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

    def __init__(
        self, policy: TimedPolicy | PathLike, adapt: bool = False, lateness: float | None = None
    ) -> None:
        self.policy = open_policy(policy)
        self.events = 0
        self.last_matches: Matches = []
        self._names = TypeNames(self.policy.market)
        self._lines: list[OrderedDict[Id, None]] = [OrderedDict() for _ in self.policy.market.types]
        self._types: dict[Id, int] = {}
        self.order = EventOrder(self.policy.market, float(self.policy.fluid.rates.sum()))
        if lateness is not None:
            self.order.lateness = checked_lateness(lateness)
        self._learner = Learner(self.policy) if adapt else None
        self._journal: Journal | None = None
        self._file: Fingerprint | None = None
        self._rates = np.zeros(len(self._lines))
        self._current: Policy | None = None
        self._trackers: list[Tracker] = []
        self._places: list[tuple[int, int] | None] = []
        self._until = -math.inf
        self._interval = self.policy.market.reprice_every
        self._held: HeldPrices | None = None
        # Those of a repricing that no event has reached yet.
        self._upcoming: HeldPrices | None = None

    def __repr__(self) -> str:
        market = self.policy.market.name
        return f"<Dispatcher for {market!r}: {len(self._types):,} waiting, {self.events:,} events>"

    @property
    def time(self) -> float:
        """The clock: the latest event's time, in the market's unit; −inf before the first."""
        return self.order.time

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

    def prices(self, time: Time | None = None) -> Floats:
        """The price to post for each type. Asking changes nothing.

        Args:
            time: The moment, which matters under a schedule. Default: that of the last event.

        Returns:
            A vector over types, within the limits on prices. A closed type has NaN.
        """
        if self._interval:
            return np.where(self._is_full(), np.nan, self._held_at(time).prices)
        if (policy := self.at(time)) is not self._current:
            return policy.prices(self.queues)
        prices = np.full(len(self._lines), np.nan)
        for tracker in self._trackers:
            tracker.write_prices(prices)
        return prices

    def admissions(self, time: Time | None = None) -> Floats:
        """The share to admit, of those who accept the posted price.

        Args:
            time: The moment. Default: that of the last event.

        Returns:
            A vector over types: 1, but less where a price is at its limit, and 0 where closed.
        """
        if self._interval:
            return np.where(self._is_full(), 0.0, self._held_at(time).admissions)
        return self.at(time).market.curves.admission(self.rates(time))

    def rates(self, time: Time | None = None) -> Floats:
        """The rate at which each type should arrive, at its price and after admission.

        Args:
            time: The moment. Default: that of the last event.

        Returns:
            A vector over types. A closed type has 0.
        """
        if self._interval:
            return np.where(self._is_full(), 0.0, self._held_at(time).rates(self.at(time)))
        return self._wanted_rates(self.at(time))

    def rate(self, type: TypeName, time: Time | None = None) -> float:
        """One entry of `rates`, at a cost that does not grow with the market.

        Args:
            type: The type, by index or name.
            time: The moment. Default: that of the last event.

        Returns:
            The rate.
        """
        k = self._names.index(type)
        if self._interval:
            is_full = len(self._lines[k]) >= (self.policy.market.queue_cap or math.inf)
            return 0.0 if is_full else float(self._held_at(time).rates(self.at(time))[k])
        if self.at(time) is not self._current:
            return float(self.rates(time)[k])
        if (place := self._places[k]) is None:
            return 0.0
        self._trackers[place[0]].write_rates(self._rates, place[1])
        return float(self._rates[k])

    def at(self, time: Time | None = None) -> Policy:
        """The plain policy in force, given the schedule and what has been learnt.

        Args:
            time: The moment. Default: that of the last event.

        Returns:
            A `Policy`.
        """
        time = self._market_time(time)
        if self._current is not None and self.time <= time < self._until:
            return self._current
        return self._source.at(time)

    def arrive(self, type: TypeName, time: Time, id: Id) -> Matches:
        """Take in a unit that has accepted its price and been admitted.

        Args:
            type: Its type, by index or name.
            time: When it came: a number in the market's unit, or a `datetime` or ISO 8601 text if
                the market names that unit. Under a schedule, 0 is the start of a cycle.
            id: Text or a whole number that nobody who is waiting has, on either side. An id may
                come back at a later time.

        Returns:
            The (server id, customer id) pairs to match now. They are no longer waiting.

        Raises:
            InputError: The type is unknown, the event is repeated, or it is too late.
        """
        k = self._names.index(type)
        stamp = self.order.read(time)
        id = _checked_id(id)
        if id in self._types:
            label = self.policy.market.labels[self._types[id]]
            raise InputError(f"The id {id!r} is already waiting, as {label}. Give each its own.")
        self._accept("arrive", id, stamp, (k, stamp.written, id))
        pairs = self._follow_schedule()
        self._lines[k][id] = None
        self._types[id] = k
        if self._learner:
            self._learner.arrivals[k] += 1
        return self._make_matches(pairs, k, 1)

    def leave(self, id: Id, time: Time) -> Matches:
        """Take off a waiting unit that has given up.

        Args:
            id: The id that it arrived with.
            time: When it left, as for `arrive`.

        Returns:
            The (server id, customer id) pairs that its leaving makes worth matching.

        Raises:
            InputError: Nobody with this id is waiting, the event is repeated, or it is too late.
        """
        stamp = self.order.read(time)
        id = _checked_id(id)
        if id not in self._types:
            raise InputError(
                f"Nobody with the id {id!r} is waiting. It may have been matched, or have left."
            )
        self._accept("leave", id, stamp, (id, stamp.written))
        k = self._types.pop(id)
        del self._lines[k][id]
        # A new policy starts from the queues without the unit, so that it cannot be matched.
        before = self._current
        pairs = self._follow_schedule()
        return self._make_matches(pairs, k, -1 if self._current is before else 0)

    def check_time(self, time: Time) -> float:
        """Refuse a time at which no event could come.

        Args:
            time: The moment.

        Returns:
            The market's time at which such an event would be taken.
        """
        self.order.check(stamp := self.order.read(time))
        return self.order.time_after(stamp)

    def set_clock(self, time: Time) -> None:
        """Set the clock back, after a run of wrong times. One wrong time needs no such help.

        Args:
            time: The right time. An event from after it that is sent again may be taken twice.
        """
        self.order.reset(self.order.read(time))
        self._restart_timers()
        if self._journal:
            self._journal.restart(self._state())

    def save(self, path: PathLike, *, follow: bool = False) -> None:
        """Write the policy, who is waiting and what has been learnt to one file, in one step.

        Args:
            path: The file.
            follow: From now on, add each event to the file before answering it, until `close`.
                Whenever the process is killed, `load` then knows of every match that was made.

        Raises:
            InputError: Another dispatcher follows this file, or has changed it since this one
                loaded or saved it.
        """
        path = Path(path)
        if self._journal and self._journal.path == path.resolve():
            self._journal.restart(self._state())
            return
        journal = Journal(path, self._state(), self._file)
        if follow:
            self.close()
            self._journal = journal
        else:
            self._file = journal.close()

    def close(self) -> None:
        """Stop adding events to the file of `save(path, follow=True)`. It stays complete."""
        if self._journal:
            self._file = self._journal.close()
            self._journal = None

    @classmethod
    def load(
        cls,
        path: PathLike,
        *,
        policy: TimedPolicy | PathLike | None = None,
        adapt: bool | None = None,
        lateness: float | None = None,
    ) -> Self:
        """Carry on from a file that `save` wrote.

        Args:
            path: The file.
            policy: A policy to use from now on in place of the saved one, for the same types.
                Those who wait keep their places. If it differs, learning starts afresh.
            adapt: Whether to learn from now on. Default: as it was saved.
            lateness: The allowance for late events from now on. Default: as it was saved.

        Returns:
            The dispatcher as it stood after the last event in the file.
        """
        path = Path(path)
        data, events, fingerprint = read_journal(path)
        with refusing_damage(path, "dispatcher"):
            desk = cls._from_data(data)
            calls: dict[str, Callable[..., Matches]] = {"arrive": desk.arrive, "leave": desk.leave}
            for name, *arguments in events:
                calls[name](*arguments)
        given = desk.policy if policy is None else open_policy(policy)
        adapt = desk.adapt if adapt is None else adapt
        is_same = given is desk.policy or given.text() == desk.policy.text()
        if not (is_same and adapt == desk.adapt):
            held = desk._held if is_same else None
            desk = desk._under(given, adapt, path)
            desk._held = held
        if lateness is not None:
            desk.order.lateness = checked_lateness(lateness)
        desk._file = fingerprint
        return desk

    @property
    def _source(self) -> TimedPolicy | Learner:
        return self._learner or self.policy

    def _market_time(self, time: Time | None) -> float:
        if time is None:
            return now if (now := self.time) > -math.inf else 0.0
        return checked_time(time) if type(time) is float else self.order.read(time).time

    def _wanted_rates(self, policy: Policy) -> Floats:
        """A policy's rates for the queues as they stand."""
        if policy is not self._current:
            return policy.rates(self.queues)
        rates = np.zeros(len(self._lines))
        for tracker in self._trackers:
            tracker.write_rates(rates)
        return rates

    def _is_full(self) -> Flags | bool:
        cap = self.policy.market.queue_cap
        return self.queues >= cap if cap else False

    def _held_at(self, time: Time | None) -> HeldPrices:
        """The posted prices. After the last event's interval, the queues are as it left them."""
        assert self._interval
        time = self._market_time(time)
        number = repricing_number(time, self._interval)
        if self._held and self._held.number == number:
            return self._held
        if not (self._upcoming and self._upcoming.number == number):
            policy = self.at(time)
            self._upcoming = HeldPrices.of(number, policy, self._wanted_rates(policy))
        return self._upcoming

    def _accept(self, event: str, id: Id, stamp: Stamp, arguments: tuple[object, ...]) -> None:
        """Check an event, record it, and bring the clock and the learning up to its time."""
        order = self.order
        order.check(stamp)
        order.check_new(event, id, stamp)
        if self._journal:
            version = 1 if order.fits_first_format(stamp) else 2
            self._journal.add((event, *arguments), version, self._state)
        time = order.time_after(stamp)
        if time < order.time:
            self._restart_timers()
        held = self._held_at(time) if self._interval else None
        if self._learner and time >= self._learner.due and self._learner.pass_to(time, self.rates):
            self._until = -math.inf
        self._held = held
        self._upcoming = None
        order.take(event, id, stamp)

    def _restart_timers(self) -> None:
        """The clock has gone back, so whatever was due at a later time is due at once."""
        self._until = -math.inf
        if self._learner:
            self._learner.due = -math.inf

    def _follow_schedule(self) -> Pairs:
        """If another policy takes over now, make the matches that it finds due."""
        if (time := self.order.time) < self._until or not self._take_up(time):
            return []
        return [pair for tracker in self._trackers for pair in tracker.settle()]

    def _take_up(self, time: float) -> bool:
        """Put the policy of this moment in force. Returns whether it is another one."""
        policy = self._source.at(time)
        self._until = self._source.until(time)
        if policy is self._current:
            return False
        queues = self.queues
        self._current = policy
        self._places = policy.places
        self._trackers = [Tracker(part, queues) for part in policy.parts]
        return True

    def _make_matches(self, pairs: Pairs, k: int, change: int) -> Matches:
        self.events += 1
        if (place := self._places[k]) is not None:
            pairs += self._trackers[place[0]].move(place[1], change, self.events * _GOLDEN % 1)
        take = self._take_first
        self.last_matches = [(take(server), take(customer)) for server, customer in pairs]
        return self.last_matches

    def _take_first(self, k: int) -> Id:
        id = self._lines[k].popitem(last=False)[0]
        del self._types[id]
        return id

    def _state(self) -> State:
        data = {
            "time": self.time if self.events else None,
            "events": self.events,
            "settled": self._current is not None and self._current is self._source.at(self.time),
            "waiting": [list(line) for line in self._lines],
            "last_matches": self.last_matches,
            "gone": self.order.first_format(),
            "order": self.order.to_data(),
            "learnt": self._learner and self._learner.to_data(),
            "policy": {"kind": self.policy.kind, **self.policy.to_data()},
        }
        if self._held:
            data["held"] = self._held.to_data()
        return data, 2 if self.policy.file_version > 2 else 1

    @classmethod
    def _from_data(cls, data: dict[str, Any]) -> Self:
        desk = cls(policy_from_data(data["policy"]))
        if data["learnt"] is not None:
            desk._learner = Learner(desk.policy, data["learnt"])
        for k, (line, ids) in enumerate(zip(desk._lines, data["waiting"], strict=True)):
            for id in map(_checked_id, ids):
                if id in desk._types:
                    raise InputError(f"the id {id!r} waits twice")
                line[id] = None
                desk._types[id] = k
        desk.events = int(data["events"])
        desk.last_matches = [(server, customer) for server, customer in data["last_matches"]]
        if "order" in data:
            desk.order.restore(data["order"])
        elif desk.events:
            desk.order.restore_first_format(checked_time(data["time"]), data["gone"])
        if "held" in data:
            desk._held = HeldPrices.from_data(data["held"], len(desk._lines))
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
        desk._lines = self._lines
        desk._types = self._types
        desk.order.restore(self.order.to_data())
        desk.events = self.events
        desk.last_matches = self.last_matches
        return desk


def _checked_id(id: Any) -> Id:
    if type(id) is int or isinstance(id, str):
        return id
    if isinstance(id, Integral) and not isinstance(id, bool):
        return int(id)
    raise InputError(f"The id is {id!r}. Give text or a whole number.")
