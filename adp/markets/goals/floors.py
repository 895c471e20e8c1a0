"""The fluid program under floors on matches and on types' rates, and floors out of reach."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from adp.errors import InputError
from adp.markets.fluid.solving import quick_fluid, solve_by_cuts, with_max_rates
from adp.markets.goals.goals import FLOORS, MATCHES, Goals
from adp.markets.goals.relaxation import Relaxation, relax
from adp.models.arrays import Floats
from adp.models.figures import figure
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.graph import sums_by
from adp.models.market.market import Market
from adp.solvers.base import Solver

#: Tangent cuts give multipliers, and so rates, to about four digits.
_NEARLY = 1e-4
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class FlooredFluid(FluidSolution):
    """The fluid optimum under the floors. Its market has their multipliers as shadow costs."""

    goals: Goals
    relaxation: Relaxation

    @cached_property
    def value(self) -> float:
        """The value without the multipliers' terms. It bounds policies that meet the goals."""
        return self.relaxation.fluid.value - self.relaxation.constant

    @property
    def goal_prices(self) -> dict[str, float]:
        """What one more unit of each floor costs, by the goal's name."""
        goals = self.goals
        rows = zip(goals.names, goals.targets, self.relaxation.multipliers.tolist(), strict=True)
        return {name: price for name, target, price in rows if target and name != "max_wait"}

    @property
    def summary(self) -> str:
        """The pools, the value and the dearest floor."""
        lines = [super().summary]
        if prices := self.goal_prices:
            name = max(prices, key=prices.__getitem__)
            lines.append(f"At the margin, a unit of {name} costs {figure(prices[name], 4)}.")
        if self.market.max_wait:
            lines.append("Nobody waits in the fluid program, so max_wait costs nothing here.")
        return "\n".join(lines)

    def to_json(self) -> dict[str, Any]:
        """The solution as `adp fluid --json` prints it, with the price of each floor."""
        return super().to_json() | {"goal_prices": self.goal_prices}


def floored_fluid(market: Market, solver: Solver | str = "highs") -> FlooredFluid:
    """The best rates and flows that meet the floors, if arrivals were not random.

    Nobody waits in it, so `max_wait` costs nothing. Floors out of reach raise an `InputError`.
    """
    goals = Goals(with_max_rates(market.actual))
    steady = goals.market.steady
    multipliers = np.zeros(len(goals.targets))
    flows = quick_fluid(goals.market, solver).flows
    if not _meets_floors(steady, flows, _ROUNDING):
        check_floors(steady)
        flows, multipliers[MATCHES], by_type = solve_by_cuts(steady, solver, floors=True)
        multipliers[FLOORS] = by_type[goals.floored]
    relaxed = relax(goals, multipliers, flows)
    # At a price limit a range of rates answers one multiplier, and only the LP's meets the floors.
    if _meets_floors(steady, relaxed.fluid.flows, _NEARLY) and _is_tight(goals, relaxed):
        flows = relaxed.fluid.flows
    relaxed = replace(relaxed, fluid=replace(relaxed.fluid, flows=flows))
    return FlooredFluid(relaxed.fluid.market, flows, relaxed.fluid.duals, goals, relaxed)


def check_floors(market: Market) -> None:
    """Refuse floors that no prices could meet, and say how much can be had."""
    place = market.place or market.name
    limits = "max_rate and the limits on prices" if market.has_price_limits else "max_rate"
    way_out = f"Lower the floor, or see whether {limits} should allow more."
    reaches = np.minimum(market.max_rates, _neighbours_rates(market))
    problems = [
        f"{place}: min_rate of {market.labels[k]} is {figure(market.min_rates[k])}, but at most "
        f"{figure(reaches[k])} can come and be matched. {way_out}"
        for k in np.flatnonzero(market.min_rates > reaches * (1 + _ROUNDING))
    ]
    # This floor never conflicts with those of types: flow can be added along paths that take none
    # from any type, until it is the most that the graph can carry.
    if floor := market.min_matches:
        share = _reachable_share(market, floor, 0 * market.min_rates)
        if share < 1 - _ROUNDING:
            problems.append(
                f"{place}: min_matches is {figure(floor)}, but at most {figure(share * floor)} "
                f"matches can be had, whatever the prices. {way_out}"
            )
    if not problems and market.min_rates.any():
        share = _reachable_share(market, 0.0, market.min_rates)
        if share < 1 - _ROUNDING:
            problems.append(
                f"{place}: the types' floors compete for the same partners, and at most "
                f"{figure(100 * share)}% of every min_rate can be had at once. {way_out}"
            )
    if problems:
        raise InputError(*problems)


def _meets_floors(market: Market, flows: Floats, tolerance: float) -> bool:
    rates = np.append(market.graph.totals(flows), flows.sum())
    floors = np.append(market.min_rates, market.min_matches or 0.0)
    return bool((rates >= (1 - tolerance) * floors).all())


def _is_tight(goals: Goals, relaxed: Relaxation) -> bool:
    """Whether the floors that have a price are met with nothing to spare."""
    fluid = relaxed.fluid
    rates = np.array([fluid.flows.sum(), 0.0, *fluid.rates[goals.floored]])
    return bool(relaxed.multipliers @ (rates - (1 + _NEARLY) * goals.targets) <= 0)


def _neighbours_rates(market: Market) -> Floats:
    """For each type, the sum of its neighbours' largest rates."""
    ends = market.graph.ends
    return sums_by(ends.ravel(), market.max_rates[ends[:, ::-1]].ravel(), len(market.types))


def _reachable_share(market: Market, min_matches: float, min_rates: Floats) -> float:
    """The largest share, up to 1, of all these floors that some flows can carry."""
    from scipy.optimize import linprog
    from scipy.sparse import coo_array, hstack, vstack

    ends = market.graph.ends
    unit = max(min_matches, min_rates.max())
    links = np.arange(ends.size) // 2
    totals = coo_array((np.ones(ends.size), (ends.ravel(), links)), (len(min_rates), len(ends)))
    floors = np.concatenate([0 * min_rates, min_rates, [min_matches]]) / unit
    rows = hstack([vstack([totals, -totals, -np.ones((1, len(ends)))]), floors[:, None]])
    limits = np.concatenate([market.max_rates / unit, 0 * min_rates, [0.0]])
    bounds = [(0, None)] * len(ends) + [(0, 1)]
    share = -linprog(np.append(np.zeros(len(ends)), -1), rows, limits, bounds=bounds).fun
    return float(abs(share))
