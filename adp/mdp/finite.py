"""A finite MDP in pymdptoolbox's (P, R) form, as an `MDP` for the toolkit."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, diags_array, eye_array, vstack
from scipy.sparse.linalg import splu

from adp.mdp.finite_arrays import read_basis, read_rewards, read_transitions
from adp.models.arrays import Floats, Ints
from adp.models.errors import InputError
from adp.models.rows import Rows

# Policies are evaluated at this discount rate. It is too small to move the average reward, and it
# keeps the equations regular when a policy splits the states into several recurrent classes.
_DISCOUNT = 1e-12
_ROUNDING = 1e-13


class FiniteMDP:
    """`transitions[a][s, t]` is the chance that action a leads from state s to state t.

    `rewards` has the shape (S,), (S, A) or (A, S, S). Any matrix may be sparse. `basis` has a row
    per state and a column per feature; without it each state is a feature, and the bound is exact.
    """

    exhaustive = True

    def __init__(self, transitions: Any, rewards: Any, basis: Any = None) -> None:
        chances = read_transitions(transitions)
        self._rewards = read_rewards(rewards, chances)
        self.actions, self.states = self._rewards.shape
        # Row a·S + s of these matrices belongs to action a in state s.
        self._change = vstack([_change(matrix) for matrix in chances], format="csr")
        self._tabular = basis is None
        if self._tabular:
            self._basis, drift = eye_array(self.states, format="csr"), self._change
        else:
            self._basis, drift = _unit_drifts(read_basis(basis, self.states), self._change)
        self.features: int = self._basis.shape[1]
        self._rows = Rows.of(self._rewards.ravel(), drift)

    def rows(self) -> Rows:
        """With a feature per state, every row: one LP then beats many rounds. Otherwise none."""
        return self._rows if self._tabular else Rows.none(self.features)

    def oracle(self, weights: Floats) -> Rows:
        """The row of each state's best action."""
        return self._rows[self._positions(self._greedy(weights))]

    def bias(self, weights: Floats) -> Floats:
        """The bias of each state. Weights refer to features scaled to a largest drift of 1."""
        bias: Floats = self._basis @ weights
        return bias

    def policy(self, weights: Floats) -> Ints:
        """The greedy action of each state.

        The LP leaves the bias loose in states that the best policy never visits, where the greedy
        action can be a trap. So with a feature per state, policy iteration finishes the policy.
        """
        policy = self._greedy(weights)
        seen = set()
        while self._tabular and policy.tobytes() not in seen:
            seen.add(policy.tobytes())
            policy = self._improved(policy)
        return policy

    def average_reward(self, policy: ArrayLike) -> Floats:
        """The long-run reward per step of a policy, from each starting state."""
        actions = np.asarray(policy)
        if actions.shape != (self.states,) or not np.isin(actions, range(self.actions)).all():
            raise InputError(
                f"policy must give each of the {self.states} states an action from 0 to "
                f"{self.actions - 1}."
            )
        return self._evaluate(actions.astype(np.int64))[0]

    def _positions(self, policy: Ints) -> Ints:
        return np.asarray(policy * self.states + np.arange(self.states))

    def _greedy(self, weights: Floats) -> Ints:
        values = self._rows.reward + self._rows.drift @ weights
        policy: Ints = values.reshape(self._rewards.shape).argmax(axis=0)
        return policy

    def _evaluate(self, policy: Ints) -> tuple[Floats, Floats]:
        """Each state's average reward, and its bias relative to the largest of those."""
        chosen = self._positions(policy)
        system = _DISCOUNT * eye_array(self.states) - self._change[chosen]
        total = splu(system.tocsc()).solve
        rewards = self._rows.reward[chosen]
        # Dividing by the computed horizon, not by 1 / discount, cancels the rounding of both.
        horizon = total(np.ones(self.states))
        # The second average removes what the discount leaves of the way to the recurrent states.
        gains = total(total(rewards) / horizon) / horizon
        return gains, total(rewards - gains.max())

    def _improved(self, policy: Ints) -> Ints:
        _, bias = self._evaluate(policy)
        values = self._rows.reward + self._change @ bias
        noise = _ROUNDING * (np.abs(self._rows.reward) + abs(self._change) @ np.abs(bias))
        best = (values - noise).reshape(self._rewards.shape)
        current = (values + noise)[self._positions(policy)]
        return np.where(best.max(axis=0) > current, best.argmax(axis=0), policy)


def _change(chances: csr_array) -> csr_array:
    """P − I, with the diagonal summed from the moves so that a rare exit keeps its digits."""
    moves = chances - diags_array(chances.diagonal())
    return csr_array(moves - diags_array(moves.sum(axis=1)))


def _unit_drifts(basis: csr_array, change: csr_array) -> tuple[csr_array, csr_array]:
    """The features and their drifts, scaled so that each feature's largest drift is 1."""
    drift = change @ basis
    sizes = _column_sizes(drift)
    # What rounding leaves of a constant feature's drift must not be magnified into a real one.
    moves = sizes > _ROUNDING * _column_sizes(basis)
    scale = diags_array(np.divide(1.0, sizes, out=np.zeros(len(sizes)), where=moves))
    return csr_array(basis @ scale), csr_array(drift @ scale)


def _column_sizes(matrix: csr_array) -> Floats:
    sizes: Floats = abs(matrix).max(axis=0).toarray().ravel()
    return sizes
