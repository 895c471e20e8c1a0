"""The reports of `scale` and `sweep`."""

from __future__ import annotations

from typing import Any

from adp.models.figures import figure
from adp.report.page import COLOURS, Chart, Section, Table
from adp.report.study import (
    Cell,
    Data,
    error_bars,
    grouped,
    level,
    loss_cell,
    loss_figure,
    slope_cell,
    study_page,
    titled,
)

#: Each series in words. "bound" is the fluid value less the certified bound.
SERIES = {
    "fluid": "static prices",
    "two-price": "two-price",
    "adp": "the adp policy",
    "optimum": "the optimum",
    "bound": "the certified least loss",
}
# The last three series often coincide, so each is drawn in a way that shows through the others.
_STYLES: dict[str, dict[str, Any]] = {
    SERIES["optimum"]: {"mode": "markers", "marker": {"symbol": "circle-open", "size": 13}},
    SERIES["bound"]: {"line": {"dash": "dot"}, "marker": {"symbol": "x", "size": 6}},
}


def scale_page(summary: str, data: Data) -> str:
    """The page's HTML."""
    sections: list[Section] = [scale_chart(data, "Loss against scale"), scale_table(data)]
    return study_page(f"{data['market']}: loss as the market grows", summary, data, sections)


def scale_chart(data: Data, heading: str) -> Chart:
    """Every series against η."""
    caption = (
        "All rates are multiplied by η, and queues are unbounded. Loss is the fluid value less "
        "the profit. A loss that grows as a power of η is a straight line here: theory gives "
        "slope 1/2 for static prices, and 1/3 at best for prices that follow the queues."
    )
    named = {SERIES[series]: rows for series, rows in grouped(data["rows"], "{series}").items()}
    return Chart(heading, loss_figure(named, _STYLES), caption)


def scale_table(data: Data, heading: str = "Losses and slopes") -> Table:
    """A row for each series: its slope, and its loss at each η."""
    rows: list[list[Cell]] = []
    for series, own in grouped(data["rows"], "{series}").items():
        found = {row["eta"]: loss_cell(row) for row in own}
        slope = {"slope": data["slopes"][series], "slope_error": data["slope_errors"][series]}
        rows.append([SERIES[series], slope_cell(slope), *map(found.get, data["etas"])])
    header = ["Loss of", "Slope", *(f"η = {figure(eta)}" for eta in data["etas"])]
    caption = (
        "± gives a 95% interval; a loss without one is exact. The optimum is computed only where "
        "the states are few, with a cap that a good policy hardly ever reaches."
    )
    return Table(heading, header, rows, caption)


def sweep_page(summary: str, data: Data) -> str:
    """The page's HTML."""
    sections = sweep_sections(data, "Slopes over α and β")
    return study_page(f"{data['market']}: a family of policies", summary, data, sections)


def sweep_sections(data: Data, heading: str, preface: str = "") -> list[Section]:
    """The slope against β for each α, above the theorem's floor; then every figure."""
    traces = [
        {
            "name": name,
            "x": [row["beta"] for row in own],
            "y": [row["slope"] for row in own],
            "error_y": error_bars([row["slope_error"] for row in own]),
        }
        for name, own in grouped(data["slopes"], "α = {alpha:.3g}").items()
    ]
    floor = level("y", 1 / 3, "the floor of 1/3", "dash", COLOURS[6])
    layout = {"xaxis": titled("β"), "yaxis": titled("slope of the loss"), "shapes": [floor]}
    caption = (
        f"{preface}\n\nQueues are measured in units of η^α, and rates move in units of η^β. Each "
        "point is the slope of log loss against log η, with its 95% interval."
    )
    members = list(grouped(data["rows"], "{alpha} {beta}").values())
    header = ["Member", "Slope", *(f"Loss at η = {figure(row['eta'])}" for row in members[0])]
    rows: list[list[Cell]] = [
        [own[0]["series"], slope_cell(slope), *map(loss_cell, own)]
        for own, slope in zip(members, data["slopes"], strict=True)
    ]
    return [Chart(heading, {"data": traces, "layout": layout}, caption), Table("", header, rows)]
