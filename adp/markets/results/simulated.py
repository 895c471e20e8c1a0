"""What `simulate` returns for a market."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from operator import attrgetter
from typing import TYPE_CHECKING, Any

from adp.markets.report.outcome import ALTERNATIVES, Outcome
from adp.markets.results import verdict
from adp.markets.results.common import MarketResult
from adp.markets.results.tables import evaluation_tables
from adp.markets.simulator.outcome import Evaluation
from adp.models.display import Tables
from adp.models.figures import figure
from adp.models.market.market import Market
from adp.report.amounts import Amounts


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SimulationResult(MarketResult):
    """A policy with its `evaluation`, whose figures are all attributes of the result too.

    Attributes:
        policy: The policy that was evaluated.
        seconds: The working time.
        adapt: Whether the policy learnt the volumes.
        compared: With `actual` or `adapt`, the baselines in the same market, tuned for the
            forecast. With `adapt`, "unadapted" is the policy itself without learning.
    """

    adapt: bool = False

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    @property
    def market(self) -> Market:
        """The market in which the policy ran: `actual`, if that was given."""
        market: Market = self.problem.subject
        return market

    @property
    def fluid_bound(self) -> float:
        """That market's fluid value, against which `loss` is measured."""
        return float(self.problem.fluid_bound)

    @property
    def summary(self) -> str:
        """The verdict, in a few plain lines."""
        return "\n".join(self.sentences())

    @property
    def tables(self) -> Tables:
        """The rows of "types", "links" and "money", for `to_frame`."""
        return evaluation_tables(self.market, self.evaluation)

    def to_json(self) -> dict[str, Any]:
        """The result as `adp simulate --json` prints it."""
        return super().to_json() | self.evaluation.to_json() | {"adapt": self.adapt}

    def sentences(self) -> Iterator[str]:
        yield from self._verdict()
        yield from self._comparisons()

    @cached_property
    def _outcome(self) -> Outcome:
        others = {key: trial.evaluation for key, trial in self.compared.items()}
        scope = "No bound but the fluid value was sought. `adp solve` gives a tighter one."
        bounds = self.fluid_bound, self.fluid_bound
        return Outcome(self.policy, self.evaluation, others, *bounds, scope=scope)

    def _verdict(self) -> Iterator[str]:
        settings = [
            f"{name} {figure(value) if isinstance(value, float) else value}"
            for name, value in self.policy.parameters.items()
            if not isinstance(value, list)
        ]
        name = f"The {self.policy.name} policy" + (f" ({', '.join(settings)})" if settings else "")
        name += ", once it has learnt the volumes," * self.adapt
        if not self.stable:
            yield f"{name} is unstable, and has no long-run profit."
            return
        yield from verdict.earnings(name, self.evaluation, self.market)
        yield from verdict.model_profit(self.evaluation, self.market)
        amounts, whose = Amounts.of(self.market), "actual " * bool(self.compared)
        yield (
            f"It loses {amounts.estimate(self.evaluation.loss, self.profit_error)} against the {whose}fluid "
            f"value, {amounts.money(figure(self.fluid_bound, 8))}"
            + (f" ({self.events:,} arrivals were simulated)." if self.events else ".")
        )

    def _comparisons(self) -> Iterator[str]:
        if self.compared:
            yield f"In the same market{', in cash' * self.market.is_impatient}:"
        for key, trial in self.compared.items():
            run = trial.evaluation
            name = "the same policy without learning"
            name = f"{ALTERNATIVES[key].name}, set by the forecast" if key in ALTERNATIVES else name
            earned = "the queues do not settle"
            if run.settled:
                earned = Amounts.of(self.market).estimate(run.cash_profit, run.cash_profit_error)
            yield f"  {name}: {earned}"


# Here `matches` and `abandoned` are an evaluation's, with their intervals.
for _name in (*(key.name for key in fields(Evaluation)), "settled", "loss_parts", "regrets"):
    if _name != "status":
        setattr(SimulationResult, _name, property(attrgetter(f"evaluation.{_name}")))
