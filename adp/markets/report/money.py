"""Money and service under several policies, side by side, in figures that add up as printed."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from adp.core.estimates import Estimate
from adp.markets.report.outcome import ALTERNATIVES
from adp.markets.report.words import match_word
from adp.markets.results.gain import Amount, earned, revenue_less_pay
from adp.markets.simulator.outcome import MarketEvaluation
from adp.models.arrays import Floats
from adp.models.figures import (
    change,
    decimals,
    is_exact,
    places_of,
    size,
    to_places,
)
from adp.models.market.fields import Observed
from adp.models.market.market import CUSTOMER, SERVER, SIDE_NAMES, Market
from adp.report.amounts import Amounts
from adp.report.page import Shown, Sum, Table

if TYPE_CHECKING:
    from adp.markets.results.common import MarketResult

#: The significant digits of the revenue, and of any other figure, if noise allows so many.
_MONEY_DIGITS = 5
_OTHER_DIGITS = 3
#: A share that is turned away gets a row from this percentage up.
_LEAST_PERCENTAGE = 0.05
#: Pay that is a whole percentage of the fares, to within this, was most likely never logged.
_ROUND_SHARE = 1e-3


class MoneyRow(NamedTuple):
    """A row's title, and its kind: "flow" of money, "price", "percentage" or "plain"."""

    title: str
    kind: str = "plain"


#: The figures of one policy, or of the log.
Column = dict[MoneyRow, Amount]

_REVENUE = MoneyRow("Revenue", "flow")
_PAY = MoneyRow("Pay", "flow")
_MARGIN = MoneyRow("Revenue less pay", "flow")
_LEAVING = MoneyRow("Cost of leaving", "flow")
_PROFIT = MoneyRow("Profit", "flow")
_MEAN_FARE = MoneyRow("Mean fare", "price")
_MEAN_PAY = MoneyRow("Mean pay", "price")


def opening_table(result: MarketResult) -> Table | None:
    """The log, the model of today and the policy, as far as the market has them."""
    market = result.market
    today = result.today
    if not (result.stable and (today or market.observed)):
        return None
    runs = {"This policy": result.evaluation}
    if today and today.evaluation.settled:
        runs = {"Model of today" if market.observed else "Today's prices": today.evaluation} | runs
    has_change = result.gain is not None
    caption = _meanings(market)
    if not result.evaluation.matches.error:
        caption += " A model's figure with no ± was computed exactly."
    caption += " ≈ 0 is a change within the noise or the rounding." * has_change
    if market.observed:
        caption = f"Only the log was observed: the other columns are a model's. {caption}"
        caption = " ".join([*pay_footnote(market), caption])
    return _table("", market, runs, caption, market.observed, has_change)


def pay_footnote(market: Market) -> list[str]:
    """The note on the log's pay, if that looks like the share of the fares that `build` assumes."""
    log = market.observed
    share = 100 * log.pay / log.revenue if log and log.revenue else 0.0
    if not (share and math.isclose(share, round(share), abs_tol=_ROUND_SHARE)):
        return []
    return [f"* Pay is {share:.0f}% of the fares: an assumption, unless the log records pay."]


def rivals_table(result: MarketResult) -> list[Table]:
    """The policy beside each of the usual ones."""
    others = {ALTERNATIVES[key].name.capitalize(): key for key in result.rivals}
    if not others:
        return []
    runs = {title: result.rivals[key] for title, key in others.items()}
    caption = "\n\n".join(
        f"“{title}” {ALTERNATIVES[key].meaning}"
        + " It misses a goal." * (not runs[title].meets_goals)
        for title, key in others.items()
    )
    runs = {"This policy": result.evaluation} | runs
    return [_table("Beside simpler ways to price", result.market, runs, caption)]


def money_sum(market: Market, run: MarketEvaluation) -> Sum:
    """Revenue less pay, less each cost, is the profit."""
    amounts = Amounts.of(market)
    places = money_places([run])
    terms = {
        row.title: amounts.money(to_places(*amount, places))
        for row, amount in _money(market, run, places).items()
    }
    return Sum(terms, f"All {amounts.per}. {_meanings(market)}", (_MARGIN.title, _PROFIT.title))


def money_changes(
    market: Market, run: MarketEvaluation, before: MarketEvaluation
) -> dict[str, Amount]:
    """How revenue less pay, each cost and the profit change, as their table prints them."""
    places = money_places([run, before])
    ours, theirs = (_money(market, one, places) for one in (run, before))
    rows = [_MARGIN, *_cost_terms(market), _PROFIT]
    return {row.title: ours[row].less(theirs[row]) for row in rows}


def _meanings(market: Market) -> str:
    net = ", counting only those who are matched" * market.is_impatient
    words = f"Revenue is what customers pay, and pay is what servers get{net}."
    if market.holding_costs.any():
        words += " The cost of waiting is a value put on time in a queue: nobody pays it out."
    if _LEAVING in _cost_terms(market):
        words += " The cost of leaving is the charge for each who gives up."
    return words


def _cost_terms(market: Market) -> dict[MoneyRow, str]:
    """The row of each cost that the market can have, and its name in a ledger."""
    terms = {
        (MoneyRow("Cost of matches", "flow"), "matching"): market.match_costs,
        (MoneyRow("Cost of waiting", "flow"), "waiting"): market.holding_costs,
        (_LEAVING, "abandonment"): market.abandonment_costs * market.leaving_rates,
    }
    return dict(names for names, costs in terms.items() if costs.any())


