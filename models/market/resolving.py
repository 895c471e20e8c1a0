"""Shorthand that a new market accepts, and replaces before it is checked."""

from __future__ import annotations

from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING

from adp.models.market.fields import CUSTOMER, SERVER, SIDE_WORDS, percentage
from adp.models.market.parts import Type

if TYPE_CHECKING:
    from adp.models.market.market import Market


def resolve_share(market: Market) -> None:
    """Turn a `min_matches` such as "100%" into a rate."""
    floor: object = market.min_matches
    share = percentage(floor) if isinstance(floor, str) else None
    matches = getattr(market.observed, "matches", None)
    if share is not None and isinstance(matches, Real):
        object.__setattr__(market, "min_matches", share * float(matches))


def resolve_zones(market: Market) -> None:
    """Put a type's own name wherever a link or a period names one of its zones."""
    names = {
        side: {zone: kind.name for kind in kinds if _has_zones(kind) for zone in kind.zones}
        for side, kinds in ((SERVER, market.servers), (CUSTOMER, market.customers))
    }
    if not any(names.values()):
        return
    links = tuple(
        replace(
            link,
            server=names[SERVER].get(link.server, link.server),
            customer=names[CUSTOMER].get(link.customer, link.customer),
        )
        for link in market.links
    )
    periods = tuple(
        replace(row, name=names[SIDE_WORDS[row.side]].get(row.name, row.name))
        if row.name and row.side in SIDE_WORDS
        else row
        for row in market.periods
    )
    object.__setattr__(market, "links", links)
    object.__setattr__(market, "periods", periods)


def _has_zones(kind: Type) -> bool:
    return isinstance(kind.zones, tuple) and all(isinstance(zone, str) for zone in kind.zones)
