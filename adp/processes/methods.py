"""The ways to a bound or a policy for a process, in the order in which `solve` tries them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial, reduce
from typing import Any

from adp.core.evaluation import CHOOSING, Trial
from adp.core.method import Attempt, Method, Product, Request
from adp.core.pipeline import Search
from adp.models.dynamics.process import Process
from adp.processes.box import ProcessBox
from adp.processes.certificate import has_uncapped_bounds, uncapped_bounds
from adp.processes.fitting import fit_basis
from adp.processes.load import is_overloaded
from adp.processes.optimum import (
    BoxOptimum,
    affordable_states,
    first_box,
    grow,
    has_classes,
    table_bound,
)
from adp.processes.policy import ProcessPolicy
from adp.processes.priorities import RULES, priority_rule
from adp.processes.resuming import recall_or_compute
from adp.processes.rule import Additive, BaseRule, ScoreRule
from adp.processes.separable import methods as separable
from adp.processes.tuning import STAGES, improvements, is_tunable, max_pressure, tune
from adp.runtime.job import Job

#: The most states of a table, at an effort of 1: about ten seconds.
_TABLE_STATES = 150_000
#: Its caps rise until they hide so few units. If they hide fewer than the second, it is optimal.
_DISTORTION = 1e-7
_HARMLESS_DISTORTION = 1e-3
#: A policy that is proved to be within this share of the optimum is not tuned: on average, and
#: under a discount, where the tuning, which aims at the average, is only a guess.
_CLOSE = 0.002
_CLOSE_DISCOUNTED = 0.03
#: A start for the tuning may lose this share of the holding cost, which the tuning wins back.
_TOLERABLE_LOSS = 0.25
_MAX_PRESSURE = "max-pressure"


def process_methods(request: Request) -> list[Method[Search, Attempt]]:
    """Those for a request. The weights are shares of a time limit."""
    if request.basis == "polynomial":
        return [CERTIFICATES, MAX_PRESSURE, POLYNOMIAL, TUNED]
    if request.basis == "separable":
        return [separable.POLYNOMIALS if request.degree else separable.TABLES]
    if request.basis == "fluid":
        return [separable.FLUID]
    return [CERTIFICATES, MAX_PRESSURE, TABLE, separable.TABLES, separable.FLUID, TUNED]


def _try(search: Search, name: str, rule: BaseRule, job: Job) -> Trial:
    policy = ProcessPolicy(search.problem.process, rule, name)
    return Trial(policy, search.problem.evaluate(policy, job, CHOOSING))


def _offer(trial: Trial, status: str | None = None) -> Attempt:
    name = trial.policy.name
    return Attempt(name, status or "converged", policy=trial.policy, evaluation=trial.evaluation)


def _trials(search: Search) -> list[Trial]:
    """Every policy so far that has been evaluated."""
    offers = [one for one in search.attempts if one.policy and one.evaluation]
    return [*search.baselines.values(), *(Trial(one.policy, one.evaluation) for one in offers)]


def _best_scores(search: Search, job: Job) -> Trial:
    """The best policy so far whose scores can be tuned."""
    trials = [trial for trial in _trials(search) if isinstance(trial.policy.rule, ScoreRule)]
    if not trials:
        return _try(search, "c-mu", priority_rule(search.problem.process, "c-mu"), job)
    return max(trials, key=lambda trial: trial.evaluation.merit)


def _prove(search: Search, request: Request, job: Job) -> list[Attempt]:
    job.progress.say("Proving a bound without caps")
    return uncapped_bounds(search.problem.process, job, request.degree)


def _is_unsettled(search: Search, request: Request) -> bool:
    return not search.best_baseline.evaluation.settled and is_tunable(search.problem.process)


def _try_max_pressure(search: Search, request: Request, job: Job) -> Iterator[Attempt]:
    trial = _try(search, _MAX_PRESSURE, max_pressure(search.problem.process), job)
    if trial.evaluation.merit > search.best_baseline.evaluation.merit:
        yield _offer(trial)


def _fit_polynomial(search: Search, request: Request, job: Job) -> Iterator[Attempt]:
    start = _best_scores(search, job)
    if not search.may_fall_back:  # Only the basis's own policy is wanted.
        search.attempts[:] = [replace(attempt, policy=None) for attempt in search.attempts]
    for fit in fit_basis(search.problem.process, request, start.policy.rule, job.share(0.8)):
        evaluation = search.problem.evaluate(fit.policy, job.share(0.5), CHOOSING)
        yield replace(fit, evaluation=evaluation)


def _table_states(process: Process, job: Job) -> float:
    return affordable_states(process, _TABLE_STATES * max(job.effort, 0.1))


def _tabulate(search: Search, request: Request, job: Job) -> Iterator[Attempt]:
    """Solve a small process over a box of states. If that is optimal, prefer its policy."""
    process = search.problem.process
    if (box := first_box(process, _table_states(process, job))) is None:
        return
    solved = _solve_table(process, box, _best_scores(search, job).policy.rule, job.share(0.6))
    yield table_bound(solved, job.share(0.7))
    name = "backward induction" if process.horizon else "policy iteration"
    trial = _try(search, f"{name} on a table", solved.rule, job)
    is_optimal = solved.distortion < _HARMLESS_DISTORTION and solved.run.status == "converged"
    if is_optimal and not any(other.clearly_beats(trial) for other in _trials(search)):
        search.preferred = trial.policy if trial.evaluation.settled else None
    yield _offer(trial, solved.run.status)


def _solve_table(process: Process, box: ProcessBox, start: ScoreRule, job: Job) -> BoxOptimum:
    solve = partial(grow, process, box, start, _table_states(process, job), _DISTORTION, job)
    if process.horizon or has_classes(box):  # One bias would not prove their bound again.
        return solve()
    restore = partial(BoxOptimum.from_entry, process, box)
    return recall_or_compute(job, "table", solve, BoxOptimum.to_entry, restore)


def _may_tune(search: Search, request: Request) -> bool:
    process = search.problem.process
    if process.horizon or not (search.may_fall_back and is_tunable(process)):
        return False
    return not (process.discount and is_overloaded(process))


def _is_close(search: Search) -> bool:
    """Whether the best policy so far is proved to leave little to gain."""
    best = max((trial.evaluation for trial in _trials(search)), key=lambda run: run.merit)
    if search.tightest is None or not best.settled:
        return False
    process = search.problem.process
    share = _CLOSE_DISCOUNTED if process.discount else _CLOSE
    return bool(search.tightest.bound - best.profit < share * best.stake(process))


def _improve(search: Search, request: Request, job: Job) -> Iterator[Attempt]:
    """Tune in stages. A stage that clearly does harm is dropped."""
    if search.preferred or job.deadline.status or _is_close(search):
        return
    process = search.problem.process
    start = current = _best_scores(search, job)
    # A usual rule's scores are only an order, and tuning needs them in money.
    is_usual = start.policy.name in (*RULES, _MAX_PRESSURE)
    attempts: list[Attempt] = []
    if is_usual:
        job.progress.say("Improving on the best usual rule")
        current = _first_step(search, start, attempts, job.share(0.2))
    for number, stage in enumerate(STAGES):
        if job.deadline.status or not current.evaluation.stable:
            break
        job.progress.say(f"Tuning, stage {number + 1} of {len(STAGES)}")
        own = job.share(stage.share / sum(later.share for later in STAGES[number:]))
        rule = _tune_stage(process, current.policy.rule, number, own.share(0.85))
        status = own.deadline.status
        trial = _try(search, f"tuned, stage {number + 1}", rule, job)
        attempts.append(_offer(trial, status))
        current = current if current.clearly_beats(trial) else trial
    gains = current.evaluation.merit > start.evaluation.merit
    kept = current.policy if gains and (is_usual or current.clearly_beats(start)) else None
    yield from (one if one.policy is kept else replace(one, policy=None) for one in attempts)


def _first_step(search: Search, start: Trial, attempts: list[Attempt], job: Job) -> Trial:
    """A step of policy iteration, made more cautious for as long as it does much harm."""
    process = search.problem.process
    least = start.evaluation.profit - _TOLERABLE_LOSS * start.evaluation.stake(process)
    quick = replace(job, effort=job.effort / 5)
    trials: list[Trial] = []
    for rules in improvements(process, start.policy.rule, job):
        trials += [_try(search, "a start for the tuning", rule, quick) for rule in rules]
        best = reduce(lambda old, new: new if new.clearly_beats(old) else old, trials)
        if job.deadline.status or best.evaluation.profit > least:
            break
    attempts += map(_offer, trials)
    return best


def _tune_stage(process: Process, rule: ScoreRule, number: int, job: Job) -> ScoreRule:
    def restore(entry: list[Any]) -> ScoreRule:
        arrays = (new.reshape(old.shape) for new, old in zip(entry, rule.additive, strict=True))
        return replace(rule, additive=Additive(*arrays))

    key = f"stage {number} from {rule.digest}"
    return recall_or_compute(
        job, key, lambda: tune(process, rule, number, job), lambda new: list(new.additive), restore
    )


CERTIFICATES: Method[Search, Attempt] = Method(
    Product.BOUND, _prove, lambda search, _: has_uncapped_bounds(search.problem.process), 0.9
)
MAX_PRESSURE: Method[Search, Attempt] = Method(
    Product.POLICY, _try_max_pressure, _is_unsettled, 0.15
)
POLYNOMIAL: Method[Search, Attempt] = Method(Product.BOTH, _fit_polynomial, weight=0.8)
#: Most processes are either solved by the table or too large for it, so it may take the most.
TABLE: Method[Search, Attempt] = Method(Product.BOTH, _tabulate, weight=1.2)
TUNED: Method[Search, Attempt] = Method(Product.POLICY, _improve, _may_tune, 0.4)
