"""Where the money goes, in figures that add up as they are printed."""

from __future__ import annotations

from collections.abc import Sequence

from adp.models.figures import decimals, is_exact, places_of, to_places
from adp.models.market.market import Market
from adp.report.amounts import Amounts
from adp.report.outcome import ALTERNATIVES, Outcome
from adp.report.page import Section, Shown, Sum, Table
from adp.simulation.evaluation import Evaluation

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
    return Sum(dict(zip(_names(market), texts, strict=True)), caption)


def money_table(outcome: Outcome) -> list[Section]:
    """The same terms under each alternative whose queues settled."""
    ours, market = outcome.evaluation, outcome.market
    others = {
        ALTERNATIVES[key]: run
        for key, run in outcome.alternatives.items()
        if run.settled and run is not ours
    }
    if not others:
        return []
    columns = [_column(run, _terms(market)) for run in (ours, *others.values())]
    titles = [other.name.capitalize() for other in others]
    header = [Amounts.of(market).flow_title("Money"), "This policy", *titles]
    rows = [[name, *cells] for name, *cells in zip(_names(market), *columns, strict=True)]
    caption = "\n\n".join(
        f"“{title}” {other.meaning}" for title, other in zip(titles, others, strict=True)
    )
    return [Table("Beside simpler ways to price", header, rows, caption, is_sum=True)]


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
