"""A user's tabular MDP, beside the value iteration that they would write themselves."""

from __future__ import annotations

from typing import Any

import numpy as np
from comparison import Comparison, at_most, time_in_turns
from scipy.sparse import csr_array, eye_array, kron

from adp.toolkit import FiniteMDP, solve_mdp

LENGTHS = 101


def routing() -> tuple[list[Any], Any]:
    """Each job joins one of two queues, and each job present costs 1 a step."""
    queue, same = np.arange(LENGTHS), eye_array(LENGTHS)
    up, down = (
        csr_array((np.ones(LENGTHS), (queue, np.clip(queue + step, 0, LENGTHS - 1))), same.shape)
        for step in (1, -1)
    )
    served = 0.3 * (kron(down, same) + kron(same, down))
    chances = [csr_array(served + 0.4 * joined) for joined in (kron(up, same), kron(same, up))]
    return chances, -np.add.outer(1.0 * queue, queue).ravel()


def value_iteration(chances: list[Any], rewards: Any) -> float:
    bias = np.zeros(len(rewards))
    while True:
        gains = rewards + np.maximum(*(matrix @ bias for matrix in chances)) - bias
        if np.ptp(gains) <= 1e-7 * abs(gains[0]):
            return float(gains.max())
        bias += gains - gains[0]


def measure() -> list[Comparison]:
    arrays = routing()
    ours, theirs = time_in_turns(
        lambda: solve_mdp(FiniteMDP(*arrays)).upper_bound, lambda: value_iteration(*arrays)
    )
    np.testing.assert_allclose(ours.answer, theirs.answer, rtol=1e-6)
    work = f"A user's MDP of {LENGTHS**2:,} states"
    return [at_most(3, work, "plain value iteration", ours.seconds, theirs.seconds, "s")]
