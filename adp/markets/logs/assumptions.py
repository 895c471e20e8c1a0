"""What a built market takes for granted, and what may make it wrong, in words."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from adp.files.tables.cells import quoted
from adp.markets.logs.hours import FEWEST_FOR_A_PROFILE
from adp.markets.logs.links import FEWEST_TRIPS, MOST_NEIGHBOURS
from adp.markets.logs.recipe import Recipe
from adp.markets.logs.regions import FEWEST_TRIPS_CHEAP, Regions, has_travel_times, least_rate
from adp.markets.logs.trips import COARSE_MINUTES, TripLog
from adp.models.arrays import Floats
from adp.models.market.market import Market

# With fewer trips than this, chance alone moves a region's rate by a third or more.
_FEW_TRIPS = 10
# A customer who waits this many hours on average was more likely given minutes.
_LONG_PATIENCE = 3


def list_assumptions(
    log: TripLog, recipe: Recipe, regions: Regions, market: Market
) -> Iterator[str]:
    """One paragraph for each."""
    titles = {role: quoted(title) for role, title in log.account.columns.items()}
    behaviour = recipe.behaviour
    fare = f"their mean fare ({titles['fare']})" if "fare" in titles else "the flat fare"
    pay = titles["pay"] if log.pay_share is None else f"{log.pay_share:g} of the fare"
    if log.sample_share < 1:
        yield f"The log holds {100 * log.sample_share:g}% of all trips, and rates are scaled up."
    yield _region_assumption(log, recipe, regions)
    yield (
        f"A region's customers are the trips that start there ({titles['origin']}), and those who "
        f"gave up: {100 * behaviour.served_share:g}% are taken to be served today "
        f"(--served-share). Their curve is a line with elasticity {recipe.demand_elasticity:g} at "
        f"{fare}."
    )
    yield (
        "Its servers are as many as today's prices need to serve those trips: "
        f"{_servers_a_trip(market):.2f} for each. They drive empty to where trips start, and are "
        f"paid only for a match. Their curve is a power with elasticity "
        f"{recipe.supply_elasticity:g} at the mean pay ({pay})."
    )
    yield (
        f"Customers give up after {60 * behaviour.patience:.3g} minutes on average (--patience), "
        f"and servers after {60 * behaviour.server_patience:.3g} (--server-patience). Waiting "
        f"costs {recipe.holding_cost:g} an hour on either side."
    )
    yield (
        "The elasticities were given, not measured, since a log lacks those who refused the price. "
        "Any price may be posted: add price_multiples, min_price or max_price to change that."
    )
    if len(regions.members) > 1:
        yield _link_assumption(log, recipe)
    if not recipe.by:
        yield "Rates are means over all hours, nights included. --by hour follows the day."
        return
    yield (
        "Volumes on both sides follow the trips' hour of the day, alike on all days, and prices "
        f"are the day's means. A region with under {FEWEST_FOR_A_PROFILE} trips follows the "
        "whole log."
    )
    yield log.account.clock


def list_warnings(log: TripLog, recipe: Recipe, market: Market, trips: Floats) -> Iterator[str]:
    """`trips` counts the logged ones in each region."""
    account = log.account
    if account.hours < 24:
        yield "The log covers less than a day, so its rates hold for those hours alone."
    if recipe.by and (doubt := account.clock_doubt):
        yield doubt
    if (share := trips[trips < _FEW_TRIPS].sum() / trips.sum()) > 0.1:
        yield (
            f"{share:.0%} of the trips start in regions with under {_FEW_TRIPS} of them, whose "
            "rates are mostly chance. Give a longer log, or fewer --regions."
        )
    if (patience := recipe.behaviour.patience) >= _LONG_PATIENCE:
        yield f"--patience is in hours, and is {patience:g}. Ten minutes are 0.167."
    yield from _thinness_warnings(log, recipe, market)


def _thinness_warnings(log: TripLog, recipe: Recipe, market: Market) -> Iterator[str]:
    """Whether today's prices can pay for the waiting that the log's volumes need."""
    assert market.observed
    matches, revenue, pay = market.observed
    if revenue <= pay:
        yield "Pay is no less than the fare, so today's prices lose money. Check --pay."
        return
    # Those who come and are not matched give up, and by Little's law the queue is that rate times
    # their patience.
    rates = market.curves.rate_at(market.todays_prices)
    unmatched = np.array([rates[market.sides == side].sum() for side in (-1, 1)]) - matches
    behaviour = recipe.behaviour
    waiting = recipe.holding_cost * unmatched @ [behaviour.server_patience, behaviour.patience]
    question = (
        "Is the log a sample? Then give --sample-share, the share of all trips that it holds."
    )
    if log.sample_share < 1:
        question = "Check --sample-share."
    if waiting > revenue - pay:
        fewer = " or fewer --regions" * (len(market.customers) > 1)
        yield (
            f"At {matches:.3g} trips an hour, the market is too thin to trade at today's prices: "
            f"waiting would cost {waiting:,.2f} an hour, and fares leave {revenue - pay:,.2f} "
            f"after pay. {question} If not, try a lower --holding-cost{fewer} before trusting "
            "advice to close."
        )
    elif matches < FEWEST_TRIPS_CHEAP:
        yield f"At {matches:.3g} trips an hour in all, the market is thin. {question}"


def _servers_a_trip(market: Market) -> float:
    assert market.observed
    servers = sum(kind.curve.today.rate for kind in market.servers if kind.curve.today)
    return servers / market.observed.matches


def _region_assumption(log: TripLog, recipe: Recipe, regions: Regions) -> str:
    if len(regions.members) == len(log.zones):
        return "Each zone is a region of its own."
    which = {
        "auto": f"Zones with under {least_rate(log.routes, recipe.holding_cost):.0f} trips an hour",
        "none": "Zones where no trip starts",
    }.get(str(recipe.regions), "The thinnest zones")
    measure = "travel time" if has_travel_times(log.routes) else "fare, for want of end times"
    return (
        f"{which} are merged with the nearest by {measure} (--regions). A region has the name of "
        "its busiest zone and one price on each side, and any of its servers can serve any of its "
        "customers at once."
    )


def _link_assumption(log: TripLog, recipe: Recipe) -> str:
    own = "Servers serve their own region"
    if recipe.links is not None:
        return f"{own}, and those that {quoted(Path(recipe.links).name)} links it to."
    if not (recipe.reach and log.routes.timed.any()):
        why = ", since the log has no end times to tell which are near" if recipe.reach else ""
        return f"{own} only{why}. --links adds neighbours."
    near = f"at least {FEWEST_TRIPS} trips, and half of all, took {recipe.reach:g} minutes or less"
    if (rounding := log.account.rounding) >= COARSE_MINUTES:
        near = (
            f"at least {FEWEST_TRIPS} trips took {recipe.reach:g} minutes or less on average, as "
            f"times rounded to {rounding} minutes show no more"
        )
    return (
        f"{own}, and one to which {near} (the {MOST_NEIGHBOURS} nearest at most). Such a match "
        "costs the customer's wait for that drive. --links gives the real neighbours."
    )
