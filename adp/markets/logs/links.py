"""Which zones' servers can serve which zones' customers: from a table, or from short trips."""

from __future__ import annotations

from collections import Counter
from pathlib import Path

import numpy as np

from adp.errors import InputError
from adp.files.tables.cells import Unreadable, quoted
from adp.files.tables.table import DataTable, read_table
from adp.markets.logs.routes import NOWHERE, Routes
from adp.markets.logs.zones import zone_places
from adp.models.arrays import Ints

#: The match cost of each (server's zone, customer's zone).
Costs = dict[tuple[int, int], float]

#: A link needs this many short trips as evidence, and a zone takes servers from this many others.
FEWEST_TRIPS = 5
MOST_NEIGHBOURS = 6

_ONE_WAY = ("server", "customer")
_BOTH_WAYS = ("zone_a", "zone_b")


def nearby_zones(routes: Routes, reach: float, holding_cost: float) -> Costs:
    """Links along which trips take up to `reach` minutes. Each costs the customer's wait."""
    near = np.flatnonzero(
        (routes.origins != routes.destinations)
        & (routes.destinations != NOWHERE)
        & (routes.short >= FEWEST_TRIPS)
        & (2 * routes.short >= routes.timed)
        & (np.round(60 * routes.short_hours - reach * routes.short, 6) <= 0)
    )
    # Rounding keeps the order of a log's rows, which moves the last bits, from breaking a tie.
    drives = np.round(routes.short_hours[near] / routes.short[near], 9)
    costs: Costs = {}
    neighbours = Counter[int]()
    for at in np.argsort(drives, kind="stable").tolist():
        start = int(routes.origins[near[at]])
        end = int(routes.destinations[near[at]])
        neighbours[end] += 1
        if neighbours[end] <= MOST_NEIGHBOURS:
            costs[start, end] = float(f"{holding_cost * drives[at]:.3g}")
    return costs


def between_regions(costs: Costs, regions: Ints) -> Costs:
    """The cheapest of the zones' links between each two regions, given each zone's region.

    A link within a region counts only where the region is a single zone.
    """
    sizes = np.bincount(regions)
    merged: Costs = {}
    for (server, customer), cost in costs.items():
        pair = int(regions[server]), int(regions[customer])
        if pair[0] != pair[1] or sizes[pair[0]] == 1:
            merged[pair] = min(cost, merged.get(pair, cost))
    return merged


def listed_zones(path: Path, zones: list[str]) -> tuple[Costs, list[str]]:
    """The links in a table, and a warning if some of them name a zone that the log lacks."""
    table = read_table(path, (*_ONE_WAY, *_BOTH_WAYS, "match_cost"))
    is_mutual = table.find(_BOTH_WAYS[0]) is not None and table.find(_ONE_WAY[0]) is None
    names = [table.words(at) for at in table.require(_BOTH_WAYS if is_mutual else _ONE_WAY)]
    starts, ends = (zone_places(zones, side) for side in names)
    costs: Costs = {}
    strangers = []
    for at, (start, end, cost) in enumerate(zip(starts, ends, _costs(table), strict=True)):
        if start is None or end is None:
            strangers.append(names[start is not None][at])
            continue
        costs[start, end] = cost
        if is_mutual:
            costs.setdefault((end, start), cost)
    if strangers and not costs:
        raise InputError(
            f"{path}: no row links two of the log's zones. It has {quoted(strangers[0])} where the "
            f"log has such as {quoted(zones[0])}. Name the zones as the log does."
        )
    warning = (
        f"{path}: {len(strangers):,} of {len(table.rows):,} rows name a zone with no trip in the "
        f"log, such as {quoted(strangers[0] if strangers else '')}, and were left out."
    )
    return costs, [warning] if strangers else []


def _costs(table: DataTable) -> list[float]:
    column = table.find("match_cost")
    cells = [None] * len(table.rows) if column is None else table.numbers(column)
    if problems := [
        f"{table.place_of(row)}: match_cost "
        + (cell.cause if isinstance(cell, Unreadable) else f"is {cell:g}. Give 0 or more.")
        for row, cell in zip(table.rows, cells, strict=True)
        if isinstance(cell, Unreadable) or (cell is not None and not 0 <= cell < np.inf)
    ]:
        raise InputError(*problems)
    return [cell if isinstance(cell, float) else 0.0 for cell in cells]
