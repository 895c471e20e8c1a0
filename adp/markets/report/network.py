"""The market drawn as a network, with its pools and flows."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

from adp.models.arrays import Floats, Ints
from adp.models.figures import figure
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.graph import Graph, groups
from adp.report.page import GREY, Chart

_MOST_TYPES_IN_COLUMNS = 24
_MOST_LINKS_DRAWN = 30_000
_WIDTHS = 4
#: The layout keeps distances to so many landmark types, and improves so many times.
_PIVOTS = 60
_SWEEPS = 40


def network_chart(fluid: FluidSolution, flows: Floats, colours: Mapping[str, str]) -> Chart:
    """Two labelled columns for a small market, and a map-like layout for a large one."""
    market = fluid.market
    graph = market.graph
    small = graph.size <= _MOST_TYPES_IN_COLUMNS
    spots = _columns(market.sides) if small else _map(graph)
    data = _links(spots[graph.ends], flows, 9.0 if small else 3.0)
    sizes = np.sqrt(fluid.rates / (fluid.rates.max() or 1.0))
    sizes = 12 + 14 * sizes if small else (4 + 11 * sizes) * min(1, (600 / graph.size) ** 0.3)
    for side, name, symbol, end in (
        (-1, "servers", "square", "left"),
        (1, "customers", "circle", "right"),
    ):
        types = np.flatnonzero(market.sides == side)
        pools = fluid.pool_labels[types].tolist()
        names = [market.types[k].name for k in types]
        notes = [
            f"{market.labels[k]}\nfluid rate {figure(fluid.rates[k], 4)}, "
            + (f"pool {pool + 1}" if pool >= 0 else "in no pool")
            for k, pool in zip(types, pools, strict=True)
        ]
        data.append(
            {
                **_points(spots[types]),
                "mode": "markers+text" if small else "markers",
                "name": name,
                "text": names,
                "textposition": f"middle {end}",
                "hovertext": notes,
                "hoverinfo": "text",
                "marker": {
                    "symbol": symbol,
                    "size": sizes[types].tolist(),
                    "color": [colours.get(name, GREY) for name in names],
                    "opacity": 1,
                    "line": {"width": 0.5, "color": "white"},
                },
            }
        )
    rows = max(len(market.servers), len(market.customers))
    layout = {
        "xaxis": {"visible": False, **({"range": [-2.4, 2.4]} if small else {})},
        "yaxis": {"visible": False, **({} if small else {"scaleanchor": "x"})},
        "height": 110 + 60 * rows if small else 720,
        "margin": {"l": 10, "r": 10, "t": 10, "b": 10},
        "showlegend": False,
        "hovermode": "closest",
    }
    caption = (
        "Squares are servers and circles are customers, sized by rate. Thicker links carry more "
        "matches, and dotted ones none that were seen."
        + ("" if small else " Linked types are drawn near each other: this is no map.")
    )
    return Chart("The network", {"data": data, "layout": layout}, caption)


def _points(spots: Floats) -> dict[str, Any]:
    x, y = spots.round(3).T.tolist()
    return {"type": "scatter", "x": x, "y": y}


def _links(ends: Floats, flows: Floats, widest: float) -> list[dict[str, Any]]:
    """One trace for each width, since a trace for each link would be slow to draw."""
    drawn = np.argsort(-flows, kind="stable")[:_MOST_LINKS_DRAWN]
    classes = np.ceil(_WIDTHS * np.sqrt(flows[drawn] / (flows.max(initial=0) or 1.0)) - 1e-3)
    traces = []
    for level in np.unique(classes).tolist():
        chosen = ends[drawn[classes == level]]
        broken = np.concatenate([chosen, np.full((len(chosen), 1, 2), np.nan)], axis=1)
        width = max(0.6, widest * (level / _WIDTHS) ** 1.5)
        dash = "solid" if level else "dot"
        line = {"width": width, "dash": dash, "color": "#c3c9d0"}
        traces.append(
            _points(broken.reshape(-1, 2)) | {"mode": "lines", "line": line, "hoverinfo": "skip"}
        )
    return traces


def _columns(sides: Ints) -> Floats:
    heights = [np.arange(count)[::-1] - count / 2 for count in np.unique_counts(sides).counts]
    return np.column_stack([sides, np.concatenate(heights)])


def _map(graph: Graph) -> Floats:
    """Connected parts side by side on shelves, the largest first."""
    ends = tuple(graph.ends.T.astype(np.int32))
    links = coo_array((np.ones(len(graph.ends)), ends), shape=(graph.size,) * 2).tocsr()
    parts = sorted(groups(graph.components()), key=len, reverse=True)
    shapes = [_shape(links[types][:, types]) for types in parts]
    boxes = [shape.max(axis=0) + 2 for shape in shapes]
    width = max(boxes[0][0], 1.7 * math.sqrt(sum(box.prod() for box in boxes)))
    spots = np.zeros((graph.size, 2))
    (x, y, shelf) = (0.0, 0.0, 0.0)
    for types, shape, box in zip(parts, shapes, boxes, strict=True):
        if x + box[0] > width:
            x = 0.0
            y = y + shelf
            shelf = 0.0
        spots[types] = (shape + np.array([x, y])) * [1, -1]
        x = x + box[0]
        shelf = max(shelf, box[1])
    return spots


def _shape(links: Any) -> Floats:
    """Places whose distances to a few pivots follow those in the graph (pivot MDS, then stress)."""
    size = links.shape[0]
    if size <= 2:
        return np.column_stack([np.arange(size), np.zeros(size)])
    pivots = [0]
    rows = []
    for _ in range(min(size, _PIVOTS)):
        rows.append(shortest_path(links, "D", directed=False, indices=pivots[-1]))
        pivots.append(int(np.min(rows, axis=0).argmax()))
    hops = np.transpose(rows)
    centred = hops**2 - (hops**2).mean(axis=0)
    left, strengths, _ = np.linalg.svd(centred - centred.mean(axis=1)[:, None], full_matrices=False)
    spots = left[:, :2] * np.sqrt(strengths[:2])
    spots *= hops.max() / np.ptp(spots[:, 0])
    spots += np.random.default_rng(0).normal(0, 0.2, spots.shape)
    weights = (hops > 0) / np.maximum(hops, 1) ** 2
    for _ in range(_SWEEPS):
        anchors = spots[pivots[:-1]]
        away = spots[:, None] - anchors
        wanted = anchors + away * (hops / (np.linalg.norm(away, axis=2) + 1e-9))[..., None]
        spots = (
            spots + np.einsum("kp,kpd->kd", weights, wanted) / weights.sum(axis=1)[:, None]
        ) / 2
    # Types with the same neighbours would land on one spot.
    spots += np.random.default_rng(1).normal(0, 0.15, spots.shape)
    return np.asarray(spots - spots.min(axis=0))
