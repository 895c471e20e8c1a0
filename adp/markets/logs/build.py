"""A market from a trip log."""

from __future__ import annotations

import datetime
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from adp.errors import InputError
from adp.files.atomic import PathLike, writable_folder
from adp.files.tables.cells import clean
from adp.markets.logs.assumptions import list_assumptions, list_warnings
from adp.markets.logs.build_result import BuildResult
from adp.markets.logs.calibration import Behaviour, calibrate_servers
from adp.markets.logs.files import expand_home
from adp.markets.logs.hours import day_periods, day_profiles
from adp.markets.logs.layout import Layout
from adp.markets.logs.links import Costs, between_regions, listed_zones, nearby_zones
from adp.markets.logs.recipe import Recipe
from adp.markets.logs.regions import Regions, least_rate, merge_zones
from adp.markets.logs.routes import Routes
from adp.markets.logs.trips import TripLog, open_log
from adp.models.arrays import Floats
from adp.models.market.curves import Curve, Linear, Power
from adp.models.market.fields import Observed
from adp.models.market.market import Link, Market, Type


def build(
    log: Any,
    *,
    demand_elasticity: float,
    supply_elasticity: float,
    holding_cost: float,
    out: PathLike | None = None,
    regions: str | int = "auto",
    served_share: float = Behaviour.served_share,
    patience: float = Behaviour.patience,
    server_patience: float = Behaviour.server_patience,
    links: PathLike | None = None,
    reach: float = 8.0,
    by: str | None = None,
    currency: str | None = None,
    time: str | None = None,
    date: str | None = None,
    origin: str | None = None,
    destination: str | None = None,
    end_time: str | None = None,
    fare: str | None = None,
    flat_fare: float | None = None,
    pay: str | None = None,
    pay_share: float | None = None,
    sample_share: float | None = None,
    time_zone: str | None = None,
    day_first: bool | None = None,
    since: datetime.date | str | None = None,
    until: datetime.date | str | None = None,
    quiet: bool = True,
) -> BuildResult:
    """Make a market, in hours, from a log with a row for each trip. It needs the `logs` extra.

    Thin zones are merged into regions. Each has the customers whose trips start there, and as many
    servers as it takes for today's prices to serve the logged trips.

    Args:
        log: A Parquet, CSV or xlsx file, a folder of such files, or a data frame.
        demand_elasticity: The % change in customers for 1% more fare, such as -2.
        supply_elasticity: The % change in servers for 1% more pay, such as 1.2.
        holding_cost: The cost of one customer or server waiting for an hour.
        out: Save the market here, as TOML or xlsx, with its assumptions.
        regions: "auto" merges zones that are too thin to carry a queue, "none" merges only those
            where no trip starts, and a number merges the thinnest until that many are left.
        served_share: The share of customers who are served today. The others give up.
        patience: The mean hours until a waiting customer gives up.
        server_patience: The same for a server.
        links: A table of zones, under `server` and `customer`, or under `zone_a` and `zone_b` for
            both ways, with an optional `match_cost`. A zone always serves itself.
        reach: Without `links`, link two zones if most trips between them take at most this many
            minutes. 0 links none.
        by: "hour" gives the market a schedule of the day.
        currency: The unit of money, for display. Default: the sign on the fares, if any.
        time: The column of a trip's start. Like those below, it is found under its usual names.
        date: The column of its date, where `time` has only the time of day.
        origin: The column of the zone where it starts.
        destination: The column of the zone where it ends.
        end_time: The column of its end. Without one, a trip ends when it starts.
        fare: The column of what the customer paid.
        flat_fare: The fare of every trip, in place of a column.
        pay: The column of what the server was paid.
        pay_share: That pay as a share of the fare, in place of a column. With neither, 0.7.
        sample_share: The share of all trips that the log holds. Default: 1.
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
        >>> built.trips, built.dropped, built.market.observed
        (2, 1, Observed(matches=1.0, revenue=12.0, pay=8.4))
    """
    layout = Layout.from_keywords(locals())
    behaviour = Behaviour(served_share, patience, server_patience)
    recipe = Recipe(
        demand_elasticity, supply_elasticity, holding_cost, regions, behaviour, links, reach, by
    )
    if out is not None:
        _check_out(expand_home(out), log, links)
    with open_log(log, layout, reach) as trips:
        result = _build(trips, recipe, currency or trips.account.currency)
    if out is not None:
        result.save(expand_home(out), quiet=quiet)
    return result


