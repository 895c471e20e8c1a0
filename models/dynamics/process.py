"""A user's own process: queues, and the events that change them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from adp.core.criterion import Criterion
from adp.errors import InputError
from adp.models.arrays import Floats, Ints
from adp.models.display import Displayed, Tables
from adp.models.dynamics import process_reach as reach
from adp.models.dynamics import process_timing as timing
from adp.models.dynamics.process_parts import (
    Event,
    Jump,
    Locate,
    PartReader,
    Queue,
    read_parts,
    read_servers,
)
from adp.models.dynamics.process_reach import UNCAPPED as UNCAPPED
from adp.models.market.curves import number_fault
from adp.models.market.market import SIDE_NAMES

if TYPE_CHECKING:
    from adp.models.dynamics.process_kernel import Dynamics

#: The keys of a whole process, beside its name, queues and events.
SETTINGS = ("horizon", "discount", "servers", "clock", "periods")


class Touches(NamedTuple):
    """A row for each jump and each queue that it takes from or adds to, in order of jumps.

    Jump j has the rows from `first[j]` up to `first[j + 1]`.
    """

    jumps: Ints
    queues: Ints
    takes: Ints
    steps: Ints
    first: Ints


class Process(Displayed):
    """Queues, and events that change them, to be controlled for the best profit.

    With neither `horizon` nor `discount`, profit is the long-run average. Otherwise it is the
    expected total from the queues' `start`.

    Args:
        queues: Each queue's keys by its name, as in a process file: `holding_cost`, `cap`, `start`
            and `final_value`.
        events: Each event's keys by its name: `rate` or `curve`, `per`, `takes`, `adds`, `reward`,
            `optional`, `resource`, and `choices` or `outcomes`.
        name: What results call the process.
        horizon: The length of time, or the number of steps.
        discount: What one unit of money is worth one unit of time, or one step, earlier.
        servers: By resource, how many of its events may run at once. The default is 1.
        clock: "continuous", or "steps": at most one event a step, with its rate as its chance.
        periods: Rates that change: rows with a `start`, an `event` and a `rate`, as a list of
            dicts, a dict of columns or a data frame. An event keeps a rate until its next row.
        locate: Gives the place of a path of keys, for errors. The file reader sets it.

    Raises:
        InputError: With every fault of the description, each with its queue or event.

    Example:
        >>> import adp
        >>> desk = adp.Process(
        ...     queues={"jobs": {"holding_cost": 1}},
        ...     events={
        ...         "arrive": {"rate": 1, "adds": "jobs", "reward": 4, "optional": True},
        ...         "serve": {"rate": 1, "takes": "jobs"},
        ...     },
        ... )
        >>> desk
        <Process "process": 1 queue, 2 events>
    """

    def __init__(
        self,
        queues: Mapping[str, Mapping[str, Any]],
        events: Mapping[str, Mapping[str, Any]],
        name: str = "process",
        *,
        horizon: float | None = None,
        discount: float | None = None,
        servers: Mapping[str, int] | None = None,
        clock: str = "continuous",
        periods: Any = None,
        locate: Locate | None = None,
    ) -> None:
        self.name = str(name)
        self.locate: Locate = locate or (lambda _: self.name)
        given = dict(zip(SETTINGS, (horizon, discount, servers, clock, periods), strict=True))
        given = {key: value for key, value in given.items() if value is not None}
        keys = PartReader(given | {"queues": queues, "events": events}, (), "", self.locate, [])
        self.queues, self.events = read_parts(keys)
        self.servers = read_servers(keys, self.resources)
        self.clock = timing.read_clock(keys)
        sound = len(keys.problems)
        self.horizon = timing.read_horizon(keys, self.clock)
        self.periods = timing.NO_PERIODS
        if len(keys.problems) == sound:
            self.periods = timing.read_periods(keys, self.events, self.clock, self.horizon)
        self.discount = timing.read_discount(keys)
        if not keys.problems and not self.period_rates.any():
            keys.fault("events", "every rate is 0. Give an event a positive rate.")
        if not keys.problems and self.clock == "steps" and (fault := reach.chance_fault(self)):
            keys.fault("clock", fault)
        if keys.problems:
            raise InputError(*keys.problems)

    def __repr__(self) -> str:
        return f'<Process "{self.name}": {self._size}>'

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Process) and self._parts == other._parts

    def __hash__(self) -> int:
        return hash(self.queues)

    def __reduce__(self) -> tuple[object, ...]:
        return partial(Process, **self.description, name=self.name), ()

    @property
    def _parts(self) -> tuple[object, ...]:
        if self.format_version == 1:
            return self.queues, self.events
        ends = [(queue.start, queue.final_value) for queue in self.queues]
        settings = (self.horizon, self.discount, self.servers, self.clock, self.periods)
        return self.queues, self.events, ends, settings

    @property
    def fingerprint(self) -> str:
        """Text that differs between processes, on which a checkpoint depends."""
        return repr(self._parts)

    @cached_property
    def format_version(self) -> int:
        """The oldest version of the file format that can hold the process."""
        timed = self.horizon or self.discount or self.clock == "steps"
        return 2 if timed or self.start.any() or self.capacities.max() > 1 else 1

    @property
    def _size(self) -> str:
        counts = {"queue": self.queues, "event": self.events, "resource": self.resources}
        parts = [f"{len(n):,} {kind}{'s' * (len(n) > 1)}" for kind, n in counts.items() if n]
        if self.horizon:
            steps = f"{self.horizon:,} step{'s' * (self.horizon > 1)}"
            parts.append(steps if self.clock == "steps" else f"a horizon of {self.horizon:g}")
        if self.discount:
            parts.append(f"a discount of {self.discount:.10g}")
        return ", ".join(parts)

    @property
    def summary(self) -> str:
        """The name and the size."""
        return f"{self.name}: {self._size}."

    @property
    def tables(self) -> Tables:
        """The events and the queues."""
        events = [
            {
                "name": event.name,
                "rate": f"{event.curve.kind} curve" if event.curve else event.rate,
                "per": event.per,
                "resource": event.resource,
                "optional": event.optional,
                "effect": " or ".join(map(describe_jump, event.jumps)),
            }
            for event in self.events
        ]
        return {
            "events": events,
            "queues": [{"name": q.name} | _queue_keys(q, self) for q in self.queues],
        }

    @property
    def description(self) -> dict[str, Any]:
        """The arguments from which `Process` builds this process again, less its name."""
        keys: dict[str, Any] = {
            "queues": {queue.name: _queue_keys(queue, self) for queue in self.queues},
            "events": {event.name: _event_keys(event) for event in self.events},
        }
        if self.format_version > 1:
            keys |= {key: getattr(self, key) for key in SETTINGS if key != "periods"}
        if self.periods:
            names = np.array([event.name for event in self.events], object)
            columns = (self.periods.starts, names[self.periods.events], self.periods.rates)
            keys["periods"] = dict(zip(timing.PERIOD_KEYS, columns, strict=True))
        return keys

    @cached_property
    def criterion(self) -> Criterion:
        """What a policy is judged by."""
        return Criterion(self.discount, self.horizon, self.clock == "steps")

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The queues' names, in the order of every array over queues."""
        return tuple(queue.name for queue in self.queues)

    @cached_property
    def positions(self) -> dict[str, int]:
        """Each queue's position by its name."""
        return {name: at for at, name in enumerate(self.names)}

    @cached_property
    def resources(self) -> tuple[str, ...]:
        """The resources' names, in order of first use."""
        return tuple(dict.fromkeys(event.resource for event in self.events if event.resource))

    @cached_property
    def clocks(self) -> tuple[tuple[Event, ...], ...]:
        """The groups that run side by side: each resource's events, then each other event alone."""
        shared: dict[str, list[Event]] = {name: [] for name in self.resources}
        for event in self.events:
            if event.resource:
                shared[event.resource].append(event)
        alone = [(event,) for event in self.events if not event.resource]
        return (*map(tuple, shared.values()), *alone)

    @cached_property
    def capacities(self) -> Ints:
        """By clock, how many of its events may run at once."""
        return np.array(
            [min(self.servers.get(c[0].resource or "", 1), len(c)) for c in self.clocks]
        )

    @cached_property
    def jumps(self) -> tuple[tuple[Event, Jump], ...]:
        """Every jump with its event, clock by clock: the order of every array over jumps."""
        return tuple((e, jump) for clock in self.clocks for e in clock for jump in e.jumps)

    @cached_property
    def first_jumps(self) -> Ints:
        """Where each clock's jumps start, and the last one's end."""
        return np.cumsum([0, *(sum(len(e.jumps) for e in clock) for clock in self.clocks)])

    @cached_property
    def owners(self) -> Ints:
        """By jump, the position of its event in `events`."""
        positions = {event.name: at for at, event in enumerate(self.events)}
        return np.array([positions[event.name] for event, _ in self.jumps])

    @cached_property
    def start(self) -> Ints:
        """By queue, its length at time 0."""
        return np.array([queue.start for queue in self.queues], np.int64)

    @cached_property
    def final_values(self) -> Floats:
        """By queue, what a unit is worth at the horizon."""
        return np.array([queue.final_value for queue in self.queues])

    @cached_property
    def holding_costs(self) -> Floats:
        """By queue."""
        return np.array([queue.holding_cost for queue in self.queues])

    @cached_property
    def caps(self) -> Ints:
        """By queue, with UNCAPPED for none."""
        return np.array([UNCAPPED if q.cap is None else q.cap for q in self.queues], np.int64)

    @cached_property
    def pools(self) -> reach.Pools:
        """The sets of queues among which a fixed number of units moves."""
        return reach.Pools.of(self)

    @cached_property
    def ceilings(self) -> Ints:
        """By queue, a length that it never passes from `start`; UNCAPPED if none is known."""
        return reach.ceilings(self)

    @property
    def tops(self) -> Ints:
        """By queue, where a table of states ends: the `ceilings`, or in version 1 the `caps`.

        Policy files of that version have tables of that size.
        """
        return self.caps if self.format_version == 1 else self.ceilings

    @cached_property
    def touches(self) -> Touches:
        """What each jump needs of each queue, and does to it."""
        rows = sorted(
            (at, self.positions[name], jump.takes.get(name, 0), jump.step(name))
            for at, (_, jump) in enumerate(self.jumps)
            for name in {*jump.takes, *jump.adds}
            if jump.takes.get(name) or jump.adds.get(name)
        )
        jumps, queues, takes, steps = np.array(rows, np.int64).reshape(-1, 4).T.copy()
        first = np.searchsorted(jumps, np.arange(len(self.jumps) + 1))
        return Touches(jumps, queues, takes, steps, first)

    @cached_property
    def steps(self) -> Ints:
        """What each jump adds to each queue."""
        steps = np.zeros((len(self.jumps), len(self.queues)), np.int64)
        steps[self.touches.jumps, self.touches.queues] = self.touches.steps
        return steps

    @cached_property
    def windows(self) -> tuple[Ints, Ints]:
        """By jump and queue: the least and the greatest length at which the jump is possible."""
        least = np.zeros_like(self.steps)
        least[self.touches.jumps, self.touches.queues] = self.touches.takes
        fits = np.where(self.caps < UNCAPPED, self.caps - self.steps, UNCAPPED)
        return least, np.minimum(fits, self.caps)

    def blocks(self, state: Ints) -> Ints:
        """By jump, how many queues stand in its way.

        Args:
            state: The queues' lengths.
        """
        dynamics = self.dynamics
        jumps, least, most = dynamics.conditions.T
        lengths = np.repeat(state, np.diff(dynamics.first_condition))
        return np.bincount(jumps[(lengths < least) | (lengths > most)], minlength=len(self.jumps))

    @cached_property
    def rewards(self) -> Floats:
        """By jump."""
        return np.array([jump.reward for _, jump in self.jumps])

    @cached_property
    def chances(self) -> Floats:
        """By jump: that of an outcome, and otherwise 1."""
        return np.array([jump.chance for _, jump in self.jumps])

    @cached_property
    def period_starts(self) -> Floats:
        """The times from which rates are constant. The first is 0."""
        return np.union1d([0.0], self.periods.starts)

    @cached_property
    def period_rates(self) -> Floats:
        """By period and by event, in the order of `events`. A curve has its highest rate."""
        rows = self.periods
        table = np.empty((len(self.period_starts), len(self.events)))
        rates = np.array([event.top_rate for event in self.events])
        ends = np.searchsorted(rows.starts, self.period_starts, side="right")
        for period, (first, end) in enumerate(zip([0, *ends], ends, strict=False)):
            rates[rows.events[first:end]] = rows.rates[first:end]
            table[period] = rates
        return table

    def period_at(self, time: float) -> int:
        """The period in which a time lies.

        Args:
            time: From 0.
        """
        return int(np.searchsorted(self.period_starts, time, side="right")) - 1

    @cached_property
    def top_total_rates(self) -> Floats:
        """By period, a ceiling on the rate of all events together. It may be infinite."""
        return reach.top_total_rates(self)

    @property
    def is_finite(self) -> bool:
        """Whether every queue has a cap, or a ceiling that it cannot pass."""
        return bool((self.tops < UNCAPPED).all())

    @property
    def queue_cap(self) -> int | None:
        """The highest cap, if every queue has one."""
        return int(self.caps.max()) if (self.caps < UNCAPPED).all() else None

    @property
    def has_only_costs(self) -> bool:
        """Whether nothing is ever earned, so that results speak of cost."""
        earns = any(event.side > 0 for event in self.events)
        gains = np.concatenate([self.rewards, -self.holding_costs, self.final_values])
        return not (earns or (gains > 0).any())

    @cached_property
    def dynamics(self) -> Dynamics:
        """The process in the form that the kernels run."""
        from adp.models.dynamics.process_arrays import dynamics_of

        return dynamics_of(self)

    def dynamics_at(self, time: float) -> Dynamics:
        """`dynamics` with the rates of a moment.

        Args:
            time: From 0.
        """
        dynamics = self.dynamics
        if not self.periods:
            return dynamics
        rates = self.period_rates[self.period_at(time), self.owners[dynamics.first_jump[:-1]]]
        return dynamics._replace(events=dynamics.events._replace(rates=rates))

    def changed(self, **settings: Any) -> Process:
        """The process with one `holding_cost`, or one `queue_cap`, for every queue.

        Args:
            settings: `queue_cap` lowers every cap to at most that; None lifts them all.

        Returns:
            A new process.
        """
        if not settings:
            return self
        tables = self.description
        for keys in tables["queues"].values():
            keys["holding_cost"] = settings.get("holding_cost", keys["holding_cost"])
            cap = settings.get("queue_cap", keys["cap"])
            lower = cap is None or keys["cap"] is None or number_fault("cap", cap)
            keys["cap"] = cap if lower else min(cap, keys["cap"])
        return Process(**tables, name=self.name, locate=self.locate)

    def capped(self, caps: Ints) -> Process:
        """The process with these caps.

        Args:
            caps: One for each queue.

        Returns:
            A new process.
        """
        if (caps == self.caps).all():
            return self
        tables = self.description
        for keys, cap in zip(tables["queues"].values(), caps.tolist(), strict=True):
            keys["cap"] = None if cap == UNCAPPED else cap
        return Process(**tables, name=self.name, locate=self.locate)

    def scaled(self, eta: float) -> Process:
        """The process with every rate multiplied. Holding costs and caps stay.

        Args:
            eta: The factor.

        Returns:
            A new process.
        """
        if number_fault("scale", eta) or not 1e-9 <= eta <= 1e12:
            raise InputError(f"The scale is {eta}; it must be a number from 1e-9 to 1e12.")
        if eta == 1:
            return self
        events = {
            e.name: _event_keys(
                replace(e, rate=e.rate * eta, curve=e.curve and e.curve.scaled(eta))
            )
            for e in self.events
        }
        tables: dict[str, Any] = self.description | {"events": events}
        if self.periods:
            tables["periods"]["rate"] = self.periods.rates * eta
        return Process(**tables, name=self.name, locate=self.locate)


