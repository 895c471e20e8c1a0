"""What `check`, `exact`, `solve`, `simulate` and `compare` do with a process.

Each takes the settings as `takes` has filled them in. Imports wait until they are needed, since
every job asks `is_process` first.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from adp.errors import InputError, check_choice
from adp.files.atomic import PathLike
from adp.files.processes import is_process_source, read_process
from adp.models.dynamics.process import Process
from adp.runtime import clock
from adp.runtime.settings import Settings, open_run

if TYPE_CHECKING:
    from adp.markets.methods.method import Method
    from adp.processes.features import Feature, FeatureLike
    from adp.processes.results import (
        ProcessCheck,
        ProcessOptimum,
        ProcessSimulation,
        ProcessSolution,
    )
    from adp.runtime.job import Job

_FEWEST_EVENTS, _MOST_EVENTS = 1000, 10**15
_HEADLINE_EVENTS, _HEADLINE_PRECISION = 1.2e8, 0.002


def load_process(source: PathLike) -> Process:
    """Read a process file.

    Args:
        source: The path of a TOML file with `[queues]` and `[events]`, or the name of a bundled
            process: "workshop", "help-desk" or "priced-stock".

    Returns:
        The `Process`, which `check`, `exact`, `solve`, `simulate` and `compare` take.

    Raises:
        InputError: With every fault of the file, each with its line. Also when no policy can
            carry the load.

    Example:
        >>> import adp
        >>> adp.load_process("workshop").resources
        ('lathe', 'booth')
    """
    return open_process(source, {})


def is_process(source: object) -> bool:
    """Whether a job was handed a process, a process file or a bundled process's name."""
    is_path = isinstance(source, str | os.PathLike)
    return isinstance(source, Process) or (is_path and is_process_source(source))  # type: ignore[arg-type]


def open_process(source: Any, settings: Settings) -> Process:
    """The process, changed by `scale`, `holding_cost` and `queue_cap`. Its load is checked."""
    from adp.processes.load import check_load

    process = source if isinstance(source, Process) else read_process(source)
    cost, cap = settings.get("holding_cost"), settings.get("queue_cap", "file")
    changes = ({} if cost is None else {"holding_cost": cost}) | (
        {} if cap == "file" else {"queue_cap": cap}
    )
    process = process.changed(**changes).scaled(settings.get("scale", 1.0))
    check_load(process)
    return process


def refuse_market_options(**options: object) -> None:
    """Raise for the first of these options that is set."""
    for name, value in options.items():
        if value is not None and value is not False:
            raise InputError(
                f"--{name.replace('_', '-')} is for markets, not processes. Leave it out."
            )


def check_process(source: Any, settings: Settings) -> ProcessCheck:
    """`check`."""
    from adp.processes.load import check_load
    from adp.processes.results import ProcessCheck

    process = open_process(source, settings)
    return ProcessCheck(process, check_load(process))


def exact_process(source: Any, method: str, settings: Settings) -> ProcessOptimum:
    """`exact`."""
    process = open_process(source, settings)
    with open_run(settings | {"workers": 1}) as job:
        return process_optimum(process, job, method)


def process_optimum(
    process: Process, job: Job, method: str = "policy-iteration", most_states: float = float("inf")
) -> ProcessOptimum:
    """`exact` within a job. A process that is too large is refused at once."""
    from adp.processes.exact import optimum
    from adp.processes.results import ProcessOptimum

    started = clock.now()
    return ProcessOptimum.of(optimum(process, job, method, most_states), method, started)


def solve_process(
    source: Any,
    basis: str,
    degree: int | None,
    oracle: str,
    states: str,
    features: FeatureLike | Sequence[FeatureLike] | None,
    settings: Settings,
) -> ProcessSolution:
    """`solve`."""
    from adp.processes.basis import check_size
    from adp.processes.features import read_features
    from adp.processes.search import effort, process_method

    process = open_process(source, settings)
    own = read_features(features, process.names)
    method = process_method(basis, degree, oracle, states, bool(own))
    check_size(process, method.degree or 1, len(own))
    probe = np.minimum(
        np.random.default_rng(0).integers(0, 20, (20, len(process.caps))), process.caps
    )
    subject = (process_data(process), method.key, [feature.at(probe) for feature in own])
    with open_run(settings, "solve", *subject) as job:
        job = replace(job, effort=effort(process, settings["time_limit"]))
        return process_solution(process, method, job, own)


