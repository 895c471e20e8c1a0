"""The inventory models of the benchmarks, as a user would write them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.stats import gamma, geom, poisson

import adp

State = tuple[int, ...]


def lost_sales(demand: str, lead_time: int, penalty: int, **criterion: Any) -> adp.Model:
    """Zipkin (2008). The cap on stock plus orders lies far above what a good policy holds."""
    spread = 6 if demand == "Poisson" else 13
    cap = int(5 * (lead_time + 1) + spread * math.sqrt(lead_time + 1))

    def step(state: State, order: int, wanted: int) -> tuple[State, float]:
        due = (*state[1:], order)
        left = max(state[0] - wanted, 0)
        return (left + due[0], *due[1:]), -left - penalty * max(wanted - state[0], 0)

    return adp.Model(
        start=(0,) * lead_time,
        actions=range(21),
        noise=poisson(5) if demand == "Poisson" else geom(1 / 6, loc=-1),
        step=step,
        allowed=lambda state, order: sum(state) + order <= cap,
        **criterion,
    )


def perishable() -> adp.Model:
    """mdpax's `DeMoorSingleProductPerishable` with a life of 5, a lead time of 2 and orders to 9.

    Stock is sold oldest first. There are a million states.
    """

    def step(state: State, order: int, wanted: int) -> tuple[State, float]:
        due, new, second, third, fourth, old = state
        wasted, wanted = max(old - wanted, 0), max(wanted - old, 0)
        fourth, wanted = max(fourth - wanted, 0), max(wanted - fourth, 0)
        third, wanted = max(third - wanted, 0), max(wanted - third, 0)
        second, wanted = max(second - wanted, 0), max(wanted - second, 0)
        new, short = max(new - wanted, 0), max(wanted - new, 0)
        cost = 3 * order + 5 * short + 7 * wasted + new + second + third + fourth
        return (order, due, new, second, third, fourth), -cost

    chances = np.diff(gamma(4).cdf([0, *np.arange(0.5, 100), np.inf]))
    return adp.Model((0,) * 6, range(10), step, dict(enumerate(chances)), discount=0.99)