def describe_jump(jump: Jump) -> str:
    """A jump in a few signs, as in "−1 parts, +1 stock"."""
    signed = (("−", jump.takes), ("+", jump.adds))
    parts = [f"{sign}{count} {name}" for sign, side in signed for name, count in side.items()]
    return ", ".join(parts) or "no change"


def _queue_keys(queue: Queue, process: Process) -> dict[str, Any]:
    keys: dict[str, Any] = {"holding_cost": queue.holding_cost, "cap": queue.cap}
    if process.start.any():
        keys["start"] = queue.start
    if process.final_values.any():
        keys["final_value"] = queue.final_value
    return keys


def _event_keys(event: Event) -> dict[str, Any]:
    jumps = [
        {"takes": dict(jump.takes), "adds": dict(jump.adds), "reward": jump.reward}
        | ({} if event.chosen or len(event.jumps) == 1 else {"chance": jump.chance})
        for jump in event.jumps
    ]
    keys: dict[str, Any] = {"optional": event.optional}
    keys |= {key: value for key in ("per", "resource") if (value := getattr(event, key))}
    if event.curve:
        keys["curve"] = {"curve": event.curve, "side": SIDE_NAMES[event.side]}
    else:
        keys["rate"] = event.rate
    if event.chosen:
        return keys | {"choices": jumps}
    return keys | (jumps[0] if len(jumps) == 1 else {"outcomes": jumps})
