"""The linear algebra of a finite Markov chain in continuous time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import LinearOperator, bicgstab, gcrotmk, splu

from adp.models.arrays import Floats, Ints
from adp.models.compiled import kernel, tiered
from adp.solvers.errors import SolverError

# Restarting at this share of the jump rate gives every chain a single recurrent class.
RESTART = 1e-13

#: States times the square of the bandwidth: what an LU factorisation does in about a second.
MOST_WORK_TO_FACTOR = 3e8
#: So few states are factored quickly even if the factors fill in.
_MOST_FACTORED = 1500
#: Beyond this, the factors of a grid may not fit in memory.
_MOST_FACTORED_AS_LAST_RESORT = 150_000
#: As a share of the right side, so that a bias gives a bracket of 1e-8.
_RESIDUAL = 1e-12
#: The quicker Krylov method, then the more robust, each with its limit on steps.
_METHODS = ((bicgstab, 600), (gcrotmk, 60))


class Chain:
    """State n jumps to `targets[n, k]` at `rates[n, k]`. The chain starts in state `start`.

    Both questions share one matrix: minus the generator, whose column for `start` (where the
    bias is 0) holds ones instead, to carry the gain. A chain that `is_line` only moves to the
    states on either side, so its matrix is factored at any size. Every state also returns to the
    start at the rate `restart`, which is how a discount enters.
    """

    def __init__(
        self, rates: Floats, targets: Ints, start: int, is_line: bool = False, restart: float = 0.0
    ) -> None:
        self.size = len(rates)
        self._start = start
        totals = rates.sum(axis=1) + restart
        self._unit = float(totals.mean()) or 1.0
        columns = np.column_stack([targets, np.arange(self.size), np.full(self.size, start)])
        columns = columns.astype(np.int32)
        entries = np.column_stack([-rates, totals + RESTART * self._unit, totals]) / self._unit
        entries[columns == start] = 0.0
        entries[:, -1] = 1.0
        starts = np.arange(0, columns.size + 1, columns.shape[1], dtype=np.int32)
        self._matrix = csr_array((entries.ravel(), columns.ravel(), starts), shape=(self.size,) * 2)
        self._matrix.sum_duplicates()
        self._direct = self.size <= _MOST_FACTORED or is_line or rates.shape[1] <= 2

    @classmethod
    def from_matrix(cls, rates: csr_array, start: int, restart: float = 0.0) -> Chain:
        """The chain that jumps from state n to state m at `rates[n, m]`."""
        chain = cls.__new__(cls)
        chain.size = size = rates.shape[0]
        chain._start = start
        totals = rates.sum(axis=1) + restart
        chain._unit = float(totals.mean()) or 1.0
        matrix = csr_array((diags_array(totals + RESTART * chain._unit) - rates) / chain._unit)
        matrix.data[matrix.indices == start] = 0.0
        ones = csr_array((np.ones(size), np.full(size, start), np.arange(size + 1)), matrix.shape)
        chain._matrix = csr_array(matrix + ones)
        band = np.abs(rates.indices - np.repeat(np.arange(size), np.diff(rates.indptr)))
        work = size * float(band.max(initial=0)) ** 2
        chain._direct = size <= _MOST_FACTORED or work <= MOST_WORK_TO_FACTOR
        return chain

    def gain_and_bias(self, rewards: Floats, guess: Floats | None = None) -> tuple[float, Floats]:
        """Solve gain = reward + Σ rate·(bias[target] − bias[state])."""
        if guess is not None:
            guess = (guess - guess[self._start]) * self._unit
        solution = self._solve(rewards, guess, transposed=False)
        gain = float(solution[self._start])
        solution[self._start] = 0.0
        return gain, solution / self._unit

    def distribution(self) -> Floats:
        """The long-run share of time in each state."""
        return _shares(self._solve(self._at_start, None, transposed=True))

    def quick_distribution(self) -> Floats | None:
        """The same, or None when the first method tried does not find it."""
        if self._direct:
            return self.distribution()
        solution = self._iterate(self._at_start, None, True, _METHODS[:1])
        return None if solution is None else _shares(solution)

    @property
    def _at_start(self) -> Floats:
        return np.asarray(np.arange(self.size) == self._start, np.float64)

    @cached_property
    def _factors(self) -> Any:
        return splu(self._matrix.tocsc(), diag_pivot_thresh=0.01)

    def _solve(self, right: Floats, guess: Floats | None, transposed: bool) -> Floats:
        # An LU factorisation of a grid in many dimensions fills in, so large chains iterate.
        solution = None if self._direct else self._iterate(right, guess, transposed, _METHODS)
        if solution is None and (self._direct or self.size <= _MOST_FACTORED_AS_LAST_RESORT):
            solution = self._factors.solve(right, trans="T" if transposed else "N")
        if solution is None or not np.isfinite(solution).all():
            raise SolverError(
                f"The linear system of a chain with {self.size:,} states did not converge. "
                "Try a lower --queue-cap, or --method value-iteration."
            )
        return solution

    def _iterate(
        self,
        right: Floats,
        guess: Floats | None,
        transposed: bool,
        methods: Sequence[tuple[Any, int]],
    ) -> Floats | None:
        matrix = self._matrix.T.tocsr() if transposed else self._matrix
        smoother = sweeper(matrix, self._start)
        guess = np.full(self.size, 1 / self.size) if guess is None else guess
        for method, steps in methods:
            solution = krylov(method, matrix, right, guess, smoother, steps, _RESIDUAL)
            if solution is not None:
                return solution
        return None


def krylov(
    method: Any,
    matrix: csr_array,
    right: Floats,
    guess: Floats,
    inverse: Callable[[Floats], Floats],
    steps: int,
    residual: float,
) -> Floats | None:
    """Solve by a Krylov method, given an approximate `inverse`; None if it fell well short."""
    preconditioner = LinearOperator(matrix.shape, inverse, dtype=np.float64)
    with np.errstate(all="ignore"):
        solution, _ = method(matrix, right, guess, rtol=residual, maxiter=steps, M=preconditioner)
    is_close = np.linalg.norm(matrix @ solution - right) <= 100 * residual * np.linalg.norm(right)
    return np.asarray(solution) if is_close else None


def _shares(solution: Floats) -> Floats:
    shares = np.maximum(solution, 0.0)
    return np.asarray(shares / shares.sum())


def line_gain_and_bias(rates: Floats, rewards: Floats, start: int) -> tuple[float, Floats]:
    """As `Chain.gain_and_bias`, where each state moves down or up, at its two `rates`."""
    bias = np.zeros(len(rewards))
    restart = RESTART * (2 * float(rates.mean()) or 1.0)
    return _solve_line(rates, rewards, start, restart, np.empty((len(rewards), 3)), bias), bias


@tiered
def _solve_line(
    rates: Floats, rewards: Floats, start: int, restart: float, trips: Floats, bias: Floats
) -> float:
    """From each end inwards: the chance, reward and length of the trip one step towards `start`."""
    earned = rewards[start]
    spent = 1.0
    for side, end in enumerate((0, len(rewards) - 1)):
        missed = 0.0
        reward = 0.0
        length = 0.0
        for state in range(end, start, 1 - 2 * side):
            outwards = rates[state, side]
            missed = restart + outwards * missed
            leaving = rates[state, 1 - side] + missed
            reward = (rewards[state] + outwards * reward) / leaving
            missed = missed / leaving
            length = (1 + outwards * length) / leaving
            trips[state, 0] = 1 - missed
            trips[state, 1] = reward
            trips[state, 2] = length
        earned = earned + rates[start, side] * reward
        spent = spent + rates[start, side] * length
    gain = earned / spent
    for step, end in ((-1, 0), (1, len(rewards) - 1)):
        for state in range(start + step, end + step, step):
            bias[state] = (
                trips[state, 0] * bias[state - step] + trips[state, 1] - gain * trips[state, 2]
            )
    return float(gain)


def sweeper(matrix: csr_array, start: int) -> Callable[[Floats], Floats]:
    """An approximate inverse of a chain's matrix: one Gauss–Seidel sweep from 0."""
    starts = matrix.indptr.astype(np.int64)
    columns = matrix.indices.astype(np.int64)
    diagonal = np.maximum(matrix.diagonal(), 1e-3)

    def apply(right: Floats) -> Floats:
        solution = np.zeros(len(diagonal))
        _sweep(starts, columns, matrix.data, diagonal, start, np.ravel(right), solution)
        return solution

    return apply


@kernel
def _sweep(
    starts: Ints,
    columns: Ints,
    entries: Floats,
    diagonal: Floats,
    skipped: int,
    right: Floats,
    solution: Floats,
) -> None:
    """One symmetric Gauss–Seidel sweep that passes over the gain's dense row and column."""
    size = len(right)
    for step in range(2 * size):
        row = step if step < size else 2 * size - 1 - step
        if row != skipped:
            residual = right[row]
            for at in range(starts[row], starts[row + 1]):
                residual -= entries[at] * solution[columns[at]]
            solution[row] += residual / diagonal[row]
    solution[skipped] = right[skipped]
