"""A finite MDP in pymdptoolbox's (P, R) form, as an `MDP` for the toolkit."""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, diags_array, eye_array, vstack

from adp.core.multichain import POLICY_TOLERANCE, ROUNDING, Table
from adp.errors import InputError
from adp.mdp.finite_arrays import read_arrays, read_basis
from adp.models.arrays import Floats, Ints
from adp.models.rows import Rows


class FiniteMDP:
    """An MDP with S states and A actions, given as arrays. Rewards are maximised.

    Args:
        transitions: `transitions[a][s, t]` is the chance that action a leads from state s to
            state t. An array of shape (A, S, S), or A dense or sparse matrices. A row that misses
            1 only by the rounding of its entries, to four places or more, is rescaled.
        rewards: Of shape (S,), (S, A) or (A, S, S), dense or sparse. A reward of −inf forbids the
            action, whose row of `transitions` is then ignored.
        basis: A matrix with a row for each state and a column for each feature. Without it each
            state is a feature, and the bound is the optimum.

    Attributes:
        states: S.
        actions: A.
        features: The number of weights.

    Example:
        >>> from adp.toolkit import FiniteMDP, solve_mdp
        >>> run, replace = [[0.8, 0.2], [0, 1]], [[1, 0], [1, 0]]
        >>> machine = FiniteMDP([run, replace], [[10, -5], [0, -5]])
        >>> result = solve_mdp(machine)
        >>> print(round(result.upper_bound, 6), machine.policy(result.weights))
        7.5 [0 1]
    """

    exhaustive = True

    def __init__(self, transitions: Any, rewards: Any, basis: Any = None) -> None:
        chances, table = read_arrays(transitions, rewards)
        self.actions, self.states = table.shape
        moves = vstack([p - diags_array(p.diagonal()) for p in chances], format="csr")
        moves.eliminate_zeros()
        self._table, self._tabular = Table(table, csr_array(moves)), basis is None
        if self._tabular:
            self._basis, drift = eye_array(self.states, format="csr"), self._table.change
        else:
            self._basis, drift = _unit_drifts(read_basis(basis, self.states), self._table.change)
        self.features: int = self._basis.shape[1]
        self._rows = Rows.of(table.ravel(), drift)

    def rows(self) -> Rows:
        """The rows to start from.

        Returns:
            Without a basis, the row of every state and allowed action. With one, none.
        """
        allowed = np.isfinite(self._rows.reward)
        return self._rows[allowed] if self._tabular else Rows.none(self.features)

    def oracle(self, weights: Floats) -> Rows:
        """Search every state and action.

        Args:
            weights: One for each feature.

        Returns:
            The row of each state's best action.
        """
        return self._rows[self._table.positions(self._greedy(weights))]

    def bias(self, weights: Floats) -> Floats:
        """The bias that some weights describe.

        Args:
            weights: One for each feature, which is first scaled to a largest drift of 1.

        Returns:
            The bias of each state.
        """
        bias: Floats = self._basis @ self._checked(weights)
        return bias

    def policy(self, weights: Floats) -> Ints:
        """The policy of some weights. Without a basis it is improved until it is optimal.

        Args:
            weights: One for each feature, such as those of an `MDPResult`.

        Returns:
            The action of each state.
        """
        if not self._tabular:
            return self._greedy(weights)
        return deque(self._table.optimise(self.bias(weights), POLICY_TOLERANCE), 1)[0].policy

    def average_reward(self, policy: ArrayLike) -> Floats:
        """Evaluate a policy exactly, however slowly its chain mixes.

        Args:
            policy: An allowed action for each state.

        Returns:
            The long-run reward per step, from each starting state.
        """
        return self._table.average_reward(self._checked_policy(policy))

    def _greedy(self, weights: Floats) -> Ints:
        values = self._rows.reward + self._rows.drift @ self._checked(weights)
        policy: Ints = values.reshape(self.actions, self.states).argmax(axis=0)
        return policy

    def _checked(self, weights: ArrayLike) -> Floats:
        given = np.asarray(weights, np.float64)
        if given.shape != (self.features,) or not np.isfinite(given).all():
            raise InputError(f"weights must be {self.features} finite numbers, one per feature.")
        return given

    def _checked_policy(self, policy: ArrayLike) -> Ints:
        given = np.asarray(policy)
        if given.shape != (self.states,) or not np.isin(given, range(self.actions)).all():
            raise InputError(
                f"policy must give each of the {self.states} states an action from 0 to "
                f"{self.actions - 1}."
            )
        actions = given.astype(np.int64)
        for state in np.flatnonzero(np.isinf(self._rows.reward[self._table.positions(actions)])):
            raise InputError(
                f"policy takes action {actions[state]} in state {state}, where its reward is -inf. "
                "Choose an allowed action."
            )
        return actions


def table_of(mdp: object) -> Table | None:
    """The arrays of a `FiniteMDP` that has a feature for each state, and its own rows."""
    if not (isinstance(mdp, FiniteMDP) and mdp._tabular):
        return None
    is_plain = (type(mdp).oracle, type(mdp).rows) == (FiniteMDP.oracle, FiniteMDP.rows)
    return mdp._table if is_plain else None


def _unit_drifts(basis: csr_array, change: csr_array) -> tuple[csr_array, csr_array]:
    """The features and their drifts, scaled so that each feature's largest drift is 1."""
    drift = change @ basis
    sizes = _column_sizes(drift)
    # What rounding leaves of a constant feature's drift must not be magnified into a real one.
    moves = sizes > ROUNDING * _column_sizes(abs(change) @ abs(basis))
    scale = diags_array(np.divide(1.0, sizes, out=np.zeros(len(sizes)), where=moves))
    return csr_array(basis @ scale), csr_array(drift @ scale)


def _column_sizes(matrix: csr_array) -> Floats:
    sizes: Floats = abs(matrix).max(axis=0).toarray().ravel()
    return sizes