def money_places(runs: Sequence[MarketEvaluation]) -> int:
    """The decimal places of the flows of money in a table of these runs, and in its sentences."""
    largest = max(
        abs(float(term.mean)) for run in runs for term in (run.cash.revenue, run.cash.pay)
    )
    errors = [
        run.cash_profit_error
        for run in runs
        if not is_exact(run.cash_profit, run.cash_profit_error)
    ]
    return min([max(places_of(largest, _MONEY_DIGITS), 0), *map(decimals, errors)])


def _money(market: Market, run: MarketEvaluation, places: int) -> Column:
    """Each term, rounded. The larger ones take up the others' rounding, so that they add up."""

    def rounded(term: Estimate) -> Amount:
        return Amount(round(float(term.mean), places), float(term.error))

    costs = {row: rounded(getattr(run.cash, name)) for row, name in _cost_terms(market).items()}
    profit = Amount(round(run.cash_profit, places), run.cash_profit_error)
    margin = profit.value + sum(cost.value for cost in costs.values())
    pay = rounded(run.cash.pay)
    return {
        _REVENUE: Amount(margin + pay.value, float(run.cash.revenue.error)),
        _PAY: pay,
        _MARGIN: Amount(margin, revenue_less_pay(run).error),
        **costs,
        _PROFIT: profit,
    }


def _column(market: Market, run: MarketEvaluation, places: int, typical_wait: float) -> Column:
    matches = Amount.of(run.matches)
    column = {_volume_row(market): matches} | _money(market, run, places)
    if run.welfare is not None:
        column[MoneyRow("Welfare", "flow")] = earned(run)
    column[_MEAN_FARE] = _ratio(Amount.of(run.cash.revenue), matches)
    column[_MEAN_PAY] = _ratio(Amount.of(run.cash.pay), matches)
    factor, unit = Amounts.of(market).duration_unit(typical_wait)
    for side in (CUSTOMER, SERVER):
        who = f"{SIDE_NAMES[side].capitalize()}s"
        admitted = run.admitted.mean * (market.sides == side)
        willing = admitted / np.maximum(1 - np.nan_to_num(run.turned_away.mean), 1e-12)
        willing = np.minimum(willing, market.max_rates)  # A rare type's share may read as 1.
        wait = MoneyRow(f"{who}' mean wait" + f" ({unit}s)" * bool(unit))
        column[wait] = _mean(run.waiting_times, admitted, factor)
        column[MoneyRow(f"{who} who give up (%)", "percentage")] = _mean(
            run.leaving_shares, admitted, 100
        )
        column[MoneyRow(f"{who} turned away (%)", "percentage")] = _mean(
            run.turned_away, willing, 100
        )
    return column


def _log_column(market: Market, log: Observed) -> Column:
    matches, revenue, pay = map(Amount, log)
    return {
        _volume_row(market): matches,
        _REVENUE: revenue,
        _PAY: pay,
        _MARGIN: revenue.less(pay),
        _MEAN_FARE: _ratio(revenue, matches),
        _MEAN_PAY: _ratio(pay, matches),
    }


def _volume_row(market: Market) -> MoneyRow:
    return MoneyRow(match_word(market, plural=True).capitalize())


def _mean(by_type: Estimate, weights: Floats, scale: float) -> Amount:
    """The half-widths are averaged too, which can only overstate that of the mean."""
    if not weights.any():
        return Amount(math.nan)
    parts = (np.nan_to_num(by_type.mean), np.nan_to_num(by_type.error))
    return Amount(*(scale * float(np.average(part, weights=weights)) for part in parts))


def _ratio(top: Amount, bottom: Amount) -> Amount:
    """NaN if the bottom is 0. The half-width errs on the wide side."""
    divisor = bottom.value or math.nan
    value = top.value / divisor
    return Amount(value, (top.error + abs(value) * bottom.error) / divisor)


def _table(
    heading: str,
    market: Market,
    runs: Mapping[str, MarketEvaluation],
    caption: str,
    log: Observed | None = None,
    has_change: bool = False,
) -> Table:
    """A column for any log, for each run, and for the change between two runs."""
    amounts = Amounts.of(market)
    flow_places = money_places(list(runs.values()))
    waits = [
        run.queue_lengths.mean.sum() / (run.admitted.mean.sum() or np.inf) for run in runs.values()
    ]
    columns = [_column(market, run, flow_places, max(waits) or 1.0) for run in runs.values()]
    logged = _log_column(market, log) if log else {}
    rows: list[list[str | Shown]] = []
    for row in columns[0]:
        figures = [column[row] for column in columns]
        largest = max(abs(np.nan_to_num(figure.value)) for figure in figures)
        if row.kind == "percentage" and largest < _LEAST_PERCENTAGE:
            continue
        places = {
            "flow": flow_places,
            "price": max(places_of(largest, _OTHER_DIGITS), 2),
            "percentage": 1,
            "plain": max(places_of(1.001 * largest, _OTHER_DIGITS), 0),  # 0.9999 reads 1.00.
        }[row.kind]
        shown = [logged.get(row, Amount(math.nan))] * bool(log) + figures
        cells = [Shown(size(*figure, places), figure.value) for figure in shown]
        if log and row in (_PAY, _MARGIN, _MEAN_PAY) and pay_footnote(market):
            cells[0] = Shown(f"*{cells[0].text}", cells[0].value)
        if has_change:
            before, after = (Amount(round(value, places), error) for value, error in figures)
            difference = after.less(before)
            cells.append(Shown(change(*difference, places), difference.value))
        is_money = row.kind in ("flow", "price")
        rows.append([amounts.price_title(row.title) if is_money else row.title, *cells])
    header = [amounts.per.capitalize(), *["The log"] * bool(log), *runs, *["Change"] * has_change]
    totals = [amounts.price_title(row.title) for row in (_MARGIN, _PROFIT)]
    return Table(heading, header, rows, caption, is_fixed=True, totals=totals)
