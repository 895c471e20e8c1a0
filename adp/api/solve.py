"""The main job: a market in; a policy, its profit and a certified bound out."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Unpack, overload

from adp.errors import InputError
from adp.files.stored.market import market_data
from adp.markets.fluid.solving import quick_fluid
from adp.markets.methods.baselines import static_policy, todays_policy, two_price_policy
from adp.markets.methods.effort import effort
from adp.markets.methods.method import Method
from adp.markets.methods.search import search
from adp.markets.opening import MarketLike, open_market
from adp.markets.results.solved import Evaluated, SolveResult
from adp.markets.simulator.evaluation import Evaluation, evaluate
from adp.models.market.fluid_solution import FluidSolution
from adp.processes.problem import is_process, refuse_market_options, solve_process
from adp.runtime import clock
from adp.runtime.job import Job
from adp.runtime.settings import CHANGES, RESUMING, RUN, SOLVER, WORKERS, Settings, open_run, takes
from adp.runtime.status import worst_status

if TYPE_CHECKING:
    from adp.models.dynamics.process import Process
    from adp.processes.features import FeatureLike
    from adp.processes.results import ProcessSolution

#: A baseline's interval, as a share of its loss.
_ROUGHLY = 0.005


@overload
def solve(
    market: MarketLike,
    *,
    basis: str = ...,
    degree: int | None = ...,
    oracle: str = ...,
    states: str = ...,
    radii: str | Sequence[float] | None = ...,
    hindsight: bool | None = ...,
    features: FeatureLike | Sequence[FeatureLike] | None = ...,
    **settings: Unpack[Settings],
) -> SolveResult: ...
@overload
def solve(
    market: Process,
    *,
    basis: str = ...,
    degree: int | None = ...,
    oracle: str = ...,
    states: str = ...,
    features: FeatureLike | Sequence[FeatureLike] | None = ...,
    **settings: Unpack[Settings],
) -> ProcessSolution: ...
@takes(*CHANGES, *SOLVER, *WORKERS, *RESUMING, *RUN)
def solve(
    market: MarketLike | Process,
    *,
    basis: str = "auto",
    degree: int | None = None,
    oracle: str = "auto",
    states: str = "auto",
    radii: str | Sequence[float] | None = None,
    hindsight: bool | None = None,
    features: FeatureLike | Sequence[FeatureLike] | None = None,
    **settings: Unpack[Settings],
) -> SolveResult | ProcessSolution:
    """Find a policy, evaluate it beside the usual ones, and certify a bound on every policy.

    Args:
        market: A `Market` or a `Process`, the path of its file, or a bundled example's name.
        basis: The form of the bias: "neighbourhood", "polynomial", "ridge" or "cluster". "auto"
            tries what suits the market's size, and keeps the best policy and the least bound.
        degree: The degree of the polynomial or neighbourhood basis. Alone, it selects the first.
        oracle: How the polynomial and ridge bases find violated rows: "exhaustive", which
            certifies; "gradient", which does not; or "auto", which certifies when it can.
        states: What the master LP is fitted on: a "box" of states, or "sampled" ones. "auto"
            tries what the market's size allows, and keeps the better policy.
        radii: The radii of the neighbourhood basis, which they select, such as "0,1,2,inf".
        hindsight: Whether to compute the sampled bound. Default: wherever a certified gap remains.
        features: For a process, more features beside the polynomial's: each a formula in the
            queues' names, or a function of a mapping from those names to arrays.

    Returns:
        A `SolveResult` with the `policy`, its `profit`, and the certified `upper_bound`. If the
        work was cut short, it holds the best so far and its `status` says so. A process's
        result has the same names.

    Example:
        >>> import adp
        >>> result = adp.solve("link-linear")
        >>> round(result.profit, 4), round(result.upper_bound, 4)
        (2.9252, 2.9252)
    """
    if is_process(market):
        refuse_market_options(radii=radii, hindsight=hindsight)
        return solve_process(market, basis, degree, oracle, states, features, settings)
    if features is not None:
        raise InputError("Features are for processes, and this is a market. Leave them out.")
    method, market = Method.of(basis, degree, oracle, states, radii), open_market(market, settings)
    with open_run(settings, "solve", market_data(market), method.key) as job:
        started, fluid = clock.now(), quick_fluid(market, job.solver)
        job = replace(job, effort=effort(fluid, settings["time_limit"]))
        if market.schedule:
            from adp.markets.results.scheduled import solve_schedule

            result = solve_schedule(market, method, job, hindsight)
            return replace(result, seconds=clock.now() - started)
        # The sampled bound has the last third of a time limit.
        result = _solved(fluid, method, job.share(1 if hindsight is False else 0.67))
        if hindsight or (hindsight is None and _has_gap(result)):
            result = _with_hindsight(result, job)
        return replace(result, seconds=clock.now() - started)


def _solved(fluid: FluidSolution, method: Method, job: Job) -> SolveResult:
    findings = search(fluid, method, job.share(0.6))
    baselines = _baselines(fluid, replace(job.share(0.55), effort=min(job.effort, 1)))
    job.progress.say("Evaluating the policy")
    policy = findings.policy
    best = Evaluated(policy, evaluate(policy, job))
    # The model misjudges today's prices where units leave, so they are only compared with.
    for name in ("fluid", "two-price") if method.basis == "auto" else ():
        if _clearly_beats(baselines[name].evaluation, best.evaluation):
            best = baselines[name]
    cut_short = [option.evaluation.status for option in (best, *baselines.values())]
    status = worst_status([findings.status, job.deadline.status, *cut_short])
    return SolveResult(status, method, best.policy, best.evaluation, findings, baselines, 0.0)


def _baselines(fluid: FluidSolution, job: Job) -> dict[str, Evaluated]:
    """The usual policies, each tuned and then evaluated on fresh seeds."""
    job.progress.say("Tuning fluid pricing and two-price, to compare with")
    builders = {"today": todays_policy, "fluid": static_policy, "two-price": two_price_policy}
    baselines = {}
    for (name, build), share in zip(builders.items(), (0.3, 0.5, 1.0), strict=True):
        own = job.share(share)
        if policy := build(fluid, own.share(0.7)):
            baselines[name] = Evaluated(policy, evaluate(policy, own, precision=_ROUGHLY))
    return {name: baselines[name] for name in ("fluid", "two-price", "today") if name in baselines}


def _clearly_beats(first: Evaluation, second: Evaluation) -> bool:
    """Whether the first earns more, by more than noise and rounding could explain."""
    noise = math.hypot(first.profit_error, second.profit_error) + 1e-9 * first.loss
    return first.settled and first.loss + noise < second.loss


def _has_gap(result: SolveResult) -> bool:
    """Whether the certified bound stands above the profit by more than noise and rounding."""
    return result.upper_bound - result.profit > max(result.profit_error, 1e-3 * result.loss)


def _with_hindsight(result: SolveResult, job: Job) -> SolveResult:
    from adp.markets.hindsight import refusal, sampled_bound

    if reason := refusal(result.findings.fluid):
        return replace(result, notes=(reason,))
    if (found := sampled_bound(result.findings.fluid, job)) is None:
        status = worst_status([result.status, job.deadline.status or "time_limit"])
        return replace(result, status=status, notes=("No time was left for the sampled bound.",))
    return replace(result, status=worst_status([result.status, found.status]), hindsight=found)
