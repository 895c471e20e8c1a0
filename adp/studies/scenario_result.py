"""What `scenarios` returns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from adp.markets.report.words import match_word
from adp.markets.results.gain import Amount
from adp.models.display import Row
from adp.models.figures import brief, counted, figure, is_noise, to_places
from adp.models.market.market import Market
from adp.report.amounts import Amounts
from adp.studies.scenario_record import Scenario, amount, shared_places
from adp.studies.scenario_report import scenario_page, scenario_table
from adp.studies.scenario_variants import ELASTICITIES, value_text
from adp.studies.study import Study

#: The significant digits of the largest profit.
_MONEY_DIGITS = 4


@dataclass(frozen=True, eq=False, repr=False)
class ScenariosResult(Study):
    """The market as it was given, its `base`, and each of its `scenarios`."""

    market: Market
    base: Scenario
    scenarios: Sequence[Scenario]

    @property
    def records(self) -> Sequence[Scenario]:
        return [self.base, *self.scenarios]

    @property
    def rows(self) -> list[dict[str, Any]]:
        """For each scenario: its `settings`, and the figures of each policy."""
        return [self._row(scenario) for scenario in self.scenarios]

    @property
    def measure(self) -> str:
        """The figure that policies are compared by: "cash_profit", or "welfare" if all seek it."""
        is_varied = "objective" in self.scenarios[0].settings
        return "welfare" if self.market.objective == "welfare" and not is_varied else "cash_profit"

    @cached_property
    def places(self) -> int:
        """The decimal places to which money is printed."""
        return shared_places(self.records, self.measure, _MONEY_DIGITS)

    @property
    def tables(self) -> dict[str, list[Row]]:
        rows: list[Row] = [
            {key: _cell(value) for key, value in one.settings.items()} | one.row()
            for one in self.scenarios
        ]
        return {"scenarios": rows}

    @property
    def summary(self) -> str:
        return "\n".join([*scenario_table(self).lines(), "", *self.sentences()])

    def page(self) -> str:
        return scenario_page(self)

    def to_json(self) -> dict[str, Any]:
        return super().to_json() | {
            "market": self.market.name,
            "currency": self.market.currency,
            "time_unit": self.market.time_unit,
            "base": self._row(self.base),
            "rows": self.rows,
        }

    def gain(self, scenario: Scenario, name: str | None = None) -> Amount | None:
        """The base policy's gain over today, as printed. None too if the base misses its log."""
        return None if self.base.mismatches else scenario.gain(name or self.measure, self.places)

    def sentences(self) -> Iterator[str]:
        """The verdict."""
        yield "The base policy is made for the market as given, and run unchanged in each scenario."
        yield from self._worst_loss()
        yield from self._gains()
        yield from self._service()
        turned = [side for key, side in ELASTICITIES.items() if key in self.scenarios[0].settings]
        pairs = zip(self.market.types, self.market.sides.tolist(), strict=True)
        if any(side in turned and not kind.curve.today for kind, side in pairs):
            yield "A curve that names no price of today was turned about its best static price."

    def _row(self, scenario: Scenario) -> dict[str, Any]:
        gain, error = (self.gain(scenario) and scenario.gain(self.measure, None)) or (None, None)
        own = {"gain": gain, "gain_error": error, "mismatches": list(scenario.mismatches)}
        return {"settings": scenario.settings} | scenario.row() | own

    def _money(self, value: float, error: float) -> str:
        return Amounts.of(self.market).money(to_places(value, error, self.places))

    def _out_of_all(self, count: int) -> str:
        return f"{count:,} of {counted(len(self.scenarios), 'scenario')}"

    def _worst_loss(self) -> Iterator[str]:
        amounts = Amounts.of(self.market)
        # A policy that misses a goal is not comparable with one that meets it.
        fair = [one for one in self.scenarios if one.base_policy.get("meets_goals")]
        losses = [(loss, one) for one in fair if (loss := one.loss(self.measure, self.places))]
        if not losses:
            return
        where = "Where it meets the goals, it" if len(fair) < len(self.scenarios) else "It"
        loss, worst = max(losses, key=lambda pair: pair[0])
        if loss.value <= loss.error:
            yield f"{where} loses nothing measurable against a policy made for the scenario."
            return
        share = amounts.share_of_revenue(*loss, worst.best["revenue"])
        share += share and f" there ({amounts.money(figure(worst.best['revenue'], 4))})"
        yield (
            f"{where} loses most with {worst.label}: {self._money(*loss)} {amounts.per}{share}, "
            "against a policy made for that."
        )

    def _gains(self) -> Iterator[str]:
        if missed := [one for one in self.records if one.mismatches]:
            where = "As given" if self.base.mismatches else f"With {missed[0].label}"
            yield (
                f"{where}, the model does not match the log ({missed[0].mismatches[0]}). No gain "
                "over today is claimed where that is so: build the market again with that guess."
            )
        gains = [(gain, one) for one in self.records if (gain := self.gain(one))]
        if len(gains) < 2:
            return
        (least, worst), *_, (most, best) = sorted(gains, key=lambda pair: pair[0])
        per = Amounts.of(self.market).per
        yield (
            f"After waiting, its gain over today's prices runs from {self._money(*least)} {per} "
            f"({worst.label}) to {self._money(*most)} ({best.label})."
        )
        cash = sorted(gain for _, one in gains if (gain := self.gain(one, "revenue_less_pay")))
        yield (
            f"In money, its revenue less pay differs from today's by {self._money(*cash[0])} to "
            f"{self._money(*cash[-1])}."
        )
        if worse := sum(
            gain.value < 0 and not is_noise(*gain) for gain, one in gains if one.settings
        ):
            yield f"It earns less than today's prices in {self._out_of_all(worse)}."

    def _service(self) -> Iterator[str]:
        matches = [
            (own, one) for one in self.records if (own := amount(one.base_policy, "matches"))
        ]
        if matches:
            least, worst = min(matches, key=lambda pair: pair[0])
            volume = f"{brief(*least)} {match_word(self.market, plural=True)}"
            yield f"At its fewest it makes {volume} {Amounts.of(self.market).each} ({worst.label})."
        if missed := sum(one.base_policy.get("meets_goals") is False for one in self.scenarios):
            yield f"It misses a goal in {self._out_of_all(missed)}."
        if unsettled := sum(one.base_policy.get("profit", 0) is None for one in self.scenarios):
            yield f"Its queues do not settle in {self._out_of_all(unsettled)}."


def _cell(value: Any) -> Any:
    return value_text(value) if value is None or isinstance(value, list) else value
