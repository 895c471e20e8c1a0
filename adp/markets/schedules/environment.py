"""What really happens, for a policy to be simulated in: a market, with a schedule or without."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from adp.errors import InputError
from adp.markets.fluid.solving import quick_fluid, with_max_rates
from adp.markets.policies.policy import Part, Policy
from adp.markets.policies.rules.stepwise import StepwiseRule
from adp.markets.schedules.periods import Day, relative_volumes
from adp.markets.schedules.plan import Plan, plan_day
from adp.models.arrays import Floats, Ints
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.market import Market
from adp.runtime.job import Job


@dataclass(frozen=True, eq=False)
class Environment:
    """`mean` is the market's fluid solution at its mean volumes. A schedule has a `plan` too."""

    market: Market
    mean: FluidSolution
    plan: Plan | None = None

    @classmethod
    def of(cls, market: Market, job: Job) -> Environment:
        """Solve a market's fluid program, with stocks if it has a schedule."""
        market = with_max_rates(market)
        return cls.about(market, quick_fluid(market, job.solver), job)

    @classmethod
    def about(cls, market: Market, mean: FluidSolution, job: Job) -> Environment:
        """The same, where the fluid solution at the mean volumes is known."""
        plan = plan_day(Day(market, mean), job.deadline) if market.schedule else None
        return cls(market, mean, plan)

    @property
    def day(self) -> Day:
        """A scheduled market, period by period."""
        assert self.plan
        return self.plan.day

    @property
    def value(self) -> float:
        """The fluid value, with stocks if there is a schedule. Losses are measured from it."""
        return self.plan.value if self.plan else self.mean.value

    def reference(self, time: float, types: Ints) -> FluidSolution:
        """The market among `types` at a moment, with the plan's marginal values."""
        schedule = self.market.schedule
        key = (schedule.period_at(time) if schedule else 0, types.tobytes())
        if key not in self._parts:
            part = self.part(types)
            if schedule:
                volumes = relative_volumes(schedule)[key[0], types]
                part = replace(part, market=part.market.with_volumes(volumes))
            self._parts[key] = part
        if self.plan is None:
            return self._parts[key]
        return replace(self._parts[key], duals=self.plan.at(time)[0][types])

    def covered(self, policy: Policy) -> tuple[Part, ...]:
        """A policy's parts, and a closed one for types that it leaves out but that could trade."""
        governed = np.concatenate([np.zeros(0, np.int64), *(part.types for part in policy.parts)])
        is_left_out = np.ones(len(self.market.types), bool)
        is_left_out[governed] = False
        if len(left_out := self._trading[is_left_out[self._trading]]) == 0:
            return policy.parts
        rates, zeros = np.zeros((len(left_out), 1)), np.zeros(len(left_out), np.int64)
        rule = StepwiseRule(self.part(left_out), rates, zeros, zeros, "max-weight")
        return (*policy.parts, Part(left_out, rule))

    def part(self, types: Ints) -> FluidSolution:
        """`mean` among some connected parts."""
        if (key := (-1, types.tobytes())) not in self._parts:
            self._parts[key] = self.mean.part(types)
        return self._parts[key]

    def busyness(self, time: float) -> Floats:
        """Each type's volume at a moment, as a share of its greatest."""
        if (schedule := self.market.schedule) is None:
            return np.ones(len(self.market.types))
        most = np.maximum(schedule.volumes.max(axis=0), 1e-300)
        return np.asarray(schedule.volumes[schedule.period_at(time)] / most)

    @cached_property
    def _trading(self) -> Ints:
        return self.mean.trading

    @cached_property
    def _parts(self) -> dict[tuple[int, bytes], FluidSolution]:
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
    for key in ("queue_cap", "cycle", "time_unit"):
        ours, theirs = getattr(forecast, key), getattr(actual, key)
        if ours != theirs and (key == "queue_cap" or (ours and theirs)):
            problems.append(f"The {key} is {ours} in the forecast, and {theirs} there.")
    if problems:
        raise InputError(
            f"{actual.place or actual.name}: the actual market must have the forecast's types, "
            "links, cap and cycle. Copy the forecast, and change its volumes or curves.",
            *problems,
        )


def _link_names(market: Market) -> list[str]:
    return [f"{link.server} to {link.customer}" for link in market.links]
