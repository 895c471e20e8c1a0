"""The fluid program (7) as a Pyomo model, with tangent cuts in place of each revenue curve."""

from __future__ import annotations

import numpy as np
import pyomo.core as pyo

from adp.models.arrays import Floats
from adp.models.market.market import Market
from adp.models.market.units import NATURAL_UNITS, Units, rate_ceilings


def fluid_lp(market: Market, tangents: int = 64, units: Units = NATURAL_UNITS) -> pyo.ConcreteModel:
    """Build the fluid program.

        max   Σ_k revenue_k − Σ_l match_cost_l·flow_l
        s.t.  rate_k = Σ_{l at k} flow_l                          (balance)
              revenue_k + d·rate_k ≤ C_k(d) for several d         (tangent)
              rate_k ≥ min_rate_k, and Σ_l flow_l ≥ min_matches   (floor, where the market has one)

    The tangents lie above each R_k, so the LP's value exceeds the fluid value, and falls to it
    as they grow in number. Rates and money are counted in `units`.

    Args:
        market: The `Market`.
        tangents: How many tangents stand for each revenue curve.
        units: The size of one unit of rate and of price. Default: the market's own.

    Returns:
        A Pyomo model with the variables `rate`, `revenue` and `flow`.

    Example:
        >>> import adp, adp.models
        >>> len(adp.models.fluid_lp(adp.load_market("three-regions")).flow)
        7
    """
    ceilings = rate_ceilings(market)
    near = market.graph.neighbours()
    model = pyo.ConcreteModel(name="fluid")
    model.market = market
    model.units = units
    model.types = pyo.RangeSet(0, len(market.types) - 1)
    model.links = pyo.Set(initialize=range(len(market.links)))
    model.rate = pyo.Var(model.types, bounds=lambda _, k: (0, float(ceilings[k] / units.rate)))
    model.revenue = pyo.Var(
        model.types, bounds=lambda _, k: (None, None) if ceilings[k] else (0, 0)
    )
    model.flow = pyo.Var(model.links, bounds=(0, None))

    def balance(model: pyo.ConcreteModel, k: int) -> object:
        links = near.links[near.starts[k] : near.starts[k + 1]].tolist()
        return model.rate[k] - sum(model.flow[link] for link in links) == 0

    model.balance = pyo.Constraint(model.types, rule=balance)
    model.tangent = pyo.ConstraintList()
    trading = np.flatnonzero(ceilings)
    for share in (np.arange(tangents) + 0.5) / tangents if len(trading) else ():
        slopes, intercepts = tangent_lines(market, ceilings * share**2, units)
        for k in trading.tolist():
            model.tangent.add(model.revenue[k] + float(slopes[k]) * model.rate[k] <= intercepts[k])
    floors = np.append(market.min_rates, market.min_matches or 0.0) / units.rate

    def floor(model: pyo.ConcreteModel, k: int) -> object:
        rate = model.rate[k] if k in model.types else pyo.quicksum(model.flow.values())
        return rate >= float(floors[k])

    if floors.any():
        model.floor = pyo.Constraint(np.flatnonzero(floors).tolist(), rule=floor)
    costs = (market.match_costs / units.price).tolist()
    model.profit = pyo.Objective(
        expr=pyo.quicksum(model.revenue.values())
        - pyo.quicksum(cost * model.flow[link] for link, cost in enumerate(costs) if cost),
        sense=pyo.maximize,
    )
    return model


def tangent_lines(market: Market, rates: Floats, units: Units) -> tuple[Floats, Floats]:
    """The d and C(d) of each type's tangent at a positive rate."""
    worths = np.where(rates > 0, market.curves.worth(rates), 0.0)
    intercepts = market.curves.revenue(rates) + worths * rates
    return worths / units.price, intercepts / (units.price * units.rate)
