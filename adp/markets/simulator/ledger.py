"""The one ledger of profit, in money and as a loss against the fluid value.

Revenue grows with the market and the loss far more slowly, so summed cash would drown the answer
in noise. In the long run everyone who arrives is matched or leaves, and so, exactly,

    loss = Σ revenue loss + s·E[q] + Σ slack·flow + Σ θ·(a + d)·E[q].

Every term is small and non-negative. The terms in money come from the same averages by the same
balance, so they add up to the fluid value less that loss.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from adp.markets.simulator.averages import Averages, Estimate
from adp.models.arrays import Floats
from adp.models.dynamics.events import market_events, per_unit
from adp.models.market.fluid_solution import FluidSolution

LOSS_PARTS = ("pricing", "waiting", "matching", "abandonment")


@dataclass(frozen=True, eq=False)
class Ledger:
    """Money for each unit of time. The profit is the revenue less the other four.

    `revenue` and `pay` are net of the prices undone for those who leave. `waiting`, `abandonment`
    and `matching` are the holding, abandonment and match costs.
    """

    revenue: Estimate
    pay: Estimate
    waiting: Estimate
    abandonment: Estimate
    matching: Estimate

    @classmethod
    def of(cls, terms: Floats) -> Ledger:
        """From the `money` of independent runs."""
        return cls(*map(Estimate.of, terms.T))

    def to_json(self) -> dict[str, Any]:
        """Each term's mean and error."""
        return {name: term.to_json() for name, term in vars(self).items()}


def losses(fluid: FluidSolution, run: Averages) -> Floats:
    """The fluid value less the profit: a row for each of LOSS_PARTS, shared among the types."""
    events = market_events(fluid)
    matching = fluid.market.graph.totals(run.flows * fluid.slack) / 2
    leaving = 0.0 - per_unit(events)[1] * run.queues
    return np.array([run.revenue_losses, events.holding * run.queues, matching, leaving])


def exits(fluid: FluidSolution, run: Averages) -> tuple[Floats, Floats]:
    """The rates at which each type is matched, and leaves. Together they are its arrival rate."""
    return fluid.market.graph.totals(run.flows), fluid.market.leaving_rates * run.queues


def money(fluid: FluidSolution, run: Averages, cash: bool) -> Floats:
    """The terms of a `Ledger`. Who leaves has the fluid price undone, or in `cash` their own."""
    market, (matched, left) = fluid.market, exits(fluid, run)
    # R(x) = C(d) − d·x − the revenue loss, on average as in each state.
    takings = fluid.values - fluid.duals * (matched + left) - run.revenue_losses
    takings -= left * market.sides * fluid.undone_prices + (run.surges if cash else 0.0)
    return np.array(
        [
            takings[market.sides > 0].sum(),
            -takings[market.sides < 0].sum(),
            run.queues @ market.holding_costs,
            left @ market.abandonment_costs,
            run.flows @ market.match_costs,
        ]
    )
