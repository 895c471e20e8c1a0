"""The cells of a comparison on a market, with a schedule or without."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from adp.api.exact import optimum
from adp.markets.methods.effort import effort
from adp.markets.methods.method import Method
from adp.markets.methods.search import search
from adp.markets.results.solved import SolveResult
from adp.markets.schedules.baselines import two_prices
from adp.markets.schedules.search import search_day
from adp.markets.schedules.simulation import evaluate_in
from adp.markets.schedules.world import World
from adp.markets.simulator.evaluation import Evaluation
from adp.runtime import clock
from adp.runtime.job import Job
from adp.runtime.status import status_warnings, worst_status
from adp.studies.affordable import has_affordable_optimum
from adp.studies.compare_cells import Baseline, Compared, J, Optimum
from adp.studies.pairing import judged

#: The share of a cell's time for finding its policy. The rest is for judging it.
_FINDING = 0.75


@dataclass(frozen=True, eq=False)
class MarketContest:
    """The `Contest` of a market."""

    world: World
    baseline_name = "two-price"

    @property
    def subject(self) -> Any:
        return self.world.market if self.world.plan else self.world.mean.market

    @property
    def fluid(self) -> Any:
        return self.world.mean

    @property
    def facts(self) -> dict[str, Any]:
        market = self.subject
        return {
            "market": market.name,
            "currency": market.currency,
            "time_unit": market.time_unit,
            "has_only_costs": False,
            "queue_cap": market.queue_cap,
            "types": list(market.labels),
            "max_rates": market.max_rates.tolist(),
            "fluid_bound": self.world.value,
        }

    @property
    def has_optimum(self) -> bool:
        return not self.world.plan and has_affordable_optimum(self.world.mean)

    def effort(self, seconds: float | None) -> float:
        return effort(self.world.mean, seconds)

    def solved(self, method: Method, blank: Compared, job: Job) -> Compared:
        started, world = clock.now(), self.world
        policy: Any
        if world.plan:
            policy, findings, fits = search_day(world, method, job.share(_FINDING))
        else:
            findings = fits = search(world.mean, method, job.share(_FINDING))
            policy = findings.policy
        seconds, evaluation = clock.now() - started, self._judged(policy, job)
        status = worst_status([findings.status, fits.status, evaluation.status])
        result = SolveResult(status, method, policy, evaluation, findings, {}, seconds)
        runs = [piece.tightest(world.market.queue_cap).history for piece in fits.pieces]
        chosen = [piece.chosen for piece in fits.pieces]
        return replace(
            _with_profit(blank, evaluation, seconds),
            status=status,
            warnings=result.warnings,
            upper_bound=result.upper_bound,
            capped_bound=result.capped_bound,
            capped_at=result.capped_at,
            master_value=fits.master_value,
            gap=result.gap,
            rows=sum(history[-1].rows for history in runs if history),
            rounds=sum(map(len, runs)),
            is_fitted=all(attempt.history or attempt.status == "converged" for attempt in chosen),
            price_formulas={label: str(price) for label, price in result.price_formulas.items()},
            window=result.window,
            policy_text=policy.text(),
        )

    def baseline(self, blank: Baseline, job: Job) -> Baseline:
        started, tuning = clock.now(), job.share(_FINDING)
        policy = two_prices(self.world, tuning)
        seconds, cut = clock.now() - started, tuning.deadline.status
        evaluation = self._judged(policy, job)
        status = worst_status([cut, evaluation.status])
        warnings = [*status_warnings(status), *evaluation.warnings]
        return replace(_with_profit(blank, evaluation, seconds), status=status, warnings=warnings)

    def optimal(self, blank: Optimum, job: Job) -> Optimum:
        return blank.filled(optimum(self.world.mean, job))

    def _judged(self, policy: Any, job: Job) -> Evaluation:
        return evaluate_in(self.world, policy, job) if self.world.plan else judged(policy, job)


def _with_profit(blank: J, found: Evaluation, seconds: float) -> J:
    record = blank.with_profit(found, seconds)
    if not found.stable:
        return record
    return replace(
        record,
        loss=found.loss,
        cash_profit=found.cash_profit,
        cash_profit_error=found.cash_profit_error,
        run_profits=(found.profit + found.loss - found.run_losses).tolist(),
    )
