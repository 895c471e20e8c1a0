"""The report of `compare`, drawn from its JSON."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from adp.models.display import Row
from adp.models.figures import at_least, at_most, percent
from adp.report.amounts import Amounts
from adp.report.page import COLOURS, GREY, INK, Chart, Section, Shown, Table, Text
from adp.report.study import Cell, Data, error_bars, estimate, grouped, level, study_page, titled

FORMULA_NOTE = (
    "z is the number of customers waiting less the number of servers waiting. A formula holds "
    "while the type is open and its rate lies between 0 and max_rate."
)
_CAPTIONS = {
    "Basis": "A figure with ± is simulated, with a 95% interval.",
    "Loss": "Loss: the fluid value less the profit.",
    "Gain": "Gain: over the tuned baseline, on common random numbers.",
    "Cash": "Cash: the profit when each who leaves has their own quote undone.",
    "Bound": "Bound: certified for every policy. Gap: its excess over this row's profit.",
    "Capped bound": "A capped bound holds only if queues stop at the cap beside it.",
    "Master value": "Master value: the LP's last value, which is no bound.",
}


def comparison_page(summary: str, data: Data) -> str:
    """The page's HTML."""
    sections = [*_loss_charts(data), comparison_table(data), _profits(data), *_formulas(data)]
    return study_page(f"{data['market']}: bases and solvers", summary, data, sections)


def comparison_table(data: Data) -> Table:
    """A row for each cell, then the baseline's. A column that would say nothing is left out."""
    base = data["baseline"]
    rows = [*data["rows"], *([base | {"method": f"tuned {base['name']}"}] if base else [])]
    says = {
        "Loss": any(row["loss"] is not None for row in rows),
        "Cash": any(row["cash_profit"] not in (None, row["profit"]) for row in rows),
        "Gain": base is not None,
        "Capped bound": any(row.get("capped_bound") is not None for row in rows),
        "Status": any(row["status"] != "converged" for row in rows),
    }
    says["At cap"] = says["Capped bound"]
    cells = [_columns(row, data["has_only_costs"]) for row in rows]
    header = [title for title in cells[0] if says.get(title, True)]
    caption = " ".join(text for title, text in _CAPTIONS.items() if title in header)
    return Table("Every cell", header, [[row[title] for title in header] for row in cells], caption)


def formula_text(data: Data) -> str:
    """The closed-form prices of each polynomial policy; empty where there are none."""
    methods = grouped((row for row in data["rows"] if row["price_formulas"]), "{method}")
    lines = []
    for method, (row, *_) in methods.items():
        lines.append(method + (f", for |z| up to {row['window']}" if row["window"] else ""))
        lines += [f"  {label}: {price}" for label, price in row["price_formulas"].items()]
    return "\n".join(lines)


def _columns(row: Row, is_cost: bool) -> dict[str, Cell]:
    error = row["profit_error"]
    gap = row.get("gap")
    seconds = row["seconds"]
    sign = -1 if is_cost else 1
    gap_error = error and gap is not None and error * abs(row["upper_bound"]) / row["profit"] ** 2
    return {
        "Basis": row["method"],
        "Solver": row.get("solver", ""),
        "Cost" if is_cost else "Profit": estimate(row["profit"] and sign * row["profit"], error),
        "Cash": estimate(row["cash_profit"], row["cash_profit_error"]),
        "Loss": estimate(row["loss"], error, 4),
        "Gain": estimate(row.get("gain"), row.get("gain_error"), 3),
        "Bound": _bound(row.get("upper_bound"), sign),
        "Gap": Shown(percent(gap, gap_error or None), gap),
        "Capped bound": _bound(row.get("capped_bound"), sign),
        "At cap": row.get("capped_at"),
        "Master value": row.get("master_value") and sign * row["master_value"],
        "Rows": row.get("rows"),
        "Rounds": row.get("rounds"),
        "Seconds": Shown("-" if seconds is None else f"{seconds:.1f}", seconds),
        "Status": row["status"],
    }


def _bound(value: float | None, sign: int) -> Shown:
    if value is None:
        return Shown("-", None)
    return Shown(at_most(value) if sign > 0 else at_least(-value), sign * value)


