"""The one way from a problem to a result: baselines, methods, a choice, and a fresh evaluation."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from adp.core.evaluation import CHOOSING, Evaluation, Trial
from adp.core.method import Attempt, Request, applicable, run_methods
from adp.runtime import clock
from adp.runtime.job import Job
from adp.runtime.status import worst_status

if TYPE_CHECKING:
    from adp.core.problem import Baseline, Problem
    from adp.core.result import Solution

#: The effort of baselines that only give the methods a start.
_ROUGH_EFFORT = 0.2
#: In a comparison, the share of a cell's time for finding its policy. The rest is for judging it.
_SHARE_TO_FIND = 0.75


@dataclass(eq=False)
class Search:
    """What is known so far. Each method reads it, and the pipeline adds the method's attempts.

    Attributes:
        problem: The problem.
        baselines: Each usual policy with its evaluation, if the problem wants them first.
        attempts: What the methods have found.
        may_fall_back: False where a basis's own policy is wanted, however poor, as in `compare`.
        preferred: The policy that a method has chosen by a rule of its own, if any.
        by_products: Further baselines that a method made on its way.
    """

    problem: Any
    baselines: Mapping[str, Trial] = field(default_factory=dict)
    attempts: list[Attempt] = field(default_factory=list)
    may_fall_back: bool = True
    preferred: Any = None
    by_products: dict[str, Baseline] = field(default_factory=dict)

    @property
    def tightest(self) -> Attempt | None:
        """The attempt with the least certified bound, if any has one."""
        proved = [attempt for attempt in self.attempts if math.isfinite(attempt.bound)]
        return min(proved, key=lambda attempt: attempt.bound, default=None)

    @property
    def best_baseline(self) -> Trial:
        """The baseline that earns most."""
        return max(self.baselines.values(), key=lambda trial: trial.evaluation.merit)

    def choose(self, job: Job) -> Any:
        """The best of the attempts' policies, on seeds that are kept for choosing."""
        offers = [at for at, attempt in enumerate(self.attempts) if attempt.policy is not None]
        if self.preferred is not None or not offers:
            return self.preferred or self.best_baseline.policy
        if len(offers) == 1:
            return self.attempts[offers[0]].policy
        for at in offers:
            if (attempt := self.attempts[at]).evaluation is None:
                evaluation = self.problem.evaluate(attempt.policy, job, CHOOSING)
                self.attempts[at] = replace(attempt, evaluation=evaluation)
        attempts = (self.attempts[at] for at in offers)
        return max(attempts, key=lambda attempt: attempt.evaluation.merit).policy


def solve(problem: Problem, request: Request, job: Job) -> Solution:
    """The methods' best policy, or a baseline that clearly beats it, and their least bound."""
    budget = problem.budget
    search = Search(problem, may_fall_back=problem.falls_back(request))
    if budget.baselines_first:
        search.baselines = try_baselines(problem, job.share(budget.baselines))
    policy = find_policy(search, request, job.share(budget.methods))
    if not budget.baselines_first:
        usual = {**problem.baselines(), **search.by_products}
        search.baselines = try_baselines(problem, job.share(budget.baselines), usual)
    return conclude(search, request, policy, problem.evaluate, job)


def solve_alone(problem: Problem, request: Request, job: Job) -> Solution:
    """A basis's own policy and bound, on the random numbers that a comparison shares."""
    budget = problem.budget
    search = Search(problem, may_fall_back=request.basis == "auto" and budget.baselines_first)
    started = clock.now()
    if budget.baselines_first:
        # The methods only start from these, so a rough evaluation will do.
        rough = replace(job.share(budget.baselines), effort=min(job.effort, _ROUGH_EFFORT))
        search.baselines = try_baselines(problem, rough)
    policy = find_policy(search, request, job.share(_SHARE_TO_FIND))
    seconds = clock.now() - started
    return conclude(search, request, policy, problem.judge, job).with_seconds(seconds)


def find_policy(search: Search, request: Request, job: Job) -> Any:
    """Run the methods that accept the problem, and choose among their policies."""
    methods = applicable(search.problem.methods(request), search, request)
    for attempt in run_methods(methods, search, request, job):
        search.attempts.append(attempt)  # One at a time, since the next method reads them.
    return search.choose(job)


def try_baselines(
    problem: Problem, job: Job, usual: Mapping[str, Baseline] | None = None
) -> dict[str, Trial]:
    """Each baseline at its best settings. A longer time limit buys them no more work."""
    job.progress.say("Tuning the usual policies, to compare with")
    job = replace(job, effort=min(job.effort, 1))
    usual = {name: one for name, one in (usual or problem.baselines()).items() if one.is_compared}
    trials = {}
    for done, (name, baseline) in enumerate(usual.items()):
        if trial := problem.try_baseline(baseline, job.share(1 / (len(usual) - done))):
            trials[name] = trial
    return trials


def conclude(
    search: Search,
    request: Request,
    policy: Any,
    evaluate: Callable[[Any, Job], Evaluation],
    job: Job,
) -> Solution:
    """Evaluate the chosen policy on seeds that nothing was fitted on, and fall back if need be."""
    job.progress.say("Evaluating the policy")
    problem = search.problem
    baselines = search.baselines
    known = [trial for trial in baselines.values() if trial.policy is policy]
    best = known[0] if known else Trial(policy, evaluate(policy, job))
    usual = problem.baselines()
    for name, trial in baselines.items() if search.may_fall_back else ():
        may_replace = name not in usual or usual[name].is_fallback
        if may_replace and trial.evaluation.settled and trial.clearly_beats(best):
            best = trial
    statuses = [attempt.status for attempt in search.attempts]
    statuses += [trial.evaluation.status for trial in (best, *baselines.values())]
    solution: Solution = problem.solution(
        problem,
        best.policy,
        best.evaluation,
        worst_status([*statuses, job.deadline.status]),
        method=request,
        search=search,
        compared=baselines,
    )
    return solution
