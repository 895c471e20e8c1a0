"""A policy, and the baselines, against the arrivals in a trip log."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import date, timedelta
from numbers import Integral
from typing import Any, Unpack

import numpy as np

from adp.errors import InputError
from adp.files.atomic import PathLike
from adp.files.tables.cells import quoted
from adp.markets.logs.layout import Layout
from adp.markets.logs.playback import SPREAD_HOURS, Arrivals, Cash, draw_candidates, play
from adp.markets.logs.replay_result import NO_ADAPT, POLICY, ReplayResult
from adp.markets.logs.trips import TripLog, open_log
from adp.markets.logs.zones import zone_places
from adp.markets.schedules.baselines import baseline_policies
from adp.markets.schedules.world import World
from adp.markets.serving.clock import market_time, time_unit
from adp.markets.serving.loading import TimedPolicy, open_policy
from adp.models.arrays import Floats, Ints
from adp.models.market.market import Market
from adp.runtime.job import Job
from adp.runtime.settings import RUN, Settings, open_run, takes

# Each policy sees about this many logged arrivals in all, over the fewest to the most passes.
_ARRIVALS, _FEWEST_PASSES, _MOST_PASSES = 80_000, 5, 12


@takes("seed", "workers", *RUN)
def replay(
    policy: TimedPolicy | PathLike,
    log: Any,
    *,
    adapt: bool = False,
    trips: int = 200_000,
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
    **settings: Unpack[Settings],
) -> ReplayResult:
    """Run a `Dispatcher` against a log's real arrival times. It needs the `logs` extra.

    A log shows only those who accepted the old price. How many come at another is taken from the
    curves of the policy's market, so a replay tests the policy's timing, and not those curves.

    Args:
        policy: A policy whose types are named by the log's zones, or the path of its file.
        log: A Parquet, CSV or xlsx file, a folder of Parquet files, or a data frame.
        adapt: Let the policy learn the volumes along the way.
        trips: Replay no more than the first this many.
        time: The column of a trip's start. It and those below are read as `build` reads them.
        origin: The column of the zone where it starts.
        destination: The column of the zone where it ends.
        end_time: The column of its end.
        fare: The column of what the customer paid.
        pay: The column of what the server was paid.
        pay_share: That pay as a share of the fare, in place of a column.
        time_zone: The zone of the local clock.
        day_first: Whether 01/02/2025 is in February.
        since: The first date to keep.
        until: The last date to keep.

    Returns:
        A `ReplayResult` with the cash `profit`, that of the `baselines`, and its `assumptions`.

    Example:
        >>> import adp, pathlib
        >>> rows = [f"2025-03-03 {8 + n // 60:02}:{n % 60:02},Port,Port,12" for n in range(120)]
        >>> text = "\\n".join(["time,origin,destination,fare", *rows])
        >>> _ = pathlib.Path("log.csv").write_text(text)
        >>> built = adp.build("log.csv", demand_elasticity=-2, supply_elasticity=1, holding_cost=20)
        >>> result = adp.replay(adp.exact(built.market).policy, "log.csv")
        >>> result.profit > result.baselines["today"]
        True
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
    if not isinstance(trips, Integral) or trips < 2:
        raise InputError(f"--trips is {trips!r}. Give a whole number, 2 or more.")
    opened = open_policy(policy)
    with open_log(log, layout) as logged:
        arrivals, notes = _arrivals(logged, opened.market, trips)
    with open_run(settings) as job:
        world = World.about(opened.market, opened.fluid, job.share(0.1))
        contenders = {POLICY: opened, **baseline_policies(world, job.share(0.5))}
        if adapt:
            contenders[NO_ADAPT] = opened
        passes = list(_passes(contenders, adapt, arrivals, job))
        status = job.deadline.status or "converged"
    return ReplayResult(
        policy=opened,
        account=logged.account,
        trips=min(trips, logged.account.trips),
        hours=(arrivals.end - arrivals.start) * _unit(opened.market) / timedelta(hours=1),
        runs={name: [found[name] for found in passes] for name in contenders},
        status=status,
        notes=(*logged.account.warnings(), *notes),
    )


def _unit(market: Market) -> timedelta:
    return time_unit(market) if market.time_unit else timedelta(hours=1)


def _arrivals(log: TripLog, market: Market, most: int) -> tuple[Arrivals, list[str]]:
    """The log in the market's terms, with warnings of what does not fit it."""
    trips, hour = log.first_trips(most, on_the_clock=bool(market.cycle)), timedelta(hours=1)
    if trips.starts[-1] == 0:
        raise InputError(f"The first {most:,} trips all start at one moment. Raise --trips.")
    servers, customers = _types_by_zone(log, market)
    hours = np.append(trips.ends, trips.starts)
    types = np.append(servers[trips.destinations], customers[trips.origins])
    old_prices = _old_prices(log, market, servers, customers)
    known = (types >= 0) & (market.curves.rate_at(old_prices) > 0)[types]
    if not (types >= 0).any():
        raise InputError(
            f"{log.account.place}: its zones, such as {quoted(log.zones[0])}, are not among the "
            f"policy's types, such as {quoted(market.types[0].name)}. Use a policy for a market "
            "that `adp build` made from a log with the same zones."
        )
    notes = [] if market.time_unit else ["The market has no time_unit. It is taken to be in hours."]
    if not known.all():
        notes.append(
            f"{(~known).sum():,} of the {len(known):,} logged arrivals are left out: the market "
            "has no type for their zone, or its curve brings nobody at the log's mean price."
        )
    scale, kept = hour / _unit(market), known & (hours <= trips.starts[-1])
    start = market_time(log.account.first, market, _unit(market)) % (market.cycle or 1.0)
    end = start + scale * float(trips.starts[-1])
    times = start + scale * hours[kept]
    return Arrivals(times, types[kept], old_prices, start, end, scale * SPREAD_HOURS), notes


def _types_by_zone(log: TripLog, market: Market) -> Ints:
    """Each zone's server type, and its customer type; −1 where the market has none."""
    found, first = np.full((2, len(log.zones)), -1), 0
    for row, kinds in zip(found, (market.servers, market.customers), strict=True):
        for k, zone in enumerate(zone_places(log.zones, [kind.name for kind in kinds]), first):
            if zone is not None:
                row[zone] = k
        first += len(kinds)
    return found


def _old_prices(log: TripLog, market: Market, *sides: Ints) -> Floats:
    """Today's price where the market states it, and otherwise the log's mean."""
    logged = np.full(len(market.types), np.nan)
    for types, prices in zip(sides, log.mean_prices(), strict=True):
        logged[types[types >= 0]] = prices[types >= 0]
    return np.where(np.isnan(market.todays_prices), logged, market.todays_prices)


def _passes(
    contenders: dict[str, TimedPolicy], adapt: bool, arrivals: Arrivals, job: Job
) -> Iterator[dict[str, Cash]]:
    """Each pass draws who comes afresh, and every contender meets the same draw."""
    count = min(max(_ARRIVALS // max(len(arrivals.times), 1), _FEWEST_PASSES), _MOST_PASSES)
    for number in range(count):
        # An interval takes two passes.
        if number >= 2 and job.deadline.status:
            return
        job.progress.say(f"Replaying the log, pass {number + 1} of {count}")
        candidates = draw_candidates(arrivals, np.random.default_rng([job.seed, number]))
        yield {
            name: play(policy, adapt and name == POLICY, arrivals, candidates)
            for name, policy in contenders.items()
        }