def _loss_charts(data: Data) -> Iterator[Chart]:
    """Loss against degree, and against seconds. Where there is no fluid value, cost or profit."""
    rows = [row for row in data["rows"] if row["profit"] is not None]
    name = "{basis} on {solver}" if len({row["solver"] for row in rows}) > 1 else "{basis}"
    series = grouped(rows, name)
    colours = {name: COLOURS[at % len(COLOURS)] for at, name in enumerate(series)}
    top = data["fluid_bound"]
    base = data["baseline"]
    word = "Cost" if data["has_only_costs"] else "Profit" if top is None else "Loss"

    def height(profit: float) -> float:
        return profit if word == "Profit" else float((top or 0.0) - profit)

    def trace(name: str, own: Sequence[Row], across: str) -> dict[str, Any]:
        return {
            "name": name,
            "x": [row[across] for row in own],
            "y": [height(row["profit"]) for row in own],
            "error_y": error_bars([row["profit_error"] for row in own]),
            "marker": {"size": 9, "color": colours.get(name, INK)},
        }

    marks = [(data["optimum"], "optimum", "dash", COLOURS[2])]
    if base:
        marks.append((base["profit"], f"tuned {base['name']}", "dot", INK))
    least = min((row["upper_bound"] for row in rows if row["upper_bound"] is not None), default=top)
    if data["optimum"] is None and least != top:
        marks.append((least, "certified limit", "dash", GREY))
    shapes = [level("y", height(at), *style) for at, *style in marks if at is not None]
    up = titled(Amounts(data["currency"], span=data["per"]).flow_title(word))
    up |= {} if word == "Profit" else {"rangemode": "tozero"}
    if degrees := sorted({row["degree"] for row in rows if row["degree"]}):
        graded = sorted((row for row in rows if row["degree"]), key=lambda row: row["degree"])
        traces = [
            trace(name, own, "degree") | {"mode": "lines+markers"}
            for name, own in grouped(graded, name).items()
        ]
        layout = {"xaxis": titled("degree", tickvals=degrees), "yaxis": up, "shapes": shapes}
        caption = "Bars are 95% intervals, often too short to see."
        if top is not None:
            caption = f"Loss is the fluid value less the profit, so lower is better. {caption}"
        yield Chart(f"{word} against degree", {"data": traces, "layout": layout}, caption)
    if rows:
        traces = [
            trace(name, own, "seconds")
            | {"mode": "markers+text", "textposition": "top center", "cliponaxis": False}
            | {"text": [str(row["degree"] or "") for row in own]}
            for name, own in series.items()
        ]
        layout = {"xaxis": titled("seconds", rangemode="tozero"), "yaxis": up, "shapes": shapes}
        caption = "The time to find each cell's policy and bound. A point's number is its degree."
        yield Chart(f"{word} against seconds", {"data": traces, "layout": layout}, caption)


def _profits(data: Data) -> Chart:
    rows = [row for row in data["rows"] if row["profit"] is not None]
    name = "{method} on {solver}" if len({row["solver"] for row in rows}) > 1 else "{method}"
    names = [name.format_map(row) for row in rows]

    def points(name: str, key: str, symbol: str, colour: str) -> dict[str, Any]:
        values = [row[key] for row in rows]
        marker = {"symbol": symbol, "size": 11, "color": colour}
        return {"name": name, "x": values, "y": names, "mode": "markers", "marker": marker}

    traces = [
        points("the policy's profit", "profit", "circle", COLOURS[0])
        | {"error_x": error_bars([row["profit_error"] for row in rows])},
        points("certified bound", "upper_bound", "triangle-left", COLOURS[1]),
    ]
    marks = (
        (data["fluid_bound"], "fluid value", "dot", COLOURS[6]),
        (data["optimum"], "optimum", "dash", COLOURS[2]),
    )
    layout = {
        "height": 150 + 34 * max(len(rows), 3),
        "xaxis": titled(Amounts(data["currency"], span=data["per"]).flow_title("Profit")),
        "yaxis": {"type": "category", "autorange": "reversed"},
        "shapes": [level("x", *mark) for mark in marks if mark[0] is not None],
    }
    caption = "The optimum lies between each row's two marks. The closer they are, the better."
    return Chart("Profit and bound", {"data": traces, "layout": layout}, caption)


def _formulas(data: Data) -> Iterator[Section]:
    if text := formula_text(data):
        yield Text("Prices in closed form", FORMULA_NOTE)
        yield Text("", text, verbatim=True)
