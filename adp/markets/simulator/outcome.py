"""What an evaluation reports, put together from the runs of a policy's parts."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from adp.core import evaluation
from adp.core.estimates import Estimate, plain
from adp.markets.goals.goals import Goal, Goals
from adp.markets.simulator.averages import Averages, convolved
from adp.markets.simulator.ledger import LOSS_PARTS, Ledger, exits, losses, money, not_money
from adp.markets.simulator.posted import Posted, price_estimates
from adp.models.arrays import Floats, Ints
from adp.models.market.fluid_solution import FluidSolution

#: Past this share of leavers, the model's profit is well above the cash.
_MANY_LEAVE = 0.15
_ARRAYS = (
    *("queue_lengths", "waiting_times", "match_rates", "flows"),
    *("prices", "low_prices", "high_prices", "leaving_shares", "turned_away"),
)


@dataclass(frozen=True, eq=False, repr=False)
class MarketEvaluation(evaluation.Evaluation):
    """What a policy earns, and how its prices and queues behave.

    Attributes:
        status: "ok", "unsettled" (queues still drifted, so the figures are too hopeful),
            "unstable" (the profit is −∞), or why the runs were cut short.
        profit, profit_error: The model's, in which who leaves has the fluid price undone.
        cash_profit, cash_profit_error: With each unit's own quote undone instead.
        welfare, cash_welfare: The same for welfare, where that is the objective; otherwise None.
        run_welfares: The welfare of each independent run.
        loss: The fluid value less the objective. While a policy is fitted, both include the
            multipliers of any goals, as `losses` and `run_losses` always do.
        goals: How the policy stands to each of the market's goals.
        mean_wait: How long an admitted customer waits on average, to be matched or to leave.
        admitted: By type, the rate of admission.
        events: How many arrivals were simulated for `profit`; 0 if it is exact.
        ledger, cash: The terms of `profit`, and of `cash_profit`.
        losses: The loss in the parts that `loss_parts` names.
        run_losses: The loss in each independent run; just one if it is exact.
        matches, abandoned: How many pairs match, and how many units leave, in a unit of time.
        leaving_share: The share of all who are admitted that leave.
        prices, low_prices, high_prices: By type, the mean, 10th and 90th percentile of the price
            quoted to those admitted. NaN for a type that never arrives.
        lowest_prices: By type, the lowest price seen.
        revenue_losses, queue_lengths, waiting_times, match_rates, leaving_shares: By type.
        turned_away: By type, the share of the willing who are refused at a limit or a full queue.
        flows: The rate of matches along each link.
        waiting: The distributions of the number of servers, and of customers, waiting.
    """

    loss: float
    cash_profit: float
    cash_profit_error: float
    ledger: Ledger
    cash: Ledger
    losses: Estimate
    run_losses: Floats
    matches: Estimate
    abandoned: Estimate
    leaving_share: Estimate
    prices: Estimate
    low_prices: Estimate
    high_prices: Estimate
    lowest_prices: Floats
    revenue_losses: Estimate
    queue_lengths: Estimate
    waiting_times: Estimate
    match_rates: Estimate
    leaving_shares: Estimate
    turned_away: Estimate
    flows: Estimate
    waiting: tuple[Estimate, Estimate]
    admitted: Estimate
    mean_wait: Estimate
    welfare: Estimate | None
    cash_welfare: Estimate | None
    run_welfares: Sequence[float]
    goals: tuple[Goal, ...]

    cautions: ClassVar[dict[str, str]] = {
        "unstable": "The queues grew throughout the simulation, so the policy appears unstable, "
        "with no long-run profit. Cut the rates further, or set a buffer.",
        "unsettled": "The queues had not settled when the simulation ended, so the profit may be "
        "too hopeful, whatever its interval. Run `adp simulate` with more --events.",
    }

    @property
    def objective(self) -> Estimate:
        """What is maximised and bounded: the welfare, or else the profit."""
        return self.welfare or Estimate(np.array(self.profit), np.array(self.profit_error))

    @property
    def cash_objective(self) -> Estimate:
        """The same in cash."""
        profit = Estimate(np.array(self.cash_profit), np.array(self.cash_profit_error))
        return self.cash_welfare or profit

    @property
    def meets_goals(self) -> bool:
        """Whether every goal is met, as far as the intervals tell."""
        return all(goal.met for goal in self.goals)

    @property
    def merit(self) -> tuple[bool, bool, float]:
        """A policy that misses a goal ranks with one that has not settled."""
        return self.stable, self.settled and self.meets_goals, float(self.objective.mean)

    def clearly_beats(self, other: evaluation.Evaluation) -> bool:
        """By the objective. A policy that misses a goal beats none."""
        assert isinstance(other, MarketEvaluation)
        ours, theirs = (run._by_objective() for run in (self, other))
        return self.meets_goals and evaluation.Evaluation.clearly_beats(ours, theirs)

    def _by_objective(self) -> MarketEvaluation:
        if self.welfare is None:
            return self
        return replace(
            self,
            profit=float(self.welfare.mean),
            profit_error=float(self.welfare.error),
            run_profits=self.run_welfares,
        )

    @property
    def at_stake(self) -> float:
        """The loss, since no policy can change the fluid value."""
        return abs(self.loss)

    @property
    def loss_parts(self) -> tuple[str, ...]:
        """Pricing, waiting and matching; on an impatient market, abandonment too."""
        return LOSS_PARTS[: len(self.losses.mean)]

    @property
    def regrets(self) -> Estimate:
        """The first release's name for `revenue_losses`."""
        return self.revenue_losses

    @property
    def warnings(self) -> list[str]:
        """What a reader of the figures must know."""
        notes = super().warnings
        if self.stable and self.leaving_share.mean > _MANY_LEAVE:
            notes.append(
                f"{self.leaving_share.mean:.1%} of those admitted leave unmatched. The bounds "
                "undo a static price for each, not their own quote, so another policy may earn "
                "more than they suggest."
            )
        if missed := [goal for goal in self.goals if not goal.met]:
            others = f", and {len(missed) - 1:,} more goals" * (len(missed) > 1)
            notes.append(f"The policy misses the {missed[0]}{others}.")
        return notes

    def to_json(self) -> dict[str, Any]:
        """The evaluation as plain data. An unstable policy's figures in money are null."""
        figures = {
            name: getattr(self, name)
            for name in ("profit", "profit_error", "loss", "cash_profit", "cash_profit_error")
        }
        totals = {"revenue": self.ledger.revenue, "pay": self.ledger.pay, "matches": self.matches}
        for name, total in (totals | {"abandoned": self.abandoned}).items():
            figures |= {name: total.mean, f"{name}_error": total.error}
        figures = {name: plain(figure) for name, figure in figures.items()}
        figures |= {"ledger": self.ledger.to_json(), "cash": self.cash.to_json()}
        return {
            "status": self.status,
            "stable": self.stable,
            **(figures if self.stable else dict.fromkeys(figures)),
            "events": self.events,
            "losses": {"parts": list(self.loss_parts), **self.losses.to_json()},
            **{name: getattr(self, name).to_json() for name in _ARRAYS},
        }


