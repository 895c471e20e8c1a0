"""A market whose volumes follow a schedule, as a `Problem`.

It differs from any other market in its methods and bounds, its baselines' tuning, and its
evaluation by whole cycles.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NoReturn

from adp.core.evaluation import CHOOSING, REPORTING, Trial
from adp.core.method import Attempt, Method, Product, applicable, run_methods
from adp.core.pipeline import Search
from adp.core.problem import Baseline, Budget
from adp.errors import InputError
from adp.markets.methods.attempt import PartAttempt
from adp.markets.methods.search import Findings, Piece, search
from adp.markets.policies.policy import Policy
from adp.markets.policies.rules.tabular import ByStateRule
from adp.markets.problem import MarketProblem, as_attempt, brief
from adp.markets.report.outcome import ALTERNATIVES
from adp.markets.results.scheduled import ScheduledResult
from adp.markets.schedules.accounts import Accounts
from adp.markets.schedules.baselines import retune_buffer
from adp.markets.schedules.bound import MOST_TYPES, cluster_bound
from adp.markets.schedules.look_ahead import look_ahead, move_policy
from adp.markets.schedules.plan import FluidPlan
from adp.markets.schedules.policy import ScheduledPolicy
from adp.markets.schedules.simulation import simulate_cycles
from adp.markets.schedules.tables import tabular_cap, tabulate
from adp.markets.simulator.outcome import MarketEvaluation
from adp.runtime.job import Job
from adp.runtime.status import worst_status

if TYPE_CHECKING:
    from adp.markets.hindsight.bound import SampledBound

#: The share of the methods' time for the mean volumes, whose policy the others start from.
_BLIND_SHARE = 0.4
#: With more periods than this, even one cycle takes about a second. Once their time is up, the
#: baselines are then left out, but for the policy of the mean volumes, to fall back on.
_MANY_PERIODS = 100
#: The effort of evaluating a candidate. All share their random numbers.
_CHOOSING_EFFORT = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class CycleEvaluation(MarketEvaluation):
    """An evaluation with the `accounts` from which the course of the cycle is drawn."""

    accounts: Accounts = field(kw_only=True)


class ScheduledProblem(MarketProblem):
    """Its policies follow the clock, and queues carry over from one period to the next."""

    budget = Budget(baselines_first=False, methods=0.55, baselines=0.65)
    solution = ScheduledResult

    def baselines(self) -> Mapping[str, Baseline]:
        return {
            name: replace(usual, build=partial(self._retune, usual))
            for name, usual in super().baselines().items()
        } | {"two-price": self.named_policies()["two-price"]}

    def try_baseline(self, baseline: Baseline, job: Job) -> Trial | None:
        is_long = len(self.plan.periods.volumes) > _MANY_PERIODS
        if is_long and job.deadline.status and baseline.words != ALTERNATIVES["blind"].name:
            return None
        policy = baseline.build(job.share(0.7))
        return Trial(policy, self.evaluate(policy, brief(job))) if policy else None

    def evaluate(
        self, policy: Any, job: Job, purpose: int = REPORTING, events: int | None = None
    ) -> MarketEvaluation:
        run, accounts = simulate_cycles(self.environment, policy, job, events, purpose=purpose)
        return CycleEvaluation(**vars(run), accounts=accounts)

    def judge(self, policy: Any, job: Job) -> MarketEvaluation:
        return self.evaluate(policy, job)

    def sampled_bound(self, job: Job) -> SampledBound | str | None:
        from adp.markets.schedules.hindsight import sampled_bound

        return sampled_bound(self.plan, job)

    def move(self, policy: Any) -> Any:
        if isinstance(policy, ScheduledPolicy):
            return move_policy(policy, self.environment.periods)
        return super().move(policy)

    def exact(self, method: str, job: Job, **options: Any) -> NoReturn:
        raise InputError(
            f"{self.market.place or self.name}: exact needs volumes that do not change, and this "
            "market has periods. Run `adp solve`, which gives a policy and a certified bound."
        )

    @property
    def may_have_optimum(self) -> bool:
        return False

    @property
    def plan(self) -> FluidPlan:
        """The solution of the fluid program with stocks."""
        assert self.environment.plan
        return self.environment.plan

    def _retune(self, usual: Baseline, job: Job) -> Any:
        """A policy of fixed prices for the mean volumes, with its buffer tuned over the cycle."""
        policy = usual.build(job.share(0.3))
        return policy and retune_buffer(self.environment, policy, job)

    def _search(self, known: Search, request: Any, job: Job) -> list[Attempt]:
        blind = search(self.fluid, replace(request, bounds=False), job.share(_BLIND_SHARE))
        known.by_products["blind"] = Baseline(ALTERNATIVES["blind"].name, lambda job: blind.policy)
        cap = tabular_cap(self.plan, job.effort) if request.basis == "auto" else 0
        found = _Found(self, blind, cap)
        types = self.fluid.trading
        attempts = (
            PartAttempt("fluid with stocks", len(types), self.plan.status, self.plan.value),
            *run_methods(applicable(_METHODS, found, request), found, request, job),
        )
        findings = Findings(self.fluid, (Piece(types, self.fluid, attempts, attempts[-1]),))
        attempt = as_attempt(findings, found.best)
        return [replace(attempt, status=worst_status([attempt.status, blind.status]))]


@dataclass(eq=False)
class _Found:
    """What the methods share. `cap` is that of the tables, or 0 if there are too many states."""

    problem: ScheduledProblem
    blind: Findings
    cap: int
    best: Any = None


def _tabulate(found: _Found, request: Any, job: Job) -> Iterator[PartAttempt]:
    job.progress.say("Iterating on the values of all states, backwards through the cycle")
    periods = found.problem.plan.periods
    tables = tabulate(periods, found.cap, job.deadline)
    found.best = tables.policy
    size = len(periods.mean.trading)
    yield PartAttempt("tabular", size, tables.status, tables.bound, found.cap)


def _settled_by_tables(found: _Found) -> Product:
    """Tables up to the market's own cap are optimal, unless prices are held for an interval."""
    market = found.problem.market
    if found.cap != market.queue_cap:
        return Product.NOTHING
    return Product.BOUND if market.reprice_every else Product.BOTH


