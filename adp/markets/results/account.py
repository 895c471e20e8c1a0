"""The figures of a solved market that take work of their own, and so need a job."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from adp.core.estimates import Estimate
from adp.markets.results.gain import is_solved_again, solve_at_todays_matches
from adp.models.market.market import Market
from adp.runtime.job import Job

if TYPE_CHECKING:
    from adp.markets.results.solved import SolveResult

#: Where the market may be solved a second time, the share of a time limit for the first.
_FIRST_SHARE = 0.6
#: Under a schedule, changes of price are counted at so many evenly spaced times of the cycle.
_TIMES_COUNTED = 4


def share_before_account(market: Market) -> float:
    """The share of a time limit that leaves enough for `add_account`."""
    return _FIRST_SHARE if is_solved_again(market) and not market.min_matches else 1.0


def add_account(result: SolveResult, job: Job) -> SolveResult:
    """The result with how often its prices change, and the best policy at today's matches."""
    market = result.market
    if not (result.policy.parts and result.stable) or job.deadline.status == "interrupted":
        return result
    if market.observed or market.reprice_every or market.has_price_lists:
        result = replace(result, price_changes=_count_changes(result.policy, job))
    if result.today and result.today.is_credible and not job.deadline.status:
        kept = solve_at_todays_matches(
            result.problem, result.evaluation, result.today.evaluation, job
        )
        result = replace(result, at_todays_matches=kept)
    return result


def _count_changes(policy: Any, job: Job) -> Estimate:
    from adp.markets.simulator.price_changes import price_changes

    cycle = policy.market.cycle
    times = cycle * (np.arange(_TIMES_COUNTED) + 0.5) / _TIMES_COUNTED if cycle else [0.0]
    counts = [price_changes(policy.at(time), job) for time in times]
    means = np.mean([count.mean for count in counts], axis=0)
    return Estimate(means, np.mean([count.error for count in counts], axis=0))