def summary(
    whole: FluidSolution,
    parts: Sequence[tuple[Ints, FluidSolution]],
    runs: Sequence[Sequence[Averages]],
    status: str,
) -> MarketEvaluation:
    """From each part's types, fluid solution and independent runs; just one if it is exact."""
    market = whole.market
    count = max(map(len, runs), default=1)
    pieces = [(*part, own) for part, own in zip(parts, runs, strict=True)]

    def total(size: int, read: Callable[[FluidSolution, Averages], Any]) -> Floats:
        terms = (np.array([read(fluid, run) for run in own]) for _, fluid, own in pieces)
        return sum(terms, np.zeros((count, size)))

    def by_type(rows: int, read: Callable[[FluidSolution, Averages], Any]) -> Floats:
        figures = np.zeros((count, rows, len(market.types)))
        for types, fluid, own in pieces:
            figures[..., types] = [read(fluid, run) for run in own]
        return figures.swapaxes(0, 1)

    revenue_losses, queues, surges, matched, left = by_type(
        5, lambda fluid, run: (run.revenue_losses, run.queues, run.surges, *exits(fluid, run))
    )
    posted = Posted(*by_type(6, lambda fluid, run: Posted.of(fluid.market, run.offers)))
    prices, low_prices, high_prices, turned_away = price_estimates(posted)
    flows = np.zeros((count, len(market.links)))
    for types, _, own in pieces:
        flows[:, market.graph.links_among(types)] = [run.flows for run in own]
    lost = total(len(LOSS_PARTS), lambda fluid, run: losses(fluid, run).sum(axis=1))
    shadows, surpluses, cash_surpluses = total(3, not_money).T
    shortfalls = lost.sum(axis=1) - shadows
    cash_shortfalls = shortfalls + surges.sum(axis=1)
    in_model = Estimate.of(shortfalls + surpluses)
    in_cash = Estimate.of(cash_shortfalls + cash_surpluses)
    runaway = math.inf if status == "unstable" else 0.0
    is_welfare = market.objective == "welfare"
    is_customer = market.sides > 0
    admitted = matched + left

    def welfare(shortfalls: Floats) -> Estimate | None:
        found = Estimate.of(shortfalls)
        return Estimate(whole.value - found.mean - runaway, found.error) if is_welfare else None

    found = MarketEvaluation(
        status=status,
        profit=whole.value - float(in_model.mean) - runaway,
        profit_error=float(in_model.error),
        loss=float(Estimate.of(lost.sum(axis=1)).mean) + runaway,
        cash_profit=whole.value - float(in_cash.mean) - runaway,
        cash_profit_error=float(in_cash.error),
        events=sum(run.arrivals for own in runs for run in own),
        ledger=Ledger.of(total(5, lambda fluid, run: money(fluid, run, cash=False))),
        cash=Ledger.of(total(5, lambda fluid, run: money(fluid, run, cash=True))),
        losses=Estimate.of(lost if market.is_impatient else lost[:, :-1]),
        run_losses=lost.sum(axis=1),
        run_profits=() if runaway else (whole.value - shortfalls - surpluses).tolist(),
        welfare=welfare(shortfalls),
        cash_welfare=welfare(cash_shortfalls),
        run_welfares=(whole.value - shortfalls).tolist() if is_welfare and not runaway else (),
        goals=(),
        admitted=Estimate.of(admitted),
        mean_wait=Estimate.ratio(queues @ is_customer, admitted @ is_customer),
        matches=Estimate.of(flows.sum(axis=1)),
        abandoned=Estimate.of(left.sum(axis=1)),
        leaving_share=Estimate.ratio(left.sum(axis=1), (matched + left).sum(axis=1)),
        prices=prices,
        low_prices=low_prices,
        high_prices=high_prices,
        lowest_prices=np.fmin.reduce(np.where(posted.admitted > 0, posted.lowest, np.nan)),
        revenue_losses=Estimate.of(revenue_losses),
        queue_lengths=Estimate.of(queues),
        waiting_times=Estimate.ratio(queues, matched + left),  # Little's law.
        match_rates=Estimate.of(matched),
        leaving_shares=Estimate.ratio(left, matched + left),
        turned_away=turned_away,
        flows=Estimate.of(flows),
        waiting=(_waiting(runs, count, 0), _waiting(runs, count, 1)),
    )
    return replace(found, goals=Goals(market).rows(found)) if market.has_goals else found


def _waiting(runs: Sequence[Sequence[Averages]], count: int, side: int) -> Estimate:
    rows = [np.ones(1)] * count
    for own in runs:
        rows = [convolved(row, own[n % len(own)].waiting[side]) for n, row in enumerate(rows)]
    longest = max(map(len, rows))
    return Estimate.of(np.array([np.pad(row, (0, longest - len(row))) for row in rows]))
