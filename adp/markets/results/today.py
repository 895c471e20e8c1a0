"""A policy beside today: the log, the model at today's prices, and who is no longer served."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from adp.core.estimates import plain
from adp.markets.simulator.outcome import MarketEvaluation
from adp.models.arrays import Floats, Ints
from adp.models.market.fields import Observed
from adp.models.market.market import CUSTOMER, Market

#: A type that is served less than this share of today's arrivals is as good as closed.
_CLOSED_SHARE = 0.01
#: Figures that differ by less than this share are the same.
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class TodaysModel:
    """The model at today's prices, and whether it can stand for today."""

    market: Market
    evaluation: MarketEvaluation

    @property
    def totals(self) -> Observed:
        """What a log of it would show. Those who leave neither pay nor are paid."""
        run = self.evaluation
        return Observed(
            *(float(term.mean) for term in (run.matches, run.cash.revenue, run.cash.pay))
        )

    @cached_property
    def mismatches(self) -> list[str]:
        """Each way in which it misses the market's log. With any, no gain over it is claimed."""
        market = self.market
        if not market.observed:
            return []
        from adp.markets.logs.fidelity import logged_trips, mismatches

        served = self.evaluation.match_rates.mean[market.sides == CUSTOMER]
        return mismatches(market, market.observed, self.totals, logged_trips(market), served)

    @property
    def is_credible(self) -> bool:
        """Whether a gain may be measured from it."""
        return self.evaluation.settled and not self.mismatches

    def is_same(self, other: MarketEvaluation) -> bool:
        """Whether another run has the same prices, and the same matches as far as noise tells."""
        run = self.evaluation
        noise = float(run.matches.error + other.matches.error) + _ROUNDING * float(run.matches.mean)
        has_prices = np.allclose(run.prices.mean, other.prices.mean, _ROUNDING, equal_nan=True)
        return bool(has_prices and abs(run.matches.mean - other.matches.mean) <= noise)

    def to_json(self) -> dict[str, Any]:
        """Its figures under the log's names, with their half-widths."""
        run = self.evaluation
        figures = {"profit": run.cash_profit, "profit_error": run.cash_profit_error}
        terms = {
            "matches": run.matches,
            "revenue": run.cash.revenue,
            "pay": run.cash.pay,
            "waiting": run.cash.waiting,
        }
        for name, term in terms.items():
            figures |= {name: float(term.mean), f"{name}_error": float(term.error)}
        return {name: plain(value) for name, value in figures.items()} | {
            "mismatches": self.mismatches
        }


def todays_rates(market: Market) -> Floats:
    """Each type's mean rate of arrival at today's price; 0 where its curve names none."""
    rates = np.array([kind.curve.today.rate if kind.curve.today else 0.0 for kind in market.types])
    return np.asarray(rates * market.schedule.mean_volumes) if market.schedule else rates


def closed_types(market: Market, run: MarketEvaluation) -> Ints:
    """The types that a policy shuts, those with the most arrivals today first."""
    rates = todays_rates(market)
    never_open = np.isnan(run.prices.mean) & (run.match_rates.mean == 0)
    # A rare type may be open and still see no match in a simulation, so its price must tell too.
    offered = np.nan_to_num(market.curves.rate_at(run.prices.mean) * (1 - run.turned_away.mean))
    hardly_open = np.maximum(offered, run.match_rates.mean) < _CLOSED_SHARE * rates
    closed = np.flatnonzero(never_open | hardly_open)
    return closed[np.argsort(-rates[closed], kind="stable")]


def share_of_demand(market: Market, types: Ints) -> float:
    """The share of today's customers who are of these types; NaN unless all are known."""
    is_customer = market.sides == CUSTOMER
    demand = todays_rates(market) * is_customer
    return float(demand[types].sum() / demand.sum()) if demand[is_customer].all() else math.nan
