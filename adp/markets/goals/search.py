"""From fits of relaxed markets to a policy that meets the goals.

A small market is solved exactly at each trial of the multipliers. Any other is fitted, and its
policy is then moved to other multipliers, which needs only an evaluation for each trial.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from adp.core.evaluation import TUNING
from adp.core.method import Attempt
from adp.core.pipeline import Search, find_policy
from adp.markets.goals.floors import FlooredFluid
from adp.markets.goals.goals import WAIT
from adp.markets.goals.leaning import lean, lengthen_queues
from adp.markets.goals.relaxation import Relaxation, relax
from adp.markets.goals.steering import Probe, best_probe, steer
from adp.markets.methods.request import MarketRequest
from adp.markets.problem import MarketProblem
from adp.markets.schedules.environment import Environment
from adp.models.arrays import Floats
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.market import CUSTOMER, SERVER, Market
from adp.runtime.job import Job


@dataclass(frozen=True)
class GoalTuning:
    """How much work goes into meeting goals."""

    #: Trials that each solve a small market exactly. Bisecting a jump needs about 15.
    exact_trials: int = 30
    #: Trials that each move a fitted policy, and evaluate it. Two or three usually do.
    moved_trials: int = 12
    #: So many trials that find an earlier one's policy again show a jump, with nothing between.
    moved_repeats: int = 2
    #: Fits of a policy. The first only finds the multipliers, so it has less effort and time.
    most_fits: int = 4
    first_effort: float = 0.3
    first_share: float = 0.3
    later_share: float = 0.75
    #: Of a round's time, the share for its fit. The rest is for moving the policy.
    fit_share: float = 0.7
    #: The effort of evaluating a baseline or a first fit, whose figures need only be rough.
    rough_effort: float = 0.02
    #: Later fits are simulated until the half-widths are these shares of the floor on matches,
    #: the limit on the wait and the types' floors, but for between so many arrivals.
    precisions: tuple[float, float, float] = (0.0012, 0.01, 0.005)
    fewest_events: float = 1e6
    most_events: float = 2e7
    #: A policy is fitted again if moving it may cost more than this share of its loss.
    worth_a_fit: float = 0.01
    #: A goal that is still missed at this many typical prices for each unit is out of reach.
    highest_price: float = 100.0
    #: A baseline gives up at this many typical prices above the policy's multipliers.
    baseline_price: float = 5.0
    #: A baseline tries thresholds and buffers this many times as long: for servers under a limit
    #: on the wait, and for all while it exceeds the goals by more than this share of its loss.
    queue_factors: tuple[int, ...] = (1, 2, 4, 8, 32)
    baseline_surplus: float = 0.05


GOAL_TUNING = GoalTuning()


@dataclass(frozen=True, eq=False)
class Relaxed:
    """A relaxation, and its prepared problem."""

    relaxation: Relaxation
    problem: MarketProblem


@dataclass(eq=False)
class GoalSearch:
    """The relaxations of one market, starting from that of its `floored` fluid program.

    Each is a problem of the same kind as `plain`, that of the market without its goals.
    """

    floored: FlooredFluid
    plain: MarketProblem
    #: How many arrivals tell closely enough whether the goals are met; None where that is exact.
    events: int | None = None
    _known: dict[FluidSolution, Relaxed] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.goals = self.floored.goals
        self.start = self.floored.relaxation.multipliers
        self.most = self._above(self.start, GOAL_TUNING.highest_price)

    def relax(self, multipliers: Floats, job: Job) -> Relaxed:
        """The prepared problem at some multipliers."""
        for known in self._known.values():
            if np.array_equal(known.relaxation.multipliers, multipliers):
                return known
        relaxation = self.floored.relaxation
        if not np.array_equal(multipliers, self.start):
            undone = self.floored.undone_prices
            relaxation = relax(self.goals, multipliers, self.floored.flows, undone)
        problem = self._prepare(relaxation.market, relaxation.fluid, job)
        self._known[relaxation.fluid] = Relaxed(relaxation, problem)
        return self._known[relaxation.fluid]

    def relaxed_for(self, policy: Any) -> Relaxed:
        """The relaxation that a policy of this search was made for."""
        return self._known[policy.fluid]

    def problem_for(self, policy: Any, job: Job) -> MarketProblem:
        """The problem in which any policy for the market is evaluated."""
        if known := self._known.get(policy.fluid):
            return known.problem
        market = self.goals.market.with_shadows([kind.shadow for kind in policy.market.types])
        return self._prepare(market, policy.fluid, job)

    def solve_each(self, solve: Callable[[Floats], Probe], job: Job) -> list[Probe]:
        """Search with a function that solves a relaxation exactly."""
        trials = GOAL_TUNING.exact_trials
        return steer(self.goals, solve, self.floored.relaxation, self.most, trials, job)

    def fit(self, request: MarketRequest, multipliers: Floats, job: Job) -> Attempt:
        """The methods' policy at some multipliers, with their bound on the market with goals."""
        relaxed = self.relax(multipliers, job)
        search = Search(relaxed.problem)
        find_policy(search, request, job)
        (attempt,) = search.attempts
        ceiling = self.fluid_bound(job)
        findings = replace(attempt.details, constant=relaxed.relaxation.constant, ceiling=ceiling)
        return replace(attempt, bound=findings.upper_bound, details=findings)

    def fluid_bound(self, job: Job) -> float:
        """The value of the fluid program under the floors, with stocks if there is a schedule."""
        start = self.relax(self.start, job)
        return start.problem.environment.value - start.relaxation.constant

    def fit_and_move(self, request: MarketRequest, job: Job) -> tuple[list[Attempt], list[Probe]]:
        """Fit a policy, move it until it meets the goals, and fit again if it moved far.

        Returns the fits, and the moves of the last.
        """
        tuning = GOAL_TUNING
        multipliers = self.start
        fits: list[Attempt] = []
        for number in range(tuning.most_fits):
            own = job.share(tuning.later_share if number else tuning.first_share)
            fitting = _lighter(own.share(tuning.fit_share), 1 if number else tuning.first_effort)
            # A loose bound is often least at the fluid multipliers, so the first fit has one too.
            fits.append(self.fit(request, multipliers, fitting))
            moving = own if number else _lighter(own, tuning.rough_effort)
            probes = self._move(fits[-1].policy, self.most, moving, self.events)
            best = best_probe(self.goals, probes)
            self.events = self._events_needed(probes, job.effort)
            is_met = best.evaluation.meets_goals
            # The moved policy's slacks are about linear in the multipliers, so this is an area.
            slacks = [self.goals.slacks(probe.evaluation).mean for probe in (best, probes[0])]
            cost = abs((best.multipliers - multipliers) @ (slacks[0] - slacks[1])) / 2
            is_near = is_met and cost <= tuning.worth_a_fit * abs(best.evaluation.loss)
            if job.deadline.status or (number and (is_near or len(probes) == 1)):
                break
            multipliers = (best if is_met else probes[-1]).multipliers
        return fits, [replace(probe, found=fits[-1]) for probe in probes]

    def steer_baseline(self, policy: Any, job: Job) -> Any:
        """A baseline that was tuned in a relaxation, moved until it meets the goals if it can."""
        multipliers = self.relaxed_for(policy).relaxation.multipliers
        most = self._above(multipliers, GOAL_TUNING.baseline_price)
        job = _lighter(job, GOAL_TUNING.rough_effort)
        sides = [SERVER] if multipliers[WAIT] else [SERVER, CUSTOMER]
        found: list[Probe] = []
        for factor in GOAL_TUNING.queue_factors:
            probes = self._move(lengthen_queues(policy, sides, factor), most, job)
            latest = best_probe(self.goals, probes, is_strict=False)
            if found and np.isclose(latest.evaluation.loss, found[-1].evaluation.loss, rtol=1e-4):
                break
            found.append(latest)
            best = max(found, key=lambda probe: probe.evaluation.merit)
            run = best.evaluation
            # Listed prices move in jumps, which can carry a baseline far past a floor.
            surplus = best.multipliers @ self.goals.slacks(run).mean
            is_tight = run.meets_goals and surplus <= GOAL_TUNING.baseline_surplus * abs(run.loss)
            if job.deadline.status or (is_tight and not (multipliers[WAIT] and best is latest)):
                break
        return (best if run.meets_goals else found[0]).policy

    def _move(self, policy: Any, most: Floats, job: Job, events: int | None = None) -> list[Probe]:
        """A policy moved to other multipliers with no new fit, until it just meets the goals."""
        start = self.relaxed_for(policy).relaxation

        def probe(multipliers: Floats) -> Probe:
            # A dearer wait changes the shape of the bias, and not its fluid part. `lean` stands in.
            priced = multipliers.copy()
            priced[WAIT] = start.multipliers[WAIT]
            problem = self.relax(priced, job).problem
            moved = policy if problem.fluid is policy.fluid else problem.move(policy)
            moved = lean(moved, multipliers[WAIT] - priced[WAIT])
            return Probe(multipliers, moved, problem.evaluate(moved, job, TUNING, events))

        job.progress.say(f"Steering the {policy.name} policy to the goals")
        tuning = GOAL_TUNING
        return steer(self.goals, probe, start, most, tuning.moved_trials, job, tuning.moved_repeats)

    def _events_needed(self, probes: list[Probe], effort: float) -> int | None:
        """How many arrivals to simulate, judged by the half-widths of these trials."""
        if not probes[-1].evaluation.events:
            return None
        tuning = GOAL_TUNING
        targets = self.goals.targets
        wanted = targets * np.repeat(tuning.precisions, [1, 1, len(targets) - 2])
        wanted[(targets == 0) | (probes[-1].multipliers == 0)] = np.inf
        runs = [probe.evaluation for probe in probes]
        needs = [run.events * (self.goals.achieved(run).error / wanted) ** 2 for run in runs]
        most = max(tuning.most_events * effort, 1e4)
        return int(min(max(np.median(needs, axis=0).max(), tuning.fewest_events), most))

    def _above(self, multipliers: Floats, prices: float) -> Floats:
        """The multipliers, each raised by so many typical prices for a match or an admission."""
        targets = self.goals.targets
        steps = prices * self.floored.price_unit * (targets > 0)
        steps[WAIT] /= targets[WAIT] or 1.0
        return np.asarray(multipliers + steps)

    def _prepare(self, market: Market, fluid: FluidSolution, job: Job) -> MarketProblem:
        environment = Environment.about(market, fluid, job)
        return replace(self.plain, market=market, _environment=environment)


def _lighter(job: Job, factor: float) -> Job:
    return replace(job, effort=factor * job.effort)
