"""A policy's profit with its interval: exact where the chain is small, simulated otherwise."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from adp.core.estimates import Estimate
from adp.core.evaluation import (
    REPLICATIONS,
    REPORTING,
    drift_status,
    run_to_precision,
)
from adp.markets.policies.policy import Policy
from adp.markets.policies.rules.rule import UNBOUNDED, Rule
from adp.markets.policies.rules.tabular import ByStateRule
from adp.markets.simulator.averages import Averages
from adp.markets.simulator.control import controlled, has_control, settling_ticks
from adp.markets.simulator.enumeration import exact_averages
from adp.markets.simulator.ledger import losses
from adp.markets.simulator.outcome import MarketEvaluation, summary
from adp.markets.simulator.replication import Run, Setup, replicate
from adp.runtime.job import Job

__all__ = ["MarketEvaluation", "evaluate"]

#: Gives a rule's setup and its number of ticks, so that several policies can share their ticks.
Pace = Callable[[Rule], tuple[Setup, float]]

#: So many types average their own noise, so half the runs will do. A rule without a control variate
#: needs longer runs to settle, and is seldom the one offered, so it saves them sooner.
_MANY_TYPES = 2000
_MANY_TYPES_WITHOUT_CONTROL = 400
_MOST_STATES = 60_000
_MOST_TICKS = 2e8
_PROBE_TICKS = 20_000
_CASH_TICKS = 1e7
_FEWEST_SNAPSHOTS = 16
_MOST_SNAPSHOTS = 512
# A sample is one type in one snapshot. Reading its price takes as long as several ticks.
_TICKS_A_SAMPLE = 300
_MOST_SAMPLES = 100_000
_PRECISION = 0.002


def evaluate(
    policy: Policy,
    job: Job,
    events: int | None = None,
    purpose: int = REPORTING,
    precision: float = _PRECISION,
    pace: Pace | None = None,
) -> MarketEvaluation:
    """Evaluate each part of a policy. With `events`, simulate about that many arrivals.

    Without, a simulation aims at an interval of `precision` times the loss. On an impatient market,
    the figures in cash are NaN for any `purpose` but REPORTING.
    """
    sizes = np.array([len(part.types) for part in policy.parts])
    is_controlled = any(has_control(part.rule) for part in policy.parts)
    many = _MANY_TYPES if is_controlled else _MANY_TYPES_WITHOUT_CONTROL
    count = REPLICATIONS // 2 if sizes.sum() > many and not pace else REPLICATIONS
    counted = [events and events * share for share in sizes / sizes.sum()]
    runs = [
        _run(part.rule, job, (job.seed, purpose, at), count, own, precision, pace)
        for at, (part, own) in enumerate(zip(policy.parts, counted, strict=True))
    ]
    statuses = {_status(part.rule, run, job) for part, run in zip(policy.parts, runs, strict=True)}
    worst = ("unstable", "unsettled", "interrupted", "time_limit")
    status = next((status for status in worst if status in statuses), "ok")
    parts = [(part.types, part.rule.fluid) for part in policy.parts]
    return summary(policy.fluid, parts, runs, status)


def _run(
    rule: Rule,
    job: Job,
    seed: tuple[int, ...],
    count: int,
    events: float | None,
    precision: float,
    pace: Pace | None,
) -> list[Averages]:
    exact = None
    cash = seed[1] == REPORTING and rule.fluid.market.is_impatient
    if events is None and not rule.is_unstable:
        states = len(rule.arrays[0]) if isinstance(rule, ByStateRule) else _MOST_STATES
        if (exact := exact_averages(rule, states)) is not None and not cash:
            return [exact]
    setup, paced_ticks = pace(rule) if pace else (Setup.of(rule), 0)

    def simulate(ticks: float, stage: int) -> list[Averages]:
        each = math.ceil(ticks / count)
        size = len(setup.chances)
        wanted = max(each // (_TICKS_A_SAMPLE * size), _FEWEST_SNAPSHOTS)
        snapshots = min(wanted, _MOST_SNAPSHOTS, max(_MOST_SAMPLES // size, 4))
        runs = [
            Run(setup, (*seed, stage, n), each, snapshots, job.deadline, cash) for n in range(count)
        ]
        return job.workers.map(partial(controlled, rule), runs)

    least = count * settling_ticks(rule) * min(job.effort, 1)
    if exact is not None:
        # Quotes are no part of the chain's state, so only what they add to the cash is simulated.
        runs = simulate(max(_CASH_TICKS * min(job.effort, 1), least), 0)
        return [replace(exact, surges=run.surges) for run in runs]
    if pace:
        return simulate(paced_ticks, 0)
    if events is not None:
        probe = Run(setup, (*seed, 3), math.ceil(min(events / count, _PROBE_TICKS)))
        return simulate(events / max(replicate(probe).arrivals / probe.ticks, 0.01), 0)
    most = _MOST_TICKS * job.effort
    if least >= most / 2 or rule.is_unstable:
        return simulate(least, 1)

    def shortfall(pilot: list[Averages]) -> float:
        loss = Estimate.of(np.array([losses(rule.fluid, run).sum() for run in pilot]))
        return float(loss.error / (precision * loss.mean)) if loss.mean else 0.0

    return run_to_precision(simulate, shortfall, least / 4, least, most, job)


def _status(rule: Rule, runs: Sequence[Averages], job: Job) -> str:
    if rule.is_unstable:
        return "unstable"
    drifted = drift(rule, runs) if len(runs) > 1 else None
    if not any(run.cut_short for run in runs):
        return drifted or "ok"
    return "unsettled" if drifted else job.deadline.status or "time_limit"


def drift(rule: Rule, runs: Sequence[Averages]) -> str | None:
    """The `drift_status` of a market's runs."""
    growths, levels = np.transpose([(run.growth.sum(), run.queues.sum()) for run in runs])
    endless = (rule.buffers == UNBOUNDED) & (rule.fluid.market.leaving_rates == 0)
    return drift_status(growths, levels, bool(endless.any()))
