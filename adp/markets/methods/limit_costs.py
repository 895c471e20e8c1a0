"""What each price limit costs at the margin.

A limit that the static prices never reach can still bind while queues are long. So in a small
market the cost is read from the optimum itself, and the fluid program's serves for a large one.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from adp.errors import InputError
from adp.markets.exact.bellman import Bellman
from adp.markets.exact.iteration import iterate
from adp.markets.fluid.solving import quick_fluid
from adp.models.dynamics.states import ample_cap, state_count
from adp.models.market.fluid_solution import BindingLimit, FluidSolution
from adp.models.market.market import Market
from adp.runtime.job import Job

#: Over all the optima that are solved for: a few seconds.
_MOST_STATES_IN_ALL = 300_000
#: A limit is moved by this share of a typical price: far above the optimum's tolerance.
_STEP = 1e-3
#: The directions in which each limit is moved. A floor or a cap is only ever loosened.
_MOVES = {"min_price": (-1, 0), "max_price": (0, 1), "fixed_price": (-1, 1)}


class LimitCosts(NamedTuple):
    """The limits that cost something, costliest first. `is_exact`: the slopes are the optimum's."""

    limits: list[BindingLimit]
    is_exact: bool


def limit_costs(fluid: FluidSolution) -> LimitCosts:
    """The marginal cost of each price limit."""
    market = fluid.market
    estimated = LimitCosts(fluid.binding_limits, False)
    limits = [(k, key) for k in fluid.trading.tolist() for key in _keys(market, k)]
    if not limits or market.schedule:
        return estimated
    cap = market.queue_cap or ample_cap(fluid)
    if len(limits) * state_count(market, cap) > _MOST_STATES_IN_ALL:
        return estimated
    step = _STEP * fluid.price_unit
    now = _optimum(fluid, cap)
    try:
        found = [_difference(market, k, key, step, cap, now) for k, key in limits]
    except InputError:  # A step away, nobody comes.
        return estimated
    costly = [limit for limit in found if abs(limit.slope) > 1e-4 * fluid.rates.max()]
    return LimitCosts(sorted(costly, key=lambda limit: -abs(limit.slope)), True)


def _keys(market: Market, k: int) -> Iterator[str]:
    kind = market.types[k]
    keys = ["min_price", "max_price"] if kind.fixed_price is None else ["fixed_price"]
    return (key for key in keys if getattr(kind, key) is not None)


def _difference(
    market: Market, k: int, key: str, step: float, cap: int, now: float
) -> BindingLimit:
    price = getattr(market.types[k], key)
    optima = []
    for move in _MOVES[key]:
        types = list(market.types)
        types[k] = replace(types[k], **{key: price + move * step})
        optima.append(_optimum(quick_fluid(market.with_types(types)), cap) if move else now)
    lower, upper = _MOVES[key]
    return BindingLimit(k, key, price, (optima[1] - optima[0]) / ((upper - lower) * step))


def _optimum(fluid: FluidSolution, cap: int) -> float:
    return sum(iterate(Bellman(fluid.part(types), cap), Job()).upper for types in fluid.components)
