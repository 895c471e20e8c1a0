"""A two-sided market: its types, its links, and the arrays that algorithms read from it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from adp.models.arrays import Floats, Ints
from adp.models.errors import InputError, suggestion
from adp.models.limits import MAX_LINKS, MAX_TYPES
from adp.models.market.curves import Curve
from adp.models.market.fields import CUSTOMER as CUSTOMER
from adp.models.market.fields import (
    LINK_FIELDS,
    MARKET_FIELDS,
    SHARED_FIELDS,
    TYPE_FIELDS,
    Field,
    field_faults,
    number_fault,
)
from adp.models.market.fields import SERVER as SERVER
from adp.models.market.fields import SIDE_NAMES as SIDE_NAMES
from adp.models.market.fields import SIDE_WORDS as SIDE_WORDS
from adp.models.market.graph import Graph
from adp.models.market.schedule import Period, Schedule, period_faults

if TYPE_CHECKING:
    from adp.models.market.response import Curves

_MOST_SUGGESTIONS = 50
# A curve cannot be scaled to nothing, so a volume of 0 counts as this.
_LEAST_VOLUME = 1e-9
_FREE_QUEUES = (
    "holding_cost is 0, so queues could grow for free. Raise it, or set a queue_cap or a patience."
)


@dataclass(frozen=True)
class Type:
    """A kind of server or customer.

    Parameters
    ----------
    name : unique on its side.
    curve : the price at which it arrives at each rate.
    holding_cost, patience, abandonment_cost : its own, in place of the market's. A patience of
        `math.inf` is that of a type that never leaves.
    min_price, max_price : limits on the posted price. At a customer's cap or a server's floor,
        arrivals can be turned away.
    fixed_price : both limits at once.
    place : where a file defined it, for messages.

    Examples
    --------
    >>> from adp import Linear
    >>> Type("drivers", Linear(0, 1), min_price=1.2, patience=10).price_limits
    (1.2, inf)
    """

    name: str
    curve: Curve
    holding_cost: float | None = None
    _: KW_ONLY
    patience: float | None = None
    abandonment_cost: float | None = None
    min_price: float | None = None
    max_price: float | None = None
    fixed_price: float | None = None
    place: str = field(default="", compare=False, repr=False)

    @property
    def price_limits(self) -> tuple[float, float]:
        """The least and the most that may be posted; infinite where there is no limit."""
        if self.fixed_price is not None:
            return self.fixed_price, self.fixed_price
        return (
            -math.inf if self.min_price is None else self.min_price,
            math.inf if self.max_price is None else self.max_price,
        )


@dataclass(frozen=True)
class Link:
    """A server type that can serve a customer type.

    Parameters
    ----------
    server, customer : the two types' names.
    match_cost : the cost of one match, such as the drive to the pickup.
    place : where a file defined it, for messages.

    Examples
    --------
    >>> Link("north", "centre", match_cost=0.5)
    Link(server='north', customer='centre', match_cost=0.5)
    """

    server: str
    customer: str
    match_cost: float = 0.0
    place: str = field(default="", compare=False, repr=False, kw_only=True)


@dataclass(frozen=True)
class Market:
    """Who can serve whom, at what prices they come, and what their waiting costs.

    A vector over types lists servers first, then customers. Building a market checks it, and
    raises one `InputError` with all that is wrong.

    Parameters
    ----------
    servers, customers : the `Type`s of each side.
    links : who can serve whom.
    holding_cost : the cost of one unit waiting for one unit of time, for types without their own.
    queue_cap : a type closes when this many wait. None leaves queues unbounded.
    name : the title in reports.
    patience : the mean time until a waiting unit leaves, for types without their own. None: never.
    abandonment_cost : charged when one leaves, on top of undoing its price.
    time_unit, currency : such as "hour" and "$", for display and for reading clock times.
    cycle, periods : the length of a repeating schedule of volumes, and its `Period`s.
    place : the file that defined it, for messages.

    Examples
    --------
    >>> from adp import Linear
    >>> drivers, riders = Type("drivers", Linear(0, 1)), Type("riders", Linear(5, -1))
    >>> Market([drivers], [riders], [Link("drivers", "riders")], holding_cost=0.05).labels
    ('server drivers', 'customer riders')
    """

    servers: Sequence[Type]
    customers: Sequence[Type]
    links: Sequence[Link]
    holding_cost: float | None = None
    queue_cap: int | None = None
    name: str = "Market"
    _: KW_ONLY
    patience: float | None = None
    abandonment_cost: float | None = None
    time_unit: str | None = None
    currency: str | None = None
    cycle: float | None = None
    periods: Sequence[Period] = ()
    place: str = field(default="", compare=False, repr=False)

    def __post_init__(self) -> None:
        for part in ("servers", "customers", "links", "periods"):
            object.__setattr__(self, part, tuple(getattr(self, part)))
        problems = list(self._setting_faults())
        if len(self.types) <= MAX_TYPES and len(self.links) <= MAX_LINKS:
            problems += [*self._type_faults(), *self._link_faults(), *self._period_faults()]
        if problems := problems or list(self._closing_faults()):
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
        return self._array("holding_cost")

    @cached_property
    def leaving_rates(self) -> Floats:
        """θ: the rate at which one waiting unit of each type leaves; 0 for never."""
        return 1 / self._array("patience")

    @cached_property
    def abandonment_costs(self) -> Floats:
        """What is charged when a unit of each type leaves, on top of undoing its price."""
        return self._array("abandonment_cost")

    @cached_property
    def min_prices(self) -> Floats:
        """The least price that each type may be posted; −∞ for no limit."""
        return np.array([kind.price_limits[0] for kind in self.types], np.float64)

    @cached_property
    def max_prices(self) -> Floats:
        """The most; +∞ for no limit."""
        return np.array([kind.price_limits[1] for kind in self.types], np.float64)

    @cached_property
    def todays_prices(self) -> Floats:
        """The price that each type's curve was drawn through; NaN where it was not."""
        return np.array([t.curve.today.price if t.curve.today else np.nan for t in self.types])

    @cached_property
    def schedule(self) -> Schedule | None:
        """The volume of each type in each period, if volumes vary."""
        if self.cycle is None:
            return None
        return Schedule.of(self.cycle, self.periods, self.sides, self.labels)

    @cached_property
    def match_costs(self) -> Floats:
        """The match cost of each link."""
        return np.array([link.match_cost for link in self.links], np.float64)

    @cached_property
    def max_rates(self) -> Floats:
        """The largest rate of each type that its curve and its price limits allow."""
        return self.curves.max_rates if self.has_price_limits else np.array(self._reaches(), float)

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

        kinds = zip(self.types, self.sides.tolist(), self._reaches(), strict=True)
        rows = [table_row(t.curve.shape, side, top, t.curve.stretch) for t, side, top in kinds]
        return Curves(rows, (self.min_prices, self.max_prices) if self.has_price_limits else None)

    @cached_property
    def is_impatient(self) -> bool:
        """Whether units of some type leave while they wait."""
        return bool(self.leaving_rates.any())

    @cached_property
    def has_price_limits(self) -> bool:
        """Whether some type's price has a limit."""
        return bool(np.isfinite([self.min_prices, self.max_prices]).any())

    @cached_property
    def needs_version_2(self) -> bool:
        """Whether the market has a key that version 1 of the file formats lacks."""
        owners = [(self, MARKET_FIELDS), *((kind, TYPE_FIELDS) for kind in self.types)]
        return any(kind.curve.today for kind in self.types) or any(
            key.version > 1 and getattr(owner, key.name) is not None
            for owner, keys in owners
            for key in keys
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
        """The market with other settings. One that types may have too then holds for them all."""
        if shared := {key.name: None for key in SHARED_FIELDS if key.name in settings}:
            for side in ("servers", "customers"):
                settings[side] = [replace(t, **shared) for t in getattr(self, side)]  # type: ignore[arg-type]
        return replace(self, **settings) if settings else self

    def with_volumes(self, volumes: Floats) -> Market:
        """The market with each type's rates multiplied by its volume, and no schedule."""
        factors = np.broadcast_to(np.maximum(volumes, _LEAST_VOLUME), len(self.types))
        if not np.isfinite(factors).all():
            raise InputError("A volume is not a finite number. Give 0 or more for each type.")
        types = tuple(
            kind if factor == 1 else replace(kind, curve=kind.curve.scaled(factor))
            for kind, factor in zip(self.types, factors.tolist(), strict=True)
        )
        # Scaling keeps a market valid, and checking it again would take most of the time.
        market, count = object.__new__(Market), len(self.servers)
        vars(market).update({key.name: getattr(self, key.name) for key in fields(self)})
        vars(market).update(servers=types[:count], customers=types[count:], cycle=None, periods=())
        vars(market).update(graph=self.graph, match_costs=self.match_costs)
        return market

    def with_types(self, types: Sequence[Type]) -> Market:
        """The market with each type replaced by its counterpart in `types`."""
        return replace(
            self, servers=types[: len(self.servers)], customers=types[len(self.servers) :]
        )

    def part(self, types: Ints) -> Market:
        """The market among the types with these ascending indices."""
        if len(types) == len(self.types):
            return self
        kept = {self.labels[k] for k in types}
        periods = [
            row
            for row in self.periods
            if row.name is None or f"{SIDE_NAMES[SIDE_WORDS[row.side]]} {row.name}" in kept
        ]
        # A start still ends the period before it when no row of its own is left.
        lost = {row.start for row in self.periods} - {row.start for row in periods}
        return replace(
            self,
            servers=[self.types[k] for k in types if k < len(self.servers)],
            customers=[self.types[k] for k in types if k >= len(self.servers)],
            links=[self.links[link] for link in self.graph.links_among(types)],
            periods=[*periods, *(Period(start, "server", 1.0) for start in sorted(lost))],
        )

    def in_force(self, kind: Type, key: Field) -> Any:
        """A type's own value of a key, or else the market's, or else the default."""
        values = (getattr(kind, key.name), getattr(self, key.name, None), key.default)
        return next((value for value in values if value is not None), None)

    def _array(self, name: str) -> Floats:
        key = next(key for key in TYPE_FIELDS if key.name == name)
        return np.array([self.in_force(kind, key) for kind in self.types], np.float64)

    def _reaches(self) -> list[float]:
        return [t.curve.reach(s) for t, s in zip(self.types, self.sides.tolist(), strict=True)]

    def _may_grow(self, kind: Type) -> bool:
        patience = self.patience if kind.patience is None else kind.patience
        return self.queue_cap is None and patience in (None, math.inf)

    def _setting_faults(self) -> Iterator[str]:
        place = self.place or "market"
        if not (self.servers and self.customers):
            yield f"{place}: a market needs at least one server type and one customer type."
        for part in ("types", "links"):
            if fault := count_fault(part, len(getattr(self, part))):
                yield f"{place}: {fault}"
        yield from (f"{place}: {fault}" for fault in field_faults(MARKET_FIELDS, self))
        heirs = [kind for kind in self.types if kind.holding_cost is None]
        if self.holding_cost == 0 and any(map(self._may_grow, heirs)):
            yield f"{place}: {_FREE_QUEUES}"
        if self.holding_cost is None and (lacking := [kind.name for kind in heirs]):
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
                faults += list(field_faults(TYPE_FIELDS, kind)) or _limit_faults(kind)
                if kind.holding_cost == 0 and self._may_grow(kind):
                    faults.append(_FREE_QUEUES)
                yield from (f"{_place_of(kind, side)}: {fault}" for fault in faults)

    def _closing_faults(self) -> Iterator[str]:
        """The limits that keep a type away. Only sound curves can be asked."""
        for k in np.flatnonzero(self.max_rates == 0) if self.has_price_limits else ():
            kind, side = self.types[k], int(self.sides[k])
            key, way = ("min_price", "Lower") if side == CUSTOMER else ("max_price", "Raise")
            key = key if kind.fixed_price is None else "fixed_price"
            yield (
                f"{_place_of(kind, side)}: nobody comes at a {key} of {getattr(kind, key):g}. "
                f"{way} it, or remove the type."
            )

    def _period_faults(self) -> Iterator[str]:
        if self.cycle is None or not number_fault("cycle", self.cycle):
            sides = ((SERVER, self.servers), (CUSTOMER, self.customers))
            names = {side: {str(kind.name) for kind in kinds} for side, kinds in sides}
            yield from period_faults(self.place or "market", self.cycle, self.periods, names)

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
            yield from (f"{place}: {fault}" for fault in field_faults(LINK_FIELDS, link))
            if link.match_cost is None:
                yield f"{place}: match_cost is None. Give a cost of 0 or more."


def count_fault(part: str, count: int) -> str | None:
    """Why a market cannot have this many "types" or "links", if it cannot."""
    limit = MAX_TYPES if part == "types" else MAX_LINKS
    if count > limit:
        return f"{count:,} {part}; the limit is {limit:,}. Merge or split the market."
    return None


def _place_of(kind: Type, side: int) -> str:
    return kind.place or f'{SIDE_NAMES[side]} "{kind.name}"'


def _limit_faults(kind: Type) -> list[str]:
    keys = ("min_price", "fixed_price", "max_price")
    given = [(key, getattr(kind, key)) for key in keys if getattr(kind, key) is not None]
    return [
        f"{lower} ({low:g}) is above {upper} ({high:g}), so no price is allowed. Change either."
        for (lower, low), (upper, high) in pairwise(given)
        if low > high
    ]
