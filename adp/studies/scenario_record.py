"""What one scenario found, as plain data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from adp.markets.results.gain import Amount
from adp.models.figures import places_of
from adp.studies.runner import Record
from adp.studies.scenario_variants import label

#: A policy's figures by name, each with its "_error". Empty if the policy was not run.
Figures = dict[str, Any]

#: The figures that a row has for each policy, null where they were not reached.
_ALWAYS = ("profit", "cash_profit", "matches")
#: Exact figures that differ by less than this share differ by the tolerance of the methods.
_TOLERANCE = 1e-6


@dataclass(frozen=True, kw_only=True)
class Scenario(Record):
    """One variant of the market, under its own `best` policy, the base policy and today's prices.

    `mismatches` are the ways in which its model of today misses the market's log.
    """

    settings: dict[str, Any]
    best: Figures = field(default_factory=dict)
    base_policy: Figures = field(default_factory=dict)
    today: Figures = field(default_factory=dict)
    mismatches: Sequence[str] = ()

    @property
    def label(self) -> str:
        return label(self.settings) or "as given"

    def loss(self, measure: str, places: int) -> Amount | None:
        """How much more the variant's own policy earns than the base policy."""
        return _difference(self.best, self.base_policy, measure, places)

    def gain(self, measure: str, places: int | None) -> Amount | None:
        """How much more the base policy earns than today's prices, if those match the log."""
        return (
            None if self.mismatches else _difference(self.base_policy, self.today, measure, places)
        )

    def row(self) -> dict[str, Any]:
        """The record as one flat row, but for its settings."""
        blank = {name + suffix: None for name in _ALWAYS for suffix in ("", "_error")}
        policies = {"": self.best, "base_policy_": self.base_policy, "today_": self.today}
        return {"status": self.status} | {
            prefix + name: value
            for prefix, figures in policies.items()
            for name, value in (blank | figures).items()
        }


def amount(figures: Figures, name: str) -> Amount | None:
    """One of a policy's figures, if it has it."""
    return None if figures.get(name) is None else Amount(figures[name], figures[f"{name}_error"])


def _difference(first: Figures, second: Figures, name: str, places: int | None) -> Amount | None:
    """With `places`, the difference of the figures as they are printed."""
    ours, theirs = (amount(figures, name) for figures in (first, second))
    if ours is None or theirs is None:
        return None
    if abs(ours.value - theirs.value) <= _TOLERANCE * abs(ours.value):
        return Amount(0.0)
    if places is not None:
        ours, theirs = (Amount(round(value, places), error) for value, error in (ours, theirs))
    return ours.less(theirs)


def shared_places(records: Sequence[Scenario], name: str, digits: int) -> int:
    """The decimal places that show so many digits of the largest figure of this name."""
    found = [figures.get(name) for one in records for figures in (one.best, one.base_policy)]
    return max(places_of(max(abs(value or 0.0) for value in found), digits), 0)
