"""The reports of `scale` and `sweep`."""

from __future__ import annotations

from itertools import groupby
from typing import Any

from adp.report.page import COLOURS, Chart, Section, Table, render_page
from adp.report.study import (
    Cell,
    error_bars,
    level,
    loss_cell,
    loss_figure,
    opening,
    slope_cell,
    titled,
)
from adp.runtime.figures import figure
from adp.studies.scale_result import SERIES, ScaleResult
from adp.studies.sweep import SweepResult

# The last three series often coincide, so each is drawn in a way that shows through the others.
_STYLES: dict[str, dict[str, Any]] = {
    SERIES["optimum"]: {"mode": "markers", "marker": {"symbol": "circle-open", "size": 13}},
    SERIES["bound"]: {"line": {"dash": "dot"}, "marker": {"symbol": "x", "size": 6}},
}


def scale_page(result: ScaleResult) -> str:
    """The page's HTML."""
    verdict, sections = opening(result)
    sections += [scale_chart(result, "Loss against scale"), scale_table(result)]
    return render_page(f"{result.market.name}: loss as the market grows", verdict, sections)


def scale_chart(result: ScaleResult, heading: str) -> Chart:
    """Every series against η."""
    caption = (
        "All rates are multiplied by η, and queues are unbounded. Loss is the fluid value less "
        "the profit. A loss that grows as a power of η is a straight line here: theory gives "
        "slope 1/2 for static prices, and 1/3 at best for prices that follow the queues."
    )
    named = {SERIES[series]: records for series, records in result.losses.items()}
    return Chart(heading, loss_figure(named, _STYLES), caption)


def scale_table(result: ScaleResult, heading: str = "Losses and slopes") -> Table:
    """A row for each series: its slope, and its loss at each η."""
    rows: list[list[Cell]] = []
    for series, records in result.losses.items():
        found = {record.eta: loss_cell(record) for record in records}
        losses = [found.get(eta) for eta in result.fluid_values]
        rows.append([SERIES[series], slope_cell(result.fits[series]), *losses])
    header = ["Loss of", "Slope", *(f"η = {figure(eta)}" for eta in result.fluid_values)]
    caption = (
        "± gives a 95% interval; a loss without one is exact. The optimum is computed only where "
        "the states are few, with a cap that a good policy hardly ever reaches."
    )
    return Table(heading, header, rows, caption)


def sweep_page(result: SweepResult) -> str:
    """The page's HTML."""
    verdict, sections = opening(result)
    sections += sweep_sections(result, "Slopes over α and β")
    return render_page(f"{result.market.name}: a family of policies", verdict, sections)


def sweep_sections(result: SweepResult, heading: str, preface: str = "") -> list[Section]:
    """The slope against β for each α, above the theorem's floor; then every figure."""
    fits, data = result.fits, []
    betas = sorted({beta for _, beta in fits})
    for alpha in sorted({alpha for alpha, _ in fits}):
        own = [fits[alpha, beta] for beta in betas]
        errors = error_bars([fit.error if fit else None for fit in own])
        slopes = [fit.value if fit else None for fit in own]
        data.append({"name": f"α = {alpha:.3g}", "x": betas, "y": slopes, "error_y": errors})
    floor = level("y", 1 / 3, "the floor of 1/3", "dash", COLOURS[6])
    layout = {"xaxis": titled("β"), "yaxis": titled("slope of the loss"), "shapes": [floor]}
    caption = (
        f"{preface}\n\nQueues are measured in units of η^α, and rates move in units of η^β. Each "
        "point is the slope of log loss against log η, with its 95% interval."
    )
    members = [list(cells) for _, cells in groupby(result.cells, lambda c: (c.alpha, c.beta))]
    header = ["Member", "Slope", *(f"Loss at η = {figure(cell.eta)}" for cell in members[0])]
    rows: list[list[Cell]] = [
        [cells[0].series, slope_cell(fit), *map(loss_cell, cells)]
        for cells, fit in zip(members, fits.values(), strict=True)
    ]
    return [Chart(heading, {"data": data, "layout": layout}, caption), Table("", header, rows)]
