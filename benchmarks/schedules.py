"""A city's day, beside the same city with volumes that never change."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np
from comparison import Comparison, at_most
from platforms import NEW_YORK, limited

import adp
from adp.models.figures import interval
from adp.models.market.schedule import Period


def with_day(city: adp.Market) -> adp.Market:
    """Hourly volumes with one peak, at which each zone arrives up to three hours early or late."""
    shifts = np.random.default_rng(0).uniform(-3, 3, len(city.types))
    rows = [
        Period(hour, "customer" if side > 0 else "server", volume, kind.name)
        for hour in range(24)
        for kind, side, volume in zip(
            city.types, city.sides, 1 - 0.7 * np.cos((hour + shifts) * np.pi / 12), strict=True
        )
    ]
    return replace(city, cycle=24, periods=rows)


def solved(market: adp.Market) -> tuple[float, adp.SolveResult]:
    started = time.process_time()
    result = adp.solve(market, workers=1, hindsight=False)
    return time.process_time() - started, result


def measure() -> list[Comparison]:
    if NEW_YORK.exists():
        name = "New York's day"
        steady, day = (adp.load_market(NEW_YORK / f"{key}.toml") for key in ("real", "day"))
    else:
        name, steady = "A city's day", limited(adp.generate_city(261))
        day = with_day(steady)
    # Compiles the kernels.
    adp.solve(with_day(limited(adp.generate_city(8))), time_limit=2, workers=1)
    (before, _), (seconds, result) = solved(steady), solved(day)
    assert result.profit < result.upper_bound < result.fluid_bound
    losses = {key: one.evaluation for key, one in result.compared.items()}
    note = (
        f"{result.status}; fluid value {result.fluid_bound:,.0f}, bound {result.upper_bound:,.0f}; "
    ) + ", ".join(
        f"{key} earns {interval(run.profit, run.profit_error)} "
        f"({interval(run.cash_profit, run.cash_profit_error)} in cash)"
        for key, run in {"the policy": result.evaluation, **losses}.items()
    )
    return [
        replace(at_most(5, name, "its mean volumes", seconds, before, "s"), note=note),
        *(
            at_most(1, f"{name}, loss", key, result.loss, losses[key].loss, "")
            for key in ("blind", "two-price")
        ),
    ]
