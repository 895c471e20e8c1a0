"""The chain of a policy on a large box, solved with the help of coarser boxes.

Under heavy load a sweep carries news one state at a time, and thousands are needed. Merging the
states two by two along each queue, again and again, carries it across the box in one cycle.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, bicgstab, splu

from adp.core.chains.solving import Chain, sweeper
from adp.models.arrays import Floats, Ints

_COARSEST = 700
_MOST_WORK_TO_FACTOR = 3e8
_RESIDUAL, _MOST_CYCLES = 1e-11, 150


class GridChain(Chain):
    """State n has the queues `states[n]`. They are sorted, and the first is the start."""

    def __init__(self, rates: Floats, targets: Ints, states: Ints) -> None:
        band = float(np.abs(targets - np.arange(len(targets))[:, None]).max())
        super().__init__(rates, targets, 0, len(targets) * band**2 <= _MOST_WORK_TO_FACTOR)
        self._states = states

    def _iterate(
        self,
        right: Floats,
        guess: Floats | None,
        transposed: bool,
        methods: Sequence[tuple[Any, int]],
    ) -> Floats | None:
        matrix = self._matrix.T.tocsr() if transposed else self._matrix
        cycle = LinearOperator(matrix.shape, _cycle(matrix, self._states), dtype=np.float64)
        with np.errstate(all="ignore"):
            start = cycle(right) if guess is None else guess
            solution, _ = bicgstab(
                matrix, right, start, rtol=_RESIDUAL, maxiter=_MOST_CYCLES, M=cycle
            )
        if np.linalg.norm(matrix @ solution - right) <= 100 * _RESIDUAL * np.linalg.norm(right):
            return np.asarray(solution)
        return super()._iterate(right, guess, transposed, methods[:1])


def _cycle(matrix: csr_array, states: Ints) -> Callable[[Floats], Floats]:
    """An approximate inverse: correct twice on the coarser box, then sweep."""
    size = len(states)
    if size <= _COARSEST:
        return splu(matrix.tocsc()).solve  # type: ignore[no-any-return]
    halved = states // 2
    codes = np.ravel_multi_index(tuple(halved.T), tuple(halved.max(axis=0) + 1))
    # The first unknown is the gain, so it is merged with no other.
    codes[0] = -1
    _, firsts, groups = np.unique(codes, return_index=True, return_inverse=True)
    merge = csr_array((np.ones(size), (groups, np.arange(size))))
    coarse = csr_array(merge @ matrix @ merge.T)
    inner, sweep = _cycle(coarse, halved[firsts]), sweeper(matrix, 0)

    def apply(right: Floats) -> Floats:
        merged = merge @ np.ravel(right)
        correction = inner(merged)
        if len(firsts) > _COARSEST:
            correction = correction + inner(merged - coarse @ correction)
        solution = correction[groups]
        rest = np.ravel(right) - matrix @ solution
        rest[0] = 0.0
        return np.asarray(solution + sweep(rest))

    return apply
