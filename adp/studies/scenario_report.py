"""The table and the charts of `scenarios`."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from adp.markets.report.words import match_word
from adp.markets.results.gain import Amount
from adp.models.figures import change, size, to_places
from adp.report.amounts import Amounts
from adp.report.page import COLOURS, GREY, Chart, Shown, Table, render_page
from adp.report.study import error_bars, titled
from adp.studies.scenario_record import Figures, Scenario, amount, shared_places

if TYPE_CHECKING:
    from adp.studies.scenario_result import ScenariosResult

#: The significant digits of the most matches in the table.
_MATCH_DIGITS = 3
#: Each policy's name, and how its figures are marked in a chart.
_MARKERS: dict[str, dict[str, Any]] = {
    "today's prices": {"color": GREY, "symbol": "square", "size": 10},
    "base policy": {"color": COLOURS[0], "symbol": "circle", "size": 11},
    "policy made for the scenario": {"color": COLOURS[1], "symbol": "circle-open", "size": 17},
}


def scenario_page(result: ScenariosResult) -> str:
    """The page's HTML."""
    amounts = Amounts.of(result.market)
    volume = match_word(result.market, plural=True).capitalize()
    caption = (
        "The distance from the dot to the ring is what the base policy loses by a wrong guess. "
        "The axis does not start at 0."
    )
    sections = [
        _chart(result, result.measure, amounts.flow_title(_word(result)), caption),
        _chart(result, "matches", f"{volume} {amounts.per}", "The axis does not start at 0."),
    ]
    return render_page(
        f"{result.market.name}: if the guesses are wrong",
        "\n\n".join(result.sentences()),
        sections,
        lead=scenario_table(result),
        warnings=result.warnings,
    )


def scenario_table(result: ScenariosResult) -> Table:
    """A row for the market as given, and one for each scenario."""
    records = result.records
    measure = result.measure
    word = _word(result).lower()
    volume = match_word(result.market, plural=True)
    money = result.places
    counts = shared_places(records, "matches", _MATCH_DIGITS)

    def column(
        read: Callable[[Scenario], Amount | None], text: Callable[..., str], places: int
    ) -> list[Shown | None]:
        found = map(read, records)
        return [None if one is None else Shown(text(*one, places), one.value) for one in found]

    columns: dict[str, list[Any]] = {
        Amounts.of(result.market).flow_title("Scenario"): [one.label for one in records],
        f"Best {word}": column(lambda one: amount(one.best, measure), to_places, money),
        f"Best's {volume}": column(lambda one: amount(one.best, "matches"), size, counts),
        f"Base policy's {word}": column(
            lambda one: amount(one.base_policy, measure), to_places, money
        ),
        f"Its {volume}": column(lambda one: amount(one.base_policy, "matches"), size, counts),
        "Against best": column(lambda one: _negated(one.loss(measure, money)), change, money),
    }
    caption = (
        "“Best” is the best policy found for that scenario, and the other columns are the base "
        "policy's. Profit is revenue less pay and all costs, that of waiting included."
    )
    if any(result.gain(one) for one in records):
        columns["Against today"] = column(result.gain, change, money)
        columns["In money"] = column(
            lambda one: result.gain(one, "revenue_less_pay"), change, money
        )
        caption += " “In money” compares only revenue less pay with today's."
    if any(one.base_policy.get("meets_goals") is False for one in records):
        words = {True: "met", False: "missed", None: "-"}
        columns["Goals"] = [words[one.base_policy.get("meets_goals")] for one in records]
        caption += " By missing a goal, the base policy can earn more than the best that meets it."
    if result.market.has_goals and result.market.has_price_lists:
        caption += " Listed prices move in steps, so the best policy may overshoot a goal."
    return Table("", list(columns), list(zip(*columns.values(), strict=True)), caption, True)


def _chart(result: ScenariosResult, name: str, axis: str, caption: str) -> Chart:
    labels = [one.label for one in result.records]
    policies: list[list[Figures]] = [
        [one.today if result.gain(one) else {} for one in result.records],
        [one.base_policy for one in result.records],
        [one.best for one in result.records],
    ]
    data = [
        {
            "name": policy,
            "x": [figures.get(name) for figures in runs],
            "y": labels,
            "error_x": error_bars([figures.get(f"{name}_error") for figures in runs])
            | {"width": 0},
            "mode": "markers",
            "marker": marker | {"line": {"width": 2 * marker["symbol"].endswith("open")}},
        }
        for (policy, marker), runs in zip(_MARKERS.items(), policies, strict=True)
        if any(runs)
    ]
    layout = {
        "xaxis": titled(axis),
        "yaxis": {"type": "category", "autorange": "reversed"},
        "height": 130 + 36 * len(labels),
    }
    return Chart(f"{axis}, by scenario", {"data": data, "layout": layout}, caption)


def _word(result: ScenariosResult) -> str:
    return "Welfare" if result.measure == "welfare" else "Profit"


def _negated(loss: Amount | None) -> Amount | None:
    return loss and Amount(-loss.value, loss.error)
