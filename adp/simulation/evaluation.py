"""A policy's profit with its interval: exact where the chain is small, simulated otherwise."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from adp.models.arrays import Floats
from adp.policies.policy import Policy
from adp.policies.rules.rule import UNBOUNDED, Rule
from adp.policies.rules.tabular import ByStateRule
from adp.runtime.job import Job
from adp.simulation.averages import Averages, convolved
from adp.simulation.enumeration import exact_averages
from adp.simulation.replication import Run, Setup, least_ticks, replicate

REPLICATIONS = 16
#: Seeds are (the user's seed, a purpose, …), so that no reported run was seen by the tuning.
REPORTING, TUNING, CHOOSING = range(3)

_MOST_STATES = 60_000
_MOST_TICKS = 2e8
_PROBE_TICKS = 20_000
_MOST_SNAPSHOTS, _TICKS_A_SNAPSHOT = 512, 25_000
_PRECISION = 0.002
_SIGNIFICANT = 4.0
_WIDEST_SPREAD = 0.25


@dataclass(frozen=True, eq=False)
class Estimate:
    """Figures with their 95% half-widths, which are 0 where a figure is exact."""

    mean: Floats
    error: Floats

    @classmethod
    def of(cls, samples: Floats) -> Estimate:
        """From independent samples along the first axis."""
        count = len(samples)
        if count == 1:
            return cls(samples[0], np.zeros_like(samples[0]))
        spread = (samples - samples[0]).std(axis=0, ddof=1) / math.sqrt(count)
        return cls(samples.mean(axis=0), stdtrit(count - 1, 0.975) * spread)

    def to_json(self) -> dict[str, Any]:
        """The figures as lists, with null for one that is undefined."""
        parts = {"mean": self.mean, "error": self.error}
        return {key: np.where(np.isnan(part), None, part).tolist() for key, part in parts.items()}  # type: ignore[call-overload]


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What a policy earns, and how its queues behave.

    `status` is "ok", "unsettled" (queues still drifted, so the figures are too hopeful),
    "unstable" (the profit is −∞), or why the runs were cut short. `losses` splits the loss into
    pricing, waiting and matching. `waiting` gives the distribution of the number of servers, and
    of customers, waiting.
    """

    status: str
    profit: float
    profit_error: float
    loss: float
    events: int
    losses: Estimate
    regrets: Estimate
    queue_lengths: Estimate
    waiting_times: Estimate
    match_rates: Estimate
    flows: Estimate
    waiting: tuple[Estimate, Estimate]

    @property
    def stable(self) -> bool:
        """Whether no queue was found to grow without limit."""
        return self.status != "unstable"

    @property
    def settled(self) -> bool:
        """Whether the figures can be taken as long-run ones."""
        return self.status not in ("unstable", "unsettled")

    @property
    def warnings(self) -> list[str]:
        """What a reader of the figures must know."""
        return {
            "ok": [],
            "unstable": [
                "The policy is unstable: its queues grow without limit, so it has no long-run "
                "profit. Cut the rates further, or set a buffer."
            ],
            "unsettled": [
                "The queues had not settled when the simulation ended, so the profit may be too "
                "hopeful, whatever its interval. Run `adp simulate` with more --events."
            ],
        }.get(self.status, ["The simulation was cut short, so its interval is wider than usual."])

    def to_json(self) -> dict[str, Any]:
        """The evaluation as plain data. An unstable policy's profit and loss are null."""
        arrays = ("queue_lengths", "waiting_times", "match_rates", "flows")
        figures = {"profit": self.profit, "profit_error": self.profit_error, "loss": self.loss}
        return {
            "status": self.status,
            "stable": self.stable,
            **(figures if self.stable else dict.fromkeys(figures)),
            "events": self.events,
            "losses": {"parts": ["pricing", "waiting", "matching"], **self.losses.to_json()},
            **{name: getattr(self, name).to_json() for name in arrays},
        }


def evaluate(
    policy: Policy, job: Job, events: int | None = None, purpose: int = REPORTING
) -> Evaluation:
    """Evaluate each part of a policy. With `events`, simulate about that many arrivals."""
    sizes = np.array([len(part.types) for part in policy.parts])
    runs = [
        _run(part.rule, job, (job.seed, purpose, at), events and events * size / sizes.sum())
        for at, (part, size) in enumerate(zip(policy.parts, sizes, strict=True))
    ]
    statuses = {_status(part.rule, run, job) for part, run in zip(policy.parts, runs, strict=True)}
    worst = ("unstable", "unsettled", "interrupted", "time_limit")
    return _summary(policy, runs, next((status for status in worst if status in statuses), "ok"))


