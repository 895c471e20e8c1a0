"""Prices and matches from a saved policy. Nothing here loads a solver, Pyomo or SymPy."""

from __future__ import annotations

import os
from datetime import datetime
from pathlib import Path
from typing import Any, Unpack, cast

from adp.api.opening import open_problem, refuse
from adp.core.policy import SavedPolicy, any_policy
from adp.errors import InputError
from adp.files.atomic import PathLike
from adp.markets.opening import MarketLike, open_market
from adp.markets.policies.policy import Policy
from adp.markets.policies.queues import TypeName, TypeNames
from adp.markets.serving.clock import market_time, read_moment
from adp.markets.serving.decision import decide
from adp.markets.serving.loading import TimedPolicy, is_for_market, open_policy
from adp.markets.serving.queue_file import QueueBatch, read_queues
from adp.markets.serving.quoting import QuoteResult, quote_states
from adp.runtime.settings import CHANGES, Settings, changed_settings, takes


@takes(*CHANGES, "out", "quiet")
def quote(
    policy: TimedPolicy | PathLike,
    queues: Any,
    *,
    arrival: TypeName | None = None,
    time: float | str | datetime | None = None,
    market: MarketLike | None = None,
    sheet: str | None = None,
    **settings: Unpack[Settings],
) -> QuoteResult:
    """Make an arrival's matches, then give the prices for the queues that are left.

    To follow a stream of events, as `adp quote --stream` does, use a `Dispatcher`.

    Args:
        policy: A policy, or the path of its file.
        queues: Who is waiting: a CSV, xlsx or JSON file, or anything that `Policy.prices` takes.
        arrival: The type that has just arrived, which the queues already count.
        time: The moment, which a policy with a schedule needs: a number in the market's unit, a
            `datetime`, or text such as "17:30". Under a horizon, the time since the start.
        market: Refuse a policy that was made for another market, process or model than this.
            `scale`, `holding_cost` and `queue_cap` apply to it. A model's saved policy needs it.
        sheet: The workbook's sheet that holds the queues.

    Returns:
        A `QuoteResult` with the `matches`, the `queues` after them, and their `prices`, `rates`
        and `admissions`. For the policy of a process, its `Actions` in that state, and for that
        of a model, its `action`.

    Example:
        >>> import adp
        >>> policy = adp.exact("link-linear").policy
        >>> result = adp.quote(policy, {"drivers": 1, "riders": 3}, arrival="drivers")
        >>> result.queues.tolist(), result.prices.round(2).tolist()
        ([0, 2], [1.36, 3.91])
    """
    opened = attach_policy(policy, market, settings)
    if isinstance(opened, SavedPolicy) and not is_for_market(opened):
        if arrival is not None:
            refuse("process" if opened.kind == "process" else "model", ["arrival"])
        return cast("QuoteResult", decide(opened, queues, time, sheet))
    current = _in_force(open_policy(opened), time)
    if isinstance(queues, str | os.PathLike):
        waiting = read_queues(Path(queues), current.market, sheet)
    else:
        waiting = QueueBatch(TypeNames(current.market).queues(queues))
    if arrival is not None and waiting.arrivals:
        raise InputError(f'{queues} has a column "arrival". Remove it, or leave out --arrival.')
    return quote_states(current, waiting, arrival)


def attach_policy(policy: Any, market: Any, settings: Settings) -> Any:
    """A policy of any kind, refused if a `market` is named for which it was not made."""
    opened = any_policy(policy)
    if market is None and changed_settings(settings, CHANGES):
        raise InputError(
            "--scale, --holding-cost and --queue-cap describe --market, and cannot change a saved "
            "policy. Add --market, or solve again with them."
        )
    if market is None or not isinstance(opened, SavedPolicy):
        return opened
    if is_for_market(opened):
        return opened.attach(open_market(market, settings))
    return opened.attach(open_problem(market, settings).subject)


def _in_force(policy: TimedPolicy, time: float | str | datetime | None) -> Policy:
    moment = read_moment(time) if isinstance(time, str) else time
    if isinstance(policy, Policy):
        return policy
    if moment is None:
        raise InputError("This policy follows a schedule. Say for when, with --time.")
    return policy.at(market_time(moment, policy.market) if isinstance(moment, datetime) else moment)
