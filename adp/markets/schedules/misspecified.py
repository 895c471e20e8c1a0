"""A rule at work in another market than it was made for.

It posts the prices that it would have posted and admits the same share, and the actual curves
decide how many come. Matching is as before.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from adp.markets.policies.rules import steps
from adp.markets.policies.rules.rule import Memory, Rule
from adp.markets.policies.rules.stepwise import StepwiseRule
from adp.models.arrays import Flags, Floats, Ints
from adp.models.market.market import Market
from adp.models.market.response import admission_at, price_at, rate_at, revenue_at

#: Two curves count as one shape if their prices agree at these shares of their largest rates.
_SHARES = np.linspace(0, 1, 6)[1:-1, None]


class MisspecifiedArrays(NamedTuple):
    """`volumes` are actual rates over believed ones; NaN where the curves differ in shape too."""

    inner: Any
    believed_table: Floats
    believed_duals: Floats
    believed_values: Floats
    table: Floats
    duals: Floats
    values: Floats
    volumes: Floats
    sides: Ints
    is_welfare: bool


@dataclass(frozen=True, eq=False)
class MisspecifiedRule(Rule):
    """`inner` in the market of `fluid`, from which its losses are measured. It is never saved.

    The simulator's clock ticks at least at `least_pace`.
    """

    inner: Rule
    least_pace: float = 0.0
    kind = "misspecified"

    @cached_property
    def arrays(self) -> MisspecifiedArrays:
        believed = self.inner.fluid
        actual = self.fluid
        rates = _SHARES * believed.market.max_rates
        volumes = actual.market.max_rates / believed.market.max_rates
        prices = believed.market.curves.price(rates), actual.market.curves.price(rates * volumes)
        return MisspecifiedArrays(
            self.inner.arrays,
            *(believed.market.curves.table, believed.duals, believed.values),
            *(actual.market.curves.table, actual.duals, actual.values),
            np.where(np.isclose(*prices, rtol=1e-10, atol=0).all(axis=0), volumes, np.nan),
            actual.market.sides,
            actual.market.objective == "welfare",
        )

    @cached_property
    def ceilings(self) -> Floats:
        ceilings = self._actual(self.inner.ceilings) * (1 + 1e-9)
        return ceilings * max(self.least_pace / (ceilings.sum() or np.inf), 1.0)

    @property
    def buffers(self) -> Ints:
        return self.inner.buffers

    @property
    def memory_size(self) -> int:
        return self.inner.memory_size

    @property
    def coupling(self) -> Flags | None:
        return self.inner.coupling

    @property
    def is_enumerable(self) -> bool:
        return self.inner.is_enumerable

    @property
    def is_unstable(self) -> bool:
        if not isinstance(self.inner, StepwiseRule):
            return False
        return replace(self.inner, rates=self._actual(self.inner.rates.T).T).is_unstable

    def is_sound(self) -> bool:
        return self.inner.is_sound()

    def _actual(self, rates: Floats) -> Floats:
        return actual_rates(self.inner.fluid.market, self.fluid.market, rates)


def actual_rates(believed: Market, actual: Market, rates: Floats) -> Floats:
    """The arrivals in `actual` of the prices and admissions that bring `rates` in `believed`."""
    # The two ends of a curve may have no price.
    rates = np.minimum(rates, (1 - 1e-12) * believed.max_rates)
    return believed.curves.admission(rates) * actual.curves.rate_at(believed.curves.price(rates))


def offer(
    rule: MisspecifiedArrays, memory: Memory, queues: Ints, k: int, chance: float
) -> tuple[float, float, int, int]:
    """Turn the rate aimed at into the rate that comes, with its revenue loss."""
    aimed, believed_loss, link, partner = steps.offer(rule.inner, memory, queues, k, chance)
    rate = revenue = 0.0
    if aimed > 0 and rule.volumes[k] >= 0:
        revenue = rule.believed_values[k] - believed_loss - rule.believed_duals[k] * aimed
        revenue *= rule.volumes[k]
        rate = aimed * rule.volumes[k]
    elif aimed > 0:
        price = price_at(rule.believed_table, k, aimed)
        willing = rate_at(rule.table, k, price)
        share = admission_at(rule.believed_table, k, aimed)
        rate = share * willing
        revenue = rule.sides[k] * price * rate
        if rule.is_welfare:
            revenue = share * revenue_at(rule.table, k, willing)
    return rate, rule.values[k] - revenue - rule.duals[k] * rate, link, partner


def moved(rule: MisspecifiedArrays, memory: Memory, k: int, change: int) -> None:
    """As the inner rule does."""
    steps.moved(rule.inner, memory, k, change)


def follow_up(rule: MisspecifiedArrays, queues: Ints) -> int:
    """As the inner rule does."""
    return steps.follow_up(rule.inner, queues)
