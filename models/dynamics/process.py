"""A user's own process: queues, and the events that change them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from adp.errors import InputError
from adp.models.arrays import Floats, Ints
from adp.models.display import Displayed, Tables
from adp.models.dynamics.process_parts import Event, Jump, Locate, read_parts
from adp.models.market.curves import number_fault
from adp.models.market.market import SIDE_NAMES

if TYPE_CHECKING:
    from adp.models.dynamics.process_kernel import Dynamics

#: Stands for "no cap" in arrays. No queue comes near it, and sums with it do not overflow.
UNCAPPED = 2**60


class Process(Displayed):
    """Queues and events in continuous time, to be controlled for the best long-run profit.

    Args:
        queues: Each queue's keys by its name, as in a process file: `holding_cost` and `cap`.
        events: Each event's keys by its name: `rate` or `curve`, `per`, `takes`, `adds`, `reward`,
            `optional`, `resource`, and `choices` or `outcomes`.
        name: What results call the process.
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
        locate: Locate | None = None,
    ) -> None:
        self.name = str(name)
        self.locate: Locate = locate or (lambda _: self.name)
        self.queues, self.events = read_parts(queues, events, self.locate)

    def __repr__(self) -> str:
        return f'<Process "{self.name}": {self._size}>'

    def __eq__(self, other: object) -> bool:
        same = isinstance(other, Process) and self.queues == other.queues
        return same and isinstance(other, Process) and self.events == other.events

    def __hash__(self) -> int:
        return hash(self.queues)

    def __reduce__(self) -> tuple[object, ...]:
        return Process, (*self.description.values(), self.name)

    @property
    def _size(self) -> str:
        counts = {"queue": self.queues, "event": self.events, "resource": self.resources}
        return ", ".join(f"{len(n)} {kind}{'s' * (len(n) > 1)}" for kind, n in counts.items() if n)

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
        return {"events": events, "queues": [vars(queue) for queue in self.queues]}

    @property
    def description(self) -> dict[str, dict[str, dict[str, Any]]]:
        """The `queues` and `events` from which `Process` builds this process again."""
        return {
            "queues": {q.name: {"holding_cost": q.holding_cost, "cap": q.cap} for q in self.queues},
            "events": {event.name: _event_keys(event) for event in self.events},
        }

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The queues' names, in the order of every array over queues."""
        return tuple(queue.name for queue in self.queues)

    @cached_property
    def resources(self) -> tuple[str, ...]:
        """The resources' names, in order of first use."""
        return tuple(dict.fromkeys(event.resource for event in self.events if event.resource))

    @cached_property
    def clocks(self) -> tuple[tuple[Event, ...], ...]:
        """The groups that run side by side: each resource's events, then each other event alone."""
        shared = [tuple(e for e in self.events if e.resource == name) for name in self.resources]
        return (*shared, *((event,) for event in self.events if not event.resource))

    @cached_property
    def jumps(self) -> tuple[tuple[Event, Jump], ...]:
        """Every jump with its event, clock by clock: the order of every array over jumps."""
        return tuple((e, jump) for clock in self.clocks for e in clock for jump in e.jumps)

    @cached_property
    def holding_costs(self) -> Floats:
        """By queue."""
        return np.array([queue.holding_cost for queue in self.queues])

    @cached_property
    def caps(self) -> Ints:
        """By queue, with UNCAPPED for none."""
        return np.array([UNCAPPED if q.cap is None else q.cap for q in self.queues], np.int64)

    @cached_property
    def steps(self) -> Ints:
        """What each jump adds to each queue."""
        return np.array([[jump.step(name) for name in self.names] for _, jump in self.jumps])

    @cached_property
    def windows(self) -> tuple[Ints, Ints]:
        """By jump and queue: the least and the greatest length at which the jump is possible."""
        least = np.array([[j.takes.get(name, 0) for name in self.names] for _, j in self.jumps])
        fits = np.where(self.caps < UNCAPPED, self.caps - self.steps, UNCAPPED)
        return least, np.minimum(fits, self.caps)

    @cached_property
    def rewards(self) -> Floats:
        """By jump."""
        return np.array([jump.reward for _, jump in self.jumps])

    @property
    def is_finite(self) -> bool:
        """Whether every queue has a cap."""
        return bool((self.caps < UNCAPPED).all())

    @property
    def has_only_costs(self) -> bool:
        """Whether nothing is ever earned, so that results speak of cost."""
        earns = any(event.side > 0 for event in self.events)
        return not (earns or (self.rewards > 0).any() or (self.holding_costs < 0).any())

    @cached_property
    def dynamics(self) -> Dynamics:
        """The process in the form that the kernels run."""
        return _arrays(self)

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
        return Process(self.description["queues"], events, self.name, locate=self.locate)


def describe_jump(jump: Jump) -> str:
    """A jump in a few signs, as in "−1 parts, +1 stock"."""
    signed = (("−", jump.takes), ("+", jump.adds))
    parts = [f"{sign}{count} {name}" for sign, side in signed for name, count in side.items()]
    return ", ".join(parts) or "no change"


def _arrays(process: Process) -> Dynamics:
    from adp.models.dynamics.events import NONE, Events
    from adp.models.dynamics.process_kernel import NEVER, Dynamics
    from adp.models.market.response import Curves, table_row

    events = [event for clock in process.clocks for event in clock]
    rows = [
        table_row(e.curve.shape, e.side, e.top_rate, e.curve.stretch) for e in events if e.curve
    ]
    is_priced = np.array([event.curve is not None for event in events])
    jumps, queues = np.nonzero(process.steps)
    least, most = process.windows
    slots = [max(1 if e.chosen else len(e.jumps) for e in clock) for clock in process.clocks]
    watched, watching = np.nonzero(((least > 0) | (most < process.caps)).T)
    return Dynamics(
        events=Events(
            holding=process.holding_costs,
            rates=np.array([event.rate for event in events]),
            per=np.array([process.names.index(e.per) if e.per else NONE for e in events], np.int64),
            rewards=np.zeros(len(events)),
            curves=np.where(is_priced, np.cumsum(is_priced) - 1, NONE),
            table=Curves(rows).table if rows else np.zeros((1, 1)),
            duals=np.zeros(len(rows)),
            values=np.zeros(len(rows)),
            starts=np.searchsorted(jumps, np.arange(len(process.jumps) + 1)),
            queues=np.ascontiguousarray(queues),
            steps=process.steps[jumps, queues],
        ),
        first_event=np.cumsum([0, *map(len, process.clocks)]).astype(np.uint32),
        first_jump=np.cumsum([0, *(len(event.jumps) for event in events)]).astype(np.uint32),
        first_slot=np.cumsum([0, *slots]).astype(np.uint32),
        floors=np.array(
            [NEVER / 2 * (not (c[0].resource or c[0].optional)) for c in process.clocks]
        ),
        plain=np.array(
            [not any(e.curve or e.per or len(e.jumps) > 1 for e in c) for c in process.clocks]
        ),
        chosen=np.array([event.chosen for event in events]),
        rewards=process.rewards,
        chances=np.array([jump.chance for _, jump in process.jumps]),
        first_condition=np.searchsorted(watched, np.arange(len(process.queues) + 1)).astype(
            np.uint32
        ),
        conditions=np.column_stack([watching, least[watching, watched], most[watching, watched]]),
    )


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