def _look_ahead(found: _Found, request: Any, job: Job) -> list[PartAttempt]:
    blind: Policy = found.blind.policy
    if any(isinstance(part.rule, ByStateRule) for part in blind.parts):
        # A table of states can be neither resized nor held for every slot.
        basis = "auto" if request.basis == "cluster" else request.basis
        sampled = found.problem.request(basis=basis, degree=request.degree, states="sampled")
        blind = search(found.blind.fluid, replace(sampled, bounds=False), job.share(0.5)).policy
    job.progress.say("Choosing among policies that follow the clock")
    trial_job = replace(job, effort=_CHOOSING_EFFORT * job.effort)
    evaluate = partial(found.problem.evaluate, job=trial_job, purpose=CHOOSING)
    tried = []
    for policy in look_ahead(found.problem.plan, blind, job.deadline):
        if job.deadline.status:
            break
        tried.append(Trial(policy, evaluate(policy)))
        # They follow less and less of the plan, so after a worse one there is no better.
        if len(tried) > 1 and tried[-1].merit < tried[-2].merit:
            break
    if tried and found.best:
        tried.append(Trial(found.best, evaluate(found.best)))
    found.best = max(tried, key=lambda one: one.merit).policy if tried else found.best or policy
    return []


_METHODS: tuple[Method[_Found, PartAttempt], ...] = (
    Method(
        Product.BOTH,
        _tabulate,
        accepts=lambda found, request: found.cap > 0,
        weight=2.0,
        settles=_settled_by_tables,
    ),
    Method(Product.POLICY, _look_ahead),
    Method(
        Product.BOUND,
        lambda found, request, job: [cluster_bound(found.problem.plan, job)],
        accepts=lambda found, request: (
            request.bounds and 0 < len(found.problem.fluid.trading) <= MOST_TYPES
        ),
    ),
)
