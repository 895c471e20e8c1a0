"""What learning the volumes wins back where a city's forecast is wrong, and what it costs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from comparison import Comparison, at_least, at_most
from platforms import NEW_YORK

import adp
from adp.markets.methods.request import MarketRequest
from adp.markets.methods.search import search
from adp.markets.schedules.environment import Environment
from adp.markets.schedules.simulation import evaluate_in
from adp.models.figures import interval
from adp.runtime.job import Job

ARRIVALS = 3e7


def measure() -> list[Comparison]:
    is_there, job = NEW_YORK.exists(), Job()
    city = adp.load_market(NEW_YORK / "market.toml") if is_there else adp.generate_city(261)
    forecast = Environment.of(city, job)
    policy, market = search(forecast.mean, MarketRequest(), job).policy, forecast.market
    errors = {
        "Right forecast": np.ones(len(market.types)),
        "Demand 20% up": np.where(market.sides > 0, 1.2, 1),
        "Demand 20% down": np.where(market.sides > 0, 0.8, 1),
    }
    for seed in range(3):
        draws = np.random.default_rng(seed).standard_normal(len(market.types))
        errors[f"Each type off by 20%, draw {seed}"] = np.maximum(1 + 0.2 * draws, 0.1)
    found, usual = [], 0.0
    for name, volumes in errors.items():
        environment = Environment.of(market.with_volumes(volumes), job) if usual else forecast
        fixed = evaluate_in(environment, policy, job, int(ARRIVALS / 2))
        learnt = evaluate_in(environment, policy, job, int(ARRIVALS), adapt=True)
        if usual:
            won, extra = fixed.loss - learnt.loss, fixed.loss - usual
            row = at_least(0.7, name, "the extra loss", won, extra, "")
        else:
            usual, row = fixed.loss, at_most(1.03, name, "no learning", learnt.loss, fixed.loss, "")
        before, after = (interval(run.loss, run.profit_error) for run in (fixed, learnt))
        note = f"loses {before}, and {after} with learning"
        if "draw" in name:  # Such a city has more pools, so that any policy loses more there.
            refitted = evaluate_in(
                environment, search(environment.mean, MarketRequest(), Job()).policy, job
            )
            note += (
                f"; fitted to the true volumes, {interval(refitted.loss, refitted.profit_error)}"
            )
        found.append(replace(row, note=note))
    return found
