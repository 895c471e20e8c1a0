"""What a market adds to any result: money, service, the comparison with today, and the page."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from adp.core.estimates import plain
from adp.core.result import Result
from adp.markets.methods.limit_costs import LimitCosts, limit_costs
from adp.markets.policies.policy import Policy
from adp.markets.report.ladder import Bounds, ladder_lines
from adp.markets.report.money import opening_table, pay_footnote
from adp.markets.report.outcome import ALTERNATIVES
from adp.markets.report.words import has_floor_or_cap
from adp.markets.results.gain import Amount, GainParts, earned, revenue_less_pay, split_gain
from adp.markets.results.tables import limit_rows, result_tables
from adp.markets.results.today import TodaysModel, closed_types, share_of_demand
from adp.markets.simulator.outcome import MarketEvaluation
from adp.models.display import Tables
from adp.models.market.market import Market
from adp.report.amounts import Amounts

if TYPE_CHECKING:
    from adp.markets.goals.goals import Goal
    from adp.report.page import Section


class MarketResult(Result):
    """A market's policy with its evaluation."""

    policy: Policy
    evaluation: MarketEvaluation

    @property
    def market(self) -> Market:
        """The market as it was given, with the `max_rate` in force for every type."""
        return self.policy.market.actual

    @property
    def amounts(self) -> Amounts:
        """Its units."""
        return Amounts.of(self.market)

    @property
    def fluid_bound(self) -> float:
        """The fluid value, with stocks if the market has a schedule."""
        return float(self.problem.fluid_bound)

    @property
    def objective(self) -> Amount:
        """What the bounds speak of: `profit`, or `welfare` under that objective."""
        return Amount.of(self.evaluation.objective)

    @property
    def cash_profit(self) -> float:
        """The profit when each who leaves has their own price undone; `profit` if none leaves."""
        return self.evaluation.cash_profit

    @property
    def cash_profit_error(self) -> float:
        """The 95% half-width of `cash_profit`."""
        return self.evaluation.cash_profit_error

    @property
    def revenue(self) -> float:
        """What customers pay for each unit of time, net of refunds."""
        return float(self.evaluation.ledger.revenue.mean)

    @property
    def pay(self) -> float:
        """What servers are paid for each unit of time, net of those who leave."""
        return float(self.evaluation.ledger.pay.mean)

    @property
    def matches(self) -> float:
        """Matches for each unit of time."""
        return float(self.evaluation.matches.mean)

    @property
    def abandoned(self) -> float:
        """Those of both sides who leave unmatched, for each unit of time."""
        return float(self.evaluation.abandoned.mean)

    @property
    def mean_wait(self) -> float:
        """How long an admitted customer waits on average; NaN if none is admitted."""
        return float(self.evaluation.mean_wait.mean)

    @property
    def welfare(self) -> float | None:
        """Under that objective, what the platform, customers and servers gain together."""
        return None if self.evaluation.welfare is None else self.objective.value

    @property
    def goals(self) -> tuple[Goal, ...]:
        """Each of the market's goals, with its `target`, what is `achieved`, and its `price`."""
        return self.evaluation.goals

    @property
    def closed(self) -> list[str]:
        """The labels of the types that the policy shuts, the largest first."""
        return [self.market.labels[k] for k in closed_types(self.market, self.evaluation)]

    @property
    def alternatives(self) -> Mapping[str, MarketEvaluation]:
        """The evaluation of each other policy, by its key."""
        return {name: trial.evaluation for name, trial in self.compared.items()}

    @property
    def rivals(self) -> dict[str, MarketEvaluation]:
        """The usual policies that settled, and are neither the policy itself nor today's prices."""
        runs = {key: self.alternatives.get(key) for key in ALTERNATIVES if key != "today"}
        return {
            key: run
            for key, run in runs.items()
            if run and run.settled and run is not self.evaluation and not self.is_today(run)
        }

    def is_today(self, run: MarketEvaluation) -> bool:
        """Whether another policy posts today's prices, and so fares as they do."""
        return bool(self.today and self.today.is_same(run))

    @cached_property
    def today(self) -> TodaysModel | None:
        """The model at today's prices, if the curves name them."""
        run = self.alternatives.get("today")
        return TodaysModel(self.market, run) if run else None

    @property
    def gain(self) -> Amount | None:
        """The gain over today's prices. None unless the model of today can stand for today."""
        if not (self.today and self.today.is_credible and self.stable):
            return None
        return earned(self.evaluation).less(earned(self.today.evaluation))

    @cached_property
    def gain_split(self) -> GainParts | None:
        """The part of `gain` from the price level, and that at today's number of matches."""
        if self.today is None or self.gain is None:
            return None
        return split_gain(self.market, self.evaluation, self.today.evaluation, self._kept)

    def share_of_revenue(self, amount: Amount) -> str:
        """Such as ", or 3% of today's revenue"; of the policy's, where today's is not known."""
        if self.today and self.today.is_credible:
            return self.amounts.share_of_revenue(*amount, self.today.totals.revenue, "today's ")
        return self.amounts.share_of_revenue(*amount, float(self.evaluation.cash.revenue.mean))

    @cached_property
    def limit_costs(self) -> LimitCosts:
        """What each floor, cap or fixed price costs at the margin."""
        if not has_floor_or_cap(self.market):
            return LimitCosts([], True)
        return limit_costs(self.policy.fluid)

    @property
    @abstractmethod
    def bounds(self) -> Bounds:
        """The bounds on every policy, as the summary and the page draw them."""

    @abstractmethod
    def topics(self) -> dict[str, list[str]]:
        """The sentences of the summary under their headings. The first are the verdict."""

    def sentences(self) -> Iterator[str]:
        for sentences in self.topics().values():
            yield from sentences

    @property
    def summary(self) -> str:
        """Any comparison with today, the verdict, and a picture of any gap that remains."""
        table = opening_table(self)
        topics = [sentences for sentences in self.topics().values() if sentences]
        blocks = (
            [[*table.lines(), *pay_footnote(self.market)], *topics]
            if table
            else [[*self.sentences()]]
        )
        return "\n\n".join("\n".join(lines) for lines in [*blocks, ladder_lines(self)] if lines)

    @property
    def tables(self) -> Tables:
        """The rows of "types", "links", "money", "policies", and any "limits" and "goals"."""
        return result_tables(self)

    def to_json(self) -> dict[str, Any]:
        """The result as `--json` prints it."""
        run = self.evaluation.to_json()
        market = self.market
        money = ("revenue", "pay", "matches", "abandoned", "cash_profit")
        margin = revenue_less_pay(self.evaluation) if self.stable else None
        return super().to_json() | {
            **{key: run[key] for name in money for key in (name, f"{name}_error")},
            **_with_error("revenue_less_pay", margin),
            **_with_error("welfare", None if self.welfare is None else self.objective),
            "mean_wait": plain(self.mean_wait),
            "mean_wait_error": plain(self.evaluation.mean_wait.error),
            "goals": [goal.to_json() for goal in self.goals],
            "observed": market.observed._asdict() if market.observed else None,
            "today": self.today and self.today.to_json(),
            "gain": self._gain_json(),
            "closed": self.closed,
            "closed_share": plain(share_of_demand(market, closed_types(market, self.evaluation))),
            "limit_costs": limit_rows(self),
        }

    def page(self) -> str:
        """The HTML of report.html."""
        from adp.markets.report.solution import solution_page

        return solution_page(self)

    def sections(self) -> Iterator[Section]:
        """What the page shows of this kind of result alone, after the table of types."""
        yield from ()

    @property
    def _kept(self) -> MarketEvaluation | None:
        """The best policy at today's number of matches, if one was sought."""
        return None

    def _gain_json(self) -> dict[str, Any] | None:
        if self.today is None or self.gain is None:
            return None
        split = self.gain_split
        revenue = self.today.totals.revenue
        margin = revenue_less_pay(self.evaluation).less(revenue_less_pay(self.today.evaluation))
        unknown = {"price_level_error": None, "at_todays_matches_error": None}
        return {
            **_with_error("total", self.gain),
            "share_of_revenue": self.gain.value / revenue if revenue > 0 else None,
            **_with_error("revenue_less_pay", margin),
            **_with_error("price_level", split.price_level if split else None),
            **_with_error("at_todays_matches", split.at_todays_matches if split else None),
            "source": split.source if split else None,
        } | (unknown if split and split.source == "estimated" else {})


def _with_error(name: str, amount: Amount | None) -> dict[str, float | None]:
    value, error = map(plain, amount) if amount else (None, None)
    return {name: value, f"{name}_error": error}
