"""A policy, and the baselines, against the arrivals in a trip log."""

from __future__ import annotations

import datetime
from collections.abc import Iterator
from numbers import Integral
from typing import Any, Unpack

import numpy as np

from adp.errors import InputError
from adp.files.atomic import PathLike
from adp.markets.logs.arrivals import read_excerpt
from adp.markets.logs.layout import Layout
from adp.markets.logs.playback import Cash, LoggedArrivals, draw_candidates, play
from adp.markets.logs.replay_result import NO_ADAPT, POLICY, ReplayResult
from adp.markets.logs.trips import open_log
from adp.markets.schedules.baselines import baseline_policies
from adp.markets.schedules.environment import Environment
from adp.markets.serving.loading import TimedPolicy, open_policy
from adp.runtime.job import Job
from adp.runtime.settings import RUN, Settings, open_run, takes

# Each policy sees about this many logged arrivals in all, over the fewest to the most passes.
_ARRIVALS = 80_000
_FEWEST_PASSES = 5
_MOST_PASSES = 12


@takes("seed", "workers", *RUN)
def replay(
    policy: TimedPolicy | PathLike,
    log: Any,
    *,
    adapt: bool = False,
    trips: int = 200_000,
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
    **settings: Unpack[Settings],
) -> ReplayResult:
    """Run a `Dispatcher` against a log's real arrival times. It needs the `logs` extra.

    A log shows only those who accepted the old price. How many come at another is taken from the
    curves of the policy's market, so a replay tests the policy's timing, and not those curves.

    Args:
        policy: A policy whose types name the log's zones, or the path of its file.
        log: A Parquet, CSV or xlsx file, a folder of such files, or a data frame.
        adapt: Let the policy learn the volumes along the way.
        trips: Replay no more than the first this many.
        time: The column of a trip's start. It and those below are read as `build` reads them.
        date: The column of its date, where `time` has only the time of day.
        origin: The column of the zone where it starts.
        destination: The column of the zone where it ends.
        end_time: The column of its end.
        fare: The column of what the customer paid.
        flat_fare: The fare of every trip, in place of a column.
        pay: The column of what the server was paid.
        pay_share: That pay as a share of the fare, in place of a column.
        sample_share: The share of all trips that the log holds. Default: 1.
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
    layout = Layout.from_keywords(locals())
    if not isinstance(trips, Integral) or trips < 2:
        raise InputError(f"--trips is {trips!r}. Give a whole number, 2 or more.")
    opened = open_policy(policy)
    with open_log(log, layout) as logged:
        excerpt = read_excerpt(logged, opened.market, trips)
    with open_run(settings) as job:
        environment = Environment.about(opened.market, opened.fluid, job.share(0.1))
        contenders = {POLICY: opened, **baseline_policies(environment, job.share(0.5))}
        if adapt:
            contenders[NO_ADAPT] = opened
        passes = list(_passes(contenders, adapt, excerpt.arrivals, job))
        status = job.deadline.status or "converged"
    return ReplayResult(
        policy=opened,
        account=logged.account,
        trips=excerpt.trips,
        hours=excerpt.hours,
        runs={name: [found[name] for found in passes] for name in contenders},
        status=status,
        notes=(*logged.account.warnings(), *excerpt.notes),
        observed=excerpt.logged,
        observed_by_type=excerpt.logged_by_type,
    )


def _passes(
    contenders: dict[str, TimedPolicy], adapt: bool, arrivals: LoggedArrivals, job: Job
) -> Iterator[dict[str, Cash]]:
    """Each pass draws who comes afresh, and every contender meets the same draw."""
    count = min(max(_ARRIVALS // max(int(arrivals.weights.sum()), 1), _FEWEST_PASSES), _MOST_PASSES)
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
