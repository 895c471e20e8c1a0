"""Policies with their evaluations, the usual rules at their best settings, and resuming."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from adp.files.stored.document import digest
from adp.markets.simulator.averages import Estimate
from adp.markets.simulator.evaluation import REPORTING, TUNING
from adp.models.dynamics.process import Process
from adp.processes.evaluation import ProcessEvaluation, evaluate
from adp.processes.policy import ProcessPolicy
from adp.processes.priorities import THRESHOLDS, gated, priority_rule, rule_names
from adp.processes.rule import Rule
from adp.runtime.job import Job

T = TypeVar("T")

_THRESHOLD_EVENTS = 6e5
_BASELINE_EVENTS, _BASELINE_PRECISION = 2.5e7, 0.005


@dataclass(frozen=True, eq=False)
class Trial:
    """A policy with its evaluation."""

    policy: ProcessPolicy
    evaluation: ProcessEvaluation

    def clearly_beats(self, other: Trial) -> bool:
        """Whether it earns more, by more than noise and rounding could explain."""
        ours, theirs = self.evaluation, other.evaluation
        if ours.merit[:2] != theirs.merit[:2] or not ours.stable:
            return ours.merit > theirs.merit
        noise = math.hypot(ours.profit_error, theirs.profit_error) + 1e-9 * abs(ours.profit)
        return ours.profit > theirs.profit + noise


def remembered(
    job: Job,
    key: str,
    compute: Callable[[], T],
    store: Callable[[T], Any],
    restore: Callable[[Any], T],
) -> T:
    """The checkpoint's entry, or else a new result, which is kept unless it was cut short."""
    key = f"{key}, effort {job.effort:g}"
    if (found := job.checkpoint.read(key, restore)) is None:
        found = compute()
        if not job.deadline.status:
            job.checkpoint.put(key, store(found))
    return found


def rule_digest(rule: Rule) -> str:
    """A short name for a rule in a checkpoint."""
    return digest(*rule.additive, rule.bias, rule.limits)


def tried(policy: ProcessPolicy, job: Job, purpose: int, events: float, precision: float) -> Trial:
    """`evaluate`, through the checkpoint."""
    process = policy.process

    def restore(entry: dict[str, Any]) -> ProcessEvaluation:
        sizes = {"queue_lengths": len(process.queues), "event_rates": len(process.events)}
        lengths, rates = (
            Estimate(*(np.array(entry[key][part], float).reshape(n) for part in ("mean", "error")))
            for key, n in sizes.items()
        )
        figures = (entry["profit"], entry["profit_error"]) if entry["stable"] else ("-inf", "inf")
        profit, error = map(float, figures)
        return ProcessEvaluation(
            str(entry["status"]), profit, error, lengths, rates, int(entry["events"])
        )

    evaluation = remembered(
        job,
        f"evaluation {purpose} of {rule_digest(policy.rule)}, {events:g} events",
        lambda: evaluate(process, policy.rule, job, purpose, events, precision),
        ProcessEvaluation.to_json,
        restore,
    )
    return Trial(policy, evaluation)


def usual_policy(
    process: Process, name: str, job: Job, threshold: int | None = None
) -> ProcessPolicy:
    """A priority rule. Where a threshold applies and none is given, the best is found."""

    def built(level: int | None) -> ProcessPolicy:
        parameters = {"threshold": level} if gated(process).any() else {}
        return ProcessPolicy(process, priority_rule(process, name, level), name, parameters)

    if threshold is not None or not gated(process).any():
        return built(threshold)
    trials: list[Trial] = []
    for level in THRESHOLDS:
        trials.append(tried(built(level), job, TUNING, _THRESHOLD_EVENTS, 0.0))
        best = max(trials, key=lambda trial: trial.evaluation.merit)
        if job.deadline.status or (len(trials) > 3 and all(map(best.clearly_beats, trials[-3:]))):
            break
    return best.policy


def baselines(process: Process, job: Job) -> dict[str, Trial]:
    """The usual rules, each evaluated on seeds that its tuning never saw."""
    names, found = rule_names(process), {}
    for at, name in enumerate(names):
        own = job.share(1 / (len(names) - at))
        policy = usual_policy(process, name, own.share(0.5))
        found[name] = tried(policy, own, REPORTING, _BASELINE_EVENTS, _BASELINE_PRECISION)
    return found
