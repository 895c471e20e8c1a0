"""The plan for the cycle: what the fluid program with stocks stores, and what a unit is worth."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from adp.markets.schedules.periods import Periods, leaving_costs
from adp.markets.schedules.stocks import StockIterate, StockProgram, load_compiler, solve_stocks
from adp.models.arrays import Floats, Ints
from adp.models.market.fluid_solution import FluidSolution
from adp.runtime.deadline import Deadline


@dataclass(frozen=True)
class _Tuning:
    #: The limit on knots times links and types. A step of the solver takes 5 ms for a million.
    most_entries: int = 300_000
    #: Each knot also becomes a slot of the policy. Every period has two, whatever these limits.
    most_knots: int = 144
    #: Knots crowd towards a change, each interval at most this many times shorter than the next,
    #: and by at most this ratio in all, so that they stay apart in floating point.
    most_crowding: float = 8.0
    most_crowding_in_all: float = 1e6
    #: The solver's steps times its entries, about 5 s, within these numbers of steps.
    work: float = 1e9
    fewest_steps: int = 1500
    most_steps: int = 30_000
    #: A plan that only steers a policy, and proves nothing, gets this share of them.
    steering_share: float = 0.25


_TUNING = _Tuning()


class PlanSection(NamedTuple):
    """Some intervals in a row: d by knot and type, and u by interval, end and type.

    u = s + θ·(a + d) − ḋ is what a waiting unit loses. Under a cap the plan may let waiting gain.
    Its own bound has paid for that, so u then counts as 0.
    """

    widths: Floats
    duals: Floats
    waiting_costs: Floats

    @classmethod
    def of(cls, mean: FluidSolution, widths: Floats, duals: Floats) -> PlanSection:
        """For the market whose fluid solution at the mean volumes is `mean`."""
        market = mean.market
        costs = market.holding_costs + market.leaving_rates * (leaving_costs(mean) + duals)
        rises = np.diff(duals, axis=0) / widths[:, None]
        at_ends = np.stack([costs[:-1] - rises, costs[1:] - rises], axis=1)
        return cls(widths, duals, np.maximum(at_ends, 0.0))


@dataclass(frozen=True, eq=False)
class FluidPlan:
    """At each of the `times`, by type: marginal values and the units that wait.

    Both are linear between knots, and the last knot is followed by the first of the next cycle.
    `value` is the bound that the `duals` prove. Types with no trade have the mean market's duals.
    """

    periods: Periods
    times: Floats
    duals: Floats
    stocks: Floats
    value: float
    status: str

    @cached_property
    def widths(self) -> Floats:
        """The time from each knot to the next."""
        return np.diff(self.times, append=self.periods.cycle)

    def between(self, knots: Ints | list[int]) -> PlanSection:
        """The intervals that start at these consecutive knots, for the types that trade."""
        duals = self.duals[np.append(knots, knots[-1] + 1) % len(self.times)]
        trading = duals[:, self.periods.trading]
        return PlanSection.of(self.periods.trading_mean, self.widths[knots], trading)

    def at(self, time: float) -> tuple[Floats, Floats]:
        """The marginal values and the stocks at a moment of any cycle."""
        time %= self.periods.cycle
        knot = int(self.times.searchsorted(time, "right")) - 1
        knots = [knot, (knot + 1) % len(self.times)]
        share = (time - self.times[knot]) / self.widths[knot]
        weights = np.array([1 - share, share])
        return weights @ self.duals[knots], weights @ self.stocks[knots]


def plan_cycle(periods: Periods, deadline: Deadline, own_refunds: bool = False) -> FluidPlan:
    """Solve the fluid program with stocks.

    The model undoes one price all cycle, so at some hours it can earn money from units that are
    admitted only to leave. A bound must allow for that. A plan to act on should not count on it,
    so `own_refunds` undoes at least the period's own price, and the value is then no bound.
    """
    mean = periods.mean
    types = mean.trading
    load_compiler()
    times = _knots(periods)
    duals = np.tile(mean.duals, (len(times), 1))
    stocks = np.zeros_like(duals)
    if len(types) == 0:
        return FluidPlan(periods, times, duals, stocks, 0.0, "converged")
    numbers = periods.numbers_at(times)
    widths = np.diff(times, append=periods.cycle)
    undone = np.tile(leaving_costs(mean), (len(periods.fluids), 1))
    if own_refunds:
        undone = np.maximum(undone, [leaving_costs(fluid) for fluid in periods.fluids])
    volumes = periods.volumes[numbers].T[types]
    program = StockProgram(periods.trading_mean, widths, volumes, undone[numbers].T[types])
    start = _without_stocks(periods, times)
    steps = _TUNING.work / (start.duals.size + start.matches.size)
    steps = np.clip(steps, _TUNING.fewest_steps, _TUNING.most_steps)
    steps *= _TUNING.steering_share if own_refunds else 1
    solved = solve_stocks(program, start, int(steps), deadline)
    # The mean market's duals, held all cycle, prove its value.
    if own_refunds or solved.value < mean.value:
        duals[:, types] = solved.duals.T
    # A stock is known between knots, and before it is thinned by those who leave.
    between = solved.iterate.stocks * (1 + program.growths) / 2
    stocks[:, types] = (between + np.roll(between, 1, axis=1)).T / 2
    return FluidPlan(periods, times, duals, stocks, min(solved.value, mean.value), solved.status)


def _without_stocks(periods: Periods, times: Floats) -> StockIterate:
    """Each period's own solution. A knot takes half of the interval on either side of it."""
    types = periods.mean.trading
    links = periods.market.graph.links_among(types)
    numbers = periods.numbers_at(times)
    flows = np.array([fluid.flows[links] for fluid in periods.fluids])[numbers].T
    matches = flows * np.diff(times, append=periods.cycle) / 2
    duals = np.array([fluid.duals[types] for fluid in periods.fluids])[numbers].T
    return StockIterate(
        duals=(duals + np.roll(duals, 1, axis=1)) / 2,
        matches=matches + np.roll(matches, 1, axis=1),
        stocks=np.zeros(duals.shape),
    )


def _knots(periods: Periods) -> Floats:
    """Every period's start, and knots between that crowd towards a change as far as it is brief."""
    lengths = periods.schedule.lengths
    rates = periods.mean.rates
    if not rates.any() or len(lengths) == 1:
        return periods.schedule.starts
    size = len(periods.market.types) + len(periods.market.links)
    knots = min(_TUNING.most_entries / size, _TUNING.most_knots, periods.arrivals)
    half = max(round(knots / len(lengths) / 2), 1)
    # A change in a unit's value is anticipated for as long as it covers the cost of waiting.
    duals = np.nan_to_num([fluid.duals for fluid in periods.fluids])
    change = float(np.abs(duals - np.roll(duals, 1, axis=0)).mean(axis=0) @ rates)
    cost = float(periods.mean.waiting_costs @ rates)
    most = min(_TUNING.most_crowding**half, _TUNING.most_crowding_in_all)
    times = []
    for start, length in zip(periods.schedule.starts, lengths, strict=True):
        ratio = min(max(length * cost / change, 1e-3), most) if change else most
        steps = np.expm1(math.log1p(ratio) * np.arange(half + 1) / half) / ratio * length / 2
        times += [start + steps[:-1], start + length - steps[:0:-1]]
    distinct = np.unique(np.concatenate(times))
    return distinct[distinct < periods.cycle]
