"""A policy in the report: a heat map over any two variables, or a line over the only one."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from adp.core.listed.table import Columns
from adp.report.page import Chart

#: Cells along an axis. A wider variable is binned.
_MOST_CELLS = 120
_MOST_POINTS = 2000
#: So many variables make 66 maps.
_MOST_VARIABLES = 12


def policy_charts(variables: Columns, actions: Columns, rows: str) -> Iterator[Chart]:
    """A chart for each part of the action. `rows` says in words which states the columns hold."""
    for name, values in actions.items():
        heading = "The policy" if len(actions) == 1 else f"The policy: {name}"
        if len(variables) == 1:
            yield Chart(heading, _line(variables, name, values), f"The action in {rows}.")
            continue
        caption = f"The mean action over {rows}. A blank cell holds none of them."
        if len(variables) > 2:
            caption += " Choose any two variables in the list."
        yield Chart(heading, _heat_maps(variables, name, values), caption)


def _line(variables: Columns, name: str, values: NDArray[Any]) -> dict[str, Any]:
    ((variable, column),) = variables.items()
    ticks, cells = _bins(column, _MOST_POINTS)
    means = _means(cells, values, len(ticks))
    trace = {"x": ticks, "y": means, "mode": "lines+markers", "line": {"shape": "hvh"}}
    return {"data": [trace], "layout": {"xaxis": _axis(variable), "yaxis": _axis(name)}}


def _heat_maps(variables: Columns, name: str, values: NDArray[Any]) -> dict[str, Any]:
    shown = itertools.islice(variables.items(), _MOST_VARIABLES)
    binned = {variable: _bins(column, _MOST_CELLS) for variable, column in shown}
    pairs = list(itertools.combinations(binned, 2))
    maps = []
    buttons = []
    for across, up in pairs:
        x_ticks, x_cells = binned[across]
        y_ticks, y_cells = binned[up]
        means = _means(y_cells * len(x_ticks) + x_cells, values, len(x_ticks) * len(y_ticks))
        rows = [means[at : at + len(x_ticks)] for at in range(0, len(means), len(x_ticks))]
        maps.append({"x": x_ticks, "y": y_ticks, "z": rows})
        data = {key: [entries] for key, entries in maps[-1].items()}
        axes = {"xaxis": _axis(across), "yaxis": _axis(up)}
        buttons.append({"label": f"{across} and {up}", "method": "update", "args": [data, axes]})
    trace = maps[0] | {
        "type": "heatmap",
        "coloraxis": "coloraxis",
        "hoverongaps": False,
        "hovertemplate": "(%{x}, %{y}): %{z:.4~g}<extra></extra>",
    }
    menu = {"buttons": buttons, "x": 0, "xanchor": "left", "y": 1.02, "yanchor": "bottom"}
    layout = {
        "xaxis": _axis(pairs[0][0]),
        "yaxis": _axis(pairs[0][1]),
        "coloraxis": {"colorscale": "Viridis", "colorbar": {"title": {"text": name}}},
        "updatemenus": [menu] * (len(pairs) > 1),
    }
    return {"data": [trace], "layout": layout}


def _axis(title: str) -> dict[str, Any]:
    return {"title": {"text": title}, "zeroline": False}


def _bins(column: NDArray[Any], most: int) -> tuple[list[float], NDArray[Any]]:
    """The middle of each bin of whole numbers, and the bin of each entry."""
    offsets = column.astype(np.int64) - int(column.min())
    spacing = int(np.gcd.reduce(offsets)) or 1
    width = spacing * (int(offsets.max()) // spacing // most + 1)
    cells = offsets // width
    middles = int(column.min()) + width * np.arange(cells.max() + 1) + (width - spacing) / 2
    return middles.tolist(), cells


def _means(cells: NDArray[Any], values: NDArray[Any], count: int) -> list[float | None]:
    sums = np.bincount(cells, values, count).tolist()
    sizes = np.bincount(cells, minlength=count).tolist()
    return [float(f"{x / size:.5g}") if size else None for x, size in zip(sums, sizes, strict=True)]
