"""The best static rates, prices and flows."""

from __future__ import annotations

from typing import Unpack

from adp.markets.fluid import solving
from adp.markets.opening import MarketLike, open_market
from adp.models.market.fluid_solution import FluidSolution
from adp.runtime.settings import CHANGES, SOLVER, Settings, chosen_solver, takes


@takes(*CHANGES, *SOLVER, "out", "quiet")
def fluid(market: MarketLike, **settings: Unpack[Settings]) -> FluidSolution:
    """Solve the fluid program (7): the best rates and flows if arrivals were not random.

    A market with a schedule is solved at its mean volumes, which bounds its profit too. Floors
    on matches and on types' rates hold. Nobody waits here, so `max_wait` changes nothing.

    Args:
        market: A `Market`, the path of a market file, or the name of a bundled example.

    Returns:
        A `FluidSolution`, with `rates` and `prices` by type and `flows` by link. Its `value`
        bounds every stable policy's profit.

    Example:
        >>> import adp
        >>> solution = adp.fluid("link-linear")
        >>> round(solution.value, 6), solution.prices.round(6).tolist()
        (3.125, [1.25, 3.75])
    """
    opened = open_market(market, settings)
    if opened.schedule:
        mean = opened.with_volumes(opened.schedule.mean_volumes)
        opened = mean.changed(name=f"{opened.name}, at its mean volumes")
    if opened.has_goals:
        from adp.markets.goals.floors import floored_fluid

        return floored_fluid(opened, chosen_solver(settings))
    return solving.fluid(opened, solver=chosen_solver(settings))
