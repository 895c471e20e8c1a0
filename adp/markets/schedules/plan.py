"""The plan for the cycle: what the fluid program with stocks stores, and what a unit is worth."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from adp.markets.schedules.periods import Day, leaving_costs, relative_volumes
from adp.markets.schedules.stocks import Point, StockProgram, solve_stocks
from adp.models.arrays import Floats
from adp.runtime.deadline import Deadline

#: Knots times links and types. A step of the solver takes about 5 ms for a million.
_ENTRIES = 300_000
_FEWEST_KNOTS_A_PERIOD, _MOST_KNOTS = 2, 144
_WORK = 1e9
_FEWEST_STEPS, _MOST_STEPS = 1500, 30_000


@dataclass(frozen=True, eq=False)
class Plan:
    """At each of the `times`, by type: marginal values and the units that wait.

    Both are linear between knots, and the last knot is followed by the first of the next cycle.
    `value` is the bound that the `duals` prove. Types with no trade have the mean market's duals.
    """

    day: Day
    times: Floats
    duals: Floats
    stocks: Floats
    value: float
    status: str

    def at(self, time: float) -> tuple[Floats, Floats]:
        """The marginal values and the stocks at a moment of any cycle."""
        count = len(self.times)
        place = np.interp(
            time % self.day.cycle, [*self.times, self.day.cycle], np.arange(count + 1)
        )
        knots, shares = [int(place) % count, (int(place) + 1) % count], [1 - place % 1, place % 1]
        return shares @ self.duals[knots], shares @ self.stocks[knots]


def plan_day(day: Day, deadline: Deadline, own_refunds: bool = False) -> Plan:
    """Solve the fluid program with stocks.

    The model undoes one price all day, so at some hours it can earn money from units that are
    admitted only to leave. A bound must allow for that. A plan to act on should not count on it,
    so `own_refunds` undoes at least the period's own price, and the value is then no bound.
    """
    types, times = day.mean.trading, _knots(day)
    duals = np.tile(day.mean.duals, (len(times), 1))
    stocks = np.zeros_like(duals)
    if len(types) == 0:
        return Plan(day, times, duals, stocks, 0.0, "converged")
    periods, widths = day.periods_at(times), np.diff(times, append=day.cycle)
    undone = np.tile(leaving_costs(day.mean), (len(day.volumes), 1))
    if own_refunds:
        undone = np.maximum(undone, [leaving_costs(fluid) for fluid in day.fluids])
    volumes = relative_volumes(day.schedule)
    program = StockProgram(
        day.mean.part(types), widths, volumes[periods].T[types], undone[periods].T[types]
    )
    links = day.market.graph.links_among(types)
    matches = np.array([fluid.flows[links] for fluid in day.fluids])[periods].T * widths / 2
    own = np.array([fluid.duals[types] for fluid in day.fluids])[periods].T
    start = Point(
        (own + np.roll(own, 1, axis=1)) / 2, matches + np.roll(matches, 1, axis=1), 0 * own
    )
    steps = np.clip(_WORK / (own.size + matches.size), _FEWEST_STEPS, _MOST_STEPS)
    solved = solve_stocks(program, start, int(steps), deadline)
    # The mean market's duals, held all cycle, prove its value.
    if own_refunds or solved.value < day.mean.value:
        duals[:, types] = solved.duals.T
    # A stock is known between knots, and before it is thinned by those who leave.
    between = solved.point.stocks * (1 + program.growths) / 2
    stocks[:, types] = (between + np.roll(between, 1, axis=1)).T / 2
    return Plan(day, times, duals, stocks, min(solved.value, day.mean.value), solved.status)


def _knots(day: Day) -> Floats:
    """Every period's start, and knots between that crowd towards a change as far as it is brief."""
    market, lengths, trading = day.market, np.diff(day.edges), day.mean.rates > 0
    if not trading.any() or len(lengths) == 1:
        return day.edges[:-1]
    knots = min(_ENTRIES / (len(market.types) + len(market.links)), _MOST_KNOTS, day.arrivals)
    half = max(round(knots / len(lengths) / 2), _FEWEST_KNOTS_A_PERIOD // 2)
    # A change in a unit's value is anticipated for as long as it covers the cost of waiting.
    duals = np.array([fluid.duals[trading] for fluid in day.fluids])
    changes = np.average(
        np.abs(duals - np.roll(duals, 1, axis=0)), axis=1, weights=day.mean.rates[trading]
    )
    cost = np.average(day.mean.waiting_costs[trading], weights=day.mean.rates[trading])
    times = []
    for start, length in zip(day.edges, lengths, strict=False):
        ratio = min(max(length * cost / max(changes.mean(), 1e-300), 1e-3), 8.0**half)
        steps = np.expm1(math.log1p(ratio) * np.arange(half + 1) / half) / ratio * length / 2
        times += [start + steps[:-1], start + length - steps[:0:-1]]
    return np.concatenate(times)
