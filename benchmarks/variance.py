"""The time to a ±1% estimate of the loss at η = 1,000, beside summing cash flows.

Both sides simulate the optimal policy of one link. The cash side has a loop of its own, which
does nothing else. The time needed follows from each side's variance and speed.
"""

from __future__ import annotations

import numba
import numpy as np
from comparison import Comparison, faster, time_in_turns

import adp
from adp.core.estimates import Estimate
from adp.core.evaluation import REPLICATIONS
from adp.models.arrays import Floats

ETA = 1000
ARRIVALS = 100_000_000


@numba.njit
def summed_cash(rates: Floats, cash: Floats, holding: Floats, arrivals: int, seed: int) -> float:
    """Cash over time, with exponential clocks. Column 0 is for servers, and 1 for customers."""
    np.random.seed(seed)
    state = len(rates) // 2
    total = 0.0
    elapsed = 0.0
    for _ in range(arrivals):
        either = rates[state, 0] + rates[state, 1]
        stay = np.random.exponential() / either
        side = int(np.random.random() * either >= rates[state, 0])
        total += cash[state, side] - holding[state] * stay
        state = state + 2 * side - 1
        elapsed = elapsed + stay
    return total / elapsed


def measure() -> list[Comparison]:
    market = adp.load_market("link-linear", queue_cap=None).scaled(ETA)
    best = adp.exact(market)
    z = np.arange(-best.queue_cap, best.queue_cap + 1)
    queues = np.maximum(np.column_stack([-z, z]), 0)
    cash = np.nan_to_num(best.policy.prices(queues)) * market.sides
    tables = (best.policy.rates(queues), cash, queues @ market.holding_costs)

    def ours() -> tuple[float, float]:
        result = adp.simulate(market, best.policy, events=ARRIVALS, workers=1)
        return result.profit, result.profit_error

    def theirs() -> tuple[float, float]:
        runs = [summed_cash(*tables, ARRIVALS // REPLICATIONS, n) for n in range(REPLICATIONS)]
        profit = Estimate.of(np.array(runs))
        return float(profit.mean), float(profit.error)

    seconds = []
    for timing in time_in_turns(ours, theirs, repeats=2):
        profit, error = timing.answer
        assert abs(profit - best.profit) < 2 * error
        seconds.append(timing.seconds * (error / (0.01 * best.evaluation.loss)) ** 2)
    return [faster(100, "Loss to ±1% at η = 1,000", "summing cash flows", *seconds)]
