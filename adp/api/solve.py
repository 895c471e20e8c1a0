"""The main job: a market in; a policy, its profit and a certified bound out."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from dataclasses import astuple, replace

from adp.api.solve_result import Evaluated, SolveResult
from adp.files.atomic import PathLike
from adp.files.stored.checkpoint import Checkpoint
from adp.files.stored.document import digest
from adp.files.stored.market import market_data
from adp.fluid_program.solving import quick_fluid
from adp.methods.baselines import fluid_policy, two_price_policy
from adp.methods.method import Method
from adp.methods.search import search
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.market import Market
from adp.runtime import clock
from adp.runtime.job import Job, open_job
from adp.runtime.status import worst_status
from adp.simulation.evaluation import Evaluation, evaluate
from adp.solvers.base import Solver

_SECONDS_A_ROOT_TYPE, _LEAST_SECONDS = 6.0, 70.0
_PATIENCE = 3
_LEAST_EFFORT, _MOST_EFFORT = 0.01, 20.0


def solve(
    market: Market,
    *,
    basis: str = "auto",
    degree: int | None = None,
    oracle: str = "auto",
    solver: Solver | str = "highs",
    time_limit: float | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    progress: bool = False,
) -> SolveResult:
    """Find a policy, evaluate it beside the paper's two, and certify a bound on every policy.

    At the time limit, or on Ctrl-C, the best so far is returned and `status` says so. With a
    `checkpoint` file, `resume` continues from there.
    """
    method = Method.of(basis, degree, oracle)
    subject = digest("solve", market_data(market), astuple(method), seed)
    with (
        open_job(solver, time_limit, seed, workers, scheduler, executor, progress) as job,
        Checkpoint(checkpoint, subject, resume) as saved,
    ):
        started = clock.now()
        job = replace(job, checkpoint=saved, effort=_effort(market, time_limit))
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
    # The headline figure may take longer than the others to reach its precision.
    best = Evaluated(policy, evaluate(policy, replace(job, effort=job.effort * _PATIENCE)))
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
