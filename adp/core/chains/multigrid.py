"""The chain of a policy on a large box, solved with the help of coarser boxes.

Under heavy load a sweep carries news one state at a time, and thousands are needed. Merging the
states two by two along each queue, again and again, carries it across the box in one cycle.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import bicgstab, splu

from adp.core.chains.solving import MOST_WORK_TO_FACTOR, Chain, krylov, sweeper
from adp.models.arrays import Floats, Ints

#: A box of so few states is factored, and merged no further.
_COARSEST = 700
#: As a share of the right side. A cycle's rounding does not allow that of `solving.py`.
_RESIDUAL = 1e-11
#: Where the cycles work they need a few dozen. After this many, plain sweeps are tried.
_MOST_CYCLES = 150


class GridChain(Chain):
    """State n has the queues `states[n]`. They are sorted. The rest is as in `Chain`."""

    def __init__(
        self, rates: Floats, targets: Ints, states: Ints, start: int = 0, restart: float = 0.0
    ) -> None:
        band = float(np.abs(targets - np.arange(len(targets))[:, None]).max())
        is_narrow = len(targets) * band**2 <= MOST_WORK_TO_FACTOR
        super().__init__(rates, targets, start, is_narrow, restart)
        self._states = states

    def _iterate(
        self,
        right: Floats,
        guess: Floats | None,
        transposed: bool,
        methods: Sequence[tuple[Any, int]],
    ) -> Floats | None:
        matrix = self._matrix.T.tocsr() if transposed else self._matrix
        cycle = _cycle(matrix, self._states, self._start)
        with np.errstate(all="ignore"):
            start = cycle(right) if guess is None else guess
        solution = krylov(bicgstab, matrix, right, start, cycle, _MOST_CYCLES, _RESIDUAL)
        if solution is not None:
            return solution
        return super()._iterate(right, guess, transposed, methods[:1])


def _cycle(matrix: csr_array, states: Ints, start: int) -> Callable[[Floats], Floats]:
    """An approximate inverse: correct twice on the coarser box, then sweep."""
    size = len(states)
    if size <= _COARSEST:
        return splu(matrix.tocsc()).solve  # type: ignore[no-any-return]
    halved = states // 2
    codes = np.ravel_multi_index(tuple(halved.T), tuple(halved.max(axis=0) + 1))
    # The unknown of the start is the gain, so it is merged with no other, and comes first.
    codes[start] = -1
    _, firsts, groups = np.unique(codes, return_index=True, return_inverse=True)
    merge = csr_array((np.ones(size), (groups, np.arange(size))))
    coarse = csr_array(merge @ matrix @ merge.T)
    inner = _cycle(coarse, halved[firsts], 0)
    sweep = sweeper(matrix, start)

    def apply(right: Floats) -> Floats:
        merged = merge @ np.ravel(right)
        correction = inner(merged)
        if len(firsts) > _COARSEST:
            correction = correction + inner(merged - coarse @ correction)
        solution = correction[groups]
        rest = np.ravel(right) - matrix @ solution
        rest[start] = 0.0
        return np.asarray(solution + sweep(rest))

    return apply
