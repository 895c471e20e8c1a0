"""The queues and events of a process, read from plain tables and checked."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from adp.errors import InputError, suggestion
from adp.models.limits import MAX_QUEUE
from adp.models.market.curves import CURVES, Curve, number_fault
from adp.models.market.market import SIDE_WORDS

MAX_QUEUES = 500
#: An event counts once for each of its choices or outcomes.
MAX_EVENTS = 10_000
MAX_COUNT = 1000

#: Where the keys with this path stand, as in "network.toml, line 7".
Locate = Callable[[tuple[str | int, ...]], str]

QUEUE_KEYS = ("holding_cost", "cap", "start", "final_value")
_JUMP_KEYS = ("takes", "adds", "reward")
_EVENT_KEYS = ("rate", "per", *_JUMP_KEYS, "optional", "resource", "curve", "choices", "outcomes")
_CHANCE_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Queue:
    """A count of waiting units. A `cap` of None leaves it unbounded."""

    name: str
    holding_cost: float = 0.0
    cap: int | None = None
    # Checkpoints are named by the repr, which must not change for a queue without these.
    start: int = field(default=0, repr=False)
    final_value: float = field(default=0.0, repr=False)


@dataclass(frozen=True)
class Jump:
    """One way in which an event can go, with the event's own takes, adds and reward included."""

    takes: Mapping[str, int] = field(default_factory=dict)
    adds: Mapping[str, int] = field(default_factory=dict)
    reward: float = 0.0
    chance: float = 1.0

    def step(self, queue: str) -> int:
        """By how much the jump changes a queue."""
        return self.adds.get(queue, 0) - self.takes.get(queue, 0)


@dataclass(frozen=True)
class Event:
    """An event has one jump, or several that are `chosen` or else drawn by chance."""

    name: str
    jumps: tuple[Jump, ...]
    rate: float = 0.0
    chosen: bool = False
    per: str | None = None
    optional: bool = False
    resource: str | None = None
    curve: Curve | None = None
    side: int = 0

    @property
    def top_rate(self) -> float:
        """The highest rate, for each unit of `per` if there is one."""
        return self.curve.reach(self.side) if self.curve else self.rate

    @property
    def is_forced(self) -> bool:
        """Whether it runs whenever it is possible, whatever the controller wants."""
        return not (self.optional or self.resource or self.curve)

    @property
    def is_controlled(self) -> bool:
        """Whether it leaves the controller anything to decide."""
        return self.chosen or not self.is_forced


@dataclass(frozen=True)
class PartReader:
    """One table of a description. What is wrong in it is added to `problems`."""

    values: Mapping[Any, Any]
    path: tuple[str | int, ...]
    label: str
    locate: Locate
    problems: list[str]

    def fault(self, key: str | None, cause: str) -> None:
        """Note a problem with a key, or with the whole table."""
        place = self.locate(self.path if key is None else (*self.path, key))
        self.problems.append(
            f"{place}, {self.label}: {cause}" if self.label else f"{place}: {cause}"
        )

    def inner(self, values: Mapping[Any, Any], label: str, *keys: str | int) -> PartReader:
        """The table that these keys lead to."""
        return replace(self, values=values, path=(*self.path, *keys), label=label)

    def allow(self, keys: Sequence[str]) -> bool:
        """Whether the table has no other keys."""
        unknown = [key for key in self.values if key not in keys]
        for key in unknown:
            hint = suggestion(str(key), keys) or f" The keys here are {', '.join(keys)}."
            self.fault(key, f'unknown key "{key}".{hint}')
        return not unknown

    def number(self, key: str, least: float = -math.inf) -> float:
        """A key's number, which is 0 if it is left out or wrong."""
        value = self.values.get(key, 0.0)
        if fault := number_fault(key, value):
            self.fault(key, fault)
            return 0.0
        if value < least:
            self.fault(key, f"{key} is negative ({value:g}). Give 0 or more.")
        return float(value)

    def whole(self, key: str, what: str, value: Any, least: int, most: int) -> int:
        """The value as a whole number in this range; `least` if it is none."""
        if number_fault(what, value) or value != int(value) or not least <= value <= most:
            shown = repr(value).removesuffix(".0")
            self.fault(key, f"{what} is {shown}. Give a whole number from {least} to {most:,}.")
            return least
        return int(value)

    def queue(self, key: str, name: object, queues: Collection[str]) -> str:
        """The name, which must be a queue's."""
        if not isinstance(name, str) or name not in queues:
            hint = suggestion(str(name), queues) or " Add it under [queues]."
            self.fault(key, f'{key} names the unknown queue "{name}".{hint}')
        return str(name)


