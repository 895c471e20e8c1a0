"""Evaluating a policy where volumes follow a schedule, or differ from its forecast."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from adp.core.evaluation import REPORTING
from adp.markets.policies.policy import Part, Policy
from adp.markets.schedules.accounts import Accounts
from adp.markets.schedules.adapt import Adapter
from adp.markets.schedules.environment import Environment
from adp.markets.schedules.misspecified import MisspecifiedRule
from adp.markets.schedules.policy import ScheduledPolicy
from adp.markets.schedules.run import CycleRun, Itinerary, run_cycles
from adp.markets.simulator.evaluation import evaluate
from adp.markets.simulator.outcome import MarketEvaluation
from adp.markets.simulator.replication import least_ticks
from adp.models.arrays import Floats
from adp.runtime.job import Job


@dataclass(frozen=True)
class _Tuning:
    #: The ticks of an evaluation at an effort of 1: a few seconds.
    ticks: float = 3e7
    #: Each run pays for a warm-up, so they are few. A choice or a tuning needs no tight interval.
    fewest_runs: int = 4
    fewest_unreported_runs: int = 2
    most_runs: int = 8
    #: Python takes about as long to start a stretch as the kernel does for this many ticks.
    ticks_a_start: int = 20_000
    most_walkers: int = 1000
    #: In stretches. Only a cycle with hardly any arrivals needs more, and drift would then show.
    longest_warm_up: int = 2000
    #: Learnt volumes are updated this often within the time that they are remembered for.
    looks_a_memory: int = 100
    #: After this many mean patiences, 0.03% of those who waited are left.
    patiences_to_forget: int = 8
    #: A run records this many prices, in as many moments as the two limits allow.
    prices: int = 100_000
    fewest_moments: int = 32
    most_moments: int = 512


_TUNING = _Tuning()


def evaluate_in(
    environment: Environment,
    policy: Policy | ScheduledPolicy,
    job: Job,
    events: int | None = None,
    adapt: bool = False,
    purpose: int = REPORTING,
) -> MarketEvaluation:
    """The policy's long-run figures. With `events`, from about that many arrivals."""
    if adapt or isinstance(policy, ScheduledPolicy) or environment.plan:
        return simulate_cycles(environment, policy, job, events, adapt, purpose)[0]
    if policy.fluid is not environment.mean:
        parts = [
            Part(part.types, MisspecifiedRule(environment.part(part.types), part.rule))
            for part in environment.covered(policy)
        ]
        policy = replace(policy, fluid=environment.mean, parts=tuple(parts))
    return evaluate(policy, job, events, purpose)


def simulate_cycles(
    environment: Environment,
    policy: Policy | ScheduledPolicy,
    job: Job,
    events: int | None = None,
    adapt: bool = False,
    purpose: int = REPORTING,
) -> tuple[MarketEvaluation, Accounts]:
    """Simulate whole cycles in independent runs. With `adapt`, after the volumes are learnt."""
    adapter = Adapter(policy) if adapt and policy.fluid.rates.any() else None
    step = max(adapter.interval, adapter.memory / _TUNING.looks_a_memory) if adapter else math.inf
    itinerary = Itinerary(policy, environment, _edges(environment, policy, step), bool(adapter))
    tasks = _runs(itinerary, adapter.memory / 2 if adapter else 0.0, job, events, purpose)
    found = [run for run in job.workers.map(run_cycles, tasks) if run]
    status = "ok"
    if not all(run.is_warm for run in found):
        status = "unsettled"
    elif sum(run.cycles for run in found) < sum(task.walkers * task.cycles for task in tasks):
        status = job.deadline.status or "time_limit"
    accounts = Accounts(itinerary, found)
    return accounts.evaluation(status), accounts