def _run(rule: Rule, job: Job, seed: tuple[int, ...], events: float | None) -> list[Averages]:
    if events is None and not rule.is_unstable:
        states = len(rule.arrays[0]) if isinstance(rule, ByStateRule) else _MOST_STATES
        if (exact := exact_averages(rule, states)) is not None:
            return [exact]
    setup = Setup.of(rule)

    def simulate(ticks: float, stage: int) -> list[Averages]:
        each = math.ceil(ticks / REPLICATIONS)
        snapshots = min(_MOST_SNAPSHOTS, each // _TICKS_A_SNAPSHOT)
        runs = [
            Run(setup, (*seed, stage, n), each, snapshots, job.deadline)
            for n in range(REPLICATIONS)
        ]
        return job.workers.map(replicate, runs)

    if events is not None:
        probe = Run(setup, (*seed, 3), math.ceil(min(events / REPLICATIONS, _PROBE_TICKS)))
        return simulate(events / max(replicate(probe).arrivals / probe.ticks, 0.01), 0)
    # A pilot tells how long a run the wanted precision needs. It is not reported itself, since
    # stopping on a lucky estimate of the error would make the interval too narrow.
    least = REPLICATIONS * least_ticks(rule.fluid) * min(job.effort, 1)
    most = _MOST_TICKS * job.effort
    if least >= most / 2 or rule.is_unstable:
        return simulate(least, 1)
    pilot = simulate(least / 4, 1)
    if job.deadline.status:
        return pilot
    loss = Estimate.of(np.array([run.losses(rule.fluid).sum() for run in pilot]))
    needed = least / 4 * (loss.error / (_PRECISION * loss.mean)) ** 2 if loss.mean else 0
    return simulate(min(max(float(needed), least), most), 2)


def _status(rule: Rule, runs: Sequence[Averages], job: Job) -> str:
    if rule.is_unstable:
        return "unstable"
    drift = _drift(rule, runs) if len(runs) > 1 else None
    if not any(run.cut_short for run in runs):
        return drift or "ok"
    return "unsettled" if drift else job.deadline.status or "time_limit"


def _drift(rule: Rule, runs: Sequence[Averages]) -> str | None:
    """ "unstable" or "unsettled" if the runs have not forgotten that they started empty."""
    growth = Estimate.of(np.array([run.growth.sum() for run in runs]))
    levels = np.array([run.queues.sum() for run in runs])
    level = levels.mean()
    if growth.mean > max(_SIGNIFICANT / 2 * growth.error, 0.05 * level):
        # Queues that grow in proportion to time gain two thirds of their mean from half to half.
        runaway = growth.mean > 0.55 * level and (rule.buffers == UNBOUNDED).any()
        return "unstable" if runaway else "unsettled"
    # A slow random walk hides its growth in noise, but leaves the runs' long queues far apart.
    return "unsettled" if level > 1 and levels.std() > _WIDEST_SPREAD * level else None


def _summary(policy: Policy, runs: Sequence[Sequence[Averages]], status: str) -> Evaluation:
    fluid, graph = policy.fluid, policy.market.graph
    count = max(map(len, runs), default=1)
    regrets, queues = np.zeros((2, count, graph.size))
    flows = np.zeros((count, len(graph.ends)))
    waiting = [[np.ones(1)] * count, [np.ones(1)] * count]
    for part, part_runs in zip(policy.parts, runs, strict=True):
        regrets[:, part.types] = [run.regrets for run in part_runs]
        queues[:, part.types] = [run.queues for run in part_runs]
        flows[:, graph.links_among(part.types)] = [run.flows for run in part_runs]
        for side, n in np.ndindex(2, count):
            waiting[side][n] = convolved(
                waiting[side][n], part_runs[n % len(part_runs)].waiting[side]
            )
    parts = np.column_stack(
        [regrets.sum(axis=1), queues @ fluid.market.holding_costs, flows @ fluid.slack]
    )
    loss = Estimate.of(parts.sum(axis=1))
    total = math.inf if status == "unstable" else float(loss.mean)
    rates = np.array([graph.totals(run) for run in flows])
    return Evaluation(
        status=status,
        profit=fluid.value - total,
        profit_error=float(loss.error),
        loss=total,
        events=sum(run.arrivals for part_runs in runs for run in part_runs),
        losses=Estimate.of(parts),
        regrets=Estimate.of(regrets),
        queue_lengths=Estimate.of(queues),
        waiting_times=_ratio(queues, rates),
        match_rates=Estimate.of(rates),
        flows=Estimate.of(flows),
        waiting=(Estimate.of(_padded(waiting[0])), Estimate.of(_padded(waiting[1]))),
    )


def _ratio(tops: Floats, bottoms: Floats) -> Estimate:
    """Little's law, with an interval by the delta method. NaN for a type that is never matched."""
    bottom = np.where(bottoms.any(axis=0), bottoms.mean(axis=0), np.nan)
    ratio = tops.mean(axis=0) / bottom
    return Estimate.of(ratio + (tops - ratio * bottoms) / bottom)


def _padded(rows: Sequence[Floats]) -> Floats:
    longest = max(map(len, rows))
    return np.array([np.pad(row, (0, longest - len(row))) for row in rows])
