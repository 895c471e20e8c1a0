"""What a market adds to any result: the money, the tables and the files."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from adp.core.result import Result
from adp.markets.policies.policy import Policy
from adp.markets.report.ladder import ladder, profit_title
from adp.markets.report.outcome import Outcome
from adp.markets.results.tables import limit_rows, outcome_tables
from adp.markets.simulator.outcome import Evaluation
from adp.models.display import Tables
from adp.models.market.market import Market
from adp.report.ladder import profit_lines

if TYPE_CHECKING:
    from adp.report.page import Section


class MarketResult(Result):
    """A market's policy with its evaluation."""

    policy: Policy
    evaluation: Evaluation

    @property
    @abstractmethod
    def _outcome(self) -> Outcome:
        """The plain data behind the summary and the page."""

    def to_json(self) -> dict[str, Any]:
        """The result as `--json` prints it."""
        run = self.evaluation.to_json()
        money = ("revenue", "pay", "matches", "abandoned", "cash_profit")
        return super().to_json() | {
            **{key: run[key] for name in money for key in (name, f"{name}_error")},
            "limit_costs": limit_rows(self._outcome),
        }

    @property
    def market(self) -> Market:
        """The market as it was given, with the `max_rate` in force for every type."""
        return self.policy.market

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
    def summary(self) -> str:
        """The verdict in a few plain lines, with a picture of any gap that remains."""
        outcome, lines = self._outcome, list(self.sentences())
        if outcome.evaluation.settled and (outcome.sampled or outcome.evaluation.profit_error):
            lines += ["", f"{profit_title(self.market)}:", *profit_lines(ladder(outcome))]
        return "\n".join(lines)

    @property
    def tables(self) -> Tables:
        """The rows of "types", "links", "money", "policies" and any "limits", for `to_frame`."""
        return outcome_tables(self._outcome)

    def page(self) -> str:
        """The HTML of report.html."""
        from adp.markets.report.solution import solution_page

        sections = [*self.sections()]
        return solution_page(self._outcome, [*self.sentences()], self.warnings, sections)

    def sections(self) -> Iterator[Section]:
        """What the page shows of this kind of result alone, after the table of types."""
        yield from ()
