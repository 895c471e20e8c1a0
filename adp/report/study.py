"""Pieces that the reports of all studies use."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from adp.report.page import Section, Shown, Table, Text
from adp.runtime.figures import figure, interval

if TYPE_CHECKING:
    from adp.studies.losses import Loss, Slope
    from adp.studies.study import Study

Cell = str | float | Shown | None


def opening(result: Study) -> tuple[str, list[Section]]:
    """The verdict, and the warnings that must be read before any figure."""
    notes = "\n\n".join(result.warnings)
    return result.summary.replace("\n", "\n\n"), [Text("Warnings", notes)] if notes else []


def estimate(value: float | None, error: float | None) -> Shown:
    """A figure with its half-width, if it has one."""
    return Shown(interval(value, error), value)


def loss_cell(record: Loss) -> Shown:
    """A loss with its half-width, marked if its cell was cut short."""
    mark = "" if record.is_finished or record.loss is None else " (unfinished)"
    return Shown(interval(record.loss, record.loss_error) + mark, record.loss)


def slope_cell(slope: Slope | None) -> Shown:
    """A slope with its half-width."""
    return Shown(str(slope), slope.value) if slope else Shown("-", None)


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
    losses: Mapping[str, Sequence[Loss]], styles: Mapping[str, Mapping[str, Any]] | None = None
) -> dict[str, Any]:
    """Each named series against η, on logarithmic axes."""
    data = [
        {
            "name": name,
            "x": [record.eta for record in records],
            "y": [record.loss if record.is_finished else None for record in records],
            "error_y": error_bars([record.loss_error for record in records]),
            "mode": "lines+markers",
            **(styles or {}).get(name, {}),
        }
        for name, records in losses.items()
    ]
    etas = sorted({record.eta for records in losses.values() for record in records})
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
            if isinstance(cell, Shown)
            else cell
            if isinstance(cell, str)
            else figure(cell)
            for cell in row
        ]
