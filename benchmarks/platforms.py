"""A city with impatience and price limits, beside the same city without them."""

from __future__ import annotations

import time
from dataclasses import replace
from pathlib import Path

from comparison import Comparison, at_most

import adp
from adp.models.figures import interval

NEW_YORK = Path(__file__).resolve().parents[2] / "shared" / "markets" / "nyc"


def limited(city: adp.Market) -> adp.Market:
    """Riders wait 5 minutes and drivers 20, and prices move at most 5% against them."""
    prices = adp.fluid(city).prices
    types = [
        replace(kind, patience=1 / 12, max_price=1.05 * price)
        if side > 0
        else replace(kind, patience=1 / 3, min_price=0.95 * price)
        for kind, side, price in zip(city.types, city.sides, prices.tolist(), strict=True)
    ]
    return city.with_types(types)


def solved(market: adp.Market) -> tuple[float, adp.SolveResult]:
    started = time.process_time()
    result = adp.solve(market, hindsight=False, workers=1)
    return time.process_time() - started, result


def measure() -> list[Comparison]:
    if NEW_YORK.exists():
        name = "New York"
        plain, real = (adp.load_market(NEW_YORK / f"{key}.toml") for key in ("market", "real"))
    else:
        name, plain = "A city", adp.generate_city(261)
        real = limited(plain)
    adp.solve(limited(adp.generate_city(8)), time_limit=2, workers=1)  # Compiles the kernels.
    (before, _), (seconds, result) = solved(plain), solved(real)
    assert result.profit < result.upper_bound < result.fluid_bound
    losses = {key: result.fluid_bound - profit for key, profit in result.baselines.items()}
    note = (
        f"loses {interval(result.loss, result.profit_error)}, static {losses['fluid']:,.0f}, "
        f"and any policy {result.fluid_bound - result.upper_bound:,.0f}"
    )
    work = f"{name} with impatience and limits"
    loss = at_most(0.8, f"{work}, loss", "two-price", result.loss, losses["two-price"], "")
    return [at_most(1.5, work, "without them", seconds, before, "s"), replace(loss, note=note)]