def read_parts(process: PartReader) -> tuple[tuple[Queue, ...], tuple[Event, ...]]:
    """The `queues` and the `events` among a process's keys."""
    queue_tables = list(_tables(process, "queue", process.values.get("queues"), MAX_QUEUES))
    event_tables = list(_tables(process, "event", process.values.get("events"), MAX_EVENTS))
    queues = tuple(_queue(name, table) for name, table in queue_tables)
    for queue, (_, table) in zip(queues, queue_tables, strict=True):
        if queue.final_value and "horizon" not in process.values:
            table.fault("final_value", "final_value needs a horizon. Give the process one.")
    names = dict.fromkeys(queue.name for queue in queues)
    events = tuple(_event(name, table, names) for name, table in event_tables)
    jumps = sum(len(event.jumps) for event in events)
    check_count(process.locate(("events",)), "event", jumps, MAX_EVENTS)
    return queues, events


def read_servers(process: PartReader, resources: Sequence[str]) -> dict[str, int]:
    """By resource, how many of its events may run at once."""
    servers = dict.fromkeys(resources, 1)
    given = process.values.get("servers", {})
    if not isinstance(given, Mapping):
        example = resources[0] if resources else "crew"
        process.fault("servers", f"servers is {given!r}. Write servers = {{ {example} = 2 }}.")
        return servers
    table = process.inner(given, "servers", "servers")
    for name, count in given.items():
        if name in servers:
            servers[name] = table.whole(name, f'"{name}"', count, 1, MAX_EVENTS)
        else:
            hint = suggestion(str(name), resources) or " Name it as the resource of its events."
            table.fault(name, f'no event has the resource "{name}".{hint}')
    return servers


def check_count(place: str, kind: str, count: int, most: int) -> None:
    """Refuse more than `most` queues or events."""
    if count > most:
        counted = ", counting each choice and outcome" if kind == "event" else ""
        raise InputError(
            f"{place}: there are {count:,} {kind}s{counted}, and the limit is {most:,}. Merge "
            "those that are alike, or split the process."
        )


def _tables(
    whole: PartReader, kind: str, given: object, most: int
) -> Iterator[tuple[str, PartReader]]:
    place = whole.locate((f"{kind}s",))
    example = "{ holding_cost = 1 }" if kind == "queue" else '{ rate = 1, adds = "jobs" }'
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            f"{place}: a process needs a table of {kind}s by name. Under [{kind}s], write lines "
            f"such as {'jobs' if kind == 'queue' else 'arrive'} = {example}."
        )
    check_count(place, kind, len(given), most)
    for name, values in given.items():
        is_table = isinstance(values, Mapping)
        table = whole.inner(values if is_table else {}, f'{kind} "{name}"', f"{kind}s", name)
        if not isinstance(name, str) or not name.strip():
            table.fault(None, "its name is not text. Give it a name.")
        if not is_table:
            table.fault(None, f"{values!r} is not a table. Write {name} = {example}.")
        if is_table or kind == "queue":
            yield str(name), table


def _queue(name: str, table: PartReader) -> Queue:
    table.allow(QUEUE_KEYS)
    cap = table.values.get("cap")
    unbounded = cap is None or cap == "unbounded" or cap == math.inf
    cap = None if unbounded else table.whole("cap", "cap", cap, 0, MAX_QUEUE)
    cost = table.number("holding_cost")
    if cost < 0 and unbounded:
        table.fault(
            "holding_cost",
            f"holding_cost is negative ({cost:g}), so an ever longer queue would earn ever more. "
            "Give 0 or more, or give the queue a cap.",
        )
    start = table.whole("start", "start", table.values.get("start", 0), 0, MAX_QUEUE)
    if cap is not None and start > cap:
        table.fault(
            "start", f"start is {start}, above its cap of {cap}. Lower the start, or raise the cap."
        )
    return Queue(name, cost, cap, start, table.number("final_value"))


def _event(name: str, table: PartReader, queues: Collection[str]) -> Event:
    known = table.allow(_EVENT_KEYS)
    values = table.values
    for first, second in (("rate", "curve"), ("choices", "outcomes")):
        if first in values and second in values:
            table.fault(second, f"it has both {first} and {second}. Remove one.")
    if known and "rate" not in values and "curve" not in values:
        table.fault(None, "rate is missing. Give a rate, or a curve.")
    optional = values.get("optional", False)
    resource = values.get("resource")
    if not isinstance(optional, bool):
        table.fault("optional", f"optional is {optional!r}. Give true or false.")
    if resource is not None and not (isinstance(resource, str) and resource.strip()):
        table.fault("resource", f"resource is {resource!r}. Give one name, in quotes.")
    per = table.queue("per", values["per"], queues) if "per" in values else None
    curve, side = _curve(table) if "curve" in values else (None, 0)
    rate = table.number("rate", least=0)
    jumps = _jumps(table, queues)
    return Event(name, jumps, rate, "choices" in values, per, optional, resource, curve, side)


