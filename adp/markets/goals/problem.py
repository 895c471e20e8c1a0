"""A market with goals, as a `Problem`. It hands the work to its relaxations, which have none."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from adp.core.evaluation import REPORTING, TUNING, Trial
from adp.core.method import Attempt, Method, Product, Request
from adp.core.pipeline import Search
from adp.core.problem import Baseline
from adp.errors import InputError
from adp.markets.goals.floors import floored_fluid
from adp.markets.goals.search import GoalSearch, Relaxed
from adp.markets.goals.steering import Probe, best_probe
from adp.markets.methods.held_link import is_held_link
from adp.markets.methods.request import MarketRequest
from adp.markets.problem import FLUID_SHARE, MarketProblem, brief
from adp.markets.simulator.outcome import MarketEvaluation
from adp.models.arrays import Floats
from adp.models.figures import figure
from adp.runtime.job import Job

if TYPE_CHECKING:
    from adp.markets.hindsight.bound import SampledBound
    from adp.markets.results.checked import CheckResult
    from adp.markets.results.optimum import ExactResult
    from adp.markets.results.simulated import SimulationResult

#: The methods' share of a time limit. They fit twice, so they need more than without goals.
_METHODS_SHARE = 0.7
#: Of a baseline's time, the share for tuning it. The rest is for steering it.
_TUNING_SHARE = 0.6
#: Of a small market's time, the share for finding the multipliers. The rest is for the bound.
_SEARCH_SHARE = 0.8


@dataclass(eq=False)
class GoalProblem(MarketProblem):
    """Its policies meet the goals, and its bounds cover the policies that do.

    A policy keeps the relaxed market that it was made for, and is evaluated in that.
    """

    _goal_search: GoalSearch | None = None
    #: The goals' prices, once a policy has been found, and the relaxation that it came from.
    _multipliers: Floats | None = None
    _chosen: Relaxed | None = None
    #: The relaxation that gave the certified bound.
    _bounding: Relaxed | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        # The same market's problem apart from its goals.
        self._plain = self.variant(self.market.without_goals)
        self.budget = replace(self._plain.budget, methods=_METHODS_SHARE)
        self.solution = self._plain.solution

    @property
    def search(self) -> GoalSearch:
        """The relaxations that have been tried."""
        assert self._goal_search, "The problem has not been prepared."
        return self._goal_search

    @property
    def chosen(self) -> Relaxed:
        """The relaxation of the best policy; before there is one, that of the fluid program."""
        return self._chosen or self.search.relax(self.search.start, Job())

    @property
    def fluid_bound(self) -> float:
        """The value of the fluid program under the floors."""
        return self.search.fluid_bound(Job())

    @property
    def may_have_optimum(self) -> bool:
        return self.chosen.problem.may_have_optimum

    def describe(self) -> CheckResult:
        floored_fluid(self.market)  # It refuses floors that are out of reach.
        return super().describe()

    def prepare(self, job: Job) -> Self:
        search = self._goal_search or GoalSearch(
            floored_fluid(self.market, job.solver), self._plain
        )
        start = search.relax(search.start, job.share(FLUID_SHARE))
        return replace(self, _goal_search=search, _environment=start.problem.environment)

    def methods(self, request: Request) -> Iterable[Method[Search, Attempt]]:
        return [Method(Product.BOTH, self._meet_goals)]

    def baselines(self) -> Mapping[str, Baseline]:
        return self._steered_baselines(type(self._plain).baselines)

    def named_policies(self) -> Mapping[str, Baseline]:
        return self._steered_baselines(type(self._plain).named_policies)

    def try_baseline(self, baseline: Baseline, job: Job) -> Trial | None:
        if (policy := baseline.build(job.share(0.7))) is None:
            return None
        built = replace(baseline, build=lambda job: policy)
        trial = self.search.problem_for(policy, job).try_baseline(built, job)
        return trial and Trial(policy, self._restate(trial.evaluation))

    def evaluate(
        self, policy: Any, job: Job, purpose: int = REPORTING, events: int | None = None
    ) -> MarketEvaluation:
        problem = self.search.problem_for(policy, job)
        run = problem.evaluate(policy, job, purpose, events)
        # A profit can be known closely long before the goals' figures are.
        needed = self.search.events or 0
        is_reported = purpose == REPORTING and events is None
        if is_reported and 0 < run.events < needed / 2 and not job.deadline.status:
            longer = problem.evaluate(policy, job, purpose, needed)
            run = longer if longer.events > run.events else run
        return self._restate(run, self._multipliers)

    def judge(self, policy: Any, job: Job) -> MarketEvaluation:
        return self._restate(self.search.problem_for(policy, job).judge(policy, job))

    def adopt(self, policy: Any) -> Any:
        return replace(self._plain).adopt(policy)

    def simulate(
        self, policy: Any, job: Job, events: int | None, **options: Any
    ) -> SimulationResult:
        """A baseline is steered to the goals. Any other policy is only measured against them."""
        own = {name: options.pop(name) for name in ("actual", "adapt") if name in options}
        if isinstance(policy, Baseline):
            policy = policy.build(job.share(0.5), **options)
        result = self.search.problem_for(policy, job).simulate(policy, job, events, **own)
        if "actual" in own:
            return result
        return replace(result, problem=self, evaluation=self._restate(result.evaluation))

    def exact(self, method: str, job: Job, **options: Any) -> ExactResult:
        if options.get("fluid_prices"):
            raise InputError(
                "--fluid-prices fixes the prices that meeting the market's goals must move. "
                "Leave it out, or remove the goals."
            )

        def solve(multipliers: Floats) -> Probe:
            relaxed = self.search.relax(multipliers, job)
            found = relaxed.problem.exact(method, job)
            run = relaxed.problem.evaluate(found.policy, job, TUNING)
            return Probe(multipliers, found.policy, run, found)

        probes = self.search.solve_each(solve, job)
        best = self._settle(probes)
        result: ExactResult = best.found
        bounds = [
            probe.found.upper_bound - self.search.relaxed_for(probe.policy).relaxation.constant
            for probe in probes
            if probe.found.queue_cap >= result.queue_cap
        ]
        earned = float(best.evaluation.objective.mean)
        return replace(
            result,
            problem=self,
            evaluation=partial(self.evaluate, best.policy, Job()),
            status=job.deadline.status or result.status,
            lower_bound=earned - self.fluid.rounding if best.evaluation.meets_goals else -np.inf,
            upper_bound=min(self.fluid_bound, *bounds),
        )

    def sampled_bound(self, job: Job) -> SampledBound | str | None:
        # Any multipliers give a bound. The best for this one lie between the policy's and the
        # certified bound's, as a planner with hindsight does between those two.
        ends = [(self._bounding or self.chosen).relaxation, self.chosen.relaxation]
        relaxed = self.search.relax(np.mean([end.multipliers for end in ends], axis=0), job)
        found = relaxed.problem.sampled_bound(job)
        if found is None or isinstance(found, str):
            return found
        return replace(found, bound=found.bound - relaxed.relaxation.constant)

    def _meet_goals(self, _: Search, request: MarketRequest, job: Job) -> list[Attempt]:
        """The best policy that meets the goals, with the least bound of any relaxation."""

        def solve(multipliers: Floats) -> Probe:
            fit = self.search.fit(replace(request, bounds=False), multipliers, job)
            run = self.search.relax(multipliers, job).problem.evaluate(fit.policy, job, TUNING)
            return Probe(multipliers, fit.policy, run, fit)

        parts = map(self.fluid.part, self.fluid.components)
        is_solvable = not self.market.reprice_every or all(map(is_held_link, parts))
        is_exact = request.basis == "auto" and self.may_have_optimum and is_solvable
        if is_exact:
            probes = self.search.solve_each(solve, job.share(_SEARCH_SHARE))
            fits = [probe.found for probe in probes]
        else:
            fits, probes = self.search.fit_and_move(request, job)
        best = self._settle(probes)
        if request.bounds and is_exact:
            fits.append(self.search.fit(request, best.multipliers, job))
        tightest = min(reversed(fits), key=lambda fit: fit.bound)
        self._bounding = self.search.relaxed_for(tightest.policy)
        status = job.deadline.status or best.found.status
        return [replace(tightest, policy=best.policy, status=status, warnings=best.found.warnings)]

    def _settle(self, probes: list[Probe]) -> Probe:
        """Adopt the best probe's multipliers. Goals that no price would meet are refused."""
        search = self.search
        market = self.market
        best = best_probe(search.goals, probes)
        is_at_most = np.isclose(probes[-1].multipliers, search.most) & (search.goals.targets > 0)
        if is_at_most.any() and not best.evaluation.meets_goals:
            way_out = "Ease the goals" + ", or raise queue_cap" * bool(market.queue_cap)
            raise InputError(
                *(
                    f"{market.place or market.name}: {goal.name} is {figure(goal.target)}, but "
                    f"with random arrivals the nearest policy found, whatever it costs, has "
                    f"{figure(goal.achieved)}. {way_out}."
                    for goal in best.evaluation.goals
                    if not goal.met
                )
            )
        self._chosen = search.relaxed_for(best.policy)
        self._multipliers = best.multipliers
        return best

    def _steered_baselines(
        self, usual: Callable[[Any], Mapping[str, Baseline]]
    ) -> dict[str, Baseline]:
        """The `usual` policies of a market without goals, each made to meet them."""

        def build(name: str, job: Job, **settings: Any) -> Any:
            if name == "today":  # Today's prices are what they are.
                plain = replace(self._plain, market=self.search.goals.market).prepare(job)
                return usual(plain)[name].build(job, **settings)
            policy = usual(self.chosen.problem)[name].build(job.share(_TUNING_SHARE), **settings)
            policy = self.search.steer_baseline(policy, job)
            if name != "fluid" or settings or not self.market.has_price_lists:
                return policy
            # Listed prices move in jumps, and today's may be the static ones that just do.
            if (today := self.baselines()["today"].build(job)) is None:
                return policy
            ours, theirs = (self.evaluate(one, brief(job), TUNING) for one in (policy, today))
            return replace(today, name=name) if theirs.clearly_beats(ours) else policy

        baselines = usual(self._plain).items()
        return {name: replace(one, build=partial(build, name)) for name, one in baselines}

    def _restate(
        self, run: MarketEvaluation, multipliers: Floats | None = None
    ) -> MarketEvaluation:
        """An evaluation in a relaxation, as one of this problem."""
        loss = self.fluid_bound - float(run.objective.mean)
        return replace(run, loss=loss, goals=self.search.goals.rows(run, multipliers))
