"""The peers' side of `model_exact.py`. It needs QuantEcon and mdpax, and does not import adp."""

from __future__ import annotations

import itertools
import json
import sys
import time
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix
from scipy.stats import poisson

#: The same accuracy for both sides, as an error in the value.
EPSILON = 1e-4


def lost_sales_arrays(discount: float) -> Any:
    """Lead time 4 and penalty 9, as a `DiscreteDP` with a row for each state and allowed order."""
    from quantecon.markov import DiscreteDP

    shape = (39, 21, 21, 21)
    grid = np.array(list(itertools.product(*map(range, shape))))
    states = grid[grid.sum(axis=1) <= 38]
    numbers = np.full(shape, -1)
    numbers[tuple(states.T)] = np.arange(len(states))
    owners, orders = np.nonzero(states.sum(axis=1)[:, None] + np.arange(21) <= 38)
    stock, first, second, third = states[owners].T
    chances = np.append(poisson(5).pmf(np.arange(27)), poisson(5).sf(26))
    rewards = np.zeros(len(owners))
    moves = csr_matrix((len(owners), len(states)))
    for wanted, chance in enumerate(chances):
        left = np.maximum(stock - wanted, 0)
        rewards -= chance * (left + 9 * np.maximum(wanted - stock, 0))
        targets = numbers[left + first, second, third, orders]
        entries = np.full(len(owners), chance), targets, np.arange(len(owners) + 1)
        moves += csr_matrix(entries, moves.shape)
    return DiscreteDP(rewards, moves, discount, owners, orders)


def run_quantecon(discount: float) -> dict[str, Any]:
    """Modified policy iteration at its best length. Its other methods take many times as long."""
    problem = lost_sales_arrays(discount)
    runs = []
    for sweeps in (20, 5, 10, 20, 40):  # The first call also loads its compiled code.
        started = time.perf_counter()
        found = problem.solve("modified_policy_iteration", epsilon=EPSILON, k=sweeps)
        runs.append(time.perf_counter() - started)
    return {"seconds": min(runs[1:]), "first_seconds": runs[0], "value": found.v[0]}


def run_mdpax(seconds: float) -> dict[str, Any]:
    """Value iteration with its default settings, until it converges or has run for so long."""
    from mdpax.problems import DeMoorSingleProductPerishable
    from mdpax.solvers import ValueIteration

    problem = DeMoorSingleProductPerishable(
        max_useful_life=5, lead_time=2, max_order_quantity=9, issue_policy="fifo"
    )
    solver = ValueIteration(problem, gamma=0.99, verbose=0)
    solver._extract_policy = lambda: None  # Or each call below would take a second sweep.
    started = time.perf_counter()
    threshold = 1e-3 * (1 - 0.99) / 0.99
    for sweeps in itertools.count(1):  # noqa: B007
        before = np.array(solver.values)
        change = np.array(solver.solve(max_iterations=1).values) - before
        if np.ptp(change) < threshold or time.perf_counter() - started > seconds:
            break
    bracket = before[0] + np.array([change.min(), change.max()]) / (1 - 0.99)
    return {
        "seconds": time.perf_counter() - started,
        "sweeps": sweeps,
        "converged": bool(np.ptp(change) < threshold),
        "bracket": bracket.tolist(),
    }


if __name__ == "__main__":
    peer = {"quantecon": run_quantecon, "mdpax": run_mdpax}[sys.argv[1]]
    print(json.dumps(peer(float(sys.argv[2]))))
