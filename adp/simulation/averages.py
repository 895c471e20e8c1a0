"""Long-run averages of one run, or of a chain solved exactly."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from adp.models.arrays import Floats
from adp.models.market.fluid_solution import FluidSolution


@dataclass(frozen=True, eq=False)
class Averages:
    """By type: regrets, mean queues and their `growth` from one half of a run to the next.

    `waiting` holds the distributions of the number of servers, and of customers, waiting.
    """

    regrets: Floats
    queues: Floats
    growth: Floats
    flows: Floats
    waiting: tuple[Floats, Floats]
    arrivals: int = 0
    cut_short: bool = False

    def losses(self, fluid: FluidSolution) -> Floats:
        """The fluid value less the profit, shared among the types.

        For a stable policy, loss = Σ regret + s·E[q] + Σ slack·flow exactly. Every term is small
        and non-negative, so this has far less noise than summed cash.
        """
        market = fluid.market
        tolls = market.graph.totals(self.flows * fluid.slack) / 2
        return self.regrets + market.holding_costs * self.queues + tolls


def convolved(first: Floats, second: Floats) -> Floats:
    """The distribution of the sum of two independent counts, without its negligible tail."""
    both = np.convolve(first, second)
    return np.asarray(both[: np.flatnonzero(both > 1e-12)[-1] + 1], np.float64)
