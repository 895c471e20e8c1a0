"""A sample of the hindsight bound as a textbook min-cost circulation, and two libraries on it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array

from adp.markets.hindsight.network import NONE, Network, Terms
from adp.models.arrays import Floats, Ints


class Circulation(NamedTuple):
    """The last node stands for the world outside. The plan's cost is `constant` plus the flow's."""

    tails: Ints
    heads: Ints
    costs: Floats
    capacities: Ints
    constant: float


def circulation(terms: Terms, made: Network) -> Circulation:
    """Flow follows the servers, so every arc of a customer's timeline is reversed."""
    nodes = np.arange(len(made.types))
    size = len(terms.sides)
    outside = len(nodes)
    serves = terms.sides[made.types] < 0
    waits = nodes[made.later != NONE]
    owners = np.repeat(nodes, np.diff(made.starts))
    exits = nodes[np.isfinite(made.exits)]
    slots = serves[owners]
    kinds = [
        (serves[size:], outside, nodes[size:], -made.values[size:], 1),
        (serves[:size], outside, nodes[:size], 0.0, outside),
        (serves[waits], waits, made.later[waits], made.holds[waits], min(terms.queue_cap, outside)),
        (serves[exits], exits, outside, made.exits[exits], outside),
        (True, owners[slots], made.partners[slots], made.costs[slots], outside),
    ]
    forward, starts, ends, costs, capacities = map(
        np.concatenate, zip(*(np.broadcast_arrays(*kind) for kind in kinds), strict=True)
    )
    tails, heads = np.where(forward, starts, ends), np.where(forward, ends, starts)
    constant = made.constant + float(np.maximum(made.values, 0).sum())
    return Circulation(tails, heads, costs, capacities, constant)


def by_highs(flow: Circulation) -> float:
    arcs = np.arange(len(flow.costs))
    places = np.concatenate([flow.tails, flow.heads]), np.tile(arcs, 2)
    balance = coo_array((np.repeat([1.0, -1.0], len(arcs)), places))
    limits = np.column_stack([0 * arcs, flow.capacities])
    found = linprog(flow.costs, A_eq=balance, b_eq=np.zeros(balance.shape[0]), bounds=limits)
    assert found.success
    return flow.constant + found.fun


def by_or_tools(flow: Circulation) -> float:
    from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

    solver = SimpleMinCostFlow()
    whole = np.ceil(flow.costs * 1e5).astype(np.int64)
    arcs = solver.add_arcs_with_capacity_and_unit_cost(
        flow.tails, flow.heads, flow.capacities, whole
    )
    assert solver.solve() == solver.OPTIMAL
    return flow.constant + float(solver.flows(arcs) @ flow.costs)
