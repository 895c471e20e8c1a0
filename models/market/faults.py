"""What can be wrong with a market as a whole."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from adp.models.limits import MAX_LINKS, MAX_TYPES
from adp.models.market.fields import (
    CUSTOMER,
    MARKET_FIELDS,
    SERVER,
    field_faults,
    number_fault,
    percentage,
)
from adp.models.market.parts import (
    FREE_QUEUES,
    Type,
    link_faults,
    place_of,
    type_faults,
    zone_faults,
)
from adp.models.market.schedule import period_faults

if TYPE_CHECKING:
    from adp.models.market.market import Market


def market_faults(market: Market) -> list[str]:
    """All that is wrong. A check runs only if those that it relies on have passed."""
    problems = list(_setting_faults(market))
    if len(market.types) <= MAX_TYPES and len(market.links) <= MAX_LINKS:
        problems += _part_faults(market)
    return problems or list(_list_faults(market)) or list(_closing_faults(market))


def count_fault(part: str, count: int) -> str | None:
    """Why a market cannot have this many "types" or "links", if it cannot."""
    limit = MAX_TYPES if part == "types" else MAX_LINKS
    if count > limit:
        return f"{count:,} {part}; the limit is {limit:,}. Merge or split the market."
    return None


def _setting_faults(market: Market) -> Iterator[str]:
    place = market.place or "market"
    if not (market.servers and market.customers):
        yield f"{place}: a market needs at least one server type and one customer type."
    for part in ("types", "links"):
        if fault := count_fault(part, len(getattr(market, part))):
            yield f"{place}: {fault}"
    yield from (f"{place}: {fault}" for fault in field_faults(MARKET_FIELDS, market))
    floor: object = market.min_matches
    if isinstance(floor, str) and percentage(floor) is not None and market.observed is None:
        yield (
            f"{place}: min_matches is {floor}, a share of the observed matches, but the market "
            "has no observed. Give a rate, or build the market from a log."
        )
    heirs = [kind for kind in market.types if kind.holding_cost is None]
    if market.holding_cost == 0 and (free := list(filter(partial(_may_grow, market), heirs))):
        whose = f', for "{free[0].name}"' * (len(free) < len(market.types))
        yield f"{place}{whose}: {FREE_QUEUES}"
    if market.holding_cost is None and (lacking := [kind.name for kind in heirs]):
        others = f" and {len(lacking) - 1:,} more" if len(lacking) > 1 else ""
        yield (
            f'{place}: no holding_cost for "{lacking[0]}"{others}. Give the cost of one unit '
            "waiting for one unit of time, for the whole market or for each type."
        )


def _list_faults(market: Market) -> Iterator[str]:
    """What is wrong with lists of zones and of prices, each of which is sound by itself."""
    yield from zone_faults(SERVER, market.servers)
    yield from zone_faults(CUSTOMER, market.customers)
    if market.price_multiples and not any(kind.curve.today for kind in market.types):
        yield (
            f"{market.place or 'market'}: price_multiples multiplies today's price, which no "
            "type has. Give curves by rate, price and elasticity, or list each type's prices."
        )
    for kind, side, prices in zip(market.types, market.sides, market.price_lists, strict=True):
        if prices == ():
            key = "prices" if kind.prices else "price_multiples"
            yield (
                f"{place_of(kind, side)}: none of {key} lies within the type's price limits. "
                "Add a price that does, or widen the limits."
            )


def _closing_faults(market: Market) -> Iterator[str]:
    """The limits that keep a type away. Only sound curves can be asked."""
    for k in np.flatnonzero(market.max_rates == 0) if market.has_price_limits else ():
        kind = market.types[k]
        side = int(market.sides[k])
        if market.price_lists[k]:
            yield (
                f"{place_of(kind, side)}: nobody comes at any of its listed prices. Add a "
                f"{'lower' if side == CUSTOMER else 'higher'} one, or remove the type."
            )
            continue
        key, way = ("min_price", "Lower") if side == CUSTOMER else ("max_price", "Raise")
        key = key if kind.fixed_price is None else "fixed_price"
        yield (
            f"{place_of(kind, side)}: nobody comes at a {key} of {getattr(kind, key):g}. "
            f"{way} it, or remove the type."
        )


def _part_faults(market: Market) -> Iterator[str]:
    sides = {SERVER: market.servers, CUSTOMER: market.customers}
    names = {side: {kind.name for kind in kinds} for side, kinds in sides.items()}
    for side, kinds in sides.items():
        yield from type_faults(side, kinds, partial(_may_grow, market))
    yield from link_faults(market.links, names[SERVER], names[CUSTOMER])
    if market.cycle is None or not number_fault("cycle", market.cycle):
        yield from period_faults(market.place or "market", market.cycle, market.periods, names)


def _may_grow(market: Market, kind: Type) -> bool:
    patience = market.patience if kind.patience is None else kind.patience
    return market.queue_cap is None and patience in (None, math.inf)
