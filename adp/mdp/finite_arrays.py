"""Reading a finite MDP's arrays, in any of the forms that pymdptoolbox takes."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, issparse

from adp.errors import InputError
from adp.models.arrays import Floats

# Wide enough for probabilities that were stored in single precision.
_SUM_TOLERANCE = 1e-6
_WIDEST_SUM_TOLERANCE = 1e-3
# What rounding can leave of a probability that was computed as 1 less the others.
_LEAST_CHANCE = -1e-12


def read_arrays(transitions: Any, rewards: Any) -> tuple[list[csr_array], Floats]:
    """A matrix of chances for each action, and the expected rewards with shape (A, S).

    A forbidden action has the reward −inf and an empty row. Every other row sums to 1.
    """
    if not _holds_matrices(transitions):
        raise InputError(
            "P must hold one (S, S) matrix for each action: give an array of shape (A, S, S), or "
            "a list of dense or sparse matrices."
        )
    matrices = _square_matrices(transitions, "P", None)
    sums = [_checked_sums(matrix, action) for action, matrix in enumerate(matrices)]
    chances = [
        csr_array(diags_array(1 / np.where(total > 0, total, 1.0)) @ matrix)
        for matrix, total in zip(matrices, sums, strict=True)
    ]
    table = _read_rewards(rewards, chances)
    allowed = np.isfinite(table)
    for action, state in np.argwhere(allowed & ~(np.abs(np.subtract(sums, 1)) <= _slack(matrices))):
        raise InputError(
            f"P[{action}], row {state}: the probabilities sum to {sums[action][state]:.8g}. Make "
            "them sum to 1, or forbid the action there by a reward of -inf. P[a][s, t] is the "
            "chance that action a leads from s to t."
        )
    for state in np.flatnonzero(~allowed.any(axis=0)):
        raise InputError(f"R forbids every action in state {state}. Give one a finite reward.")
    masks = map(diags_array, 1.0 * allowed)
    return [csr_array(mask @ matrix) for mask, matrix in zip(masks, chances, strict=True)], table


def _checked_sums(matrix: csr_array, action: int) -> Floats:
    entries = matrix.tocoo()
    if (entries.data < _LEAST_CHANCE).any():
        at = entries.data.argmin()
        raise InputError(
            f"P[{action}], row {entries.row[at]}, column {entries.col[at]}: a probability "
            f"cannot be {entries.data[at]:g}. Give probabilities, not rates."
        )
    matrix.data[matrix.data < 0] = 0.0
    matrix.eliminate_zeros()
    sums: Floats = matrix.sum(axis=1)
    return sums


def _slack(matrices: list[csr_array]) -> Floats:
    """How far from 1 each row may sum: half a unit of the last place for each of its entries."""
    slack = []
    for matrix in matrices:
        places = next((n for n in (4, 5) if (matrix.data.round(n) == matrix.data).all()), 6)
        slack.append(_SUM_TOLERANCE + np.diff(matrix.indptr) * 10.0**-places / 2)
    return np.minimum(slack, _WIDEST_SUM_TOLERANCE)


def _read_rewards(rewards: Any, transitions: list[csr_array]) -> Floats:
    actions = len(transitions)
    states = transitions[0].shape[0]
    forms = (
        f"Give R the shape ({states},), ({states}, {actions}) or ({actions}, {states}, {states})."
    )
    if _holds_matrices(rewards):
        if len(rewards) != actions:
            raise InputError(f"R has {len(rewards)} matrices for {actions} actions. {forms}")
        pairs = zip(transitions, _square_matrices(rewards, "R", states), strict=True)
        return np.array([_expected(chances, reward) for chances, reward in pairs])
    table = _numbers(rewards.toarray() if issparse(rewards) else rewards, "R")
    if table.shape not in ((states,), (states, actions)):
        raise InputError(f"R has the shape {table.shape}. {forms}")
    return np.array(np.broadcast_to(table.T, (actions, states)))


def _expected(chances: csr_array, rewards: csr_array) -> Floats:
    """−inf forbids an action on a move that it can make, or anywhere if it can make none."""
    banned = rewards.copy()
    banned.data = 1.0 * np.isinf(rewards.data)
    rewards.data[np.isinf(rewards.data)] = 0.0
    is_empty = np.diff(chances.indptr) == 0
    forbidden = np.where(is_empty, banned.sum(axis=1), chances.multiply(banned).sum(axis=1)) > 0
    return np.where(forbidden, -np.inf, chances.multiply(rewards).sum(axis=1))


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
    is_reward = place.startswith("R")
    for number in numbers[~(np.isfinite(numbers) | (is_reward & (numbers < 0)))]:
        other = ", or -inf for an action that is forbidden" * is_reward
        raise InputError(f"{place} holds {number}. Give finite numbers{other}.")
    return numbers
