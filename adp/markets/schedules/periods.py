"""A market seen period by period."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adp.markets.fluid.polish import polish
from adp.models.arrays import Floats, Ints
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.market import Market
from adp.models.market.schedule import Schedule


def relative_volumes(schedule: Schedule) -> Floats:
    """By period and type, the volume as a multiple of the mean market's."""
    return np.asarray(schedule.volumes / np.where(schedule.mean_volumes, schedule.mean_volumes, 1))


def leaving_costs(fluid: FluidSolution) -> Floats:
    """a_k: the price undone when a unit leaves, with its abandonment cost."""
    market = fluid.market
    return np.asarray(market.sides * fluid.undone_prices + market.abandonment_costs)


@dataclass(frozen=True, eq=False)
class Day:
    """A scheduled `market`, with `mean`, its fluid solution at the mean volumes."""

    market: Market
    mean: FluidSolution

    @property
    def schedule(self) -> Schedule:
        """The market's schedule."""
        assert self.market.schedule
        return self.market.schedule

    @property
    def cycle(self) -> float:
        """The length of the schedule."""
        return self.schedule.cycle

    @property
    def arrivals(self) -> float:
        """About how many arrive in a cycle. To change the policy more often than that is idle."""
        return float(self.mean.rates.sum()) * self.cycle

    @cached_property
    def edges(self) -> Floats:
        """The start of each period, then the end of the last."""
        return np.append(self.schedule.starts, self.cycle)

    @property
    def volumes(self) -> Floats:
        """The volumes by period and type."""
        return self.schedule.volumes

    @cached_property
    def markets(self) -> list[Market]:
        """The market of each period."""
        return [self.market.with_volumes(volumes) for volumes in self.volumes]

    @cached_property
    def fluids(self) -> list[FluidSolution]:
        """Each period's own fluid solution, as if it lasted for ever."""
        found = [self.mean]
        for market in self.markets:
            found.append(polish(market, found[-1].flows))
        return found[1:]

    def periods_at(self, times: Floats) -> Ints:
        """The period of each time within the cycle."""
        return np.searchsorted(self.edges, times, "right") - 1
