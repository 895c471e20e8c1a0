"""Orders take four periods to arrive, and demand that finds no stock is lost (Zipkin, 2008)."""

from scipy.stats import poisson

import adp


def step(state, order, demand):
    stock, due = state[0], state[1:]
    left = max(stock - demand, 0)
    cost = left + 9 * max(demand - stock, 0)
    return (left + due[0], *due[1:], order), -cost


model = adp.Model(
    start={"stock": 0, "due_1": 0, "due_2": 0, "due_3": 0},
    actions=range(21),
    noise=poisson(5),
    step=step,
    allowed=lambda state, order: sum(state) + order <= 38,
    baselines={"capped base-stock": lambda state: min(max(29 - sum(state), 0), 5)},
)
