"""Pieces that the reports of all studies use. Each is drawn from a result's JSON."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from adp.models.display import Row
from adp.models.figures import figure, interval
from adp.report.page import Section, Shown, Swatched, Table, render_page

Cell = str | float | Shown | None
Data = Mapping[str, Any]

_CUT_SHORT = ("interrupted", "time_limit")


def study_page(title: str, summary: str, data: Data, sections: Sequence[Section]) -> str:
    """A page that opens with the verdict, and the warnings that must be read before any figure."""
    return render_page(title, summary.replace("\n", "\n\n"), sections, warnings=data["warnings"])


def grouped(rows: Iterable[Row], name: str) -> dict[str, list[Row]]:
    """The rows, under the names that a template such as "{series}" gives them."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(name.format_map(row), []).append(row)
    return groups


def estimate(value: float | None, error: float | None, digits: int = 6) -> Shown:
    """A figure with its half-width, or if it has none, to so many digits."""
    return Shown(interval(value, error, digits), value)


def loss_cell(row: Row) -> Shown:
    """A loss with its half-width, marked if its cell was cut short."""
    mark = " (unfinished)" * (row["status"] in _CUT_SHORT and row["loss"] is not None)
    return Shown(interval(row["loss"], row["loss_error"]) + mark, row["loss"])


def slope_text(value: float | None, error: float | None) -> str:
    """A slope to three places, with its half-width rounded up."""
    spread = f" ± {math.ceil(1000 * error) / 1000:.3f}" if error else ""
    return "-" if value is None else f"{value:.3f}{spread}"


def slope_cell(row: Row) -> Shown:
    """The slope in a row of slopes."""
    return Shown(slope_text(row["slope"], row["slope_error"]), row["slope"])


def titled(title: str, **settings: Any) -> dict[str, Any]:
    """An axis."""
    return {"title": {"text": title}, **settings}


def error_bars(errors: Sequence[float | None]) -> dict[str, Any]:
    """Bars for the simulated points among some."""
    return {"type": "data", "array": [error or None for error in errors], "visible": any(errors)}


def level(axis: str, value: float, name: str, dash: str, colour: str) -> dict[str, Any]:
    """A line right across a chart, at this value of the axis "x" or "y"."""
    other = "y" if axis == "x" else "x"
    ends = {f"{axis}0": value, f"{axis}1": value, f"{other}0": 0, f"{other}1": 1}
    line = {"dash": dash, "color": colour, "width": 1.5}
    return {
        "type": "line",
        f"{other}ref": "paper",
        "line": line,
        "name": name,
        "showlegend": True,
        **ends,
    }


def loss_figure(
    losses: Mapping[str, Sequence[Row]], styles: Mapping[str, Mapping[str, Any]] | None = None
) -> dict[str, Any]:
    """Each named series against η, on logarithmic axes."""
    data = [
        {
            "name": name,
            "x": [row["eta"] for row in rows],
            "y": [None if row["status"] in _CUT_SHORT else row["loss"] for row in rows],
            "error_y": error_bars([row["loss_error"] for row in rows]),
            "mode": "lines+markers",
            **(styles or {}).get(name, {}),
        }
        for name, rows in losses.items()
    ]
    etas = sorted({row["eta"] for rows in losses.values() for row in rows})
    ticks = {"tickvals": etas, "ticktext": list(map(figure, etas))}
    layout = {
        "xaxis": titled("scale η", type="log", **ticks),
        "yaxis": titled("loss per unit of time", type="log", dtick="D2", minorloglabels="complete"),
    }
    return {"data": data, "layout": layout}


def table_text(table: Table) -> Iterator[list[str]]:
    """A table's rows as they read on the page, for the terminal."""
    for row in table.rows:
        yield [
            cell.text
            if isinstance(cell, Shown | Swatched)
            else cell
            if isinstance(cell, str)
            else figure(cell)
            for cell in row
        ]
