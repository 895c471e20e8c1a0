"""What a rule earns: exactly where it reaches few states, and otherwise by simulation."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adp.core.chains.multigrid import GridChain
from adp.markets.simulator.averages import Estimate, plain
from adp.markets.simulator.evaluation import REPLICATIONS, REPORTING, drift_status
from adp.models.arrays import Floats, Ints
from adp.models.dynamics.process import UNCAPPED, Process
from adp.models.dynamics.process_kernel import act
from adp.processes.box import box_size, most_states, reached, shrunk
from adp.processes.critic import fit_critic, moments
from adp.processes.kernel import Sample
from adp.processes.rule import Additive, Rule
from adp.processes.walk import Averages, Run, Walk, blank_tally, replicate
from adp.runtime.job import Job
from adp.solvers.errors import SolverError

_STATES_TRIED, _MOST_STATES = 5000, 100_000
_PILOT_STEPS, _LEAST_STEPS = 400_000, 3_200_000
_PILOT_SAMPLES = 15_000
#: A stable rule must recover from queues this many times their means.
_SHOCK, _SHOCK_STEPS = 15, 200_000

_WARNINGS = {
    "unstable": "The queues grow without end under this policy, so it has no long-run profit.",
    "unsettled": "The queues had not settled when the runs ended, so the figures may be too good. "
    "Simulate more events.",
}


@dataclass(frozen=True, eq=False)
class ProcessEvaluation:
    """Long-run averages from empty queues, with 95% half-widths, which are 0 if `events` is.

    `status` is "ok", "unstable", "unsettled", "time_limit" or "interrupted". `queue_lengths` is by
    queue and `event_rates` by event, in the order of the process.
    """

    status: str
    profit: float
    profit_error: float
    queue_lengths: Estimate
    event_rates: Estimate
    events: int

    @property
    def stable(self) -> bool:
        """False if the queues were seen to grow without end."""
        return self.status != "unstable"

    @property
    def settled(self) -> bool:
        """Whether the runs forgot that they started empty."""
        return self.status not in _WARNINGS

    @property
    def warnings(self) -> list[str]:
        """What a reader of the figures must know."""
        return [_WARNINGS[self.status]] if self.status in _WARNINGS else []

    @property
    def merit(self) -> tuple[bool, bool, float]:
        """Greater for the better policy."""
        return self.stable, self.settled, self.profit

    def to_json(self) -> dict[str, Any]:
        """The evaluation as plain data. An unstable policy's profit is null."""
        return {
            "status": self.status,
            "stable": self.stable,
            "profit": plain(self.profit),
            "profit_error": plain(self.profit_error),
            "events": self.events,
            "queue_lengths": self.queue_lengths.to_json(),
            "event_rates": self.event_rates.to_json(),
        }


def evaluate(
    process: Process,
    rule: Rule,
    job: Job,
    purpose: int = REPORTING,
    most_events: float = 2e8,
    precision: float = 0.002,
) -> ProcessEvaluation:
    """Aim at a half-width of `precision` times the holding cost, within `most_events`·effort."""
    if (exact := exact_evaluation(process, rule)) is not None:
        return exact
    seed, most = (job.seed, purpose), max(most_events * job.effort, 1e5)
    least = min(_LEAST_STEPS, most)
    critic = pilot(process, rule, (*seed, 0), min(most / 8, _PILOT_STEPS * 5))[2]
    first = _simulate(process, rule, critic, (*seed, 1), least, job)
    if least == most or job.deadline.status:
        return first
    # The first runs only size the second: to stop on a lucky error would narrow the interval.
    needed = least * (first.profit_error / (precision * at_stake(process, first) or 1)) ** 2
    needed = needed if first.settled else most if first.stable else 8 * least
    second = _simulate(process, rule, critic, (*seed, 2), min(max(needed, least), most), job)
    return second if second.events >= first.events else replace(first, status=second.status)


def at_stake(process: Process, run: ProcessEvaluation) -> float:
    """The holding cost, or where there is none the profit: what differences are measured by."""
    return abs(float(run.queue_lengths.mean @ process.holding_costs)) or abs(run.profit)


def simulate(process: Process, rule: Rule, job: Job, events: float) -> ProcessEvaluation:
    """Simulate about so many events, however few the states."""
    seed = (job.seed, REPORTING)
    critic = pilot(process, rule, (*seed, 0), min(events / 16, _PILOT_STEPS * 5))[2]
    return _simulate(process, rule, critic, (*seed, 1), events, job)