def process_data(process: Process) -> str:
    """What a checkpoint of a process depends on."""
    return repr((process.queues, process.events))


def process_solution(
    process: Process, method: Method, job: Job, own: Sequence[Feature] = (), tuned: bool = True
) -> ProcessSolution:
    """`solve` within a job. Without `tuned`, the policy is the basis's greedy one, however poor."""
    from adp.markets.simulator.evaluation import REPORTING
    from adp.processes.results import ProcessSolution
    from adp.processes.search import search
    from adp.processes.trials import baselines, tried
    from adp.runtime.status import worst_status

    started = clock.now()
    job.progress.say("Evaluating the usual rules, to compare with")
    usual = baselines(process, replace(job.share(0.2), effort=min(job.effort, 1 if tuned else 0.2)))
    start = max(usual.values(), key=lambda trial: trial.evaluation.merit)
    found = search(start, method, own, job.share(0.85), tuned)
    job.progress.say("Evaluating the policy")
    best = found.best
    if best is not start:
        events = _HEADLINE_EVENTS if tuned else _HEADLINE_EVENTS / 8
        best = tried(best.policy, job, REPORTING, events, _HEADLINE_PRECISION)
    if (
        tuned
        and start.evaluation.merit > best.evaluation.merit
        and (best.evaluation.events or start.clearly_beats(best))
    ):
        best = start
    cut_short = [trial.evaluation.status for trial in (best, *usual.values())]
    status = worst_status([found.status, job.deadline.status, *cut_short])
    seconds = clock.now() - started
    return ProcessSolution(best.policy, best.evaluation, seconds, status, method, found, usual)


def simulate_process(
    source: Any, policy: Any, threshold: Any, events: float | None, settings: Settings
) -> ProcessSimulation:
    """`simulate`. The policy is a `ProcessPolicy`, its file, a usual rule's name, or None."""
    from adp.markets.serving.loading import load_policy
    from adp.processes import evaluation
    from adp.processes.policy import ProcessPolicy
    from adp.processes.priorities import RULES, gated, rule_names
    from adp.processes.results import ProcessSimulation
    from adp.processes.rule import LEVELS
    from adp.processes.trials import usual_policy

    process = open_process(source, settings)
    if events is not None and not (
        isinstance(events, Real) and _FEWEST_EVENTS <= events <= _MOST_EVENTS
    ):
        raise InputError(f"events is {events}. Give a number from {_FEWEST_EVENTS:,} to 1e15.")
    policy = rule_names(process)[0] if policy is None else policy
    is_named = isinstance(policy, str) and policy in RULES
    if isinstance(policy, str | os.PathLike) and not is_named:
        if not (os.path.lexists(policy) or any(mark in os.fspath(policy) for mark in "./\\")):
            check_choice("policy", policy, list(RULES))
        policy = load_policy(policy)
    if not (is_named or isinstance(policy, ProcessPolicy)):
        raise InputError(
            f"That policy is not for a process. Give one of {', '.join(RULES)}, or solve."
        )
    if threshold is not None and not (is_named and gated(process).any()):
        raise InputError("--threshold does not apply to this policy on this process. Leave it out.")
    if threshold is not None and not (
        np.ndim(threshold) == 0 and threshold in range(1, LEVELS + 1)
    ):
        raise InputError(f"The threshold is {threshold}. Give a whole number from 1 to {LEVELS}.")
    with open_run(settings) as job:
        started = clock.now()
        if is_named:
            policy = usual_policy(process, policy, job.share(0.5), threshold and int(threshold))
        policy.check(process)
        job.progress.say("Evaluating the policy")
        if events is None:
            found = evaluation.evaluate(process, policy.rule, job)
        else:
            found = evaluation.simulate(process, policy.rule, job, events)
        return ProcessSimulation(replace(policy, process=process), found, clock.now() - started)
