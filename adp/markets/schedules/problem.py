"""A market whose volumes follow a schedule, as a `Problem`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NoReturn

from adp.core.evaluation import REPORTING, Trial
from adp.core.method import Attempt
from adp.core.pipeline import Search, solve
from adp.core.problem import Baseline, Budget
from adp.errors import InputError
from adp.markets.problem import MarketProblem, as_attempt, brief
from adp.markets.report.outcome import ALTERNATIVES
from adp.markets.results.scheduled import ScheduledResult
from adp.markets.schedules.accounts import Accounts
from adp.markets.schedules.baselines import _for_the_cycle
from adp.markets.schedules.search import search_day
from adp.markets.schedules.simulation import simulate_cycles
from adp.markets.simulator.outcome import Evaluation
from adp.runtime.job import Job
from adp.runtime.status import worst_status

_NO_HINDSIGHT = "The sampled bound needs volumes that do not change, and this market has periods."


@dataclass(frozen=True, eq=False, repr=False)
class CycleEvaluation(Evaluation):
    """An evaluation with the `accounts` from which the course of the cycle is drawn."""

    accounts: Accounts


class ScheduledProblem(MarketProblem):
    """Its policies follow the clock, and queues carry over from one period to the next."""

    budget = Budget(baselines_first=False, methods=0.6, baselines=0.65)
    solution = ScheduledResult

    def baselines(self) -> Mapping[str, Baseline]:
        return {
            name: usual
            if name == "two-price"
            else replace(usual, build=partial(self._retune, usual))
            for name, usual in super().baselines().items()
        }

    def try_baseline(self, baseline: Baseline, job: Job) -> Trial | None:
        policy = baseline.build(job.share(0.7))
        return Trial(policy, self.evaluate(policy, brief(job))) if policy else None

    def evaluate(
        self, policy: Any, job: Job, purpose: int = REPORTING, events: int | None = None
    ) -> Evaluation:
        run, accounts = simulate_cycles(self.world, policy, job, events, purpose=purpose)
        return CycleEvaluation(**vars(run), accounts=accounts)

    def judge(self, policy: Any, job: Job) -> Evaluation:
        return self.evaluate(policy, job)

    def solve(self, request: Any, job: Job) -> ScheduledResult:
        result = solve(self, request, job)
        assert isinstance(result, ScheduledResult)
        return replace(result, notes=(_NO_HINDSIGHT,)) if request.hindsight else result

    def exact(self, method: str, job: Job, **options: Any) -> NoReturn:
        raise InputError(
            f"{self.market.place or self.name}: exact needs volumes that do not change, and this "
            "market has periods. Run `adp solve`, which gives a policy and a certified bound."
        )

    @property
    def may_have_optimum(self) -> bool:
        return False

    def _retune(self, usual: Baseline, job: Job) -> Any:
        """A policy of fixed prices for the mean volumes, with its buffer tuned over the cycle."""
        policy = usual.build(job.share(0.3))
        return policy and _for_the_cycle(self.world, policy, job)

    def _search(self, known: Search, request: Any, job: Job) -> list[Attempt]:
        policy, findings, blind = search_day(self.world, request, job)
        known.by_products["blind"] = Baseline(ALTERNATIVES["blind"].name, lambda job: blind.policy)
        found = as_attempt(findings, policy)
        return [replace(found, status=worst_status([found.status, blind.status]))]
