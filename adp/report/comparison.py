"""The report of `compare`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from adp.models.figures import percent
from adp.report.page import COLOURS, Chart, Section, Shown, Table, Text, render_page
from adp.report.study import Cell, error_bars, estimate, level, opening, titled

if TYPE_CHECKING:
    from adp.studies.compare_result import Compared, CompareResult

FORMULA_NOTE = (
    "z is the number of customers waiting less the number of servers waiting. A formula holds "
    "while the type is open and its rate lies between 0 and max_rate."
)


def comparison_page(result: CompareResult) -> str:
    """The page's HTML."""
    verdict, sections = opening(result)
    sections += [_profits(result), comparison_table(result), *_formulas(result)]
    return render_page(f"{result.market.name}: bases and solvers", verdict, sections)


def comparison_table(result: CompareResult) -> Table:
    """A row for each cell. A capped bound, and a status, get a column only where there is one."""
    rows = [_columns(row) for row in result.rows]
    header = list(rows[0])
    if all(row.capped_bound is None for row in result.rows):
        header = [title for title in header if title not in ("Capped bound", "At cap")]
    if all(row.status == "converged" for row in result.rows):
        header.remove("Status")
    caption = (
        "Bound: certified for every policy. Master value: the LP's last value, which is no bound. "
        "Gap: the bound's excess over this row's profit. A profit with ± is simulated, with a 95% "
        "interval."
    )
    if "Capped bound" in header:
        caption += " A capped bound holds only if queues stop at the cap beside it."
    return Table("Every cell", header, [[row[title] for title in header] for row in rows], caption)


def formula_text(result: CompareResult) -> str:
    """The closed-form prices of each polynomial policy; empty where there are none."""
    return "\n".join(
        f"{method}\n" + "\n".join(f"  {label}: {price}" for label, price in prices.items())
        for method, prices in result.price_formulas.items()
    )


def _columns(row: Compared) -> dict[str, Cell]:
    return {
        "Basis": row.method,
        "Solver": row.solver,
        "Bound": row.upper_bound,
        "Capped bound": row.capped_bound,
        "At cap": row.capped_at,
        "Master value": row.master_value,
        "Profit": estimate(row.profit, row.profit_error),
        "Gap": Shown(percent(row.gap), row.gap),
        "Rows": row.rows,
        "Rounds": row.rounds,
        "Seconds": Shown("-" if row.seconds is None else f"{row.seconds:.2f}", row.seconds),
        "Status": row.status,
    }


def _profits(result: CompareResult) -> Chart:
    rows = [row for row in result.rows if row.upper_bound is not None]
    several = len({row.solver for row in rows}) > 1
    names = [row.label if several else row.method for row in rows]

    def points(name: str, values: list[float | None], symbol: str, colour: str) -> dict[str, Any]:
        marker = {"symbol": symbol, "size": 11, "color": colour}
        return {"name": name, "x": values, "y": names, "mode": "markers", "marker": marker}

    data = [
        points("the policy's profit", [row.profit for row in rows], "circle", COLOURS[0])
        | {"error_x": error_bars([row.profit_error for row in rows])},
        points("certified bound", [row.upper_bound for row in rows], "triangle-left", COLOURS[1]),
    ]
    levels = [level("x", result.fluid.value, "fluid value", "dot", COLOURS[6])]
    if result.optimum is not None:
        levels.append(level("x", result.optimum, "optimum", "dash", COLOURS[2]))
    layout = {
        "height": 150 + 34 * max(len(rows), 3),
        "xaxis": titled("profit per unit of time"),
        "yaxis": {"type": "category", "autorange": "reversed"},
        "shapes": levels,
    }
    caption = "The optimum lies between each row's two marks. The closer they are, the better."
    return Chart("Profit and bound", {"data": data, "layout": layout}, caption)


def _formulas(result: CompareResult) -> Iterator[Section]:
    if text := formula_text(result):
        yield Text("Prices in closed form", FORMULA_NOTE)
        yield Text("", text, verbatim=True)
