"""What a rule earns: exactly where it reaches few states, and otherwise by simulation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from adp.core.estimates import Estimate
from adp.core.evaluation import REPLICATIONS, REPORTING, drift_status, run_to_precision
from adp.models.dynamics.process import UNCAPPED, Process
from adp.processes.critic import fit_critic, moments
from adp.processes.episodes import simulate_episodes
from adp.processes.figures import ProcessEvaluation
from adp.processes.kernel import Sample, Wiring
from adp.processes.occupancy import exact_evaluation
from adp.processes.rule import Additive, BaseRule, FixedRule, usual_levels
from adp.processes.walk import (
    ProcessRun,
    ProcessWalk,
    RunAverages,
    blank_tally,
    replicate,
    step_cost,
    wire,
)
from adp.runtime.job import Job


@dataclass(frozen=True)
class Care:
    """How precise an evaluation should be, and what it may cost at an effort of 1.

    Attributes:
        events: The most events of a long-run average.
        precision: The half-width to aim at, as a share of the holding cost.
    """

    events: float
    precision: float


#: For the figure that is reported.
HEADLINE = Care(1.2e8, 0.002)
#: An episode's decision times its jumps costs this share of a long run's event.
_EPISODE_WORK = 5.0
#: Totals are asked for this much more precisely than averages: rivals differ by tenths of 1%.
_EPISODE_PRECISION = 0.1
#: The events of the runs that measure the noise, and the fewest of any evaluation.
_FIRST_EVENTS = 3.2e6
_LEAST_EVENTS = 1e5
#: The most steps, states kept of them, and states times queues, from which a critic is fitted.
_PILOT_STEPS = 2e6
_PILOT_SAMPLES = 15_000
_PILOT_LENGTHS = 360_000
#: A stable rule must recover, within twice so many steps, from queues this many times their means.
_SHOCK = 15
_SHOCK_STEPS = 200_000


def evaluate(
    process: Process, rule: BaseRule, job: Job, purpose: int = REPORTING, care: Care = HEADLINE
) -> ProcessEvaluation:
    """The rule's profit under the process's criterion, on the seeds of `purpose`."""
    if (exact := exact_evaluation(process, rule)) is not None:
        return exact
    if process.criterion.name != "average":
        work = _EPISODE_WORK * care.events
        precision = _EPISODE_PRECISION * care.precision
        return simulate_episodes(
            process, rule, job, purpose, None, rule.critic, work=work, precision=precision
        )
    assert isinstance(rule, FixedRule)
    seed = (job.seed, purpose)
    most = max(care.events * job.effort / step_cost(process, wire(process, rule)), _LEAST_EVENTS)
    least = min(_FIRST_EVENTS, most)
    critic = _critic(process, rule, seed, most / 8)
    runs: list[ProcessEvaluation] = []

    def run(events: float, stage: int) -> ProcessEvaluation:
        runs.append(_simulate(process, rule, critic, (*seed, stage), events, job))
        return runs[-1]

    def shortfall(first: ProcessEvaluation) -> float:
        if not first.settled:
            return float(np.sqrt(most / least if first.stable else 8))
        return first.profit_error / (care.precision * first.stake(process) or 1)

    if least == most:
        return run(most, 1)
    last = run_to_precision(run, shortfall, least, least, most, job)
    return last if last.events >= runs[0].events else replace(runs[0], status=last.status)


def simulate(
    process: Process, rule: BaseRule, job: Job, events: float, purpose: int = REPORTING
) -> ProcessEvaluation:
    """Simulate about so many events, however few the states."""
    if process.criterion.name != "average":
        return simulate_episodes(process, rule, job, purpose, None, rule.critic, events=events)
    assert isinstance(rule, FixedRule)
    seed = (job.seed, purpose)
    critic = _critic(process, rule, seed, events / 16)
    return _simulate(process, rule, critic, (*seed, 1), events, job)


def pilot(
    process: Process, rule: FixedRule, seed: tuple[int, ...], steps: float
) -> tuple[Sample, float, Additive]:
    """States that a rule visits, with the gain and the scores of the bias fitted to them."""
    samples = min(_PILOT_SAMPLES, int(steps) // 20 + 1, _PILOT_LENGTHS // len(process.queues))
    sample = replicate(
        ProcessRun(process, wire(process, rule), None, seed, int(steps), samples)
    ).sample
    return sample, *fit_critic(process, moments(process, sample))


def _critic(
    process: Process, rule: FixedRule, seed: tuple[int, ...], steps: float
) -> Additive | None:
    """The scores of a control variate, unless they would be too many."""
    if not usual_levels(process):
        return None
    return pilot(process, rule, (*seed, 0), min(steps, _PILOT_STEPS))[2]


def _simulate(
    process: Process,
    rule: FixedRule,
    critic: Additive | None,
    seed: tuple[int, ...],
    steps: float,
    job: Job,
) -> ProcessEvaluation:
    each = int(np.ceil(steps / REPLICATIONS))
    wiring = wire(process, rule)
    columns = critic and critic.columns()
    tasks = [
        ProcessRun(process, wiring, columns, (*seed, n), each, 0, job.deadline)
        for n in range(REPLICATIONS)
    ]
    runs = job.workers.map(replicate, tasks)
    growths, levels = np.transpose([(run.growth, run.queues.sum()) for run in runs])
    # Runs that came to rest differ in where they did, and have no more to forget.
    moving = any(run.flows.any() for run in runs)
    status = drift_status(growths, levels, not process.is_finite) if moving else None
    if any(run.cut_short for run in runs):
        status = "unsettled" if status else job.deadline.status or "time_limit"
    found = _summary(process, runs, status or "ok")
    if moving and not status and _runs_away(process, wiring, found, seed, min(each, _SHOCK_STEPS)):
        return _summary(process, runs, "unstable")
    return found


def _runs_away(
    process: Process, wiring: Wiring, found: ProcessEvaluation, seed: tuple[int, ...], steps: int
) -> bool:
    """Whether long queues grow longer still. A rule can do well for ages before it meets them."""
    if process.is_finite:
        return False
    shocked = (_SHOCK * found.queue_lengths.mean).astype(np.int64)
    start = np.where(process.tops < UNCAPPED, process.start, shocked)
    walk = ProcessWalk(process, wiring, None, (*seed, REPLICATIONS), start)
    totals = [int(start.sum()) + 100]
    for _ in range(2):
        walk.go(steps, blank_tally(process))
        totals.append(int(walk.queues.sum()))
    return totals[2] > max(3 * totals[0], 1.5 * totals[1])


def _summary(process: Process, runs: Sequence[RunAverages], status: str) -> ProcessEvaluation:
    profits = np.array([(run.profit, run.controlled) for run in runs])
    plain, controlled = Estimate.of(profits).error
    # The critic's drift has mean 0 only once the queues have settled.
    which = int(status not in ("unstable", "unsettled") and controlled < plain)
    rates = [np.bincount(process.owners, run.flows, len(process.events)) for run in runs]
    return ProcessEvaluation.of_runs(
        profits[:, which],
        sum(run.steps for run in runs),
        status,
        queue_lengths=Estimate.of(np.array([run.queues for run in runs])),
        event_rates=Estimate.of(np.array(rates)),
    )
