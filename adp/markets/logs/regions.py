"""Merging zones that are too thin to carry a queue into regions with their nearest neighbours."""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from adp.markets.logs.links import Costs
from adp.markets.logs.routes import NOWHERE, Routes
from adp.markets.logs.trips import TripLog
from adp.models.arrays import Flags, Floats, Ints

#: The trips an hour that a region needs, where waiting is cheap and where it is dear. With fewer,
#: its servers must wait 20 minutes a trip, or 10, for nine customers in ten to find one.
FEWEST_TRIPS_CHEAP = 10.0
FEWEST_TRIPS_DEAR = 20.0

# To serve nine in ten, about this many must be waiting at a time, at any rate from 5 to 60 an hour.
_USUAL_QUEUE = 3.5
# A zone that leans on its neighbours still needs this share of a region's trips itself.
_OWN_SHARE = 1 / 3
# Each pair's mean distance is blended with one trip of this many times the mean of all, so that a
# single mistimed trip makes no neighbours.
_PRIOR_DISTANCE = 2.0


@dataclass(frozen=True, eq=False)
class Regions:
    """`of_zone` is each zone's region. `members` has each region's zones, the busiest first."""

    of_zone: Ints
    members: list[list[str]]

    @property
    def names(self) -> list[str]:
        """A region is named after its busiest zone."""
        return [zones[0] for zones in self.members]


@dataclass
class _Border:
    """What lies between two regions: the trips either way, and their total distance."""

    trips: float = 0.0
    distance: float = 0.0
    is_linked: bool = False


def least_rate(routes: Routes, holding_cost: float) -> float:
    """The trips an hour at which waiting takes half of fares less pay, within limits."""
    margin = (routes.fares.sum() - routes.pay.sum()) / routes.trips.sum()
    rate = 2 * _USUAL_QUEUE * holding_cost / margin if margin > 0 else np.inf
    return float(np.clip(rate, FEWEST_TRIPS_CHEAP, FEWEST_TRIPS_DEAR))


def has_travel_times(routes: Routes) -> bool:
    """Whether distance can be judged by time. If not, the fare stands for it."""
    return bool(2 * routes.timed.sum() >= routes.trips.sum())


def merge_zones(log: TripLog, links: Costs, least: float, most: int | None) -> Regions:
    """Merge the thinnest region into its nearest, again and again.

    That goes on while one has no trips, or there are over `most`, or one has under `least` an hour
    and its `links` do not make up for that.
    """
    own_rates = log.hourly(log.routes.by_origin(log.routes.trips))
    rates = own_rates.copy()
    is_carried = _is_carried(rates, links, least)
    members = {zone: [zone] for zone in range(len(rates))}
    if most is None and ((rates >= least) | is_carried).all() and rates.all():
        return _name_regions(log, list(members.values()), own_rates)
    borders, prior = _borders(log.routes, links)
    thinnest = [(rate, zone) for zone, rate in enumerate(rates.tolist())]
    heapq.heapify(thinnest)
    while thinnest and len(members) > 1:
        rate, region = heapq.heappop(thinnest)
        if region not in members or rate != rates[region]:
            continue
        is_thin = rate == 0 or (rate < least and not is_carried[region])
        if not is_thin and len(members) <= (most or len(members)):
            continue
        if near := borders[region]:
            host = min(near, key=lambda other: (*_remoteness(near[other], prior), other))
        else:
            others = (other for other in members if other != region)
            host = min(others, key=lambda other: (rates[other] == 0, rates[other]))
        _join_borders(borders, region, host)
        members[host] += members.pop(region)
        rates[host] += rate
        if rate > 0:
            heapq.heappush(thinnest, (float(rates[host]), host))
        elif rates[host] == 0:
            heapq.heappush(thinnest, (0.0, host))
    return _name_regions(log, list(members.values()), own_rates)


def _is_carried(rates: Floats, links: Costs, least: float) -> Flags:
    """Whether a zone has enough trips together with the neighbours whose servers can serve it."""
    is_solid = rates >= _OWN_SHARE * least
    pooled = rates.copy()
    for server, customer in links:
        pooled[customer] += rates[server] * (server != customer and is_solid[server])
    return np.asarray(is_solid & (pooled >= least))


def _borders(routes: Routes, links: Costs) -> tuple[list[dict[int, _Border]], float]:
    """Each zone's borders by the zone across them, and the prior distance."""
    is_timed = has_travel_times(routes)
    counts = routes.timed if is_timed else routes.trips
    distances = routes.hours if is_timed else routes.fares
    borders: list[dict[int, _Border]] = [{} for _ in range(routes.size)]

    def between(one: int, other: int) -> _Border:
        return borders[other].setdefault(one, borders[one].setdefault(other, _Border()))

    columns = (routes.origins, routes.destinations, counts, distances)
    for origin, end, trips, distance in zip(*(part.tolist() for part in columns), strict=True):
        if end not in (origin, NOWHERE):
            border = between(origin, end)
            border.trips += trips
            border.distance += distance
    for server, customer in links:
        if server != customer:
            between(server, customer).is_linked = True
    return borders, _PRIOR_DISTANCE * float(distances.sum() / counts.sum())


def _remoteness(border: _Border, prior: float) -> tuple[bool, float]:
    # Rounding keeps the order of a log's rows, which moves the last bits, from breaking a tie.
    return not border.is_linked, float(f"{(border.distance + prior) / (border.trips + 1):.9g}")


def _join_borders(borders: list[dict[int, _Border]], region: int, host: int) -> None:
    for other, border in borders[region].items():
        del borders[other][region]
        if other != host:
            joint = borders[other].setdefault(host, borders[host].setdefault(other, _Border()))
            joint.trips += border.trips
            joint.distance += border.distance
            joint.is_linked |= border.is_linked


def _name_regions(log: TripLog, groups: Sequence[list[int]], rates: Floats) -> Regions:
    def name_rank(zone: int) -> tuple[bool, float, int]:
        return zone in log.placeless or rates[zone] == 0, -rates[zone], zone

    leaders = sorted((min(group, key=name_rank), sorted(group)) for group in groups)
    of_zone = np.empty(len(rates), np.int64)
    members = []
    for region, (leader, group) in enumerate(leaders):
        of_zone[group] = region
        members.append([log.zones[leader], *(log.zones[zone] for zone in group if zone != leader)])
    return Regions(of_zone, members)
