"""A market from a trip log."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from adp.errors import InputError, check_choice
from adp.files.atomic import PathLike, writable_folder
from adp.files.tables.cells import clean, quoted
from adp.markets.logs.build_result import BuildResult
from adp.markets.logs.hours import FEWEST_FOR_A_PROFILE, hours_seen, side_periods
from adp.markets.logs.layout import Layout
from adp.markets.logs.links import FEWEST_TRIPS, MOST_NEIGHBOURS, Costs, listed_zones, nearby_zones
from adp.markets.logs.trips import TripLog, open_log
from adp.models.arrays import Floats, Ints
from adp.models.market.curves import Curve, Linear, Power
from adp.models.market.fields import number_fault, positive_fault
from adp.models.market.market import Link, Market, Type

# With fewer trips than this, chance alone moves a zone's rate by a third or more.
_FEW_TRIPS = 10


def build(
    log: Any,
    *,
    demand_elasticity: float,
    supply_elasticity: float,
    holding_cost: float,
    out: PathLike | None = None,
    links: PathLike | None = None,
    reach: float = 8.0,
    by: str | None = None,
    currency: str | None = None,
    time: str | None = None,
    origin: str | None = None,
    destination: str | None = None,
    end_time: str | None = None,
    fare: str | None = None,
    pay: str | None = None,
    pay_share: float | None = None,
    time_zone: str | None = None,
    day_first: bool | None = None,
    since: date | str | None = None,
    until: date | str | None = None,
    quiet: bool = True,
) -> BuildResult:
    """Make a market, in hours, from a log with a row for each trip. It needs the `logs` extra.

    A trip is a customer who arrives in the zone where it starts, and a server who arrives in the
    zone where it ends. Each curve runs through the log's rate and mean price.

    Args:
        log: A Parquet, CSV or xlsx file, a folder of Parquet files, or a data frame.
        demand_elasticity: The % change in customers for 1% more fare, such as -2.
        supply_elasticity: The % change in servers for 1% more pay, such as 1.2.
        holding_cost: The cost of one customer or server waiting for an hour.
        out: Save the market here, as TOML or xlsx, with its assumptions.
        links: A table of zones, under `server` and `customer`, or under `zone_a` and `zone_b` for
            both ways, with an optional `match_cost`. A zone always serves itself.
        reach: Without `links`, link two zones if most trips between them take at most this many
            minutes. 0 links none.
        by: "hour" gives the market a schedule of the day.
        currency: The unit of money, for display. Default: the sign on the fares, if any.
        time: The column of a trip's start. Like those below, it is found under its usual names.
        origin: The column of the zone where it starts.
        destination: The column of the zone where it ends.
        end_time: The column of its end. Without one, a trip ends when it starts.
        fare: The column of what the customer paid.
        pay: The column of what the server was paid.
        pay_share: That pay as a share of the fare, in place of a column. With neither, 0.7.
        time_zone: The zone of the local clock, such as "America/New_York".
        day_first: Whether 01/02/2025 is in February. Default: as the log's other dates tell.
        since: The first date to keep. Default: the first that is not a stray.
        until: The last date to keep. Default: the last that is not a stray.
        quiet: False says where the market was saved, on standard error.

    Returns:
        A `BuildResult` with the `market`, its `assumptions`, and the rows kept and dropped.

    Example:
        >>> import adp, pathlib
        >>> _ = pathlib.Path("trips.csv").write_text('''time,origin,destination,fare
        ... 2025-03-03 08:00,Port,Port,10
        ... 2025-03-03 09:00,Port,Port,0
        ... 2025-03-03 10:00,Port,Port,14''')
        >>> built = adp.build(
        ...     "trips.csv", demand_elasticity=-2, supply_elasticity=1, holding_cost=5
        ... )
        >>> built.trips, built.dropped, built.market.customers[0].curve.today
        (2, 1, Today(rate=1.0, price=12.0, elasticity=-2.0))
    """
    layout = Layout(
        time,
        origin,
        destination,
        end_time,
        fare,
        pay,
        pay_share,
        time_zone,
        day_first,
        since,
        until,
    )
    _check(demand_elasticity, supply_elasticity, holding_cost, reach, by)
    if out is not None:
        _check_out(Path(out), log, links)
    with open_log(log, layout, reach / 60) as trips:
        pay_prices, fares = trips.mean_prices()
        routes = trips.routes
        servers = _types(trips, routes.destinations, Power, pay_prices, supply_elasticity)
        customers = _types(trips, routes.origins, Linear, fares, demand_elasticity)
        costs, warnings = (
            (nearby_zones(routes, holding_cost), [])
            if links is None
            else listed_zones(Path(links), trips.zones)
        )
        market = Market(
            list(servers.values()),
            list(customers.values()),
            _links(costs, servers, customers),
            holding_cost,
            name=clean(Path(trips.account.place).stem) or "Trips",
            time_unit="hour",
            currency=currency or trips.account.currency,
        )
        if by:
            market = _by_hour(market, trips)
    assumptions = (
        *_curve_assumptions(trips, demand_elasticity, supply_elasticity, holding_cost),
        _link_assumption(trips, links, reach),
        *_time_assumptions(trips, by),
    )
    warnings += [*trips.account.warnings(), *_warnings(trips, market)]
    result = BuildResult(market, trips.account, len(trips.zones), assumptions, tuple(warnings))
    if out is not None:
        result.save(out, quiet=quiet)
    return result


def _check(demand: float, supply: float, cost: float, reach: float, by: str | None) -> None:
    faults = [
        number_fault("--demand-elasticity", demand),
        number_fault("--supply-elasticity", supply),
        positive_fault("--holding-cost", cost),
        number_fault("--reach", reach),
    ]
    if not faults[0] and not -50 <= demand <= -1e-3:
        faults[0] = (
            f"--demand-elasticity is {demand:g}. Give the % change in customers for 1% more fare, "
            "which is negative: from -50 to -0.001, such as -2."
        )
    if not faults[1] and not 1e-3 <= supply <= 50:
        faults[1] = (
            f"--supply-elasticity is {supply:g}. Give the % change in servers for 1% more pay: "
            "from 0.001 to 50, such as 1.2."
        )
    if not faults[3] and not 0 <= reach <= 1e6:
        faults[3] = f"--reach is {reach:g}. Give a number of minutes, 0 or more."
    if any(faults):
        raise InputError(*filter(None, faults))
    if by is not None:
        check_choice("schedule by", by, ["hour"])


def _check_out(out: Path, *inputs: Any) -> None:
    if out.suffix.lower() not in (".toml", ".xlsx"):
        raise InputError(f"--out: {out} must be the market's file. End its name in .toml or .xlsx.")
    paths = [Path(path) for path in inputs if isinstance(path, str | os.PathLike)]
    if any(path.resolve() == out.resolve() for path in paths):
        raise InputError(f"--out: {out} is an input, and would be lost. Choose another name.")
    writable_folder(out.parent)


def _types(
    log: TripLog, zones: Ints, curve: type[Curve], prices: Floats, elasticity: float
) -> dict[int, Type]:
    """A type for each zone that occurs in `zones`, the routes' origins or destinations."""
    rates = np.bincount(zones, log.routes.trips) / log.account.hours
    return {
        zone: Type(
            log.zones[zone],
            curve.through(float(f"{rates[zone]:.6g}"), float(f"{prices[zone]:.6g}"), elasticity),
        )
        for zone in np.flatnonzero(rates).tolist()
    }