def _check_out(out: Path, *inputs: Any) -> None:
    if out.suffix.lower() not in (".toml", ".xlsx"):
        raise InputError(f"--out: {out} must be the market's file. End its name in .toml or .xlsx.")
    paths = [expand_home(path) for path in inputs if isinstance(path, str | os.PathLike)]
    if any(path.resolve() == out.resolve() for path in paths):
        raise InputError(f"--out: {out} is an input, and would be lost. Choose another name.")
    writable_folder(out.parent)


def _build(log: TripLog, recipe: Recipe, currency: str | None) -> BuildResult:
    warnings: list[str] = []
    if recipe.links is None:
        costs = nearby_zones(log.routes, recipe.reach, recipe.holding_cost)
    else:
        costs, warnings = listed_zones(expand_home(recipe.links), log.zones)
    least = least_rate(log.routes, recipe.holding_cost) if recipe.regions == "auto" else 0.0
    regions = merge_zones(log, costs, least, recipe.most_regions)
    routes = log.routes.grouped(regions.of_zone)
    if recipe.links is None:
        costs = nearby_zones(routes, recipe.reach, recipe.holding_cost)
    else:
        costs = between_regions(costs, regions.of_zone)
    market = replace(_market(log, recipe, regions, routes, costs), currency=currency)
    warnings += log.account.warnings()
    warnings += list_warnings(log, recipe, market, routes.by_origin(routes.trips))
    assumptions = tuple(list_assumptions(log, recipe, regions, market))
    return BuildResult(market, log.account, len(log.zones), assumptions, tuple(warnings))


def _market(log: TripLog, recipe: Recipe, regions: Regions, routes: Routes, costs: Costs) -> Market:
    """The market among the regions, with as many servers as reproduce the log."""
    names = regions.names
    behaviour = recipe.behaviour
    pay, fares = routes.mean_prices()
    demand = log.hourly(routes.by_origin(routes.trips)) / behaviour.served_share
    customers = _types(regions, Linear, demand, fares, recipe.demand_elasticity, behaviour.patience)
    pairs = sorted(({(at, at): 0.0 for at in range(routes.size)} | costs).items())
    totals = log.hourly(np.array([routes.trips.sum(), routes.fares.sum(), routes.pay.sum()]))

    def steady_market(supply: Floats) -> Market:
        return Market(
            _types(
                regions, Power, supply, pay, recipe.supply_elasticity, behaviour.server_patience
            ),
            customers,
            [Link(names[server], names[customer], cost) for (server, customer), cost in pairs],
            recipe.holding_cost,
            name=clean(Path(log.account.place).stem) or "Trips",
            time_unit="hour",
            observed=Observed(*map(_tidy, totals)),
        )

    if not recipe.by:
        volumes = np.ones((1, routes.size))
        return steady_market(calibrate_servers(steady_market, demand, volumes, behaviour))
    counts = np.array([np.bincount(regions.of_zone, hour) for hour in log.by_hour()], float)
    whole, volumes = day_profiles(counts, log.account)
    market = steady_market(calibrate_servers(steady_market, demand, volumes, behaviour))
    return replace(market, cycle=24, periods=day_periods(whole, volumes, names))


def _types(
    regions: Regions,
    curve: type[Curve],
    rates: Floats,
    prices: Floats,
    elasticity: float,
    patience: float,
) -> list[Type]:
    return [
        Type(
            name,
            curve.through(_tidy(rate), _tidy(price), elasticity),
            patience=_tidy(patience),
            zones=others,
        )
        for (name, *others), rate, price in zip(regions.members, rates, prices, strict=True)
    ]


def _tidy(value: float) -> float:
    """Six digits make a readable file. Ten first hide the last bits, which rows' order moves."""
    return float(f"{float(f'{value:.10g}'):.6g}")
