"""Which zones' servers can serve which zones' customers: from a table, or from short trips."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from adp.errors import InputError
from adp.files.tables.cells import Unreadable, quoted
from adp.files.tables.table import Table, read_table
from adp.markets.logs.trips import Routes
from adp.markets.logs.zones import zone_places

#: The match cost of each (server's zone, customer's zone).
Costs = dict[tuple[int, int], float]

FEWEST_TRIPS, MOST_NEIGHBOURS = 5, 6

_ONE_WAY, _BOTH_WAYS = ("server", "customer"), ("zone_a", "zone_b")


def nearby_zones(routes: Routes, holding_cost: float) -> Costs:
    """Links along which most trips are short. Each costs the customer's wait for the drive."""
    near = np.flatnonzero(
        (routes.origins != routes.destinations)
        & (routes.short >= FEWEST_TRIPS)
        & (2 * routes.short >= routes.timed)
    )
    drives = routes.short_hours[near] / routes.short[near]
    costs: Costs = {}
    neighbours: dict[int, int] = {}
    for at in np.argsort(drives, kind="stable").tolist():
        start, end = int(routes.origins[near[at]]), int(routes.destinations[near[at]])
        neighbours[end] = neighbours.get(end, 0) + 1
        if neighbours[end] <= MOST_NEIGHBOURS:
            costs[start, end] = float(f"{holding_cost * drives[at]:.3g}")
    return costs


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


def _costs(table: Table) -> list[float]:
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
