"""The report of `reproduce`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from adp.models.display import Row, Tables
from adp.models.figures import figure, interval
from adp.report.page import COLOURS, Chart, Section, Shown, Table, Text
from adp.report.scaling import scale_chart, scale_table, sweep_sections
from adp.report.study import (
    Cell,
    Data,
    estimate,
    grouped,
    loss_figure,
    slope_cell,
    study_page,
    titled,
)

_TITLE = "Dynamic Pricing and Matching for Two-Sided Queues, recomputed"
_QUANTITIES = {
    "lp_intercept": "LP c0",
    "lp_slope": "LP c1",
    "lp_bound": "LP bound",
    "exact_intercept": "Exact c0",
    "exact_slope": "Exact c1",
    "optimum": "Optimum",
}
_Z_AXIS = "z = customers − servers waiting"
_DASHES = {"degree 3": "dash", "fluid": "dot"}
_WIDEST_Z_DRAWN = 30

_SETTING = (
    "The paper is by Varma, Bumpensanti, Maguluri and Wang. Tables 1 and 2 and Figures 4 to 8 "
    "concern one link whose queues stop at 100, with holding cost s. Both tables describe the "
    'bias h by a line, h(z) − h(z − 1) ≈ c0 + c1·z. "LP" is constraint generation with such a '
    'bias, which has degree 2. "Exact" is a least-squares fit to the optimal bias over all '
    "states.\n\n"
    "Each cell gives the printed figure, then the computed one. Where they differ by more "
    "than one unit of the last printed digit, a letter points to the cause below. The "
    "paper's percentage columns follow from these, and are left out."
)
_TABLE_1 = (
    "Fare = 4 / √rate and pay = √rate. Under such demand the LP depends on the highest rate "
    "allowed, which the paper does not state. It is {max_rate:,.0f} here; the bundled "
    "link-power stops at 10, and so gives tighter bounds."
)
_TABLE_2 = (
    "Fare = 5 − rate and pay = rate. The paper prints c0 and c1 under each other's headings; "
    "they are put back here."
)
_APPROXIMATION = (
    "Degrees 2 and 3 are the paper's linear and quadratic approximations. The LP fits them "
    "over all queues up to 100, so they are flatter than the optimal prices near z = 0, where "
    "the market spends its time."
)
_ERRATUM = (
    "Two-price with threshold 0 and a cut of η^(2/3) / 2^(1/3), on the erratum's N network. "
    "Max-weight also matches along a link that the fluid solution leaves unused, and each "
    "such match gives up that link's slack. The modified rule never uses it, and its slope "
    "falls towards 1/3 as η grows."
)
_SWEEP = (
    "Theorem 3 and Proposition 4, on link-linear with s = 1: a type's rate drops by η^β while "
    "its queue exceeds η^α. A weak cut lets queues grow, a strong one gives up revenue, and a "
    "high threshold makes both sides wait. The best trade-off has β = 2/3 and α up to 1/3."
)
_MATCHING = (
    "Prices stay at the fluid solution, and a type closes at the buffer. The optimal matching "
    "may also make a pair wait. Priority is the fixed order that a linear bias gives, and "
    "random follows the fluid flows. A loss with ± is simulated, with a 95% interval."
)


def reproduction_page(summary: str, data: Data) -> str:
    """The page's HTML. `data` also has "scaling", "sweep", "causes" and Table 1's "max_rate"."""
    tables = data["tables"]
    known = data["causes"]
    found = {row["cause"] for row in tables["table-1"] + tables["table-2"]}
    letters = dict(zip((cause for cause in known if cause in found), "abcdefgh", strict=False))
    sections: list[Section] = [
        Text("How to read the tables", _SETTING),
        _side_by_side(
            "Table 1: power curves", tables["table-1"], letters, _TABLE_1.format_map(data)
        ),
        _side_by_side("Table 2: linear curves", tables["table-2"], letters, _TABLE_2),
    ]
    if letters:
        causes = "\n\n".join(f"({letter}) {known[cause]}" for cause, letter in letters.items())
        sections.append(Text("Why some figures differ", causes))
    sections += [
        *_link_charts(tables),
        scale_chart(data["scaling"], "Figure 9: loss against scale"),
        scale_table(data["scaling"], ""),
        *_erratum(tables),
        *sweep_sections(data["sweep"], "No slope below one third", _SWEEP),
        _matching(tables["matching"]),
    ]
    return study_page(_TITLE, summary, data, sections)


def _side_by_side(
    heading: str, rows: Sequence[Row], letters: dict[str, str], caption: str
) -> Table:
    lines: dict[float, list[Cell]] = {}
    for row in rows:
        decimals = 3 if row["quantity"].endswith("slope") else 2
        ours = "-" if row["computed"] is None else f"{row['computed']:.{decimals + 1}f}"
        mark = f" ({letters[row['cause']]})" if row["cause"] else ""
        cell = Shown(f"{row['printed']:.{decimals}f} | {ours}{mark}", row["computed"])
        lines.setdefault(row["holding_cost"], [row["holding_cost"]]).append(cell)
    return Table(heading, ["s", *_QUANTITIES.values()], list(lines.values()), caption)


def _link_charts(tables: Tables) -> Iterator[Chart]:
    yield Chart(
        "Figure 4: optimal prices",
        _prices(tables["figure-4"], "s = {holding_cost:g}"),
        "Table 1's market, at three holding costs chosen here. Both prices rise with z, and more "
        "steeply when waiting costs more. The paper says that an empty market posts the fluid "
        "prices. It posts a little more to customers and less to servers, since whoever arrives "
        "then must wait.",
    )
    optima = tables["figure-5"]
    costs = [row["holding_cost"] for row in optima]
    data = [
        {"name": name, "x": costs, "y": [row[key] for row in optima], "mode": mode}
        for name, key, mode in (
            ("computed", "computed", "lines+markers"),
            ("printed in Table 1", "printed", "markers"),
        )
    ]
    layout = {"xaxis": titled("holding cost s"), "yaxis": titled("profit per unit of time")}
    caption = "Table 1's market. The printed profits are discussed under the tables."
    yield Chart("Figure 5: optimal profit", {"data": data, "layout": layout}, caption)
    data = [
        {"name": name, "x": [row["z"] for row in rows], "y": [row["probability"] for row in rows]}
        for name, rows in grouped(tables["figure-6"], "s = {holding_cost:g}").items()
    ]
    across = titled(_Z_AXIS, range=[-_WIDEST_Z_DRAWN, _WIDEST_Z_DRAWN])
    yield Chart(
        "Figure 6: where the queue spends its time",
        {"data": data, "layout": {"xaxis": across, "yaxis": titled("share of time")}},
        "The stationary distribution under the optimal policy.",
    )
    for number, cost in ((7, 0.01), (8, 0.05)):
        heading = f"Figure {number}: approximate prices at s = {cost}"
        caption = _APPROXIMATION if number == 7 else ""
        yield Chart(heading, _prices(tables[f"figure-{number}"], "{policy}"), caption)


def _prices(rows: Sequence[Row], name: str) -> dict[str, Any]:
    data = [
        {
            "name": label,
            "legendgroup": label,
            "showlegend": side == "customer",
            "x": [row["z"] for row in own],
            "y": [row[f"{side}_price"] for row in own],
            "xaxis": f"x{panel}",
            "yaxis": f"y{panel}",
            "line": {"color": colour, "dash": _DASHES.get(label, "solid")},
        }
        for (label, own), colour in zip(grouped(rows, name).items(), COLOURS, strict=False)
        for side, panel in (("customer", ""), ("server", "2"))
    ]
    layout = {
        "xaxis": titled(_Z_AXIS, domain=[0, 0.46]),
        "yaxis": titled("fare charged to customers"),
        "xaxis2": titled(_Z_AXIS, domain=[0.54, 1], anchor="y2"),
        "yaxis2": titled("pay offered to servers", anchor="x2"),
    }
    return {"data": data, "layout": layout}


def _erratum(tables: Tables) -> Iterator[Section]:
    slopes = {row.get("series"): slope_cell(row).text for row in tables["slopes"]}
    named = {
        f"{name}, slope {slopes[name]}": own
        for name, own in grouped(tables["erratum"], "{series}").items()
    }
    yield Chart("The erratum: max-weight against its modified form", loss_figure(named), _ERRATUM)
    rows: list[list[Cell]] = [
        [
            row["series"],
            row["eta"],
            row["printed"] and Shown(f"{row['printed']} ± {row['printed_error']}", row["printed"]),
            estimate(row["loss"], row["loss_error"]),
            row["agrees"] or "",
        ]
        for row in tables["erratum"]
    ]
    header = ["Matching", "η", "Published loss", "Computed loss", "Intervals overlap"]
    caption = (
        "Max-weight is simulated on both sides, so the two differ by chance, and now and then by "
        "more than their intervals. The modified rule is computed exactly here."
    )
    yield Table("", header, rows, caption)


def _matching(found: Sequence[Row]) -> Table:
    rows: list[list[Cell]] = []
    for row in found:
        excess = row["excess"]
        shown = (
            "-"
            if excess is None
            else f"{interval(round(100 * excess, 2), 100 * row['excess_error'])}%"
        )
        market = f"{row['market']} (η = {figure(row['eta'])}, buffer {row['buffer']})"
        loss = estimate(row["loss"], row["loss_error"])
        rows.append([market, row["series"], loss, Shown(shown, excess)])
    header = ["Market", "Matching", "Loss", "Above the optimal loss"]
    return Table("How near simple matching rules come", header, rows, _MATCHING)