def _jumps(table: PartReader, queues: Collection[str]) -> tuple[Jump, ...]:
    own = _jump(table, queues, Jump())
    key = "choices" if "choices" in table.values else "outcomes"
    if key not in table.values:
        return (own,)
    rows = table.values[key]
    if not (isinstance(rows, list | tuple) and rows and all(isinstance(r, Mapping) for r in rows)):
        hint = "chance = 0.5, " if key == "outcomes" else ""
        table.fault(key, f'{key} is no list of tables. Write [{{ {hint}adds = "..." }}, ...].')
        return (own,)
    check_count(table.locate((*table.path, key)), "event", len(rows), MAX_EVENTS)
    jumps = []
    sound = len(table.problems)
    for at, row in enumerate(rows):
        inner = table.inner(row, f"{table.label}, {key[:-1]} {at + 1}", key, at)
        known = inner.allow(_JUMP_KEYS if key == "choices" else (*_JUMP_KEYS, "chance"))
        if known and key == "outcomes" and "chance" not in row:
            inner.fault(None, "chance is missing. Give a number from 0 to 1.")
        chance = inner.number("chance", least=0) if key == "outcomes" else 1.0
        jumps.append(replace(_jump(inner, queues, own), chance=chance))
    total = math.fsum(jump.chance for jump in jumps)
    if key == "outcomes" and len(table.problems) == sound and abs(total - 1) > _CHANCE_TOLERANCE:
        table.fault(key, f"the chances of its outcomes add to {total:.7g}. Make them add to 1.")
    return tuple(jumps)


def _jump(table: PartReader, queues: Collection[str], shared: Jump) -> Jump:
    sums = {"takes": dict(shared.takes), "adds": dict(shared.adds)}
    for key, counts in sums.items():
        given = table.values.get(key, {})
        if not isinstance(given, str | Mapping):
            table.fault(key, f"{key} is {given!r}. Give a queue's name, or {{ a = 1, b = 2 }}.")
            continue
        for name, count in ({given: 1} if isinstance(given, str) else given).items():
            queue = table.queue(key, name, queues)
            count = table.whole(key, f'the count of "{name}" in {key}', count, 0, MAX_COUNT)
            counts[queue] = counts.get(queue, 0) + count
    return Jump(sums["takes"], sums["adds"], shared.reward + table.number("reward"))


def _curve(event: PartReader) -> tuple[Curve | None, int]:
    values = event.values["curve"]
    if not isinstance(values, Mapping):
        event.fault(
            "curve",
            "curve is not a table. Write curve = "
            '{ curve = "linear", intercept = 5, slope = -1, side = "customer" }.',
        )
        return None, 0
    table = event.inner(values, f"{event.label}, curve", "curve")
    side = SIDE_WORDS.get(str(values.get("side")).strip().lower(), 0)
    if not side:
        table.fault(
            "side", 'give side = "customer" if the event earns its price, "server" if it pays it.'
        )
    curve = _curve_object(table)
    if curve is None or not side:
        return None, 0
    faults = curve.faults(side)
    if not faults and curve.max_rate is None and math.isinf(curve.end(side)):
        faults = ["max_rate is missing, and this curve has no end. Give the highest rate."]
    for fault in faults:
        table.fault(None, fault)
    return (None if faults else replace(curve, max_rate=curve.reach(side))), side  # type: ignore[type-var]


def _curve_object(table: PartReader) -> Curve | None:
    key = "kind" if "kind" in table.values else "curve"
    given = table.values.get(key)
    if isinstance(given, Curve):
        return given if table.allow((key, "side")) else None
    kind = CURVES.get(str(given).strip().lower())
    if kind is None:
        table.fault(key, f"{key} is {given!r}. Give one of {', '.join(CURVES)}.")
        return None
    missing = [name for name in kind.parameters if name not in table.values]
    if not table.allow((key, "side", *kind.parameters, "max_rate")):
        return None
    for name in missing:
        table.fault(None, f"{name} is missing. This curve takes {' and '.join(kind.parameters)}.")
    names = (*kind.parameters, "max_rate")
    return None if missing else kind(**{name: table.values.get(name) for name in names})
