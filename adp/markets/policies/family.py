"""The paper's general family of pricing policies (12, 13), for functions of a type's own queue.

customer j:  λ_j = η·λ*_j + f_j(q_j / η^α)·η^β
server i:    μ_i = η·μ*_i + g_i(q_i / η^α)·η^β
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from adp.errors import InputError, check_choice
from adp.markets.policies.policy import Part, Policy
from adp.markets.policies.rules.rule import UNBOUNDED
from adp.markets.policies.rules.stepwise import MATCHINGS, StepwiseRule
from adp.models.arrays import Floats
from adp.models.market.fluid_solution import FluidSolution

Adjustment = Callable[[float], float]

_MOST_RATES = 10_000_000


@dataclass(frozen=True)
class Family:
    """The shapes of a family of policies, for `family_policy` and `sweep`.

    Args:
        f: The change in customers' rates at a scaled queue q / η^α: one function, or one a type.
        g: The same for servers.
        matching: "max-weight", "modified", "priority" or "random", as in `simulate`.
        reach: Each function is tabulated up to this scaled queue, and keeps its last value beyond.

    Example:
        >>> import adp
        >>> adp.Family(lambda q: -min(q, 1), lambda q: 0.0).f(0.5)
        -0.5
    """

    f: Adjustment | Sequence[Adjustment]
    g: Adjustment | Sequence[Adjustment]
    matching: str = "modified"
    reach: float = 50.0

    def __post_init__(self) -> None:
        check_choice("matching", self.matching, MATCHINGS)
        if not (isinstance(self.reach, Real) and 0 < self.reach < math.inf):
            raise InputError(f"reach is {self.reach!r}. Give a positive number.")

    def member(self, fluid: FluidSolution, eta: float, alpha: float, beta: float) -> Policy:
        """The policy for the fluid solution of a market that is already scaled by `eta`.

        Rates stay between 0 and `max_rate`, and a type with fluid rate 0 stays closed.
        """
        for name, exponent in (("alpha", alpha), ("beta", beta)):
            if not (isinstance(exponent, Real) and 0 <= exponent <= 1):
                raise InputError(f"{name} is {exponent!r}. Give a number from 0 to 1.")
        market = fluid.market
        types = fluid.trading
        longest = min(math.ceil(self.reach * eta**alpha), market.queue_cap or math.inf)
        if (longest + 1) * len(market.types) > _MOST_RATES:
            raise InputError(
                f"At η = {eta:g} and α = {alpha:g}, queues up to {longest:,} would need over "
                f"{_MOST_RATES:,} rates. Lower reach, alpha or eta."
            )
        scaled = (np.arange(longest + 1) / eta**alpha).tolist()
        changes = np.vstack(
            [
                _tabulated("g", self.g, len(market.servers), "server", scaled),
                _tabulated("f", self.f, len(market.customers), "customer", scaled),
            ]
        )
        ceilings = np.where(fluid.rates > 0, market.max_rates, 0.0)[:, None]
        rates = _trimmed(np.clip(fluid.rates[:, None] + changes * eta**beta, 0.0, ceilings)[types])
        closing = np.full(len(types), market.queue_cap or UNBOUNDED)
        settings = {"eta": float(eta), "alpha": float(alpha), "beta": float(beta)}
        parts: tuple[Part, ...] = ()
        if len(types):
            rule = StepwiseRule(fluid.part(types), rates, 0 * closing, closing, self.matching)
            parts = (Part(types, rule),)
        return Policy(fluid, parts, "family", {**settings, "matching": self.matching})


def _tabulated(
    name: str, given: Adjustment | Sequence[Adjustment], size: int, side: str, scaled: list[float]
) -> Floats:
    """A row for each type of one side."""
    if callable(given):
        return np.tile([_value(name, given, queue) for queue in scaled], (size, 1))
    if not (isinstance(given, Sequence) and len(given) == size and all(map(callable, given))):
        raise InputError(
            f"{name}: give a Python function of the scaled queue, or a list with one for each "
            f"{side} type ({size:,} here)."
        )
    return np.vstack(
        [_tabulated(f"{name}[{at}]", own, 1, side, scaled) for at, own in enumerate(given)]
    )


def _value(name: str, function: Adjustment, queue: float) -> float:
    advice = "It must return a finite number for every scaled queue from 0 up."
    try:
        value = float(function(queue))
    except (ArithmeticError, TypeError, ValueError) as error:
        raise InputError(f"{name}({queue:g}) failed: {error}. {advice}") from error
    if not math.isfinite(value):
        raise InputError(f"{name}({queue:g}) is {value}. {advice}")
    return value


def _trimmed(rates: Floats) -> Floats:
    """The table without the columns that repeat its last, which the rule holds anyway."""
    changing = np.flatnonzero((rates != rates[:, -1:]).any(axis=0))
    return np.ascontiguousarray(rates[:, : changing.max(initial=-1) + 2])
