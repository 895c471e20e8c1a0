"""Evaluating a policy where volumes follow a schedule, or differ from its forecast."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from adp.core.evaluation import REPORTING
from adp.markets.policies.policy import Part, Policy
from adp.markets.schedules.accounts import Accounts
from adp.markets.schedules.adapt import Adapter
from adp.markets.schedules.environment import Environment
from adp.markets.schedules.misspecified import MisspecifiedRule
from adp.markets.schedules.policy import ScheduledPolicy
from adp.markets.schedules.run import Run, Scenario, run_cycles
from adp.markets.simulator.evaluation import evaluate
from adp.markets.simulator.outcome import Evaluation
from adp.markets.simulator.replication import least_ticks
from adp.models.arrays import Floats
from adp.runtime.job import Job

_TICKS, _FEWEST_RUNS, _MOST_RUNS = 3e7, 4, 8
#: Python takes about as long to start a stretch as the kernel does for this many ticks.
_TICKS_A_START = 20_000
_MOST_WALKERS = 1000
#: In stretches. Only a cycle with hardly any arrivals needs more, and drift would then show.
_LONGEST_WARM_UP = 2000
_LOOKS_A_MEMORY = 100
_PATIENCES_TO_FORGET = 8
_FEWEST_MOMENTS, _MOST_MOMENTS, _SAMPLES = 32, 512, 100_000


def evaluate_in(
    environment: Environment,
    policy: Policy | ScheduledPolicy,
    job: Job,
    events: int | None = None,
    adapt: bool = False,
    purpose: int = REPORTING,
) -> Evaluation:
    """The policy's long-run figures in an environment. With `events`, from about that many arrivals."""
    if not adapt and isinstance(policy, Policy) and environment.plan is None:
        if policy.fluid is environment.mean:
            return evaluate(policy, job, events, purpose)
        parts = [
            Part(part.types, MisspecifiedRule(environment.part(part.types), part.rule))
            for part in environment.covered(policy)
        ]
        return evaluate(
            replace(policy, fluid=environment.mean, parts=tuple(parts)), job, events, purpose
        )
    return simulate_cycles(environment, policy, job, events, adapt, purpose)[0]


def simulate_cycles(
    environment: Environment,
    policy: Policy | ScheduledPolicy,
    job: Job,
    events: int | None = None,
    adapt: bool = False,
    purpose: int = REPORTING,
) -> tuple[Evaluation, Accounts]:
    """Simulate whole cycles in independent runs. With `adapt`, after the volumes are learnt."""
    adapter = Adapter(policy)
    adapt = adapt and adapter.memory < math.inf
    step = max(adapter.interval, adapter.memory / _LOOKS_A_MEMORY) if adapt else math.inf
    scenario = Scenario(policy, environment, _edges(environment, policy, step), adapt)
    lengths, cycle = np.diff(scenario.edges), float(scenario.edges[-1])
    paces = [sum(1 / setup.tick_lengths[0] for setup in setups) for setups in scenario.planned]
    ticks = max(float(lengths @ paces), 1.0)
    settling = max(_settling_time(environment, ticks / cycle), adapt * adapter.memory / 2)
    if settling < cycle and _forgets(environment) <= settling:
        warm_up = int(np.searchsorted(np.cumsum(lengths[::-1]), settling)) + 1
    else:
        most = _LONGEST_WARM_UP // len(lengths)
        warm_up = len(lengths) * max(min(math.ceil(settling / cycle), most), 1)
    warming = warm_up / len(lengths)
    starts = _TICKS_A_START * len(lengths) * len(scenario.planned[0])
    # Each walker learns on its own, so with `adapt` there is just one to a run.
    walkers = 1 if adapt else min(math.ceil(starts / ticks), _MOST_WALKERS)
    if events is None:
        wanted = _TICKS * job.effort * (1 + adapt) / (ticks + starts / walkers)
        wanted = max(wanted, _FEWEST_RUNS * max(warming, 1))
    else:
        wanted = events / max(environment.mean.rates.sum() * cycle, 1e-300)
    runs = int(np.clip(wanted / (walkers * max(2 * warming, 1)), _FEWEST_RUNS, _MOST_RUNS))
    walkers = int(np.clip(wanted / (runs * 2 * max(warming, 1)), 1, walkers))
    cycles = math.ceil(wanted / (runs * walkers))
    moments = int(np.clip(_SAMPLES / len(adapter.volumes), _FEWEST_MOMENTS, _MOST_MOMENTS))
    sizes = walkers, warm_up, cycles, moments * (purpose == REPORTING)
    tasks = [
        Run(scenario, (job.seed, purpose, n), *sizes, job.deadline, n > 1) for n in range(runs)
    ]
    found = [run for run in job.workers.map(run_cycles, tasks) if run]
    is_short = sum(run.cycles for run in found) < runs * walkers * cycles
    status = (job.deadline.status or "time_limit") if is_short else "ok"
    accounts = Accounts(scenario, found)
    return accounts.evaluation(status if all(r.is_warm for r in found) else "unsettled"), accounts


def _edges(environment: Environment, policy: Policy | ScheduledPolicy, longest: float) -> Floats:
    """Where in the cycle the policy or the environment changes, with no stretch over `longest`."""
    schedules = [
        market.schedule for market in (environment.market, policy.market) if market.schedule
    ]
    if not schedules:
        return np.array([0.0, longest if longest < math.inf else 1.0])
    own = policy.starts if isinstance(policy, ScheduledPolicy) else np.zeros(1)
    edges = np.union1d(own, [*schedules[0].starts, schedules[0].cycle])
    pieces = np.maximum(np.ceil(np.diff(edges) / longest), 1).astype(np.int64)
    cut = [np.linspace(edges[n], edges[n + 1], count, False) for n, count in enumerate(pieces)]
    return np.append(np.concatenate(cut), edges[-1])


def _forgets(environment: Environment) -> float:
    """The time by which whoever waits now has surely left."""
    slowest = environment.market.leaving_rates[environment.mean.trading].min(initial=math.inf)
    return _PATIENCES_TO_FORGET / slowest if slowest else math.inf


def _settling_time(environment: Environment, pace: float) -> float:
    """How long the queues take to forget that they started empty."""
    if not environment.mean.rates.any():
        return 0.0
    if _forgets(environment) < (environment.market.cycle or 0.0):
        return _forgets(environment)
    return min(
        least_ticks(environment.part(environment.mean.trading)) / (5 * pace), _forgets(environment)
    )