def _links(costs: Costs, servers: dict[int, Type], customers: dict[int, Type]) -> list[Link]:
    every = {(zone, zone): 0.0 for zone in servers} | costs
    links = [
        Link(servers[start].name, customers[end].name, cost)
        for (start, end), cost in sorted(every.items())
        if start in servers and end in customers
    ]
    if not links:
        raise InputError(
            "No trip ends in or near a zone where one starts, so no server could serve anyone. "
            "Check --origin and --destination, or say which zones are neighbours with --links."
        )
    return links


def _by_hour(market: Market, log: TripLog) -> Market:
    seen, (starts, ends) = hours_seen(log.account), log.by_hour()
    periods = [
        *side_periods("server", ends, seen, log.zones),
        *side_periods("customer", starts, seen, log.zones),
    ]
    return replace(market, cycle=24, periods=sorted(periods, key=lambda row: row.start))


def _curve_assumptions(log: TripLog, demand: float, supply: float, cost: float) -> Iterator[str]:
    titles = {role: quoted(title) for role, title in log.account.columns.items()}
    pay = f"{titles['pay']}" if log.pay_share is None else f"{log.pay_share:g} of the fare"
    yield (
        f"A zone's customers are the trips that start there ({titles['origin']}), at their mean "
        f"fare ({titles['fare']}). Their curve is a line with elasticity {demand:g} at that fare."
    )
    yield (
        f"Its servers are the trips that end there ({titles['destination']}), at the mean pay "
        f"({pay}) of the trips that start there, or of all trips if none does. Theirs is a power "
        f"curve with elasticity {supply:g}."
    )
    yield (
        "The elasticities were given, not measured. The log lacks those who refused the price or "
        "were never served, and servers who start a shift or drive on to another zone."
    )
    yield (
        f"Waiting costs {cost:g} an hour on either side. Nobody gives up, and any price may be "
        "posted: add patience, min_price or max_price to change that."
    )


def _link_assumption(log: TripLog, links: PathLike | None, reach: float) -> str:
    own = "Servers serve their own zone"
    if links is not None:
        return f"{own}, and the zones that {quoted(Path(links).name)} lists."
    if not (reach and log.routes.timed.any()):
        why = ", since the log has no end times to tell which are near" if reach else ""
        return f"{own} only{why}. --links adds neighbours."
    return (
        f"{own}, and one to which at least {FEWEST_TRIPS} trips, and half of all, took {reach:g} "
        f"minutes or less (the {MOST_NEIGHBOURS} nearest at most). Such a match costs the "
        "customer's wait for that drive. --links gives the real neighbours."
    )


def _time_assumptions(log: TripLog, by: str | None) -> Iterator[str]:
    if not by:
        yield "Rates are means over all hours, nights included. --by hour follows the day."
        return
    yield (
        "Volumes follow the hour of the day, alike on all days, and prices are the day's means. A "
        f"zone with under {FEWEST_FOR_A_PROFILE} trips follows the whole of its side."
    )
    yield log.account.clock


def _warnings(log: TripLog, market: Market) -> Iterator[str]:
    if log.account.hours < 24:
        yield "The log covers less than a day, so its rates hold for those hours alone."
    routes = log.routes
    starts = np.bincount(routes.origins, routes.trips)
    if (share := starts[starts < _FEW_TRIPS].sum() / starts.sum()) > 0.1:
        yield (
            f"{share:.0%} of the trips start in zones with under {_FEW_TRIPS} of them, whose rates "
            "are mostly chance. Give a longer log, or merge zones."
        )
    linked = market.graph.degrees > 0
    rates = np.array([kind.curve.today.rate for kind in market.types if kind.curve.today])
    if (share := rates[~linked].sum() / rates.sum()) > 0.05:
        yield (
            f"{share:.0%} of all arrivals are in zones that have no link to the other side, and "
            "stay closed. Raise --reach, or give --links."
        )
