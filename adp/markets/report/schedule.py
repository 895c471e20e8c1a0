"""The report's picture of a schedule: volumes, prices and queues over one cycle."""

from __future__ import annotations

from typing import Any

import numpy as np

from adp.core.estimates import Estimate
from adp.markets.schedules.accounts import Timeline
from adp.models.arrays import Floats
from adp.models.figures import figure, interval
from adp.models.market.market import Market
from adp.report.amounts import Amounts
from adp.report.page import COLOURS, Chart, Section, Shown, Table

_SIDES = (("servers", COLOURS[1]), ("customers", COLOURS[0]))


def cycle_sections(market: Market, slots: Timeline, periods: Timeline) -> list[Section]:
    """A chart by slot of the policy, and a table by period of the schedule."""
    return [_chart(market, slots), _table(market, periods)]


def _chart(market: Market, slots: Timeline) -> Chart:
    amounts = Amounts.of(market)
    panels = {
        f"admitted\n{amounts.per}": slots.admitted,
        amounts.price_title("mean fare, pay"): slots.prices,
        "number waiting": slots.waiting,
    }
    data: list[dict[str, Any]] = []
    unit = f" ({market.time_unit}s)" if market.time_unit else ""
    across = {"title": {"text": f"time in the cycle{unit}"}, "anchor": f"y{len(panels)}"}
    layout: dict[str, Any] = {"height": 620, "xaxis": across, "hovermode": "x"}
    for row, (title, figures) in enumerate(panels.items()):
        axis = str(row + 1) if row else ""
        top = 1 - row / len(panels)
        layout[f"yaxis{axis}"] = {
            "title": {"text": title},
            "domain": [top - 0.9 / len(panels), top],
            "rangemode": "normal" if figures is slots.prices else "tozero",
        }
        for side, (name, colour) in enumerate(_SIDES):
            common = {"yaxis": f"y{axis}", "mode": "lines", "legendgroup": name, "name": name}
            common["x"] = np.repeat(slots.edges, 2)[1:-1].tolist()
            mean = figures.mean[:, side]
            error = figures.error[:, side]
            band = {**common, "line": {"width": 0}, "hoverinfo": "skip", "showlegend": False}
            line = {"color": colour, "dash": "solid" if side else "dot"}
            data += [
                {**band, "y": _steps(mean - error)},
                {**band, "y": _steps(mean + error), "fill": "tonexty", "fillcolor": _faint(colour)},
                {**common, "y": _steps(mean), "line": line, "showlegend": row == 0},
            ]
    caption = (
        "Means over all types and over many cycles, with 95% intervals shaded. A queue that builds "
        "up before a change is deliberate: those who wait will be worth more after it."
    )
    return Chart("Through the cycle", {"data": data, "layout": layout}, caption)


def _table(market: Market, periods: Timeline) -> Table:
    amounts = Amounts.of(market)
    columns = {
        f"Matches {amounts.per}": _cells(periods.matches),
        amounts.price_title("Mean fare"): _cells(periods.prices, 1),
        amounts.price_title("Mean pay"): _cells(periods.prices, 0),
        "Customers waiting": _cells(periods.waiting, 1),
        "Servers waiting": _cells(periods.waiting, 0),
    }
    spans = zip(periods.edges[:-1].tolist(), periods.edges[1:].tolist(), strict=True)
    times = [Shown(f"{figure(start)} to {figure(end)}", start) for start, end in spans]
    rows = list(zip(times, *columns.values(), strict=True))
    return Table(
        "Period by period", ["Period", *columns], rows, "Prices are means over those admitted."
    )


def _cells(figures: Estimate, side: int | None = None) -> list[Shown | None]:
    means, errors = (
        part if side is None else part[:, side] for part in (figures.mean, figures.error)
    )
    return [
        None if np.isnan(mean) else Shown(interval(mean, error, 4), mean)
        for mean, error in zip(means.tolist(), errors.tolist(), strict=True)
    ]


def _steps(values: Floats) -> list[float | None]:
    return [None if np.isnan(value) else float(f"{value:.6g}") for value in np.repeat(values, 2)]


def _faint(colour: str) -> str:
    return f"rgba({', '.join(str(part) for part in bytes.fromhex(colour[1:]))}, 0.2)"
