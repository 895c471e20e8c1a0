"""From a process to its best policy and its least bound."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np

from adp.errors import InputError, check_choice
from adp.markets.methods.method import Method
from adp.markets.simulator.evaluation import CHOOSING
from adp.models.arrays import Ints
from adp.models.dynamics.process import Process
from adp.processes.basis import check_size
from adp.processes.box import box_size, most_states
from adp.processes.certificate import Bound, uncapped_bounds
from adp.processes.evaluation import at_stake
from adp.processes.features import Feature
from adp.processes.fitting import Fit, fit_basis
from adp.processes.optimum import Solved, first_limits, grow, table_bound
from adp.processes.policy import ProcessPolicy
from adp.processes.priorities import RULES
from adp.processes.rule import Additive, Rule
from adp.processes.trials import Trial, remembered, rule_digest, tried
from adp.processes.tuning import (
    STAGES,
    has_decisions,
    improvements,
    max_pressure,
    tune,
    tuning_steps,
)
from adp.runtime.job import Job
from adp.runtime.progress import Step
from adp.runtime.status import worst_status

_TABLE_STATES, _CROWDING = 150_000, 1e-7
#: A table whose caps matter less than this needs no tuning.
_HARMLESS_CROWDING = 1e-3
_CHOOSING_PRECISION = 0.003
#: On two ordinary cores: the seconds of all but the tuning, and its steps times jumps in a second.
_USUAL_SECONDS, _WORK_A_SECOND = 50.0, 2.5e7
_LEAST_EFFORT, _MOST_EFFORT = 0.01, 10.0


@dataclass
class Findings:
    """What the search found. `trials` were made on the seeds for choosing, not for reporting."""

    best: Trial
    bounds: list[Bound] = field(default_factory=list)
    trials: list[Trial] = field(default_factory=list)
    statuses: list[str | None] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    #: The rounds of the last master LP, or of the one that gave `capped`.
    history: tuple[Step, ...] = ()
    #: A bound that holds only if the queues stop at these caps, which are below their own.
    capped: tuple[float, Ints] | None = None

    @property
    def status(self) -> str:
        """ "converged", or what cut some step short."""
        return worst_status([*self.statuses, *(bound.status for bound in self.bounds)])

    @property
    def bound(self) -> Bound | None:
        """The least certified bound."""
        proved = [bound for bound in self.bounds if math.isfinite(bound.value)]
        return min(proved, key=lambda bound: bound.value, default=None)

    def judge(self, name: str, rule: Rule, job: Job) -> Trial:
        """Evaluate a further policy, and note it."""
        process = self.best.policy.process
        events = float(np.clip(tuning_steps(process, 1) / 10, 3e6, 1.6e7))
        policy = ProcessPolicy(process, rule, name)
        self.trials.append(tried(policy, job, CHOOSING, events, _CHOOSING_PRECISION))
        return self.trials[-1]


def process_method(
    basis: str = "auto",
    degree: int | None = None,
    oracle: str = "auto",
    states: str | None = "auto",
    has_features: bool = False,
) -> Method:
    """Check a request. Any option of the master LP selects the polynomial basis."""
    if basis in ("ridge", "cluster", "neighbourhood"):
        raise InputError(f'The {basis} basis is for markets. A process takes "polynomial".')
    check_choice("basis", basis, ("auto", "polynomial"))
    named = degree is not None or has_features or {basis, oracle, states or "auto"} != {"auto"}
    return Method.of("polynomial" if named else "auto", degree, oracle, states)


def effort(process: Process, time_limit: float | None) -> float:
    """The share of the usual work that the limit leaves time for."""
    if time_limit is None or math.isinf(time_limit):
        return 1.0
    usual = _USUAL_SECONDS + tuning_steps(process, 1) * len(process.jumps) / _WORK_A_SECOND
    return min(max(time_limit / usual, _LEAST_EFFORT), _MOST_EFFORT)


def search(
    start: Trial, method: Method, own: Sequence[Feature], job: Job, tuned: bool = True
) -> Findings:
    """Go on from the best usual rule. Without `tuned`, a basis's greedy policy stands as it is."""
    process, found = start.policy.process, Findings(start)
    if method.degree:
        check_size(process, method.degree, len(own))
    job.progress.say("Proving a bound without caps")
    found.bounds += uncapped_bounds(process, job.share(0.35), method.degree)
    if not start.evaluation.settled and has_decisions(process):
        pressure = found.judge("max-pressure", max_pressure(process), job.share(0.1))
        found.best = max(start, pressure, key=_merit)
    if method.degree:
        fits = fit_basis(
            process, method, own, found.best.policy.rule, job.share(0.4 if tuned else 0.8)
        )
        fitted = _take_fits(found, fits, job)
        found.best = max(found.best, fitted, key=_merit) if tuned else fitted
    elif _tabulate(found, job.share(0.7)):
        return found
    if tuned and has_decisions(process) and not job.deadline.status:
        _improve(found, job)
    found.statuses.append(job.deadline.status)
    return found


