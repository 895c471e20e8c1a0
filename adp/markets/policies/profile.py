"""Each type's price against the queue that matters most to it, with all other queues empty."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from adp.files.tables.writer import csv_text
from adp.markets.policies.part import Part
from adp.markets.policies.serving import serve_profile
from adp.models.arrays import Floats, Ints
from adp.models.market.graph import groups
from adp.models.market.market import SIDE_NAMES
from adp.models.market.scales import scales, sensitivities

if TYPE_CHECKING:
    from adp.markets.policies.policy import Policy

#: The most lengths of one queue, and the most rows of a whole market's table.
_MOST_POINTS_A_SIDE = 100
_MOST_POINTS = 40_000
_REACH_IN_TYPICAL_QUEUES = 5
_COLUMNS = ("side", "type", "queue", "partner", "partner_queue", "price", "rate", "admission")


@dataclass(frozen=True, eq=False)
class Profile:
    """Type `k` at each length. A negative length counts units of its main `partner` waiting."""

    k: int
    partner: int
    lengths: Ints
    rates: Floats
    prices: Floats


def profiles(policy: Policy) -> list[Profile]:
    """A profile for each type that the policy governs, in the market's order."""
    found = [profile for part in policy.parts for profile in _profiles(policy, part)]
    return sorted(found, key=lambda profile: profile.k)


def price_table(policy: Policy) -> str:
    """The profiles as CSV. A type where no trade pays has one row, with no price.

    Where prices have limits, a last column gives the share to admit.
    """
    market = policy.market
    by_type = {profile.k: profile for profile in profiles(policy)}
    rows = []
    for k, kind in enumerate(market.types):
        head: tuple[object, ...] = (SIDE_NAMES[market.sides[k]], kind.name)
        if (profile := by_type.get(k)) is None:
            rows.append((*head, 0, None, 0, None, 0.0, 0.0))
            continue
        partner = market.types[profile.partner].name
        shares = market.curves.admission(profile.rates, np.full(len(profile.rates), k))
        for n, *offer in zip(profile.lengths, profile.prices, profile.rates, shares, strict=True):
            rows.append((*head, max(n, 0), partner, max(-n, 0), *offer))
    header = _COLUMNS if market.has_price_limits else _COLUMNS[:-1]
    return csv_text(header, [row[: len(header)] for row in rows])


def _profiles(policy: Policy, part: Part) -> Iterator[Profile]:
    fluid = part.rule.fluid
    near = fluid.market.graph.neighbours(np.lexsort((fluid.slack, -fluid.flows)))
    slopes = sensitivities(fluid)
    reaches = np.full(len(part.types), _REACH_IN_TYPICAL_QUEUES)
    for pool in groups(fluid.pool_labels):
        reaches[pool] *= round(scales(fluid, pool, slopes).queue)
    if fluid.market.is_link:
        reaches[:] = max(reaches[0], _MOST_POINTS_A_SIDE)
    points = min(_MOST_POINTS_A_SIDE, max(5, _MOST_POINTS // (2 * len(policy.market.types))))
    queues = np.zeros(len(part.types), np.int64)
    memory = np.zeros(part.rule.memory_size, np.int32)
    for k, partner in enumerate(near.others[near.starts[:-1]].tolist()):
        own, theirs = (_lengths(min(reaches[n], part.buffers[n]), points) for n in (k, partner))
        lengths = np.concatenate([-theirs[:0:-1], own])
        rates = np.empty(len(lengths))
        serve_profile(part.rule.arrays, memory, queues, k, partner, lengths, rates)
        prices = fluid.market.curves.price(rates, np.full(len(rates), k))
        yield Profile(int(part.types[k]), int(part.types[partner]), lengths, rates, prices)


def _lengths(reach: int, points: int) -> Ints:
    """Every length up to `reach` if they fit, or else the short ones and a spread of others."""
    if reach <= points:
        return np.arange(reach + 1)
    return np.append(0, np.unique(np.geomspace(1, reach, points).round().astype(np.int64)))
