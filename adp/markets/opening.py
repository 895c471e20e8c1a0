"""From what a user hands to a job (an object, a file or an example's name) to its problem."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

from adp.errors import InputError
from adp.files.atomic import PathLike
from adp.models.market.market import Market
from adp.runtime.settings import Settings

if TYPE_CHECKING:
    from adp.markets.problem import MarketProblem

MarketLike = Market | PathLike


def market_problem(market: Market) -> MarketProblem:
    """The problem of any market. Each kind is imported only when it is met."""
    from adp.markets.problem import MarketProblem

    kind = MarketProblem
    if market.has_goals:
        from adp.markets.goals.problem import GoalProblem

        kind = GoalProblem
    elif market.schedule:
        from adp.markets.schedules.problem import ScheduledProblem

        kind = ScheduledProblem
    return kind(market, opener=market_problem)


def open_market(source: object, settings: Settings) -> Market:
    """The market, changed by whichever of `scale`, `holding_cost` and `queue_cap` are set."""
    changes = _changes(settings)
    if isinstance(source, Market):
        market = source.changed(**changes)
    elif isinstance(source, str | os.PathLike):
        from adp.markets.loading import load_market

        market = load_market(source, **changes)
    else:
        raise InputError(
            f"The market is a {type(source).__name__}. Give a Market, the path of a market file, "
            "or the name of a bundled example."
        )
    return market.scaled(settings.get("scale", 1.0))


def _changes(settings: Settings) -> dict[str, Any]:
    cost = settings.get("holding_cost")
    cap = settings.get("queue_cap", "file")
    changes: dict[str, Any] = {} if cost is None else {"holding_cost": cost}
    return changes if cap == "file" else changes | {"queue_cap": cap}