def _merit(trial: Trial) -> tuple[bool, bool, float]:
    return trial.evaluation.merit


def _take_fits(found: Findings, fits: Sequence[Fit], job: Job) -> Trial:
    """Note the fits' bounds, and return the best of their policies."""
    process, found.history = found.best.policy.process, fits[-1].history
    for fit in fits:
        found.statuses.append(fit.status)
        found.warnings += [fit.warning] if fit.warning else []
        if fit.caps is not None and math.isfinite(fit.bound):
            found.history = fit.history
            if (fit.caps == process.caps).all():
                found.bounds.append(Bound(fit.name, fit.bound, box_size(fit.caps)))
            else:
                found.capped = fit.bound, fit.caps
    return max((found.judge(fit.name, fit.rule, job.share(0.3)) for fit in fits), key=_merit)


def _tabulate(found: Findings, job: Job) -> bool:
    """Solve a small process over a box of states. Says whether that leaves nothing to tune."""
    process, start = found.best.policy.process, found.best.policy.rule
    states = min(_TABLE_STATES * max(job.effort, 0.1), most_states(process))
    if (limits := first_limits(process, states)) is None:
        return False

    own = job.share(0.6)
    solved = remembered(
        own,
        "table",
        lambda: grow(process, limits, start, states, _CROWDING, own),
        Solved.to_entry,
        lambda entry: Solved.from_entry(process, entry),
    )
    if solved.is_cut.any():
        job.progress.say("Proving a bound from the table")
    found.bounds.append(table_bound(solved, job.share(0.7)))
    found.statuses.append(solved.run.status)
    trial = found.judge("policy iteration on a table", solved.rule, job)
    if found.best.clearly_beats(trial):
        return False
    found.best = trial
    harmless = (solved.crowding * solved.box.limits).max() < _HARMLESS_CROWDING
    return bool(harmless and solved.run.status == "converged" and trial.evaluation.settled)


def _improve(found: Findings, job: Job) -> None:
    """Tune in stages. A stage that clearly does harm is dropped."""
    process, current = found.best.policy.process, found.best
    # A usual rule's scores are only an order, and tuning needs them in money.
    is_usual = current.policy.name in (*RULES, "max-pressure")
    if is_usual:
        job.progress.say("Improving on the best usual rule")
        current = _first_step(found, job.share(0.2))
    for number, stage in enumerate(STAGES):
        if job.deadline.status or not current.evaluation.stable:
            break
        job.progress.say(f"Tuning, stage {number + 1} of {len(STAGES)}")
        own = job.share(stage.share / sum(later.share for later in STAGES[number:]))
        rule = _tuned(process, current.policy.rule, number, own.share(0.85))
        found.statuses.append(own.deadline.status)
        trial = found.judge(f"tuned, stage {number + 1}", rule, job)
        current = current if current.clearly_beats(trial) else trial
    if _merit(current) > _merit(found.best) if is_usual else current.clearly_beats(found.best):
        found.best = current


def _first_step(found: Findings, job: Job) -> Trial:
    """A step of policy iteration, made more cautious for as long as it does much harm."""
    start, trials = found.best.evaluation, []
    process = found.best.policy.process
    for rules in improvements(process, found.best.policy.rule, job):
        quick = replace(job, effort=job.effort / 5)
        trials += [found.judge("a start for the tuning", rule, quick) for rule in rules]
        best = reduce(lambda old, new: new if new.clearly_beats(old) else old, trials)
        if job.deadline.status or best.evaluation.profit > start.profit - 0.25 * at_stake(
            process, start
        ):
            break
    return best


def _tuned(process: Process, rule: Rule, number: int, job: Job) -> Rule:
    def restore(entry: list[Any]) -> Rule:
        arrays = (new.reshape(old.shape) for new, old in zip(entry, rule.additive, strict=True))
        return replace(rule, additive=Additive(*arrays))

    key = f"stage {number} from {rule_digest(rule)}"
    return remembered(
        job, key, lambda: tune(process, rule, number, job), lambda new: list(new.additive), restore
    )
