"""A finite MDP, as arrays in pymdptoolbox's (P, R) form or as a Gymnasium table."""

from __future__ import annotations

from collections import deque
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, diags_array, eye_array, vstack

from adp.core.criterion import Criterion
from adp.core.multichain import POLICY_TOLERANCE, ROUNDING, ActionTable
from adp.errors import InputError
from adp.mdp.finite_arrays import read_arrays, read_basis
from adp.mdp.gymnasium import read_table
from adp.models.arrays import Floats, Ints
from adp.models.rows import Rows
from adp.runtime.job import Job

if TYPE_CHECKING:
    from adp.mdp.problem import ArrayProblem


class FiniteMDP:
    """An MDP with S states and A actions, given as arrays. Rewards are maximised.

    `adp.solve`, `exact`, `simulate`, `compare` and `check` take it, and so does `solve_mdp`. With
    neither `discount` nor `horizon`, it is judged by the average reward of a step.

    Args:
        transitions: `transitions[a][s, t]` is the chance that action a leads from state s to
            state t. An array of shape (A, S, S), or A dense or sparse matrices. A row that misses
            1 only by the rounding of its entries, to four places or more, is rescaled.
            Or, with no `rewards`, a Gymnasium table or its environment: `P[s][a]` lists (chance,
            next state, reward, terminated). An episode's end earns nothing more, for which one
            state may be added; under the average reward it leads back to `start`.
        rewards: Of shape (S,), (S, A) or (A, S, S), dense or sparse. A reward of −inf forbids the
            action, whose row of `transitions` is then ignored.
        basis: A matrix with a row for each state and a column for each feature. Without it each
            state is a feature, and the bound is the optimum.
        discount: What one unit of money is worth a step earlier, between 0 and 1.
        horizon: The number of steps. It may be discounted too.
        start: The index of the first state.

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

    def __init__(
        self,
        transitions: Any,
        rewards: Any = None,
        basis: Any = None,
        *,
        discount: float | None = None,
        horizon: int | None = None,
        start: int = 0,
    ) -> None:
        self.criterion = Criterion.checked("FiniteMDP", discount, horizon, in_steps=True)
        if not isinstance(start, int | np.integer) or isinstance(start, bool) or start < 0:
            raise InputError(f"FiniteMDP: start is {start!r}. Give the index of a state.")
        given_states = None
        if rewards is None:
            restarts = self.criterion.name == "average"
            transitions, rewards, given_states = read_table(transitions, start, restarts)
        chances, table = read_arrays(transitions, rewards)
        self.actions, self.states = table.shape
        if start >= self.states:
            raise InputError(f"FiniteMDP: start is {start}. Give 0 to {self.states - 1}.")
        self.start = int(start)
        self._table = ActionTable.of(table, vstack(chances, format="csr"))
        self._restarting = _with_restarts(self._table, self.criterion, self.start)
        self._tabular = basis is None
        self._basis = eye_array(self.states, format="csr")
        self._drift = self._restarting.change
        if basis is not None:
            given = read_basis(basis, given_states or self.states)
            given.resize(self.states, given.shape[1])
            self._basis, self._drift = _unit_drifts(given, self._drift)
        self.features: int = self._basis.shape[1]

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
        return self._rows[self._restarting.positions(self._greedy(weights))]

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
        return deque(self._restarting.optimise(self.bias(weights), POLICY_TOLERANCE), 1)[0].policy

    def average_reward(self, policy: ArrayLike) -> Floats:
        """Evaluate a policy exactly, however slowly its chain mixes.

        Args:
            policy: An allowed action for each state.

        Returns:
            The long-run reward per step, from each starting state.
        """
        return self._table.average_reward(self._checked_policy(policy))

    def value(self, policy: ArrayLike) -> float:
        """Evaluate a policy exactly, from the start.

        Args:
            policy: An allowed action for each state. Under a horizon, or a row of those a step.

        Returns:
            Its average reward, or its total under the discount or over the horizon.
        """
        problem = self.as_problem()
        return float(problem.evaluate(problem.adopt(np.asarray(policy)), Job()).profit)

    def as_problem(self) -> ArrayProblem:
        """The MDP as the engine sees it."""
        from adp.mdp.problem import ArrayProblem

        basis = None if self._tabular else self._basis
        return ArrayProblem(self._table, self.criterion, self.start, basis)

    @cached_property
    def _rows(self) -> Rows:
        if self.criterion.horizon:
            raise InputError(
                "Under a horizon a state's value depends on the step, so one set of weights cannot "
                "describe it. Use adp.solve(mdp) or adp.exact(mdp)."
            )
        return Rows.of(self._restarting.rewards.ravel(), self._drift)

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
        for state in np.flatnonzero(np.isinf(self._table.rewards[actions, np.arange(self.states)])):
            raise InputError(
                f"policy takes action {actions[state]} in state {state}, where its reward is -inf. "
                "Choose an allowed action."
            )
        return actions


def table_of(mdp: object) -> ActionTable | None:
    """The arrays of a `FiniteMDP` that has a feature for each state, and its own rows."""
    if not (isinstance(mdp, FiniteMDP) and mdp._tabular):
        return None
    is_plain = (type(mdp).oracle, type(mdp).rows) == (FiniteMDP.oracle, FiniteMDP.rows)
    mdp.rows()  # Refuses a horizon.
    return mdp._restarting if is_plain else None


def _with_restarts(table: ActionTable, criterion: Criterion, start: int) -> ActionTable:
    """The table whose average reward is the discounted total, and whose bias is the value."""
    if criterion.name != "discounted":
        return table
    count = table.moves.shape[0]
    restarts = (np.ones(count), np.full(count, start), np.arange(count + 1))
    rates = criterion.weight(1) * criterion.duration * table.moves
    rates += csr_array(restarts, shape=table.moves.shape)
    return ActionTable.of(criterion.duration * table.rewards, rates)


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
