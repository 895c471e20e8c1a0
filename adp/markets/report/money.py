"""Where the money goes, in figures that add up as they are printed."""

from __future__ import annotations

import math
from collections.abc import Sequence

from adp.markets.report.outcome import ALTERNATIVES, Outcome
from adp.markets.simulator.evaluation import Evaluation
from adp.models.figures import brief, decimals, is_exact, percent, places_of, to_places
from adp.models.market.market import Market
from adp.report.amounts import Amounts
from adp.report.page import Section, Shown, Sum, Table

_TERMS = {
    "revenue": "Revenue",
    "pay": "Pay",
    "matching": "Match costs",
    "waiting": "Waiting",
    "abandonment": "Abandonment",
}
_EXACT_DIGITS = 5


def money_sum(market: Market, run: Evaluation) -> Sum:
    """Revenue, less each cost, is the profit in cash."""
    amounts, terms = Amounts.of(market), _terms(market)
    texts = [amounts.money(cell.text) for cell in _column(run, terms)]
    caption = (
        f"All {amounts.per}. Revenue is what customers pay, and pay is what servers get"
        f"{', both net of those who leave' * market.is_impatient}. Waiting is the holding cost "
        "that the market puts on time in a queue"
        f"{', and abandonment its charge for each who leaves' * market.is_impatient}."
    )
    if market.is_impatient and not market.abandonment_costs.any():
        caption += (
            " It sets no such charge: what they would have paid is simply not in the revenue."
        )
    return Sum(dict(zip(_names(market), texts, strict=True)), caption)


def money_table(outcome: Outcome) -> list[Section]:
    """The same terms under each alternative whose queues settled."""
    ours, market = outcome.evaluation, outcome.market
    others = {ALTERNATIVES[key]: run for key, run in outcome.rivals.items()}
    if not others:
        return []
    columns = [_column(run, _terms(market)) for run in (ours, *others.values())]
    titles = [other.name.capitalize() for other in others]
    header = [Amounts.of(market).flow_title("Money"), "This policy", *titles]
    rows = [[name, *cells] for name, *cells in zip(_names(market), *columns, strict=True)]
    caption = "\n\n".join(
        f"“{title}” {other.meaning}" for title, other in zip(titles, others, strict=True)
    )
    service = [_service(market, run) for run in (ours, *others.values())]
    served: list[list[str | Shown]] = [
        [name, *(cells[name] for cells in service)] for name in service[0]
    ]
    return [
        Table("Beside simpler ways to price", header, rows, caption, is_sum=True),
        Table("", ["Service", *header[1:]], served, is_fixed=True),
    ]


def per_match(run: Evaluation) -> list[tuple[float, float]]:
    """The mean fare and pay of a match; NaN without any. The half-widths err on the wide side."""
    matches, spread = float(run.matches.mean) or math.nan, float(run.matches.error)
    return [
        (mean := float(term.mean) / matches, (float(term.error) + abs(mean) * spread) / matches)
        for term in (run.cash.revenue, run.cash.pay)
    ]


def _service(market: Market, run: Evaluation) -> dict[str, Shown]:
    amounts, matches = Amounts.of(market), float(run.matches.mean)
    cells = {f"Matches {amounts.per}": Shown(brief(matches, float(run.matches.error)), matches)}
    for name, (mean, error) in zip(("Mean fare", "Mean pay"), per_match(run), strict=True):
        places = 2 if math.isnan(mean) else max(places_of(mean, 3), 2)
        cells[amounts.price_title(name)] = Shown(brief(mean, error, places), mean)
    if market.is_impatient:
        share, error = float(run.leaving_share.mean), float(run.leaving_share.error)
        cells["Leave unmatched"] = Shown(percent(share, error), share)
    return cells


def _terms(market: Market) -> list[str]:
    return [term for term in _TERMS if term != "matching" or market.match_costs.any()]


def _names(market: Market) -> list[str]:
    return [
        *(_TERMS[term] for term in _terms(market)),
        "Cash profit" if market.is_impatient else "Profit",
    ]


def _places(run: Evaluation) -> int:
    size = max(abs(float(run.cash.revenue.mean)), abs(float(run.cash.pay.mean)))
    places = max(places_of(size, _EXACT_DIGITS), 0)
    if is_exact(run.cash_profit, run.cash_profit_error):
        return places
    return min(decimals(run.cash_profit_error), places)


def _column(run: Evaluation, terms: Sequence[str]) -> list[Shown]:
    """Each term and the profit. Revenue takes up the others' rounding, so that they add up."""
    parts, places = [getattr(run.cash, term) for term in terms], _places(run)
    rest = [
        round(value, places) for value in (*(float(p.mean) for p in parts[1:]), run.cash_profit)
    ]
    errors = [*(float(part.error) for part in parts), run.cash_profit_error]
    pairs = zip([sum(rest), *rest], errors, strict=True)
    return [Shown(to_places(value, error, places), value) for value, error in pairs]
