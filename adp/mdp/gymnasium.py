"""Reading the table of a Gymnasium environment, such as `env.unwrapped.P` of FrozenLake."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from adp.errors import InputError
from adp.models.arrays import Floats

_FORM = "(chance, next state, reward, terminated)"


def read_table(table: Any, start: int, restarts: bool) -> tuple[list[csr_array], Floats, int]:
    """The transitions, rewards and number of states of a table of outcomes by state and action.

    Nothing is earned once an episode has ended: it leads to a state that only loops for nothing,
    and one is added if need be. If the MDP `restarts`, it leads to `start` instead.
    """
    table = getattr(getattr(table, "unwrapped", table), "P", table)
    by_state = [_numbered(row, f"P[{at}]", "action") for at, row in _listed(table).items()]
    outcomes = {
        (state, action): [_outcome(one, state, action, len(by_state)) for one in listed]
        for state, row in enumerate(by_state)
        for action, listed in row.items()
    }
    live = {
        state
        for (state, _), listed in outcomes.items()
        if any(target != state or reward for _, target, reward, _ in listed)
    }
    if start >= len(by_state):
        raise InputError(f"FiniteMDP: start is {start}. Give 0 to {len(by_state) - 1}.")
    end = start if restarts else len(by_state)
    entries = [
        (action, state, end if ended and (restarts or target in live) else target, chance, reward)
        for (state, action), listed in outcomes.items()
        for chance, target, reward, ended in listed
    ]
    if not entries:
        raise InputError(f"The table has no outcome. Give P[state][action] as a list of {_FORM}.")
    if any(target == len(by_state) for _, _, target, _, _ in entries):
        entries.append((0, end, end, 1.0, 0.0))
    actions, states, targets, chances, rewards = map(np.array, zip(*entries, strict=True))
    size = max(len(by_state), targets.max() + 1)
    expected = np.full((size, actions.max() + 1), -math.inf)
    expected[states, actions] = 0.0
    np.add.at(expected, (states, actions), chances * rewards)
    chosen = (actions == action for action in range(expected.shape[1]))
    matrices = [csr_array((chances[at], (states[at], targets[at])), (size, size)) for at in chosen]
    return matrices, expected, len(by_state)


def _listed(table: Any) -> dict[int, Any]:
    states = _numbered(table, "P", "state")
    if missing := set(range(len(states))) - set(states):
        raise InputError(f"P has no state {min(missing)}. Number the states from 0, with no gap.")
    return dict(sorted(states.items()))


def _numbered(entries: Any, place: str, noun: str) -> dict[int, Any]:
    if isinstance(entries, list | tuple):
        return dict(enumerate(entries))
    if isinstance(entries, Mapping) and all(
        isinstance(k, Integral) and int(k) >= 0 for k in entries
    ):
        return dict(entries)
    raise InputError(
        f"{place} is not a table by {noun}, numbered from 0. Give FiniteMDP transitions and "
        f"rewards, or a Gymnasium table in which P[state][action] lists {_FORM}."
    )


def _outcome(given: Any, state: int, action: int, states: int) -> tuple[float, int, float, bool]:
    place = f"P[{state}][{action}]"
    try:
        chance, target, reward, ended = given
        outcome = float(chance), int(target), float(reward), bool(ended)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{place} holds {given!r:.60}. Give each outcome as {_FORM}.") from None
    if target not in range(states):
        raise InputError(f"{place} leads to {target!r}. Give a state from 0 to {states - 1}.")
    if not math.isfinite(outcome[2]):
        raise InputError(f"{place} has the reward {reward}. Give a finite number.")
    return outcome