def pilot(
    process: Process, rule: Rule, seed: tuple[int, ...], steps: float
) -> tuple[Sample, float, Additive]:
    """States that a rule visits, with the gain and the scores of the bias fitted to them."""
    samples = min(_PILOT_SAMPLES, int(steps) // 20 + 1)
    sample = replicate(Run(process, rule, None, seed, int(steps), samples)).sample
    return sample, *fit_critic(process, moments(process, sample))


def _simulate(
    process: Process, rule: Rule, critic: Additive, seed: tuple[int, ...], steps: float, job: Job
) -> ProcessEvaluation:
    each = math.ceil(steps / REPLICATIONS)
    tasks = [
        Run(process, rule, critic, (*seed, n), each, 0, job.deadline) for n in range(REPLICATIONS)
    ]
    runs = job.workers.map(replicate, tasks)
    growths, levels = np.transpose([(run.growth, run.queues.sum()) for run in runs])
    # Runs that came to rest differ in where they did, and have no more to forget.
    moving = any(run.flows.any() for run in runs)
    status = drift_status(growths, levels, not process.is_finite) if moving else None
    if any(run.cut_short for run in runs):
        status = "unsettled" if status else job.deadline.status or "time_limit"
    found = _summary(process, runs, status or "ok")
    if moving and not status and _runs_away(process, rule, found, seed, min(each, _SHOCK_STEPS)):
        return _summary(process, runs, "unstable")
    return found


def _runs_away(
    process: Process, rule: Rule, found: ProcessEvaluation, seed: tuple[int, ...], steps: int
) -> bool:
    """Whether long queues grow longer still. A rule can do well for ages before it meets them."""
    if process.is_finite:
        return False
    means = found.queue_lengths.mean
    start = np.where(process.caps < UNCAPPED, means, _SHOCK * means).astype(np.int64)
    walk = Walk(process, rule, None, (*seed, REPLICATIONS), start)
    totals = [int(start.sum()) + 100]
    for _ in range(2):
        walk.go(steps, blank_tally(process))
        totals.append(int(walk.queues.sum()))
    return totals[2] > max(3 * totals[0], 1.5 * totals[1])


def _summary(process: Process, runs: Sequence[Averages], status: str) -> ProcessEvaluation:
    profits = Estimate.of(np.array([(run.profit, run.controlled) for run in runs]))
    # The critic's drift has mean 0 only once the queues have settled.
    which = int(status not in _WARNINGS and profits.error[1] < profits.error[0])
    owners = np.array([[e is event for event in process.events] for e, _ in process.jumps])
    stable = status != "unstable"
    return ProcessEvaluation(
        status=status,
        profit=float(profits.mean[which]) if stable else -math.inf,
        profit_error=float(profits.error[which]) if stable else math.inf,
        queue_lengths=Estimate.of(np.array([run.queues for run in runs])),
        event_rates=Estimate.of(np.array([run.flows @ owners for run in runs])),
        events=sum(run.steps for run in runs),
    )


def exact_evaluation(process: Process, rule: Rule) -> ProcessEvaluation | None:
    """From the stationary distribution; None if the rule reaches too many states."""
    limits = shrunk(process.caps, _STATES_TRIED)
    whole = process.caps if process.is_finite or not rule.bias.size else rule.limits
    if box_size(whole) <= min(_MOST_STATES, most_states(process)):
        limits = whole
    if not limits.any():
        return None
    shape = tuple(limits + 1)
    states = np.stack(np.unravel_index(np.arange(box_size(limits)), shape), axis=1)
    flows, rewards = act(process.dynamics, states, rule.scores(process, states))
    targets, leaves = np.empty(flows.shape, np.int64), np.zeros(len(states), bool)
    for at, step in enumerate(process.steps):
        targets[:, at] = np.ravel_multi_index(tuple((states + step).T), shape, mode="clip")
        leaves |= (flows[:, at] > 0) & (states + step > limits).any(axis=1)
    kept = reached(targets, flows > 0)
    if leaves[kept].any():
        return None
    own = np.where(flows[kept] > 0, targets[kept], kept[:, None])
    try:
        shares = GridChain(flows[kept], np.searchsorted(kept, own), states[kept]).distribution()
    except SolverError:
        return None
    return from_distribution(process, shares, states[kept], flows[kept], rewards[kept])


def from_distribution(
    process: Process, shares: Floats, states: Ints, flows: Floats, rewards: Floats
) -> ProcessEvaluation:
    """The averages over states that hold these shares of the time."""
    profit, sample = float(shares @ rewards), Sample(states, flows, rewards, shares)
    return _summary(
        process, [Averages(profit, profit, shares @ states, shares @ flows, sample)], "ok"
    )
