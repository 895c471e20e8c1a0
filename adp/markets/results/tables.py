"""The tables of an evaluated policy, as rows for a data frame."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from adp.core.estimates import Estimate
from adp.markets.simulator.outcome import MarketEvaluation
from adp.models.display import Row, Tables, rows_of
from adp.models.market.market import SIDE_NAMES, Market

if TYPE_CHECKING:
    from adp.markets.results.common import MarketResult


def evaluation_tables(market: Market, run: MarketEvaluation) -> dict[str, list[Row]]:
    """The rows of "types", "links" and "money". Revenue less the other terms is the profit."""
    by_type = _columns(
        price=run.prices,
        low_price=run.low_prices,
        high_price=run.high_prices,
        match_rate=run.match_rates,
        queue_length=run.queue_lengths,
        waiting_time=run.waiting_times,
        leaving_share=run.leaving_shares,
        turned_away=run.turned_away,
    )
    return {
        "types": rows_of(
            name=[kind.name for kind in market.types],
            side=[SIDE_NAMES[side] for side in market.sides.tolist()],
            **by_type,
        ),
        "links": rows_of(
            server=[link.server for link in market.links],
            customer=[link.customer for link in market.links],
            **_columns(flow=run.flows),
        ),
        "money": [
            {"term": term, **_columns(cash=cash, model=getattr(run.ledger, term))}
            for term, cash in vars(run.cash).items()
        ],
    }


def result_tables(result: MarketResult) -> Tables:
    """Those, with the profit of this and other "policies", and any binding "limits" and "goals"."""
    figures = ("profit", "profit_error", "cash_profit", "cash_profit_error", "status")
    policies: list[Row] = [
        {"policy": name, **{key: getattr(run, key) for key in figures}}
        for name, run in {"result": result.evaluation, **result.alternatives}.items()
    ]
    optional = {"limits": limit_rows(result), "goals": [goal.to_json() for goal in result.goals]}
    tables = evaluation_tables(result.market, result.evaluation) | {"policies": policies}
    return {**tables, **{name: rows for name, rows in optional.items() if rows}}


def limit_rows(result: MarketResult) -> list[dict[str, Any]]:
    """Each binding limit. `slope` is the change of profit for each unit by which it rises."""
    limits, is_exact = result.limit_costs
    labels = result.market.labels
    source = "optimum" if is_exact else "fluid"
    return [limit._asdict() | {"type": labels[limit.type], "source": source} for limit in limits]


def _columns(**estimates: Estimate) -> dict[str, Any]:
    return {
        name + suffix: part.tolist()
        for name, estimate in estimates.items()
        for suffix, part in (("", estimate.mean), ("_error", estimate.error))
    }
