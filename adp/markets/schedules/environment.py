"""The market in which a policy is simulated, with a schedule or without."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from adp.errors import InputError
from adp.markets.fluid.solving import quick_fluid, with_max_rates
from adp.markets.policies.policy import Part, Policy
from adp.markets.policies.rules.stepwise import StepwiseRule
from adp.markets.schedules.periods import Periods
from adp.markets.schedules.plan import FluidPlan, plan_cycle
from adp.models.arrays import Floats, Ints
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.market import Market
from adp.runtime.job import Job


@dataclass(frozen=True, eq=False)
class Environment:
    """`mean` is the market's fluid solution at its mean volumes. A schedule has a `plan` too."""

    market: Market
    mean: FluidSolution
    plan: FluidPlan | None = None

    @classmethod
    def of(cls, market: Market, job: Job) -> Environment:
        """Solve a market's fluid program, with stocks if it has a schedule."""
        market = with_max_rates(market)
        return cls.about(market, quick_fluid(market, job.solver), job)

    @classmethod
    def about(cls, market: Market, mean: FluidSolution, job: Job) -> Environment:
        """The same, where the fluid solution at the mean volumes is known."""
        plan = plan_cycle(Periods(market, mean), job.deadline) if market.schedule else None
        return cls(market, mean, plan)

    @property
    def periods(self) -> Periods:
        """A scheduled market, period by period."""
        assert self.plan
        return self.plan.periods

    @property
    def value(self) -> float:
        """The fluid value, with stocks if there is a schedule. Losses are measured from it."""
        return self.plan.value if self.plan else self.mean.value

    def reference(self, time: float, types: Ints) -> FluidSolution:
        """The market among `types` at a moment, with the plan's marginal values."""
        mean = self.part(types)
        if self.plan is None:
            return mean
        period = self.periods.schedule.period_at(time)
        if (key := (period, types.tobytes())) not in self._parts:
            own = self.periods.fluids[period]
            self._parts[key] = replace(mean, market=own.part(types).market)
        return replace(self._parts[key], duals=self.plan.at(time)[0][types])

    def covered(self, policy: Policy) -> tuple[Part, ...]:
        """A policy's parts, and a closed one for types that it leaves out but that could trade."""
        is_left_out = np.ones(len(self.market.types), bool)
        for part in policy.parts:
            is_left_out[part.types] = False
        if len(left_out := self._trading[is_left_out[self._trading]]) == 0:
            return policy.parts
        zeros = np.zeros(len(left_out), np.int64)
        rates = np.zeros((len(left_out), 1))
        rule = StepwiseRule(self.part(left_out), rates, zeros, zeros, "max-weight")
        return (*policy.parts, Part(left_out, rule))

    def part(self, types: Ints) -> FluidSolution:
        """`mean` among some connected parts."""
        if (key := (None, types.tobytes())) not in self._parts:
            self._parts[key] = self.mean.part(types)
        return self._parts[key]

    def share_of_peak(self, time: float) -> Floats:
        """Each type's volume at a moment, as a share of its greatest."""
        if (schedule := self.market.schedule) is None:
            return np.ones(len(self.market.types))
        peaks = schedule.volumes.max(axis=0)
        return np.asarray(schedule.volumes[schedule.period_at(time)] / np.where(peaks, peaks, 1))

    @cached_property
    def _trading(self) -> Ints:
        return self.mean.trading

    @cached_property
    def _parts(self) -> dict[tuple[int | None, bytes], FluidSolution]:
        return {}


def check_alike(forecast: Market, actual: Market) -> None:
    """Raise `InputError` unless a policy for `forecast` can run in `actual`."""
    problems = []
    for what, ours, theirs in (
        ("type", forecast.labels, actual.labels),
        ("link", _link_names(forecast), _link_names(actual)),
    ):
        if odd := sorted({*ours} ^ {*theirs}):
            problems.append(f'Only one of them has the {what} "{odd[0]}".')
        elif list(ours) != list(theirs):
            problems.append(f"Their {what}s are in another order.")
    for key in ("queue_cap", "reprice_every", "objective", "cycle", "time_unit"):
        ours = getattr(forecast, key)
        theirs = getattr(actual, key)
        may_be_left_out = key in ("cycle", "time_unit")
        if ours != theirs and ((ours and theirs) or not may_be_left_out):
            problems.append(f"The {key} is {ours} in the forecast, and {theirs} there.")
    if problems:
        raise InputError(
            f"{actual.place or actual.name}: the actual market must have the forecast's types, "
            "links and settings. Copy the forecast, and change its volumes or curves.",
            *problems,
        )


def _link_names(market: Market) -> list[str]:
    return [f"{link.server} to {link.customer}" for link in market.links]
