"""Solving the fluid program, and the default `max_rate` that follows from it."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adp.markets.fluid.polish import polish
from adp.models.arrays import Floats
from adp.models.limits import MAX_MAGNITUDE
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.market import Market
from adp.models.market.units import rate_ceilings, typical_units
from adp.solvers.base import Solver
from adp.solvers.registry import require

#: The polish finishes the work, so a few tangents and rounds of cuts are enough.
_FIRST_TANGENTS = 6
_CUT_ROUNDS = 7
# No polish follows the multipliers of floors, so the cuts go on until none is needed.
_ROUNDS_FOR_FLOORS = 40
#: The default `max_rate`, in multiples of the largest fluid rate.
_HEADROOM = 10
# Up to here the polish alone is quicker than loading an LP solver.
_FEW_LINKS = 100


class CutSolution(NamedTuple):
    """The LP's flows, and the multipliers of the floor on matches and of each type's floor."""

    flows: Floats
    match_price: float
    rate_prices: Floats


def fluid(market: Market, *, solver: Solver | str = "highs") -> FluidSolution:
    """Solve the fluid program (7): the best rates and flows if arrivals were not random.

    Its value bounds every stable policy's profit. A schedule counts by its mean volumes, and the
    solution's market has none.
    """
    solver = require(solver)
    market = with_max_rates(market).steady
    return polish(market, solve_by_cuts(market, solver).flows)


def quick_fluid(market: Market, solver: Solver | str = "highs") -> FluidSolution:
    """The same solution as `fluid`, by the quickest route."""
    return _solve(with_max_rates(market).steady, solver)


def with_max_rates(market: Market) -> Market:
    """Fill in each missing `max_rate`: ten times the largest fluid rate, or the curve's end.

    It is no less than today's rate, than the rate that a price limit or a listed price brings, or
    than ten times a floor on the type's rate or on the matches.
    """
    if all(kind.curve.max_rate is not None for kind in market.types):
        return market
    volumes = np.maximum(market.schedule.mean_volumes, 1e-9) if market.schedule else 1.0
    rates = np.maximum(_solve(market.steady, "highs").rates, market.min_rates)
    default = _HEADROOM * max(float((rates / volumes).max()), market.min_matches or 0.0)
    is_listed = [prices is not None for prices in market.price_lists]
    brought = np.where(is_listed, market.curves.max_rates, market.curves.rationed_rates).tolist()
    types = list(market.types)
    for k, (kind, side) in enumerate(zip(market.types, market.sides.tolist(), strict=True)):
        if (curve := kind.curve).max_rate is None:
            known = [default or min(1.0, curve.reach(side)), curve.today.rate if curve.today else 0]
            known += [brought[k]] if brought[k] < MAX_MAGNITUDE else []
            top = min(max(known), curve.end(side))
            types[k] = replace(kind, curve=replace(curve, max_rate=top))  # type: ignore[type-var]
    return market.with_types(types)


def _solve(market: Market, solver: Solver | str) -> FluidSolution:
    is_large = len(market.links) > _FEW_LINKS
    return polish(market, solve_by_cuts(market, solver).flows if is_large else None)


def solve_by_cuts(market: Market, solver: Solver | str, floors: bool = False) -> CutSolution:
    """Kelley's method: add the tangent at each rate whose revenue the LP overstates.

    With `floors`, the market's floors hold. Otherwise the flows are only a start for the polish.
    """
    from scipy.sparse import csr_array

    from adp.models.programs.fluid import fluid_lp, tangent_lines
    from adp.solvers.program import LinearProgram

    market = market if floors else market.without_goals
    units = typical_units(market)
    ceilings = rate_ceilings(market)
    model = fluid_lp(market, _FIRST_TANGENTS, units)
    program = LinearProgram(model, solver)
    rate = program.columns(model.rate)
    revenue = program.columns(model.revenue)
    solution = program.optimum()
    for _ in range(_ROUNDS_FOR_FLOORS if floors else _CUT_ROUNDS):
        values = solution.values
        rates = np.clip(
            values[rate] * units.rate, (1e-8 if floors else 1e-4) * ceilings, (1 - 1e-6) * ceilings
        )
        slopes, intercepts = tangent_lines(market, rates, units)
        loose = np.flatnonzero(values[revenue] + slopes * values[rate] - intercepts > 1e-8)
        if len(loose) == 0:
            break
        entries = np.column_stack([slopes[loose], np.ones(len(loose))]).ravel()
        columns = np.column_stack([loose + rate.start, loose + revenue.start]).ravel()
        starts = 2 * np.arange(len(loose) + 1)
        cuts = csr_array((entries, columns, starts), shape=(len(loose), len(values)))
        program.add_rows(cuts, np.full(len(loose), -np.inf), intercepts[loose])
        solution = program.optimum()
    if program.solver.write_to:
        program.write(program.solver.write_to)
    flows = np.maximum(solution.values[program.columns(model.flow)], 0.0) * units.rate
    prices = np.zeros(len(market.types) + 1)
    if floors:
        prices[list(model.floor)] = np.abs(solution.duals[program.rows(model.floor)]) * units.price
    return CutSolution(flows, float(prices[-1]), prices[:-1])
