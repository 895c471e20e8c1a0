"""A policy that follows the clock."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from adp.core.policy import SavedPolicy
from adp.errors import InputError
from adp.files.stored.market import market_data, market_from_data
from adp.files.tables.writer import table_text
from adp.markets.policies.checking import check_market
from adp.markets.policies.policy import Part, Policy
from adp.markets.policies.rules.rule import holds_floats, holds_integers
from adp.markets.policies.times import checked_time, repricing_number
from adp.markets.schedules.rebasing import steer
from adp.models.arrays import Floats, Ints
from adp.models.display import Displayed, Tables
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.market import Market

if TYPE_CHECKING:
    from adp.markets.schedules.periods import Periods

#: Steps of one float by which the end of a slot may be moved past a rounding error.
_MOST_NUDGES = 8
#: A slot that starts at a repricing, give or take this share of the interval, takes over then.
_PAST_ROUNDING = 1e-6


class Course(NamedTuple):
    """By slot and type: a waiting unit's marginal value, and how many are planned to wait."""

    duals: Floats
    stocks: Floats


@dataclass(frozen=True, eq=False, repr=False)
class ScheduledPolicy(SavedPolicy, Displayed):
    """A `Policy` for each slot of time in a cycle that repeats. Take it from `at`.

    Attributes:
        market: The market, with its schedule.
        fluid: Its fluid solution at the mean volumes.
        name, parameters: How the policy was made.
        starts: When each slot begins. Each period has one or more.
        stages, stage_of: Policies, and the number of the one on which each slot rests.
        course: Where the policy looks ahead by a plan, how each slot departs from its stage.

    Example:
        >>> import adp
        >>> policy = adp.solve("rush-hour", time_limit=5).policy
        >>> rush, night = policy.at(8), policy.at(23)
        >>> bool(rush.prices({})[1] > night.prices({})[1])
        True
    """

    market: Market
    fluid: FluidSolution
    name: str
    starts: Floats
    stages: tuple[Policy, ...]
    stage_of: Ints
    course: Course | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)
    kind = "scheduled"

    @classmethod
    def by_period(
        cls, periods: Periods, name: str, stages: Sequence[Policy], parameters: Mapping[str, Any]
    ) -> Self:
        """The policy that has one slot, and one of the `stages`, for each period."""
        slots = (periods.schedule.starts, tuple(stages), np.arange(len(stages)))
        return cls(periods.market, periods.mean, name, *slots, None, parameters)

    def __repr__(self) -> str:
        return f"<ScheduledPolicy {self.name!r} for {self.market.name!r}>"

    @property
    def cycle(self) -> float:
        """The time after which the policy repeats."""
        return float(self.market.cycle or math.inf)

    @property
    def parts(self) -> tuple[Part, ...]:
        """The parts at time 0. Every slot's govern the same types."""
        return self.at(0.0).parts

    @property
    def takeovers(self) -> Floats:
        """When slots take over in the first cycle: at their starts, or the next repricings."""
        if not (interval := self.market.reprice_every):
            return self.starts
        times = np.array([-repricing_number(-start, interval) * interval for start in self.starts])
        # One that only rounding keeps from its slot's start is that start.
        times = np.where(
            np.abs(times - self.starts) < _PAST_ROUNDING * interval, self.starts, times
        )
        return np.unique(times[times < self.cycle - _PAST_ROUNDING * interval])

    def at(self, time: float) -> Policy:
        """The policy in force at a moment.

        Args:
            time: In the market's unit, from the start of any cycle.

        Returns:
            A `Policy` for the volumes of that moment; the same object throughout a slot. Under
            the market's `reprice_every`, a slot takes over at the first multiple of that time.
        """
        slot = self._slot(self._last_repricing(time))
        if self.course is None:
            return self.stages[int(self.stage_of[slot])]
        if slot not in self._steered:
            stage = self.stages[self.stage_of[slot]]
            duals, stocks = self.course
            self._steered[slot] = steer(stage, duals[slot], stocks[slot])
        return self._steered[slot]

    def until(self, time: float) -> float:
        """When the policy next changes.

        Args:
            time: As for `at`.

        Returns:
            The first later moment at which `at` gives the next slot's policy.
        """
        time = checked_time(time)
        posted = self._last_repricing(time)
        slot = self._slot(posted)
        end = posted - posted % self.cycle + float(np.append(self.starts, self.cycle)[slot + 1])
        if interval := self.market.reprice_every:
            end = -repricing_number(-end, interval) * interval
        # Rounding may leave the sum a hair short of the next slot.
        for _ in range(_MOST_NUDGES):
            if end > time and self._slot(self._last_repricing(end)) != slot:
                break
            end = math.nextafter(max(end, time), math.inf)
        return end

    def index(self, name: int | str | tuple[str, str]) -> int:
        """A type's place in every vector, as `Policy.index` gives it."""
        return self.stages[0].index(name)

    def by_name(self, values: Floats) -> dict[str, dict[str, float | None]]:
        """A vector over types by side and name, as `Policy.by_name` gives it."""
        return self.stages[0].by_name(values)

    def check(self, market: Market) -> None:
        """Raise `InputError` unless `market` is the market that the policy was made for."""
        check_market(self.market, market)

    def prices(self, queues: Any) -> Floats:
        """Refused, as are `rates`, `admissions` and `match`: they depend on the time."""
        raise InputError("This policy follows a schedule. Ask policy.at(time) instead.")

    rates = admissions = prices

    def match(self, queues: Any, arrival: Any = None) -> Any:
        """Refused, as `prices` is."""
        return self.prices(queues)

    @property
    def summary(self) -> str:
        """What the policy is for, and how often it changes."""
        return (
            f"The {self.name} policy for {self.market.name}: {len(self.starts):,} slots in a cycle "
            f"of {self.cycle:g}. policy.at(time) gives the prices and matches of a moment."
        )

    @property
    def tables(self) -> Tables:
        """Each type's price in each slot, while nobody waits."""
        rows = [
            {"start": start, **row}
            for start in self.takeovers.tolist()
            for row in self.at(start).tables["types"]
        ]
        return {"types": rows}

    @property
    def file_version(self) -> int:
        """Version 2 brought schedules."""
        return max(2, self.market.file_version, *(stage.file_version for stage in self.stages))

    def files(self) -> dict[str, str]:
        """The policy's file, and the prices of each slot while nobody waits."""
        return super().files() | {"prices.csv": table_text(self.tables["types"])}

    def to_data(self) -> dict[str, Any]:
        """What a policy file holds, by name. The market is written once for all stages."""
        stages = [
            {key: value for key, value in stage.to_data().items() if key != "market"}
            for stage in self.stages
        ]
        course = self.course and self.course._replace(duals=np.nan_to_num(self.course.duals))
        return {
            "name": self.name,
            "parameters": dict(self.parameters),
            "market": market_data(self.market),
            "flows": self.fluid.flows,
            "duals": np.nan_to_num(self.fluid.duals),
            "starts": self.starts,
            "stages": stages,
            "stage_of": self.stage_of,
            "course": course and {"duals": course.duals, "stocks": course.stocks},
        }

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        """The inverse of `to_data`."""
        market = market_from_data(data["market"])
        schedule = market.schedule
        starts = data["starts"]
        stage_of = data["stage_of"]
        if not (
            schedule
            and holds_floats(starts, len(starts), least=0)
            and (np.diff(starts, append=schedule.cycle) > 0).all()
            and np.isin(schedule.starts, starts).all()
            and holds_integers(stage_of, len(starts), 0, len(data["stages"]) - 1)
        ):
            raise InputError("its slots do not fit its schedule")
        markets = [market.with_volumes(volumes) for volumes in schedule.volumes]
        periods = dict(zip(stage_of.tolist(), map(schedule.period_at, starts), strict=True))
        stages = tuple(
            Policy.for_market(markets[periods[number]], entry)
            for number, entry in enumerate(data["stages"])
        )
        if len({tuple(tuple(part.types) for part in stage.parts) for stage in stages}) > 1:
            raise InputError("its slots do not govern the same types")
        course = None
        if data["course"] is not None:
            duals, stocks = (data["course"][key] for key in Course._fields)
            shape = (len(starts), len(market.types))
            if not (holds_floats(duals, *shape) and holds_floats(stocks, *shape, least=0)):
                raise InputError("its plan does not fit its market")
            course = Course(np.where(market.graph.degrees > 0, duals, np.nan), stocks)
        mean = market.with_volumes(schedule.mean_volumes)
        fluid = Policy.for_market(mean, {**data, "parts": []}).fluid
        parameters = dict(data["parameters"])
        return cls(market, fluid, str(data["name"]), starts, stages, stage_of, course, parameters)

    @cached_property
    def _steered(self) -> dict[int, Policy]:
        return {}

    def _last_repricing(self, time: float) -> float:
        time = checked_time(time)
        if not (interval := self.market.reprice_every):
            return time
        return (repricing_number(time, interval) + _PAST_ROUNDING) * interval

    def _slot(self, time: float) -> int:
        return int(self.starts.searchsorted(time % self.cycle, "right")) - 1
