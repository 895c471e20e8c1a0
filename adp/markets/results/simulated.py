"""What `simulate` returns for a market."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields
from operator import attrgetter
from typing import TYPE_CHECKING, Any

from adp.markets.report.ladder import Bounds
from adp.markets.report.outcome import ALTERNATIVES
from adp.markets.results import service, verdict
from adp.markets.results.common import MarketResult
from adp.markets.results.gain import earned
from adp.markets.results.tables import evaluation_tables
from adp.markets.simulator.outcome import MarketEvaluation
from adp.models.display import Tables
from adp.models.figures import figure
from adp.models.market.market import Market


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
        return market.actual

    @property
    def today(self) -> None:
        """None: in another market, today's prices are only one more baseline."""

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
        return {**super().to_json(), **self.evaluation.to_json(), "adapt": self.adapt}

    @property
    def bounds(self) -> Bounds:
        scope = "No bound but the fluid value was sought. `adp solve` gives a tighter one."
        return Bounds(self.fluid_bound, scope=scope)

    def topics(self) -> dict[str, list[str]]:
        return {"": [*self._verdict(), *self._comparisons()]}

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
        yield from verdict.earnings(self, name)
        yield from service.goals(self)
        yield from verdict.model_profit(self)
        loss = self.amounts.estimate(self.fluid_bound - self.objective.value, self.objective.error)
        yield (
            f"It loses {loss} against the {'actual ' * bool(self.compared)}fluid value, "
            f"{self.amounts.money(figure(self.fluid_bound, 8))}"
            + (f" ({self.events:,} arrivals were simulated)." if self.events else ".")
        )

    def _comparisons(self) -> Iterator[str]:
        if self.compared:
            yield "In the same market:"
        for key, run in self.alternatives.items():
            name = "the same policy without learning"
            name = f"{ALTERNATIVES[key].name}, set by the forecast" if key in ALTERNATIVES else name
            words = (
                self.amounts.estimate(*earned(run)) if run.settled else "the queues do not settle"
            )
            yield f"  {name}: {words}"


# Here `matches` and `abandoned` are an evaluation's, with their intervals.
for _name in (*(key.name for key in fields(MarketEvaluation)), "settled", "loss_parts", "regrets"):
    if _name not in ("status", "objective", "welfare", "mean_wait", "goals"):
        setattr(SimulationResult, _name, property(attrgetter(f"evaluation.{_name}")))
