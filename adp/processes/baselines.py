"""The usual rules at their best settings."""

from __future__ import annotations

from functools import partial

from adp.core.evaluation import TUNING, Trial
from adp.core.problem import Baseline
from adp.models.dynamics.process import Process
from adp.processes.evaluation import Care
from adp.processes.policy import ProcessPolicy
from adp.processes.priorities import RULES, gated, priority_rule, rule_names, thresholds
from adp.processes.resuming import try_policy
from adp.runtime.job import Job

#: For choosing a threshold. Neighbouring ones share their random numbers, so this is enough.
_THRESHOLD_CARE = Care(6e5, 0.0)
#: The search ends once so many thresholds in a row are clearly worse than the best.
_PATIENCE = 3


def priority_baselines(process: Process) -> dict[str, Baseline]:
    """Every priority rule. Those that differ on this process come first, and are compared."""
    distinct = rule_names(process)
    settings = ("threshold",) if gated(process).any() else ()
    return {
        name: Baseline(
            RULES[name], partial(usual_policy, process, name), settings, name in distinct
        )
        for name in (*distinct, *RULES)
    }


def usual_policy(
    process: Process, name: str, job: Job, threshold: int | None = None
) -> ProcessPolicy:
    """A priority rule. Where a threshold applies and none is given, the best is found."""

    def build(level: int | None) -> ProcessPolicy:
        parameters = {"threshold": level} if gated(process).any() else {}
        return ProcessPolicy(process, priority_rule(process, name, level), name, parameters)

    if threshold is not None or not gated(process).any():
        return build(threshold)
    trials: list[Trial] = []
    for level in thresholds(process):
        trials.append(try_policy(build(level), job, TUNING, _THRESHOLD_CARE))
        best = max(trials, key=lambda trial: trial.evaluation.merit)
        is_past = len(trials) > _PATIENCE and all(map(best.clearly_beats, trials[-_PATIENCE:]))
        if job.deadline.status or is_past:
            break
    policy: ProcessPolicy = best.policy
    return policy
