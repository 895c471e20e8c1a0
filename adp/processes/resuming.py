"""Work that goes through the checkpoint, so that `--resume` need not redo it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from adp.core.evaluation import Trial
from adp.processes.evaluation import Care, evaluate
from adp.processes.figures import ProcessEvaluation
from adp.processes.policy import ProcessPolicy
from adp.runtime.job import Job

T = TypeVar("T")


def recall_or_compute(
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


def try_policy(policy: ProcessPolicy, job: Job, purpose: int, care: Care) -> Trial:
    """A policy with its evaluation."""
    evaluation = recall_or_compute(
        job,
        f"evaluation {purpose} of {policy.rule.digest}, {care.events:g} events",
        lambda: evaluate(policy.process, policy.rule, job, purpose, care),
        ProcessEvaluation.to_entry,
        partial(ProcessEvaluation.from_entry, policy.process),
    )
    return Trial(policy, evaluation)
