"""The main job: a market in; a policy, its profit and a certified bound out."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

from adp.api.opening import MarketLike, open_market
from adp.api.settings import CHANGES, RESUMING, RUN, SOLVER, WORKERS, Settings, open_run, takes
from adp.api.solve_result import Evaluated, SolveResult
from adp.files.stored.market import market_data
from adp.fluid_program.solving import quick_fluid
from adp.methods.baselines import fluid_policy, two_price_policy
from adp.methods.method import Method
from adp.methods.search import search
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.market import Market
from adp.runtime import clock
from adp.runtime.job import Job
from adp.runtime.status import worst_status
from adp.simulation.evaluation import Evaluation, evaluate

_SECONDS_A_ROOT_TYPE, _LEAST_SECONDS = 6.0, 70.0
#: The headline figure may simulate this many times as long as the others, to reach its precision.
_HEADLINE_EFFORT = 3
_LEAST_EFFORT, _MOST_EFFORT = 0.01, 20.0


@takes(*CHANGES, *SOLVER, *WORKERS, *RESUMING, *RUN)
def solve(
    market: MarketLike,
    *,
    basis: str = "auto",
    degree: int | None = None,
    oracle: str = "auto",
    states: str = "auto",
    radii: str | Sequence[float] | None = None,
    **settings: Unpack[Settings],
) -> SolveResult:
    """Find a policy, evaluate it beside the usual ones, and certify a bound on every policy.

    Args:
        market: A `Market`, the path of a market file, or the name of a bundled example.
        basis: The form of the bias: "neighbourhood", "polynomial", "ridge" or "cluster". "auto"
            tries what suits the market's size, and keeps the best policy and the least bound.
        degree: The degree of the polynomial or neighbourhood basis. Alone, it selects the first.
        oracle: How the polynomial and ridge bases find violated rows: "exhaustive", which
            certifies; "gradient", which does not; or "auto", which certifies when it can.
        states: What the master LP is fitted on: a "box" of states, or "sampled" ones. "auto"
            tries what the market's size allows, and keeps the better policy.
        radii: The radii of the neighbourhood basis, which they select, such as "0,1,2,inf".

    Returns:
        A `SolveResult` with the `policy`, its `profit`, and the certified `upper_bound`. If the
        work was cut short, it holds the best so far and its `status` says so.

    Example:
        >>> import adp
        >>> result = adp.solve("link-linear")
        >>> round(result.profit, 4), round(result.upper_bound, 4)
        (2.9252, 2.9252)
    """
    method, market = Method.of(basis, degree, oracle, states, radii), open_market(market, settings)
    with open_run(settings, "solve", market_data(market), method.key) as job:
        started = clock.now()
        job = replace(job, effort=_effort(market, settings["time_limit"]))
        fluid = quick_fluid(market, job.solver)
        return replace(_solved(fluid, method, job), seconds=clock.now() - started)


def _baselines(fluid: FluidSolution, job: Job) -> dict[str, Evaluated]:
    """Fluid pricing and two-price, each tuned and then evaluated on fresh seeds."""
    job.progress.say("Tuning fluid pricing and two-price, to compare with")
    static = fluid_policy(fluid, job.share(0.25))
    baselines = {"fluid": Evaluated(static, evaluate(static, job.share(0.2)))}
    two_price = two_price_policy(fluid, job.share(0.75))
    return baselines | {"two-price": Evaluated(two_price, evaluate(two_price, job))}


def _solved(fluid: FluidSolution, method: Method, job: Job) -> SolveResult:
    baselines = _baselines(fluid, replace(job.share(0.3), effort=min(job.effort, 1)))
    findings = search(fluid, method, job.share(0.8))
    job.progress.say("Evaluating the policy")
    policy = findings.policy
    best = Evaluated(policy, evaluate(policy, replace(job, effort=job.effort * _HEADLINE_EFFORT)))
    for baseline in baselines.values() if method.basis == "auto" else ():
        best = baseline if _clearly_beats(baseline.evaluation, best.evaluation) else best
    cut_short = [option.evaluation.status for option in (best, *baselines.values())]
    status = worst_status([findings.status, job.deadline.status, *cut_short])
    return SolveResult(status, method, best.policy, best.evaluation, findings, baselines, 0.0)


def _clearly_beats(first: Evaluation, second: Evaluation) -> bool:
    """Whether the first earns more, by more than noise and rounding could explain."""
    noise = math.hypot(first.profit_error, second.profit_error) + 1e-9 * first.loss
    return first.settled and first.loss + noise < second.loss


def _effort(market: Market, time_limit: float | None) -> float:
    """The share of the usual simulation that the limit leaves time for, on two ordinary cores."""
    if time_limit is None or math.isinf(time_limit):
        return 1.0
    usual = max(_SECONDS_A_ROOT_TYPE * math.sqrt(len(market.types)), _LEAST_SECONDS)
    return min(max(time_limit / usual, _LEAST_EFFORT), _MOST_EFFORT)
