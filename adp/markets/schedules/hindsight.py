"""The sampled bound for a schedule: the planner of `markets/hindsight/`, in windows of the cycle.

Measured from the plan's marginal values d(t), a policy's loss is a sum of terms that are never
negative: decisions against d(t), each match's slack, and waiting at u = s + θ·(a + d) − ḋ. Between
two knots, the planner pays only the least slack and the least u. A window starts at a random time
with any stock for free, so its mean cost for each unit of time is below every policy's loss.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from adp.core.estimates import Estimate
from adp.core.evaluation import REPORTING
from adp.files.stored.document import digest
from adp.markets.hindsight.bound import FEWEST_SAMPLES, MOST_TYPES, SampledBound, allowed_work
from adp.markets.hindsight.flow import best_plan, plan_cost
from adp.markets.hindsight.network import Arrivals, Terms, network
from adp.markets.hindsight.penalty import Penalty, Shapes
from adp.markets.hindsight.relaxation import PenalisedRegion
from adp.markets.hindsight.sampling import LARGEST_SAMPLE, Sampler
from adp.markets.schedules.plan import FluidPlan
from adp.models.arrays import Floats
from adp.models.market.fluid_solution import FluidSolution
from adp.runtime.deadline import Deadline
from adp.runtime.job import Job


@dataclass(frozen=True)
class _Tuning:
    #: The work for the windows, as a multiple of all that a steady market's bound may take.
    work: float = 1.2
    #: A sample is a comb of evenly spaced windows, so that each sees every part of the cycle.
    samples: int = 5
    windows_a_sample: int = 5
    most_windows_a_sample: int = 40
    #: A type's penalty is cut so that no spell of waiting earns over this many price scales.
    most_earned: float = 2.0
    #: Seconds of an ordinary core to draw one stage, apart from its arrivals.
    work_a_stage: float = 3e-4
    #: Stages are kept for later windows while their penalties have this many entries in all.
    most_entries_kept: int = 10_000_000


_TUNING = _Tuning()


def sampled_bound(plan: FluidPlan, job: Job) -> SampledBound | str | None:
    """The plan's value, less the mean loss of a planner who knows the future and pays for it.

    None if the time ran out first, and the reason if the market is too large.
    """
    types = plan.periods.trading
    if len(types) == 0:
        return SampledBound(plan.value, 0.0, 0)
    if len(types) > MOST_TYPES:
        return f"With periods, the sampled bound takes at most {MOST_TYPES:,} types."
    if job.deadline.status:
        return None
    job.progress.say("Sampling the hindsight bound")
    mean = plan.periods.trading_mean
    work = allowed_work(len(types), job.effort)
    # The penalty is tuned at the mean volumes, and carried over to each period's own shapes.
    steady = PenalisedRegion.of(mean, np.arange(len(types)))
    if (tuned := Sampler(steady, 0, work, job).tune()) is None:
        return None
    penalty = tuned.relaxation.penalty
    factors = penalty.scales / np.maximum(steady.penalty.scales, np.finfo(float).tiny)
    stages = _Stages(plan, penalty._replace(scales=factors))
    work_rate = tuned.work_rate + _TUNING.work_a_stage * len(plan.times) / plan.periods.cycle
    peak = (plan.periods.volumes[:, types] @ mean.rates).max() / mean.rates.sum()
    longest = LARGEST_SAMPLE / (peak * tuned.relaxation.size_rate)
    combs = _combs(stages, _TUNING.work * work / work_rate, longest, job)
    costs = np.reshape(
        _recall_or_solve([one for comb in combs for one in comb], job), (len(combs), -1)
    )
    # Windows that end before a deadline tend to be the easy ones, so stop at the first gap.
    losses = costs.mean(axis=1)[np.isfinite(costs).all(axis=1).cumprod() > 0]
    if len(losses) < FEWEST_SAMPLES:
        return None
    is_whole = tuned.is_whole and len(losses) == len(combs)
    status = "converged" if is_whole else job.deadline.status or "time_limit"
    loss = Estimate.of(losses)
    bound = plan.value - max(float(loss.mean), 0.0)
    return SampledBound(bound, float(loss.error), len(losses), status)


@dataclass(frozen=True, eq=False)
class _StageFluid(FluidSolution):
    """Between two knots: the greatest marginal values, and the least slack and cost of waiting."""

    least_slack: Floats
    least_waiting_costs: Floats

    @property
    def slack(self) -> Floats:
        return self.least_slack

    @property
    def waiting_costs(self) -> Floats:
        return self.least_waiting_costs


@dataclass(frozen=True, eq=False)
class _Stages:
    """A relaxation for each of the plan's intervals. `penalty.scales` multiply a period's own."""

    plan: FluidPlan
    penalty: Penalty
    _shapes: dict[int, Shapes] = field(default_factory=dict)
    _relaxations: dict[int, PenalisedRegion] = field(default_factory=dict)

    def draw(
        self, start: float, length: float, seed: tuple[int, ...]
    ) -> Iterator[tuple[Terms, Arrivals]]:
        """The stages of a window, each with its costs and its arrivals."""
        plan = self.plan
        widths = plan.widths
        first = int(plan.times.searchsorted(start, "right")) - 1
        begun = start - plan.times[first]
        creation_costs = np.full(len(self.penalty.scales), np.inf)
        count = first
        while length > 0:
            knot = count % len(widths)
            relaxation = self._relaxation(knot)
            drawn = relaxation.arrivals(min(widths[knot] - begun, length), (*seed, count))
            before, after = plan.between([knot]).duals[:, drawn.types]
            duals = before + (after - before) * (begun + drawn.times) / widths[knot]
            values = drawn.values + duals - relaxation.fluid.duals[drawn.types]
            # An arrival that was never drawn may have come in any earlier stage.
            creation_costs = np.minimum(creation_costs, relaxation.creation_costs)
            terms = relaxation.terms._replace(disposal=relaxation.disposal_costs(creation_costs))
            yield terms, drawn._replace(values=values)
            length -= drawn.length
            begun = 0.0
            count += 1

    def _relaxation(self, knot: int) -> PenalisedRegion:
        if known := self._relaxations.get(knot):
            return known
        if len(self._relaxations) * len(self.penalty.scales) ** 2 > _TUNING.most_entries_kept:
            self._relaxations.clear()
            self._shapes.clear()
        periods = self.plan.periods
        period = periods.schedule.period_at(self.plan.times[knot])
        if (shapes := self._shapes.get(period)) is None:
            shapes = self._shapes[period] = Shapes.of(periods.trading_fluid(period))
        market = shapes.fluid.market
        between = self.plan.between([knot])
        slack = between.duals[:, market.graph.ends].sum(axis=2) + market.match_costs
        costs = between.waiting_costs[0].min(axis=0)
        least = (np.maximum(slack.min(axis=0), 0.0), costs)
        fluid = _StageFluid(market, shapes.fluid.flows, between.duals.max(axis=0), *least)
        # Where waiting is cheaper than usual, a full penalty would pay the planner for foresight.
        usual = np.maximum(shapes.fluid.waiting_costs, periods.trading_mean.waiting_costs)
        shares = np.minimum(costs / np.maximum(usual, np.finfo(float).tiny), 1.0)
        scales = shares * self.penalty.scales * shapes.start.scales
        penalty = Penalty(self.penalty.weights, scales, shares * self.penalty.giving_up)
        made = PenalisedRegion(fluid, shapes, penalty, np.full(len(costs), np.inf))
        # A type that is idle in this period, but not at the mean volumes, can have far too much.
        excess = made.terms.ceilings / (_TUNING.most_earned * shapes.price_scale)
        made = replace(made, penalty=penalty._replace(scales=scales / np.maximum(excess, 1.0)))
        return self._relaxations.setdefault(knot, made)


@dataclass(frozen=True, eq=False)
class _Window:
    stages: _Stages
    start: float
    length: float
    seed: tuple[int, ...]
    deadline: Deadline


def _combs(stages: _Stages, total: float, longest: float, job: Job) -> list[list[_Window]]:
    """Independent samples whose windows last about `total` together, and at most `longest` each."""
    cycle = stages.plan.periods.cycle
    samples = _TUNING.samples
    # Short windows weaken the bound, and one of a whole cycle sees every part by itself.
    fewest = 1 if total / samples >= cycle else _TUNING.windows_a_sample
    teeth = min(max(round(total / samples / longest), fewest), _TUNING.most_windows_a_sample)
    length = min(total / samples / teeth, longest)
    if length > cycle:
        length = cycle * math.floor(length / cycle)
    offsets = np.random.default_rng([job.seed, REPORTING]).random(samples)
    return [
        [
            _Window(stages, start, length, (job.seed, REPORTING, sample, tooth), job.deadline)
            for tooth, start in enumerate(cycle * (offset + np.arange(teeth)) / teeth)
        ]
        for sample, offset in enumerate(offsets)
    ]


def _recall_or_solve(windows: list[_Window], job: Job) -> Floats:
    """Each window's cost, from the checkpoint if it is there; NaN if the deadline came first."""
    stages = windows[0].stages
    name = f"hindsight window {digest(*stages.penalty, stages.plan.duals)}"
    keys = [f"{name} {digest(one.start, one.length, one.seed)}" for one in windows]
    costs = np.array([job.checkpoint.read(key, float) for key in keys], np.float64)
    missing = np.flatnonzero(np.isnan(costs))
    if job.deadline.seconds_left is None:
        # Neighbours share stages. Under a limit it matters more to finish one comb after another.
        missing = missing[np.argsort([windows[at].start for at in missing])]
    tasks = [windows[at] for at in missing]
    for at, cost in job.workers.as_finished(_solve_window, tasks, lambda: job.deadline.status):
        if cost is not None:
            costs[missing[at]] = cost
            job.checkpoint.put(keys[missing[at]], cost)
    return costs


def _solve_window(window: _Window) -> float | None:
    """The planner's least cost for each unit of time; None if the deadline came first."""
    stages = []
    for stage in window.stages.draw(window.start, window.length, window.seed):
        if window.deadline.status:
            return None
        stages.append(stage)
    made = network(stages)
    flow = best_plan(stages[0][0], made, window.deadline)
    return None if flow is None else plan_cost(made, flow) / window.length