def _runs(
    itinerary: Itinerary, learning_time: float, job: Job, events: int | None, purpose: int
) -> list[CycleRun]:
    """Share the job's effort, or the `events`, among runs, their walkers and their cycles."""
    environment = itinerary.environment
    lengths = np.diff(itinerary.edges)
    cycle = float(itinerary.edges[-1])
    setups = [stretch.setups for stretch in itinerary.stretches]
    paces = [sum(1 / setup.tick_lengths[0] for setup in own) for own in setups]
    ticks_a_cycle = max(float(lengths @ paces), 1.0)
    settling = max(_settling_time(environment, ticks_a_cycle / cycle), learning_time)
    # A stock that is carried for long needs a whole cycle of warm-up, if there is time for one.
    if settling < cycle and (_forgetting_time(environment) <= settling or job.deadline.status):
        warm_up = int(np.searchsorted(np.cumsum(lengths[::-1]), settling)) + 1
    else:
        most = _TUNING.longest_warm_up // len(lengths)
        warm_up = len(lengths) * max(min(math.ceil(settling / cycle), most), 1)
    warming = max(warm_up / len(lengths), 1)
    overhead = _TUNING.ticks_a_start * len(lengths) * len(setups[0])
    # Each walker learns on its own, so with `adapt` there is just one to a run.
    walkers = min(math.ceil(overhead / ticks_a_cycle), _TUNING.most_walkers)
    walkers = 1 if itinerary.adapt else max(walkers, 1)
    needs_interval = purpose == REPORTING or environment.market.has_goals
    fewest = _TUNING.fewest_runs if needs_interval else _TUNING.fewest_unreported_runs
    if events is None:
        ticks = _TUNING.ticks * job.effort * (1 + itinerary.adapt)
        walkers = int(np.clip(ticks / (2 * fewest * warming * ticks_a_cycle), 1, walkers))
        # The counted cycles are at least a quarter of the warm-up, so that a drift can show.
        least = fewest * warming * max(walkers / 4, 1)
        laps = max(ticks / (ticks_a_cycle + overhead / walkers), least)
    else:
        laps = events / (environment.mean.rates.sum() * cycle or math.inf)
        walkers = int(np.clip(laps / (2 * fewest * warming), 1, walkers))
    runs = int(np.clip(laps / (2 * walkers * warming), fewest, _TUNING.most_runs))
    cycles = max(round(laps / (runs * walkers)), 1) if setups[0] else 1
    moments = _TUNING.prices / len(environment.market.types)
    moments = int(np.clip(moments, _TUNING.fewest_moments, _TUNING.most_moments))
    sizes = (walkers, warm_up, cycles, moments * (purpose == REPORTING))
    return [
        CycleRun(itinerary, (job.seed, purpose, n), *sizes, job.deadline, is_spare=n > 1)
        for n in range(runs)
    ]


def _edges(environment: Environment, policy: Policy | ScheduledPolicy, longest: float) -> Floats:
    """Where in the cycle the policy or the volumes change, with no stretch over `longest`."""
    schedule = environment.market.schedule or policy.market.schedule
    if schedule is None:
        return np.array([0.0, longest if longest < math.inf else 1.0])
    own = policy.takeovers if isinstance(policy, ScheduledPolicy) else np.zeros(1)
    edges = np.union1d(own, [*schedule.starts, schedule.cycle])
    pieces = np.maximum(np.ceil(np.diff(edges) / longest), 1).astype(np.int64)
    cut = [np.linspace(edges[n], edges[n + 1], count, False) for n, count in enumerate(pieces)]
    return np.append(np.concatenate(cut), edges[-1])


def _forgetting_time(environment: Environment) -> float:
    """The time by which whoever waits now has surely left."""
    slowest = environment.market.leaving_rates[environment.mean.trading].min(initial=math.inf)
    return _TUNING.patiences_to_forget / slowest if slowest else math.inf


def _settling_time(environment: Environment, pace: float) -> float:
    """How long the queues take to forget that they started empty, at `pace` ticks a unit."""
    if not environment.mean.rates.any():
        return 0.0
    forgetting = _forgetting_time(environment)
    if forgetting < (environment.market.cycle or 0.0):
        return forgetting
    warm_up_ticks = least_ticks(environment.part(environment.mean.trading)) / 5
    return min(warm_up_ticks / pace, forgetting)
