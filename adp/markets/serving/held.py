"""Prices that a market's `reprice_every` holds still between two repricings."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from adp.errors import InputError
from adp.markets.policies.policy import Policy
from adp.markets.policies.rules.rule import holds_floats
from adp.models.arrays import Floats


@dataclass(frozen=True, eq=False)
class HeldPrices:
    """What was posted at the repricing with this `number`, counted from time 0."""

    number: int
    prices: Floats
    admissions: Floats
    _rates: dict[Policy, Floats] = field(default_factory=dict)

    @classmethod
    def of(cls, number: int, policy: Policy, rates: Floats) -> Self:
        """The prices and admissions that bring these rates in the policy's market."""
        curves = policy.market.curves
        return cls(number, curves.price(rates), curves.admission(rates))

    def rates(self, policy: Policy) -> Floats:
        """What they bring at the volumes of the policy in force, which may be newly learnt."""
        if policy not in self._rates:
            self._rates[policy] = self.admissions * policy.market.curves.rate_at(self.prices)
        return self._rates[policy]

    def to_data(self) -> dict[str, Any]:
        """What a dispatcher's file holds of them."""
        prices = np.nan_to_num(self.prices)
        return {"number": self.number, "prices": prices, "admissions": self.admissions}

    @classmethod
    def from_data(cls, data: dict[str, Any], size: int) -> Self:
        """The inverse of `to_data`, for a market of `size` types."""
        prices = data["prices"]
        admissions = data["admissions"]
        if not (holds_floats(prices, size) and holds_floats(admissions, size, least=0)):
            raise InputError("its posted prices do not fit its market")
        return cls(int(data["number"]), np.where(admissions > 0, prices, np.nan), admissions)
