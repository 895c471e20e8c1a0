"""Reading a finite MDP's arrays, in any of the forms that pymdptoolbox takes."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, issparse

from adp.models.arrays import Floats
from adp.models.errors import InputError

# Wide enough for probabilities that were stored in single precision.
_SUM_TOLERANCE = 1e-6


def read_transitions(transitions: Any) -> list[csr_array]:
    """One square matrix per action, with each row summing to 1."""
    if not _holds_matrices(transitions):
        raise InputError(
            "P must hold one (S, S) matrix for each action: give an array of shape (A, S, S), or "
            "a list of dense or sparse matrices."
        )
    matrices = _square_matrices(transitions, "P", None)
    for action, matrix in enumerate(matrices):
        entries = matrix.tocoo()
        if (entries.data < 0).any():
            at = entries.data.argmin()
            raise InputError(
                f"P[{action}], row {entries.row[at]}, column {entries.col[at]}: a probability "
                f"cannot be {entries.data[at]:g}. Give probabilities, not rates."
            )
        sums = matrix.sum(axis=1)
        state = np.abs(sums - 1).argmax()
        if abs(sums[state] - 1) > _SUM_TOLERANCE:
            raise InputError(
                f"P[{action}], row {state}: the probabilities sum to {sums[state]:.8g}. Make them "
                "sum to 1; P[a][s, t] is the chance that action a leads from s to t."
            )
        matrices[action] = csr_array(diags_array(1 / sums) @ matrix)
    return matrices


def read_rewards(rewards: Any, transitions: list[csr_array]) -> Floats:
    """The expected reward of each action in each state, with shape (A, S)."""
    actions, states = len(transitions), transitions[0].shape[0]
    forms = (
        f"Give R the shape ({states},), ({states}, {actions}) or ({actions}, {states}, {states})."
    )
    if _holds_matrices(rewards):
        if len(rewards) != actions:
            raise InputError(f"R has {len(rewards)} matrices for {actions} actions. {forms}")
        pairs = zip(transitions, _square_matrices(rewards, "R", states), strict=True)
        return np.array([chance.multiply(reward).sum(axis=1) for chance, reward in pairs])
    table = _numbers(rewards.toarray() if issparse(rewards) else rewards, "R")
    if table.shape not in ((states,), (states, actions)):
        raise InputError(f"R has the shape {table.shape}. {forms}")
    return np.array(np.broadcast_to(table.T, (actions, states)))


def read_basis(basis: Any, states: int) -> csr_array:
    """One row per state and one column per feature."""
    matrix = _matrix(basis, "basis")
    if matrix.shape[0] != states or matrix.shape[1] == 0:
        raise InputError(
            f"basis has the shape {matrix.shape}. Give it a row for each of the {states} states "
            "and a column for each feature."
        )
    return matrix


def _holds_matrices(data: Any) -> bool:
    if issparse(data):
        return False
    try:
        return bool(issparse(data[0]) or np.ndim(data[0]) == 2) and not isinstance(data, np.matrix)
    except (TypeError, LookupError, ValueError):
        return False


def _square_matrices(data: Any, name: str, states: int | None) -> list[csr_array]:
    matrices = [_matrix(data[action], f"{name}[{action}]") for action in range(len(data))]
    size = states or max(matrices[0].shape[0], 1)
    for action, matrix in enumerate(matrices):
        if matrix.shape != (size, size):
            raise InputError(
                f"{name}[{action}] has the shape {matrix.shape}, not ({size}, {size}). Give it a "
                "row and a column for each state, and put the action first: (A, S, S)."
            )
    return matrices


def _matrix(data: Any, place: str) -> csr_array:
    if issparse(data):
        data = csr_array(data)
        _numbers(data.data, place)
    else:
        data = _numbers(data, place)
    if data.ndim != 2:
        raise InputError(f"{place} has the shape {data.shape}. Give a matrix.")
    return csr_array(data, dtype=np.float64, copy=True)


def _numbers(data: Any, place: str) -> Floats:
    try:
        numbers = np.asarray(data, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(
            f"{place} is not an array of numbers. Give numbers only, in rows of one length."
        ) from None
    if not np.isfinite(numbers).all():
        raise InputError(f"{place} holds {numbers[~np.isfinite(numbers)][0]}. Give finite numbers.")
    return numbers
