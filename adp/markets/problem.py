"""A two-sided market as a `Problem`. Read this first; `schedules/problem.py` adds the clock.

The fluid program gives static prices and the duals from which everything else is measured.
`methods/` fits a bias and certifies bounds, part by part. `simulator/` evaluates a policy,
`hindsight/` samples a tighter bound, and `results/` words the outcome.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

from adp.core.evaluation import REPORTING, Trial
from adp.core.method import Attempt, Method, Product, Request
from adp.core.pipeline import Search, find_policy, solve
from adp.core.problem import Baseline, Budget, Problem
from adp.files.stored.checkpoint import Checkpoint
from adp.files.stored.market import market_data
from adp.markets.goals.restrictions import eased_markets, restriction_costs
from adp.markets.methods.baselines import static_policy, todays_policy
from adp.markets.methods.effort import effort
from adp.markets.methods.request import BASES, GRADED_BASES, RADII, MarketRequest
from adp.markets.methods.search import Findings, search
from adp.markets.policies.policy import Part
from adp.markets.policies.rules.neighbourhood import NeighbourhoodRule
from adp.markets.report.outcome import ALTERNATIVES
from adp.markets.results.account import add_account, share_before_account
from adp.markets.results.checked import CheckResult, describe
from adp.markets.results.simulated import SimulationResult
from adp.markets.results.solved import SolveResult
from adp.markets.schedules.baselines import static_prices, todays_prices, two_prices
from adp.markets.schedules.environment import Environment, check_alike
from adp.markets.schedules.rebasing import rebased
from adp.markets.schedules.simulation import evaluate_in
from adp.markets.serving.loading import open_policy
from adp.markets.simulator.evaluation import MarketEvaluation, evaluate
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.market import Market
from adp.report.amounts import Amounts
from adp.runtime.job import Job
from adp.runtime.status import worst_status

if TYPE_CHECKING:
    from adp.markets.hindsight.bound import SampledBound
    from adp.markets.results.optimum import ExactResult

#: A baseline's interval, as a share of its loss. It is rarely close to the policy.
_BASELINE_PRECISION = 0.005
#: The effort of evaluating a baseline where no precision is aimed at.
BASELINE_EFFORT = 0.3
#: The sampled bound has the last third of a time limit.
_SHARE_BEFORE_HINDSIGHT = 0.67
#: A certified gap below this share of the loss leaves nothing for a sampled bound to tell.
_CLOSED_GAP = 1e-3
#: The share of the time for the fluid program, which is long only with a schedule.
FLUID_SHARE = 0.15
#: The claim on a time limit of solving without one restriction, beside that of the market itself.
_EASED_WEIGHT = 0.4
#: Of the time for a policy alone, the share for finding it. The rest is for its evaluation.
_SHARE_TO_FIND = 0.8
#: Listed or held prices make runs noisy, so past so many types a wider interval is accepted.
_MANY_TYPES = 100


def optimum(fluid: FluidSolution, job: Job, **options: Any) -> ExactResult:
    """`exact` by policy iteration, for a market whose fluid solution is known."""
    problem = MarketProblem(fluid.market, Environment(fluid.market, fluid))
    return problem.exact(options.pop("method", "policy-iteration"), job, **options)


@dataclass(eq=False)
class MarketProblem(Problem):
    """A market whose volumes do not change. `prepare` adds its fluid solution."""

    market: Market
    _environment: Environment | None = None
    #: Makes the problem of any other market: `opening.market_problem`.
    opener: Callable[[Market], MarketProblem] | None = None

    noun: ClassVar[str] = "market"
    options: ClassVar[frozenset[str]] = frozenset(
        {"radii", "hindsight", "fluid_prices", "actual", "adapt"}
        | {"min_matches", "max_wait", "objective", "price_multiples", "reprice_every"}
    )
    bases: ClassVar[tuple[str, ...]] = BASES
    graded_bases: ClassVar[tuple[str, ...]] = GRADED_BASES
    budget = Budget(baselines_first=False, methods=0.6, baselines=0.55)
    solution = SolveResult

    def __post_init__(self) -> None:
        self.name = self.market.name

    @property
    def environment(self) -> Environment:
        """The market with its fluid program."""
        assert self._environment, "The problem has not been prepared."
        return self._environment

    @property
    def fluid(self) -> FluidSolution:
        """The fluid solution, at the mean volumes."""
        return self.environment.mean

    @property
    def fluid_bound(self) -> float:
        """The fluid value. For a saved policy that was steered to goals, that under its floors."""
        if not self.subject.has_shadows:
            return self.environment.value
        from adp.markets.goals.floors import floored_fluid

        return floored_fluid(self.subject).value

    @property
    def subject(self) -> Market:
        return self._environment.market if self._environment else self.market

    @property
    def amounts(self) -> Amounts:
        return Amounts.of(self.market)

    @property
    def facts(self) -> dict[str, Any]:
        market = self.subject
        return super().facts | {
            "market": market.name,
            "currency": market.currency,
            "time_unit": market.time_unit,
            "queue_cap": market.queue_cap,
            "types": list(market.labels),
            "max_rates": market.max_rates.tolist(),
            "fluid_bound": self.fluid_bound,
        }

    def identity(self) -> object:
        return market_data(self.market)

    def describe(self) -> CheckResult:
        return describe(self.market)

    def request(self, **options: Any) -> MarketRequest:
        return MarketRequest.of(**options)

    def effort(self, time_limit: float | None) -> float:
        return effort(len(self.market.types), time_limit)

    def prepare(self, job: Job) -> Self:
        return replace(
            self,
            _environment=self._environment or Environment.of(self.market, job.share(FLUID_SHARE)),
        )

    def baselines(self) -> Mapping[str, Baseline]:
        # Where units leave, the model undoes other prices than today's, so those are no fallback.
        return {
            "fluid": _baseline("fluid", lambda job: static_policy(self.fluid, job)),
            "two-price": self.named_policies()["two-price"],
            "today": replace(
                _baseline("today", lambda job: todays_policy(self.fluid, job)), is_fallback=False
            ),
        }

    def named_policies(self) -> Mapping[str, Baseline]:
        builders = {
            "two-price": (two_prices, ("matching", "threshold", "cut")),
            "fluid": (static_prices, ("matching", "buffer")),
            "today": (todays_prices, ()),
        }
        return {
            name: _baseline(name, partial(self._build, build), settings)
            for name, (build, settings) in builders.items()
        }

    def try_baseline(self, baseline: Baseline, job: Job) -> Trial | None:
        policy = baseline.build(job.share(0.7))
        return (
            Trial(policy, evaluate(policy, job, precision=_BASELINE_PRECISION)) if policy else None
        )

    def falls_back(self, request: Request) -> bool:
        """A named basis returns its own policy, whose coefficients the user wants to see."""
        return request.basis == "auto"

    def methods(self, request: Request) -> Iterable[Method[Search, Attempt]]:
        return [Method(Product.BOTH, self._search)]

    def evaluate(
        self, policy: Any, job: Job, purpose: int = REPORTING, events: int | None = None
    ) -> MarketEvaluation:
        is_restricted = self.market.reprice_every or self.market.has_price_lists
        if is_restricted and len(self.market.types) > _MANY_TYPES:
            job = brief(job)
        return evaluate_in(self.environment, policy, job, events, purpose=purpose)

    def solve(self, request: Any, job: Job) -> SolveResult:
        may_sample = request.hindsight is not False
        own = job.share(_SHARE_BEFORE_HINDSIGHT if may_sample else 1)
        eased = len(eased_markets(self.market))
        before_account = own.share(share_before_account(self.market))
        result = solve(self, request, before_account.share(1 / (1 + _EASED_WEIGHT * eased)))
        assert isinstance(result, SolveResult)
        if eased:
            result = self.add_restriction_costs(result, before_account)
        result = add_account(result, own)
        objective = result.evaluation.objective
        noise = max(float(objective.error), _CLOSED_GAP * result.loss)
        # Links are solved exactly. What stays open is the cost of holding prices, or of a jump
        # past a goal, and no sampled bound sees either.
        has_only_links = all(len(types) == 2 for types in self.fluid.components)
        is_exact = has_only_links and request.basis == "auto" and (eased or self.market.has_goals)
        is_open = result.upper_bound - objective.mean > noise and not is_exact
        if request.hindsight or (may_sample and is_open):
            return self.add_sampled_bound(result, job)
        return result

    def add_restriction_costs(self, result: SolveResult, job: Job) -> SolveResult:
        """The result with what listed prices and an interval between changes each cost."""

        def solve_eased(market: Market, job: Job) -> MarketEvaluation:
            run: MarketEvaluation = self.variant(market).best_trial(job, result.method).evaluation
            return replace(run, status=job.deadline.status or run.status)

        costs = restriction_costs(self.market, result.evaluation, solve_eased, job)
        return replace(result, restrictions=costs)

    def add_sampled_bound(self, result: SolveResult, job: Job) -> SolveResult:
        """The result with the hindsight bound, or with a note on why it has none."""
        if isinstance(found := self.sampled_bound(job), str):
            return replace(result, notes=(found,))
        if found is None:
            status = worst_status([result.status, job.deadline.status or "time_limit"])
            return replace(
                result, status=status, notes=("No time was left for the sampled bound.",)
            )
        return replace(result, status=worst_status([result.status, found.status]), hindsight=found)

    def sampled_bound(self, job: Job) -> SampledBound | str | None:
        """The hindsight bound, or why it does not apply. None if the time ran out."""
        from adp.markets.hindsight import refusal, sampled_bound

        return refusal(self.fluid) or sampled_bound(self.fluid, job)

    def variant(self, market: Market) -> MarketProblem:
        """The problem of another market, not yet prepared."""
        return (self.opener or type(self))(market)

    def best_trial(self, job: Job, request: MarketRequest | None = None) -> Trial:
        """The methods' best policy, evaluated, with no bound, baselines or checkpoint."""
        job = replace(job, checkpoint=Checkpoint())
        problem = self.prepare(job)
        request = replace(request or MarketRequest(), bounds=False)
        policy = find_policy(Search(problem), request, job.share(_SHARE_TO_FIND))
        return Trial(policy, problem.evaluate(policy, job))

    def move(self, policy: Any) -> Any:
        """A policy for the same market at other multipliers, about this one's fluid solution."""
        from adp.models.bases.windowed import neighbourhood_basis

        kept = [part for part in policy.parts if self.fluid.rates[part.types].any()]
        moved = rebased(replace(policy, parts=tuple(kept)), self.fluid)
        parts = list(self.environment.covered(moved))
        if len(parts) > len(kept) and policy.name not in self.named_policies():
            # Trade has begun to pay in a part that was closed. It gets the rule that fits start at.
            fluid = parts[-1].rule.fluid
            rule = NeighbourhoodRule.greedy(neighbourhood_basis(fluid, 2, RADII))
            parts[-1] = Part(parts[-1].types, rule)
        return replace(moved, parts=tuple(parts))

    def exact(self, method: str, job: Job, **options: Any) -> ExactResult:
        from adp.markets.optimum import optimum

        return optimum(self, job, method, options.get("fluid_prices", False))

    def adopt(self, policy: Any) -> Any:
        """A saved policy brings its fluid solution, so that none need be solved for."""
        policy = open_policy(policy).attach(self.market)
        self._environment = Environment.about(policy.market, policy.fluid, Job())
        return policy

    def simulate(
        self, policy: Any, job: Job, events: int | None, **options: Any
    ) -> SimulationResult:
        """With `actual` or `adapt`, the baselines of the forecast run beside the policy."""
        actual = options.pop("actual", None)
        adapt = options.pop("adapt", False)
        if actual is not None:
            check_alike(self.market, actual)
        if isinstance(policy, Baseline):
            if not options.keys() >= set(policy.settings[1:]):
                job.progress.say(f"Tuning {policy.words.removeprefix('tuned ')}")
            policy = policy.build(job.share(0.5), **options)
        arena = self if actual is None else self.variant(actual.without_goals).prepare(job)
        others = {"unadapted": policy} if adapt else {}
        for name, baseline in self.baselines().items() if adapt or actual is not None else ():
            if other := baseline.build(brief(job.share(0.1))):
                others[name] = other
        job.progress.say("Evaluating the policy")
        run = evaluate_in(arena.environment, policy, job.share(0.6 if others else 1), events, adapt)
        compared = {}
        for done, (name, other) in enumerate(others.items()):
            own = brief(job.share(1 / (len(others) - done)))
            compared[name] = Trial(other, evaluate_in(arena.environment, other, own, events))
        if arena.subject.has_shadows:
            run = replace(run, loss=arena.fluid_bound - float(run.objective.mean))
        if job.deadline.status and run.settled:
            run = replace(run, status=job.deadline.status)
        return SimulationResult(arena, policy, run, run.status, compared=compared, adapt=adapt)

    def rivals(self) -> tuple[str, Mapping[str, Baseline]]:
        return "two-price", {"two-price": self.baselines()["two-price"]}

    def judge(self, policy: Any, job: Job) -> MarketEvaluation:
        from adp.markets.simulator.pairing import judged

        return judged(policy, job)

    @property
    def may_have_optimum(self) -> bool:
        from adp.markets.optimum import has_affordable_optimum

        return has_affordable_optimum(self.fluid)

    def _build(self, build: Any, job: Job, **settings: Any) -> Any:
        return build(self.environment, job, **settings)

    def _search(self, _: Search, request: MarketRequest, job: Job) -> list[Attempt]:
        findings = search(self.fluid, request, job)
        return [as_attempt(findings, findings.policy)]


def as_attempt(findings: Findings, policy: Any) -> Attempt:
    """What was found on all the parts of a market, as one attempt of the pipeline."""
    warnings = tuple(note for attempt in findings.attempts for note in attempt.warnings)
    bound = findings.upper_bound
    return Attempt(policy.name, findings.status, bound, policy, warnings=warnings, details=findings)


def brief(job: Job) -> Job:
    """The job for a baseline."""
    return replace(job, effort=BASELINE_EFFORT * job.effort)


def _baseline(name: str, build: Any, settings: tuple[str, ...] = ()) -> Baseline:
    return Baseline(ALTERNATIVES[name].name, build, settings)
