"""A fit in words, as a table, and as a page with a plot of each curve."""

from __future__ import annotations

import math

import numpy as np

from adp.markets.fitting.curve import FittedCurve, interval_text
from adp.markets.fitting.log import PriceColumns
from adp.models.figures import figure
from adp.models.market.market import CUSTOMER
from adp.report.page import COLOURS, Chart, Section, Shown, Table, Text, render_page

HEADER = ("curve", "rows", "elasticity", "95% interval", "usable")

_MOST_CHARTS = 12
_MOST_POINTS = 1500
_BINS = 12


def group_row(fitted: FittedCurve) -> tuple[str, ...]:
    """A curve's row under HEADER."""
    return (
        fitted.name,
        f"{len(fitted.sample.prices):,}",
        figure(fitted.elasticity, 3),
        interval_text(fitted.interval),
        "yes" if fitted.usable else "no",
    )


def fit_page(
    curves: list[FittedCurve],
    columns: PriceColumns,
    side: int,
    verdict: str,
    advice: list[str],
    toml: str,
) -> str:
    """The HTML of fit.html."""
    sections: list[Section] = []
    if advice:
        sections.append(Text("Advice", "\n\n".join(advice)))
    if columns.group:
        sections.append(Table("Groups", HEADER, list(map(_sortable, curves))))
    largest = sorted(curves, key=lambda fitted: -fitted.sample.quantities.sum())
    sections += [_chart(fitted, columns) for fitted in largest[:_MOST_CHARTS]]
    if len(largest) > _MOST_CHARTS:
        sections.append(Text("", f"Only the {_MOST_CHARTS} largest groups are drawn."))
    if toml:
        sections.append(Text("For the market file", toml, verbatim=True))
    what = "Demand" if side == CUSTOMER else "Supply"
    title = f"{what}: {columns.quantity} against {columns.price}"
    return render_page(title, verdict, sections)


def _sortable(fitted: FittedCurve) -> list[str | Shown]:
    name, rows, elasticity, interval, usable = group_row(fitted)
    count = len(fitted.sample.prices)
    return [name, Shown(rows, count), Shown(elasticity, fitted.elasticity), interval, usable]


def _chart(fitted: FittedCurve, columns: PriceColumns) -> Chart:
    sample = fitted.sample
    found = fitted.regression
    order = np.argsort(sample.prices, kind="stable")
    drawn = order[:: math.ceil(len(order) / _MOST_POINTS)]
    bins = np.array_split(order, max(2, min(_BINS, len(order) // 5)))
    prices, rates = (
        [float(np.average(values[rows], weights=sample.exposures[rows])) for rows in bins]
        for values in (sample.prices, found.adjusted)
    )
    grid = np.linspace(sample.prices.min(), sample.prices.max(), 100)
    is_adjusted = bool(columns.controls or columns.instruments)
    traces = [
        {
            "name": "rows of the log",
            "x": sample.prices[drawn].tolist(),
            "y": sample.rates[drawn].tolist(),
            "mode": "markers",
            "marker": {"color": COLOURS[-1], "opacity": 0.35, "size": 5},
        },
        {
            "name": "means, other effects taken out" if is_adjusted else "means",
            "x": prices,
            "y": rates,
            "mode": "markers",
            "marker": {"color": COLOURS[1], "size": 9},
        },
        {
            "name": f"{fitted.curve.kind} curve",
            "x": grid.tolist(),
            "y": found.relation.rates(grid).tolist(),
            "mode": "lines",
            "line": {"color": COLOURS[0]},
        },
    ]
    rate = f"{columns.quantity} / {columns.exposure}" if columns.exposure else columns.quantity
    rate = f"{columns.quantity} per {columns.time_unit}" if columns.time else rate
    layout = {"xaxis": {"title": {"text": columns.price}}, "yaxis": {"title": {"text": rate}}}
    caption = f"Fitted to {len(order):,} rows by {found.method}."
    if sample.ceiling:
        del traces[0]  # Single requests lie at 0 and at the ceiling, which shows nothing.
    elif len(drawn) < len(order):
        caption += f" {len(drawn):,} of them are drawn."
    caption += " If the means bend away from the curve, try another kind."
    return Chart(fitted.name, {"data": traces, "layout": layout}, caption)
