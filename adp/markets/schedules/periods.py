"""A scheduled market, seen period by period."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adp.markets.fluid.polish import polish
from adp.models.arrays import Floats, Ints
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.market import Market
from adp.models.market.schedule import Schedule


def leaving_costs(fluid: FluidSolution) -> Floats:
    """a_k: the price undone when a unit leaves, with its abandonment cost."""
    market = fluid.market
    return np.asarray(market.sides * fluid.undone_prices + market.abandonment_costs)


@dataclass(frozen=True, eq=False)
class _PeriodFluid(FluidSolution):
    """A fluid solution in which the prices undone are not its own."""

    undone: Floats

    @property
    def undone_prices(self) -> Floats:
        return self.undone


@dataclass(frozen=True, eq=False)
class Periods:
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

    @cached_property
    def volumes(self) -> Floats:
        """By period and type, the volume as a multiple of the mean."""
        means = self.schedule.mean_volumes
        return np.asarray(self.schedule.volumes / np.where(means, means, 1))

    @cached_property
    def fluids(self) -> list[FluidSolution]:
        """Each period's own fluid solution, as if it lasted for ever. Equal periods share one."""
        solved: dict[bytes, FluidSolution] = {}
        fluids = [self.mean]
        for volumes in self.schedule.volumes:
            if (key := volumes.tobytes()) not in solved:
                solved[key] = polish(self.market.with_volumes(volumes), fluids[-1].flows)
            fluids.append(solved[key])
        return fluids[1:]

    @cached_property
    def trading(self) -> Ints:
        """The types of the connected parts in which some trade pays."""
        return self.mean.trading

    @cached_property
    def trading_mean(self) -> FluidSolution:
        """`mean` among those types."""
        return self.mean.part(self.trading)

    def trading_fluid(self, period: int) -> FluidSolution:
        """A period's solution among them, with the prices that the model undoes all cycle."""
        own = self.fluids[period].part(self.trading)
        return _PeriodFluid(own.market, own.flows, own.duals, self.trading_mean.undone_prices)

    def numbers_at(self, times: Floats) -> Ints:
        """The period of each time within the cycle."""
        return np.searchsorted(self.edges, times, "right") - 1
