"""A fit in words, as a table, and as a page with a plot of each curve."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from adp.models.market.market import CUSTOMER
from adp.report.page import COLOURS, Chart, Section, Shown, Table, Text, render_page
from adp.runtime.figures import figure

if TYPE_CHECKING:
    from adp.fitting.result import FitResult, FittedCurve

HEADER = ("curve", "rows", "elasticity", "95% interval", "usable")

_MOST_CHARTS = 12
_MOST_POINTS = 1500
_BINS = 12


def verdict(result: FitResult) -> str:
    """The elasticity and whether the curves can be used, in plain words."""
    elasticity, count = result.elasticity, len(result.curves) + len(result.skipped)
    what = ("total " if count > 1 else "") + ("demand" if result.side == CUSTOMER else "supply")
    where = "" if result.curves[0].curve.kind == "power" else " at the mean price"
    if count > 1:
        good = sum(fitted.usable for fitted in result.curves)
        outcome = f"{good:,} of the {count:,} groups have a usable curve."
    else:
        outcome = f"The curve is {'' if result.usable else 'not '}usable in a market."
    return (
        f"Elasticity{where}: {figure(elasticity, 3)} (95% interval {_span(result.interval)}). "
        f"A price 1% higher goes with {figure(abs(elasticity), 3)}% "
        f"{'less' if elasticity < 0 else 'more'} {what}. {outcome}"
    )


def summary(fitted: FittedCurve) -> tuple[str, ...]:
    """A curve's row under HEADER."""
    rows, usable = f"{len(fitted.sample.prices):,}", "yes" if fitted.usable else "no"
    return fitted.name, rows, figure(fitted.elasticity, 3), _span(fitted.interval), usable


def fit_page(result: FitResult) -> str:
    """The HTML of fit.html."""
    sections: list[Section] = []
    if result.advice:
        sections.append(Text("Advice", "\n\n".join(result.advice)))
    if result.columns.group:
        sections.append(Table("Groups", HEADER, list(map(_sortable, result.curves))))
    largest = sorted(result.curves, key=lambda fitted: -fitted.sample.quantities.sum())
    sections += [_chart(fitted, result) for fitted in largest[:_MOST_CHARTS]]
    if len(largest) > _MOST_CHARTS:
        sections.append(Text("", f"Only the {_MOST_CHARTS} largest groups are drawn."))
    if result.toml:
        sections.append(Text("For the market file", result.toml, verbatim=True))
    what = "Demand" if result.side == CUSTOMER else "Supply"
    title = f"{what}: {result.columns.quantity} against {result.columns.price}"
    return render_page(title, verdict(result), sections)


def _span(interval: tuple[float, float]) -> str:
    return f"{figure(interval[0], 3)} to {figure(interval[1], 3)}"


def _sortable(fitted: FittedCurve) -> list[str | Shown]:
    name, rows, elasticity, interval, usable = summary(fitted)
    count = len(fitted.sample.prices)
    return [name, Shown(rows, count), Shown(elasticity, fitted.elasticity), interval, usable]


def _chart(fitted: FittedCurve, result: FitResult) -> Chart:
    sample, columns, found = fitted.sample, result.columns, fitted.estimate
    order = np.argsort(sample.prices, kind="stable")
    drawn = order[:: -(-len(order) // _MOST_POINTS)]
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
            "y": found.line.rates(grid).tolist(),
            "mode": "lines",
            "line": {"color": COLOURS[0]},
        },
    ]
    rate = f"{columns.quantity} / {columns.exposure}" if columns.exposure else columns.quantity
    layout = {"xaxis": {"title": {"text": columns.price}}, "yaxis": {"title": {"text": rate}}}
    caption = f"Fitted to {len(order):,} rows by {found.method}."
    if len(drawn) < len(order):
        caption += f" {len(drawn):,} of them are drawn."
    caption += " If the means bend away from the curve, try another kind."
    return Chart(fitted.name, {"data": traces, "layout": layout}, caption)
