"""Stock keeps for three days and is sold oldest first. An order arrives the next morning."""

from scipy.stats import nbinom

import adp


def step(state, order, demand):
    old, middle, fresh = state
    wasted = max(old - demand, 0)
    middle_left = max(middle - max(demand - old, 0), 0)
    fresh_left = max(fresh - max(demand - old - middle, 0), 0)
    sold = min(demand, sum(state))
    profit = 8 * sold - 3 * order - 2 * wasted - 0.2 * (middle_left + fresh_left)
    return (middle_left, fresh_left, order), profit


model = adp.Model(
    start={"one_day_left": 0, "two_days_left": 0, "three_days_left": 0},
    actions=range(16),
    noise=nbinom(6, 0.6),
    step=step,
    baselines={"order up to 11": lambda state: max(11 - sum(state), 0)},
)
