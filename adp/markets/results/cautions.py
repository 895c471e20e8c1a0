"""Warnings about prices that the model allows and that nobody would post."""

from __future__ import annotations

import numpy as np

from adp.markets.policies.policy import Policy
from adp.markets.policies.profile import profiles
from adp.markets.simulator.outcome import MarketEvaluation
from adp.models.figures import figure
from adp.models.market.market import CUSTOMER, SERVER
from adp.report.amounts import Amounts

_MOST_NAMED = 5
_ROUNDING = 1e-9
_WORDS = {SERVER: ("Pay", "server"), CUSTOMER: ("The fare", "customer")}


def negative_prices(policy: Policy, run: MarketEvaluation) -> list[str]:
    """A warning for each side on which the policy posts a price below 0."""
    market = policy.market
    notes = []
    below = -_ROUNDING * policy.fluid.price_unit
    lowest = np.nan_to_num(run.lowest_prices)
    when = {}
    # The cheapest end of a server's curve is at no rate, and of a customer's at its greatest.
    ends = market.curves.price(np.where(market.sides == SERVER, _ROUNDING, 1) * market.max_rates)
    for profile in profiles(policy) if (ends < below).any() and not market.schedule else ():
        if (negative := profile.prices < below).any():
            lowest[profile.k] = min(lowest[profile.k], profile.prices[negative].min())
            length = min(profile.lengths[negative].tolist(), key=abs)
            whose = "of them" if length > 0 else f'of "{market.types[profile.partner].name}"'
            when[profile.k] = f" with {abs(length):,} {whose} waiting" if length else ""
    for side, (price, who) in _WORDS.items():
        types = np.flatnonzero((market.sides == side) & (lowest < below))
        if not len(types):
            continue
        first, *rest = types[lowest[types].argsort(kind="stable")].tolist()
        names = ", ".join(f'"{market.types[k].name}"' for k in rest[:_MOST_NAMED])
        more = f" and {len(rest) - _MOST_NAMED:,} more" * (len(rest) > _MOST_NAMED)
        notes.append(
            f'{price} for {who} "{market.types[first].name}" turns negative{when.get(first, "")}, '
            f"and falls to {Amounts.of(market).money(figure(lowest[first], 3))}. "
            + (f"It turns negative for {names}{more} too. " if rest else "")
            + f"Give {'each' if rest else 'the type'} a min_price, such as 0, to rule that out."
        )
    return notes
