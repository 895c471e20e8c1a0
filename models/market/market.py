"""A two-sided market: its types, its links, and the arrays that algorithms read from it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from adp.models.arrays import Floats, Ints
from adp.models.errors import InputError, suggestion
from adp.models.limits import MAX_LINKS, MAX_QUEUE, MAX_TYPES
from adp.models.market.curves import Curve, number_fault
from adp.models.market.graph import Graph

if TYPE_CHECKING:
    from adp.models.market.response import Curves

SERVER, CUSTOMER = -1, 1
SIDE_NAMES = {SERVER: "server", CUSTOMER: "customer"}
#: The words that users may write for a side.
SIDE_WORDS = dict.fromkeys(("server", "servers", "supply"), SERVER) | dict.fromkeys(
    ("customer", "customers", "demand"), CUSTOMER
)

_MOST_SUGGESTIONS = 50


@dataclass(frozen=True)
class Type:
    """A kind of server or customer. `place` says where a file defined it, for messages."""

    name: str
    curve: Curve
    holding_cost: float | None = None
    place: str = field(default="", compare=False, repr=False, kw_only=True)


@dataclass(frozen=True)
class Link:
    """A server type that can serve a customer type, at `match_cost` a match."""

    server: str
    customer: str
    match_cost: float = 0.0
    place: str = field(default="", compare=False, repr=False, kw_only=True)


@dataclass(frozen=True)
class Market:
    """Who can serve whom, at what prices they come, and what their waiting costs.

    A vector over types lists servers first, then customers. Building a market checks it, and
    raises one `InputError` with all that is wrong.
    """

    servers: Sequence[Type]
    customers: Sequence[Type]
    links: Sequence[Link]
    holding_cost: float | None = None
    queue_cap: int | None = None
    name: str = "Market"
    place: str = field(default="", compare=False, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        for part in ("servers", "customers", "links"):
            object.__setattr__(self, part, tuple(getattr(self, part)))
        problems = list(self._setting_faults())
        if len(self.types) <= MAX_TYPES and len(self.links) <= MAX_LINKS:
            problems += [*self._type_faults(), *self._link_faults()]
        if problems:
            raise InputError(*problems)

    @cached_property
    def types(self) -> tuple[Type, ...]:
        """All types, in the order of every vector."""
        return (*self.servers, *self.customers)

    @cached_property
    def sides(self) -> Ints:
        """−1 for each server type and +1 for each customer type."""
        return np.repeat([SERVER, CUSTOMER], [len(self.servers), len(self.customers)])

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """A name for each type that is unique across both sides, such as "server Midtown"."""
        pairs = zip(self.sides.tolist(), self.types, strict=True)
        return tuple(f"{SIDE_NAMES[side]} {kind.name}" for side, kind in pairs)

    @cached_property
    def holding_costs(self) -> Floats:
        """The holding cost in force for each type."""
        return np.array([self._holding_cost(kind) for kind in self.types], np.float64)

    @cached_property
    def match_costs(self) -> Floats:
        """The match cost of each link."""
        return np.array([link.match_cost for link in self.links], np.float64)

    @cached_property
    def max_rates(self) -> Floats:
        """The largest rate of each type; until a default is filled in, as far as its curve goes."""
        pairs = zip(self.types, self.sides.tolist(), strict=True)
        return np.array([kind.curve.reach(side) for kind, side in pairs], np.float64)

    @cached_property
    def graph(self) -> Graph:
        """The links, as pairs of indices into a vector over types."""
        index = {label: k for k, label in enumerate(self.labels)}
        ends = [
            (index[f"server {link.server}"], index[f"customer {link.customer}"])
            for link in self.links
        ]
        return Graph(len(self.types), np.array(ends, np.int64).reshape(-1, 2))

    @cached_property
    def curves(self) -> Curves:
        """All curves in the form that the kernels run."""
        from adp.models.market.response import Curves, table_row

        rows = zip(self.types, self.sides.tolist(), self.max_rates.tolist(), strict=True)
        return Curves(
            [table_row(t.curve.shape, side, top, t.curve.stretch) for t, side, top in rows]
        )

    @property
    def is_link(self) -> bool:
        """Whether the market is one server type linked to one customer type."""
        return len(self.types) == 2 and len(self.links) == 1

    def scaled(self, eta: float) -> Market:
        """The market with all rates multiplied by `eta`. The queue cap stays."""
        if number_fault("scale", eta) or not 1e-9 <= eta <= 1e12:
            raise InputError(f"The scale is {eta}; it must be a number from 1e-9 to 1e12.")
        if eta == 1:
            return self
        return self.with_types([replace(t, curve=t.curve.scaled(eta)) for t in self.types])

    def changed(self, **settings: Any) -> Market:
        """The market with another `queue_cap` or `name`, or one `holding_cost` for every type."""
        if "holding_cost" in settings:
            for side in ("servers", "customers"):
                settings[side] = [replace(t, holding_cost=None) for t in getattr(self, side)]
        return replace(self, **settings) if settings else self

    def with_types(self, types: Sequence[Type]) -> Market:
        """The market with each type replaced by its counterpart in `types`."""
        return replace(
            self, servers=types[: len(self.servers)], customers=types[len(self.servers) :]
        )

    def part(self, types: Ints) -> Market:
        """The market among the types with these ascending indices."""
        if len(types) == len(self.types):
            return self
        return replace(
            self,
            servers=[self.types[k] for k in types if k < len(self.servers)],
            customers=[self.types[k] for k in types if k >= len(self.servers)],
            links=[self.links[link] for link in self.graph.links_among(types)],
        )

    def _holding_cost(self, kind: Type) -> float | None:
        return self.holding_cost if kind.holding_cost is None else kind.holding_cost

    def _setting_faults(self) -> Iterator[str]:
        place = self.place or "market"
        if not (self.servers and self.customers):
            yield f"{place}: a market needs at least one server type and one customer type."
        for part in ("types", "links"):
            if fault := count_fault(part, len(getattr(self, part))):
                yield f"{place}: {fault}"
        for fault in setting_faults(self.holding_cost, self.queue_cap).values():
            yield f"{place}: {fault}"
        if lacking := [kind.name for kind in self.types if self._holding_cost(kind) is None]:
            others = f" and {len(lacking) - 1:,} more" if len(lacking) > 1 else ""
            yield (
                f'{place}: no holding_cost for "{lacking[0]}"{others}. Give the cost of one unit '
                "waiting for one unit of time, for the whole market or for each type."
            )

    def _type_faults(self) -> Iterator[str]:
        for side, kinds in ((SERVER, self.servers), (CUSTOMER, self.customers)):
            seen: dict[str, Type] = {}
            for kind in kinds:
                faults = kind.curve.faults(side)
                if not isinstance(kind.name, str) or not kind.name.strip():
                    faults.append("the name is empty or is not text. Give the type a name.")
                elif kind.name in seen:
                    first = f" (first at {seen[kind.name].place})" if kind.place else ""
                    faults.append(
                        f"duplicate {SIDE_NAMES[side]} name{first}. Rename or remove one."
                    )
                seen.setdefault(kind.name, kind)
                if fault := _holding_fault(kind.holding_cost, self.queue_cap):
                    faults.append(fault)
                place = kind.place or f'{SIDE_NAMES[side]} "{kind.name}"'
                yield from (f"{place}: {fault}" for fault in faults)

    def _link_faults(self) -> Iterator[str]:
        servers, customers = (
            {kind.name for kind in side} for side in (self.servers, self.customers)
        )
        seen: set[tuple[str, str]] = set()
        unknown = 0
        for number, link in enumerate(self.links, 1):
            place = link.place or f"link {number}"
            for side, name, known, others in (
                ("server", link.server, servers, customers),
                ("customer", link.customer, customers, servers),
            ):
                if name not in known:
                    unknown += 1
                    hint = " That name is on the other side." if name in others else ""
                    if not hint and unknown <= _MOST_SUGGESTIONS:
                        hint = suggestion(str(name), map(str, known))
                    yield f'{place}: unknown {side} "{name}".{hint or " Add it to the types."}'
            if (link.server, link.customer) in seen:
                ends = f'from "{link.server}" to "{link.customer}"'
                yield f"{place}: duplicate link {ends}. Remove one."
            seen.add((link.server, link.customer))
            if fault := _cost_fault("match_cost", link.match_cost):
                yield f"{place}: {fault}"


def count_fault(part: str, count: int) -> str | None:
    """Why a market cannot have this many "types" or "links", if it cannot."""
    limit = MAX_TYPES if part == "types" else MAX_LINKS
    if count > limit:
        return f"{count:,} {part}; the limit is {limit:,}. Merge or split the market."
    return None


def setting_faults(holding_cost: float | None, queue_cap: int | None) -> dict[str, str]:
    """What is wrong with each of these settings, by its name."""
    faults = {}
    whole = isinstance(queue_cap, Integral) and not isinstance(queue_cap, bool)
    if queue_cap is not None and not (whole and 1 <= queue_cap <= MAX_QUEUE):
        faults["queue_cap"] = (
            f"queue_cap is {queue_cap!r}. Give a whole number from 1 to {MAX_QUEUE:,}, or "
            "leave it out for unbounded queues."
        )
    if fault := _holding_fault(holding_cost, queue_cap):
        faults["holding_cost"] = fault
    return faults


def _holding_fault(cost: float | None, queue_cap: int | None) -> str | None:
    if cost == 0 and queue_cap is None:
        return "holding_cost is 0, so queues could grow for free. Raise it, or set a queue_cap."
    return None if cost is None else _cost_fault("holding_cost", cost)


def _cost_fault(name: str, cost: float) -> str | None:
    fault = number_fault(name, cost)
    if not fault and cost < 0:
        return f"{name} is negative ({cost:g}). Give a cost of 0 or more."
    return fault
