"""The one ledger of profit, in money and as a loss against the fluid value.

Revenue grows with the market and the loss far more slowly, so summed cash would drown the answer
in noise. In the long run everyone who arrives is matched or leaves, and so, exactly,

    loss = Σ revenue loss + s·E[q] + Σ slack·flow + Σ θ·(a + d)·E[q].

Every term is small and non-negative. The terms in money come from the same averages by the same
balance, so they add up to the fluid value less that loss.

The loss is that of what the policy maximises. With goals, that includes their shadow costs, and
under the welfare objective the surplus of those who trade. A ledger leaves both out.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from adp.core.estimates import Estimate
from adp.markets.simulator.averages import Averages, Offers
from adp.models.arrays import Floats
from adp.models.dynamics.events import market_events, per_unit
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.market import Market

LOSS_PARTS = ("pricing", "waiting", "matching", "abandonment")
# Values that differ by less than this share are one value, through which no line can be drawn.
_LEAST_SPREAD = 1e-6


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
    market = fluid.market
    takings = _takings(fluid, run, cash)
    sums = [takings[market.sides > 0].sum(), -takings[market.sides < 0].sum()]
    return np.array([*sums, *_costs(market.actual, run)])


def not_money(fluid: FluidSolution, run: Averages) -> Floats:
    """What a policy counts beside money.

    First the shadow costs of goals, which are negative where they reward. Then, under welfare, the
    surplus of those who trade: in the model, and in cash.
    """
    market = fluid.market
    terms = np.zeros(3)
    if market.has_shadows:
        terms[0] = (_costs(market, run) - _costs(market.actual, run)).sum()
    if market.objective == "welfare":
        terms[1:] = [
            (_net_revenues(fluid, run, cash) - _takings(fluid, run, cash)).sum()
            for cash in (False, True)
        ]
    return terms


def price_lines(market: Market, offers: Sequence[Offers]) -> tuple[Floats, Floats]:
    """By type, the intercept and slope of side·price against R(x) / x, over those admitted.

    They turn welfare's R into money. The line is exact for a linear, power or exponential curve
    within its limits. For any other it is the least-squares line, which keeps the mean.
    """
    intercepts = np.zeros(len(market.types))
    slopes = np.ones(len(market.types))
    for block in offers:
        rates = np.nan_to_num(block.rates)
        weights = block.shares[:, None] * rates
        weights /= np.maximum(weights.sum(axis=0), 1e-300)
        prices = market.sides[block.types] * np.nan_to_num(market.curves.price(rates, block.types))
        values = market.curves.posted_revenue(rates, block.types) / np.maximum(rates, 1e-300)
        means = (weights * values).sum(axis=0)
        variances = (weights * (values - means) ** 2).sum(axis=0)
        covariances = (weights * (values - means) * prices).sum(axis=0)
        varies = variances > (_LEAST_SPREAD * means) ** 2
        slope = np.divide(covariances, variances, out=np.ones(len(means)), where=varies)
        slopes[block.types] = slope
        intercepts[block.types] = (weights * prices).sum(axis=0) - slope * means
    return intercepts, slopes


def _net_revenues(fluid: FluidSolution, run: Averages, cash: bool) -> Floats:
    """By type, the mean of R less what is undone for those who leave."""
    matched, left = exits(fluid, run)
    # R(x) = C(d) − d·x − the revenue loss, on average as in each state.
    revenues = fluid.values - fluid.duals * (matched + left) - run.revenue_losses
    undone = left * fluid.market.sides * fluid.undone_prices + (run.surges if cash else 0.0)
    return np.asarray(revenues - undone)


def _takings(fluid: FluidSolution, run: Averages, cash: bool) -> Floats:
    """The same in money: the fares taken from each type, or minus its pay."""
    market = fluid.market
    revenues = _net_revenues(fluid, run, cash)
    if market.objective == "profit":
        return revenues
    matched, left = exits(fluid, run)
    intercepts, slopes = price_lines(market, run.offers)
    takings = intercepts * matched + slopes * revenues
    if not cash:
        # The model undoes the fluid price, which need not lie on the line.
        prices = market.sides * np.where(fluid.rates > 0, fluid.prices, fluid.undone_prices)
        takings += left * (intercepts + slopes * market.sides * fluid.undone_prices - prices)
    return np.asarray(takings)


def _costs(market: Market, run: Averages) -> Floats:
    """Of waiting, of abandonment and of matching."""
    left = market.leaving_rates * run.queues
    return np.array(
        [
            run.queues @ market.holding_costs,
            left @ market.abandonment_costs,
            run.flows @ market.match_costs,
        ]
    )
