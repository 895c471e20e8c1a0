"""A policy at work: it holds who is waiting, and answers each event with the matches to make."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path
from typing import Self

import numpy as np

from adp.core.policy import refusing_damage
from adp.errors import InputError
from adp.files.atomic import PathLike
from adp.markets.policies.policy import Policy
from adp.markets.policies.queues import TypeName, TypeNames
from adp.markets.policies.times import checked_time
from adp.markets.serving.clock import Time
from adp.markets.serving.desk import Desk
from adp.markets.serving.desk import Matches as Matches
from adp.markets.serving.journal import FileStamp, Journal, Snapshot, read_journal
from adp.markets.serving.learning import Learner
from adp.markets.serving.loading import TimedPolicy, open_policy
from adp.markets.serving.ordering import EventOrder, Stamp, checked_lateness
from adp.markets.serving.ordering import Id as Id
from adp.markets.serving.waiting import checked_id
from adp.models.arrays import Floats, Ints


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
        order: The clock, with what is known of late and repeated events.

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
        opened = open_policy(policy)
        self._desk = Desk(opened, Learner(opened) if adapt else None)
        self._names = TypeNames(opened.market)
        self.order = EventOrder(opened.market, float(opened.fluid.rates.sum()))
        if lateness is not None:
            self.order.lateness = checked_lateness(lateness)
        self._journal: Journal | None = None
        self._file: FileStamp | None = None

    def __repr__(self) -> str:
        counts = f"{len(self._desk.units.types):,} waiting, {self.events:,} events"
        return f"<Dispatcher for {self.policy.market.name!r}: {counts}>"

    @property
    def policy(self) -> TimedPolicy:
        """The policy that was given."""
        return self._desk.policy

    @property
    def events(self) -> int:
        """How many arrivals and departures there have been."""
        return self._desk.events

    @property
    def last_matches(self) -> Matches:
        """The answer to the last event, which a crash may have kept from its caller."""
        return self._desk.last_matches

    @property
    def time(self) -> float:
        """The clock: the latest event's time, in the market's unit; −inf before the first."""
        return self.order.time

    @property
    def queues(self) -> Ints:
        """How many of each type are waiting, as a vector over types."""
        return self._desk.units.queues

    @property
    def adapt(self) -> bool:
        """Whether the volumes are being learnt."""
        return self._desk.learner is not None

    @property
    def volumes(self) -> Floats:
        """Each type's volume as a multiple of the forecast: what `adapt` has learnt, or else 1."""
        learner = self._desk.learner
        return learner.volumes if learner else np.ones(len(self.policy.market.types))

    def waiting(self, type: TypeName) -> list[Id]:
        """Who is in one queue.

        Args:
            type: The type, by index or name.

        Returns:
            Their ids, the longest waiting first.
        """
        return list(self._desk.units.lines[self._names.index(type)])

    def prices(self, time: Time | None = None) -> Floats:
        """The price to post for each type. Asking changes nothing.

        Args:
            time: The moment, which matters under a schedule. Default: that of the last event.

        Returns:
            A vector over types, within the limits on prices. A closed type has NaN.
        """
        return self._desk.prices(self._market_time(time))

    def admissions(self, time: Time | None = None) -> Floats:
        """The share to admit, of those who accept the posted price.

        Args:
            time: The moment. Default: that of the last event.

        Returns:
            A vector over types: 1, but less where a price is at its limit, and 0 where closed.
        """
        return self._desk.admissions(self._market_time(time))

    def rates(self, time: Time | None = None) -> Floats:
        """The rate at which each type should arrive, at its price and after admission.

        Args:
            time: The moment. Default: that of the last event.

        Returns:
            A vector over types. A closed type has 0.
        """
        return self._desk.rates(self._market_time(time))

    def rate(self, type: TypeName, time: Time | None = None) -> float:
        """One entry of `rates`, at a cost that does not grow with the market.

        Args:
            type: The type, by index or name.
            time: The moment. Default: that of the last event.

        Returns:
            The rate.
        """
        return self._desk.rate(self._names.index(type), self._market_time(time))

    def at(self, time: Time | None = None) -> Policy:
        """The plain policy in force, given the schedule and what has been learnt.

        Args:
            time: The moment. Default: that of the last event.

        Returns:
            A `Policy`.
        """
        return self._desk.at(self._market_time(time))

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
        id = checked_id(id)
        if id in self._desk.units.types:
            label = self.policy.market.labels[self._desk.units.types[id]]
            raise InputError(f"The id {id!r} is already waiting, as {label}. Give each its own.")
        self._accept("arrive", id, stamp, (k, stamp.written, id))
        return self._desk.arrive(k, id)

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
        id = checked_id(id)
        if id not in self._desk.units.types:
            raise InputError(
                f"Nobody with the id {id!r} is waiting. It may have been matched, or have left."
            )
        self._accept("leave", id, stamp, (id, stamp.written))
        return self._desk.leave(id)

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
        self._desk.rewind()
        if self._journal:
            self._journal.restart(self._snapshot())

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
            self._journal.restart(self._snapshot())
            return
        journal = Journal(path, self._snapshot(), self._file)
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
            saved = Desk.from_data(data)
            loaded = cls(saved.policy)
            loaded._desk = saved
            loaded.order.restore_any_format(data)
            calls: dict[str, Callable[..., Matches]] = {
                "arrive": loaded.arrive,
                "leave": loaded.leave,
            }
            for name, *arguments in events:
                calls[name](*arguments)
        dispatcher = cls(saved.policy if policy is None else policy)
        if dispatcher.policy.market.labels != saved.policy.market.labels:
            raise InputError(
                f"{path}: those who wait here belong to a market with other types than the "
                "policy's. Use that market's policy, or start with a new file."
            )
        dispatcher._desk = saved.under(dispatcher.policy, loaded.adapt if adapt is None else adapt)
        dispatcher.order.restore(loaded.order.to_data())
        if lateness is not None:
            dispatcher.order.lateness = checked_lateness(lateness)
        dispatcher._file = fingerprint
        return dispatcher

    def _market_time(self, time: Time | None) -> float:
        if time is None:
            return now if (now := self.time) > -math.inf else 0.0
        return checked_time(time) if type(time) is float else self.order.read(time).time

    def _accept(self, event: str, id: Id, stamp: Stamp, arguments: tuple[object, ...]) -> None:
        """Check an event, record it, and bring the clock up to its time."""
        order = self.order
        order.check(stamp)
        order.check_new(event, id, stamp)
        if self._journal:
            version = 1 if order.fits_first_format(stamp) else 2
            self._journal.add((event, *arguments), version, self._snapshot)
        self._desk.pass_to(order.time_after(stamp))
        order.take(event, id, stamp)

    def _snapshot(self) -> Snapshot:
        order = {"gone": self.order.first_format(), "order": self.order.to_data()}
        return self._desk.to_data(self.time) | order, 2 if self.policy.file_version > 2 else 1
