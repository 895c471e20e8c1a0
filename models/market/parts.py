"""The types and links that a market is made of, and what can be wrong with them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

from adp.errors import suggestion
from adp.models.market.curves import Curve
from adp.models.market.fields import (
    LINK_FIELDS,
    SIDE_NAMES,
    TYPE_FIELDS,
    field_faults,
    freeze_fields,
    is_set,
    values_of,
)

FREE_QUEUES = (
    "holding_cost is 0, so queues could grow for free. Raise it, or set a queue_cap or a patience."
)

_MOST_SUGGESTIONS = 50


class Shadow(NamedTuple):
    """What the multipliers of a market's goals add to one type's costs. A reward is negative."""

    #: For each unit that is matched.
    match: float = 0.0
    #: For each unit that leaves.
    abandonment: float = 0.0
    #: For each unit that waits for one unit of time.
    holding: float = 0.0
    #: For each unit that leaves, in money: it keeps the price undone from moving with the others.
    refund: float = 0.0


@dataclass(frozen=True)
class Type:
    """A kind of server or customer.

    Args:
        name: Unique on its side.
        curve: The price at which it arrives at each rate.
        holding_cost: The cost of one unit waiting for one unit of time. Default: the market's.
        patience: The mean time until a waiting unit leaves; `math.inf` for never. Default: the
            market's.
        abandonment_cost: Charged when one leaves, on top of undoing its price. Default: the
            market's.
        min_price: The least that may be posted. At a server's floor, arrivals can be turned away.
        max_price: The most that may be posted. So can they at a customer's cap.
        fixed_price: Both limits at once.
        prices: The only prices that may be posted. Default: the market's `price_multiples` of
            today's price, or else any.
        min_rate: The least long-run rate at which it must be admitted.
        zones: Other names for it, such as those of the zones merged into a region.
        shadow: Set by `solve` in a policy's own market: the costs that steer it to the goals.
        place: Where a file defined it, for messages.

    Example:
        >>> import adp
        >>> adp.Type("drivers", adp.Linear(0, 1), min_price=1.2, patience=10).price_limits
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
    prices: Sequence[float] | None = None
    min_rate: float | None = None
    zones: Sequence[str] = ()
    shadow: Shadow | None = field(default=None, repr=False)
    place: str = field(default="", compare=False, repr=False)

    def __post_init__(self) -> None:
        freeze_fields(TYPE_FIELDS, self)

    @property
    def price_limits(self) -> tuple[float, float]:
        """The least and the most that may be posted; infinite where there is no limit."""
        if self.fixed_price is not None:
            return self.fixed_price, self.fixed_price
        return (
            -math.inf if self.min_price is None else self.min_price,
            math.inf if self.max_price is None else self.max_price,
        )

    def to_values(self) -> dict[str, Any]:
        """The type under the keys of a market file, but for its name and side."""
        values = values_of(TYPE_FIELDS, self)
        return self.curve.to_values() | {
            key.name: values[key.name]
            for key in TYPE_FIELDS
            if key.version < 3 or is_set(key, values[key.name])
        }

    def listed_prices(self, multiples: Sequence[float] | None) -> tuple[float, ...] | None:
        """Its own `prices`, or these multiples of today's, ascending and within its limits."""
        if self.prices is not None:
            prices = set(map(float, self.prices))
        elif multiples is not None and self.curve.today:
            # Rounded, so that 1.1 times 15 is posted as 16.5.
            prices = {float(f"{multiple * self.curve.today.price:.12g}") for multiple in multiples}
        else:
            return None
        low, high = self.price_limits
        return tuple(sorted(price for price in prices if low <= price <= high))


@dataclass(frozen=True)
class Link:
    """A server type that can serve a customer type.

    Args:
        server: The server type's name.
        customer: The customer type's name.
        match_cost: The cost of one match, such as the drive to the pickup.
        place: Where a file defined it, for messages.

    Example:
        >>> import adp
        >>> adp.Link("north", "centre", match_cost=0.5)
        Link(server='north', customer='centre', match_cost=0.5)
    """

    server: str
    customer: str
    match_cost: float = 0.0
    place: str = field(default="", compare=False, repr=False, kw_only=True)


def type_faults(
    side: int, kinds: Sequence[Type], may_grow: Callable[[Type], bool]
) -> Iterator[str]:
    """What is wrong with one side's types. `may_grow` says if nothing bounds a type's queue."""
    seen: dict[str, Type] = {}
    for kind in kinds:
        faults = kind.curve.faults(side)
        if not isinstance(kind.name, str) or not kind.name.strip():
            faults.append("the name is empty or is not text. Give the type a name.")
        elif kind.name in seen:
            first = f" (first at {seen[kind.name].place})" if kind.place else ""
            faults.append(f"duplicate {SIDE_NAMES[side]} name{first}. Rename or remove one.")
        seen.setdefault(kind.name, kind)
        faults += list(field_faults(TYPE_FIELDS, kind)) or _limit_faults(kind)
        if kind.shadow and not all(map(math.isfinite, kind.shadow)):
            faults.append("a shadow cost is not a finite number. Solve the market again.")
        if kind.holding_cost == 0 and may_grow(kind):
            faults.append(FREE_QUEUES)
        yield from (f"{place_of(kind, side)}: {fault}" for fault in faults)


def zone_faults(side: int, kinds: Sequence[Type]) -> Iterator[str]:
    """The zones that are names of two of a side's types."""
    owners = {kind.name: kind for kind in kinds}
    for kind in kinds:
        for zone in kind.zones:
            if (owner := owners.setdefault(zone, kind)) is not kind:
                yield (
                    f'{place_of(kind, side)}: the zone "{zone}" also names the {SIDE_NAMES[side]} '
                    f'"{owner.name}". A name stands for one type of a side: remove it from one.'
                )


def link_faults(links: Sequence[Link], servers: set[str], customers: set[str]) -> Iterator[str]:
    """What is wrong with the links, given the names of each side's types."""
    seen: set[tuple[str, str]] = set()
    unknown = 0
    for number, link in enumerate(links, 1):
        place = link.place or f"link {number}"
        for side, name, known, others in (
            ("server", link.server, servers, customers),
            ("customer", link.customer, customers, servers),
        ):
            if name not in known:
                unknown += 1
                hint = " That name is on the other side." if name in others else ""
                if unknown <= _MOST_SUGGESTIONS:
                    hint += suggestion(str(name), map(str, known))
                yield f'{place}: unknown {side} "{name}".{hint or " Add it to the types."}'
        if (link.server, link.customer) in seen:
            ends = f'from "{link.server}" to "{link.customer}"'
            yield f"{place}: duplicate link {ends}. Remove one."
        seen.add((link.server, link.customer))
        yield from (f"{place}: {fault}" for fault in field_faults(LINK_FIELDS, link))
        if link.match_cost is None:
            yield f"{place}: match_cost is None. Give a cost of 0 or more."


def place_of(kind: Type, side: int) -> str:
    """A type's place in a message."""
    return kind.place or f'{SIDE_NAMES[side]} "{kind.name}"'


def _limit_faults(kind: Type) -> list[str]:
    keys = ("min_price", "fixed_price", "max_price")
    given = [(key, getattr(kind, key)) for key in keys if getattr(kind, key) is not None]
    return [
        f"{lower} ({low:g}) is above {upper} ({high:g}), so no price is allowed. Change either."
        for (lower, low), (upper, high) in pairwise(given)
        if low > high
    ]
