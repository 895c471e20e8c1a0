"""Price 30 seats over 100 steps. A buyer may come in each, and late buyers will pay more."""

import math

import adp


def buys(state, price, time):
    chance = 0.9 * math.exp(-price / (60 + 0.6 * time)) if state[0] > 0 else 0.0
    return (0, 1), (1 - chance, chance)


model = adp.Model(
    start={"seats": 30},
    actions=range(40, 260, 10),
    noise=buys,
    step=lambda state, price, sold: ((state[0] - sold,), price * sold),
    horizon=100,
    final=lambda state: 10 * state[0],
    baselines={"rising price": lambda state, time: 80 + 10 * (time // 17)},
)
