"""A log's trips as the arrivals of a market's types."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from adp.errors import InputError
from adp.files.tables.cells import quoted
from adp.markets.logs.fidelity import logged_trips
from adp.markets.logs.playback import SPREAD_HOURS, LoggedArrivals
from adp.markets.logs.routes import NOWHERE
from adp.markets.logs.trips import TripLog
from adp.markets.logs.zones import zone_places
from adp.markets.serving.clock import market_time, time_unit
from adp.models.arrays import Floats, Ints
from adp.models.market.fields import Observed
from adp.models.market.market import Market

# A log whose rate of trips is this many times off its market's was probably sampled differently.
_OTHER_VOLUME = 2.0


@dataclass(frozen=True, eq=False)
class Excerpt:
    """The part of a log that is replayed: so many `trips`, over so many `hours`.

    `logged` and `logged_by_type`, the trips of each customer type, are per unit of market time.
    """

    arrivals: LoggedArrivals
    trips: int
    hours: float
    logged: Observed
    logged_by_type: Floats
    notes: tuple[str, ...]


def read_excerpt(log: TripLog, market: Market, most: int) -> Excerpt:
    """The first `most` trips in the market's terms. Each of a sample's counts for several."""
    trips = log.first_trips(max(int(most * log.sample_share), 2), on_the_clock=bool(market.cycle))
    hours = float(trips.starts[-1])
    if hours == 0:
        raise InputError(f"The first {most:,} trips all start at one moment. Raise --trips.")
    servers, customers = _types_by_zone(log, market)
    if market.observed:
        # Such a market counts its servers where trips start. The log does not show when they came.
        server_hours = trips.starts
        server_types = servers[trips.origins]
        weights = _arrivals_a_trip(market, server_types, customers[trips.origins])
    else:
        server_hours = trips.ends
        server_types = np.append(servers, NOWHERE)[trips.destinations]
        weights = np.ones(2 * len(trips.starts))
    times = np.append(server_hours, trips.starts)
    types = np.append(server_types, customers[trips.origins])
    if (types == NOWHERE).all():
        raise InputError(
            f"{log.account.place}: its zones, such as {quoted(log.zones[0])}, are not among the "
            f"policy's types, such as {quoted(market.types[0].name)}. Use a policy for a market "
            "that `adp build` made from a log with the same zones."
        )
    old_prices = _old_prices(log, market, servers, customers)
    is_known = (types != NOWHERE) & (market.curves.rate_at(old_prices) > 0)[types] & (weights > 0)
    unit = time_unit(market) if market.time_unit else timedelta(hours=1)
    scale = timedelta(hours=1) / unit
    start = market_time(log.account.first, market, unit) % (market.cycle or 1.0)
    kept = is_known & (times <= hours)
    arrivals = LoggedArrivals(
        times=start + scale * times[kept],
        types=types[kept],
        weights=weights[kept] / log.sample_share,
        is_timed=(market.sides[types[kept]] > 0) | (market.observed is None),
        old_prices=old_prices,
        start=start,
        end=start + scale * hours,
        spread=scale * SPREAD_HOURS,
        rounding=scale * log.account.rounding / 60,
    )
    rates = np.bincount(trips.origins, minlength=len(log.zones)) / (
        scale * hours * log.sample_share
    )
    pay, fares = log.routes.mean_prices()
    logged = Observed(float(rates.sum()), float(rates @ fares), float(rates @ pay))
    by_type = np.bincount(customers + 1, rates, len(market.types) + 1).astype(float)
    by_type = by_type[1:][market.sides > 0]
    notes = _notes(log, market, int((~is_known).sum()), len(is_known), scale)
    return Excerpt(arrivals, len(trips.starts), hours, logged, by_type, tuple(notes))


def _types_by_zone(log: TripLog, market: Market) -> Ints:
    """Each zone's server type, and its customer type; NOWHERE if the market has none."""
    found = np.full((2, len(log.zones)), NOWHERE)
    first = 0
    for row, kinds in zip(found, (market.servers, market.customers), strict=True):
        owners = {
            name: k for k, kind in enumerate(kinds, first) for name in (kind.name, *kind.zones)
        }
        for k, zone in zip(owners.values(), zone_places(log.zones, owners), strict=True):
            if zone is not None:
                row[zone] = k
        first += len(kinds)
    return found


def _arrivals_a_trip(market: Market, servers: Ints, customers: Ints) -> Floats:
    """How many of these types come today for each logged trip: the servers, then the customers."""
    rates = np.append(np.nan_to_num(market.curves.rate_at(market.todays_prices)), 0.0)
    trips = np.concatenate([np.zeros(len(market.servers)), logged_trips(market), [0.0]])
    each = np.tile(trips[customers], 2)
    coming = rates[np.append(servers, customers)]
    return np.asarray(np.divide(coming, each, np.ones(len(each)), where=each > 0))


def _old_prices(log: TripLog, market: Market, *sides: Ints) -> Floats:
    """Today's price where the market states it, and otherwise the mean of the type's zones."""
    trips = np.maximum(log.routes.by_origin(log.routes.trips), 1e-9)
    types = np.concatenate(sides) + 1
    size = len(market.types) + 1
    sums = np.bincount(types, np.concatenate(log.routes.mean_prices()) * np.tile(trips, 2), size)
    counts = np.bincount(types, np.tile(trips, 2), size)
    logged = np.divide(sums, counts, np.full(size, np.nan), where=counts > 0)[1:]
    return np.where(np.isnan(market.todays_prices), logged, market.todays_prices)


def _notes(log: TripLog, market: Market, unknown: int, total: int, scale: float) -> list[str]:
    notes = [] if market.time_unit else ["The market has no time_unit. It is taken to be in hours."]
    if unknown:
        notes.append(
            f"{unknown:,} of the {total:,} logged arrivals are left out: the market "
            "has no type for their zone, or its curve brings nobody at the log's mean price."
        )
    if market.observed:
        ratio = float(log.hourly(log.routes.trips).sum()) / (scale * market.observed.matches)
        if max(ratio, 1 / ratio) > _OTHER_VOLUME:
            notes.append(
                f"The log has {ratio:.2g} times the trips of the one behind the policy's market. "
                "If either is a sample, give it its --sample-share."
            )
    return notes
