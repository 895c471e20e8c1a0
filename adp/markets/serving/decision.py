"""`quote` for the policy of a process, a model or arrays: what to do in one state."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from adp.errors import InputError
from adp.markets.serving.queue_file import read_state
from adp.models.display import Displayed, Tables


@dataclass(frozen=True, repr=False)
class ModelDecision(Displayed):
    """The `action` of a model's policy in a `state`, at the step `time` if one was given."""

    state: Any
    time: float | None
    action: Any

    def __repr__(self) -> str:
        return f"<Decision: {self.action}>"

    @property
    def summary(self) -> str:
        """The action, in a line."""
        return f"action: {self.action}"

    @property
    def tables(self) -> Tables:
        """One row."""
        return {"actions": [self.to_json()]}

    def to_json(self) -> dict[str, Any]:
        """The decision as `adp quote --json` prints it."""
        return {name: np.asarray(value).tolist() for name, value in vars(self).items()}


def decide(policy: Any, state: Any, time: Any, sheet: str | None) -> Any:
    """A process's `Actions`, or a model's `ModelDecision`. The `state` may be a file's path."""
    moment = {} if time is None else {"time": _since_start(time)}
    if policy.kind == "process":
        if policy.process.horizon and not moment:
            raise InputError("This policy is for a horizon. Say for when, with --time.")
        ask = partial(policy.actions, **moment)
    else:
        ask = partial(_call, policy, moment)
    is_file = isinstance(state, str | os.PathLike)
    return read_state(Path(state), ask, sheet) if is_file else ask(state)


def _call(policy: Any, moment: dict[str, Any], state: Any) -> ModelDecision:
    return ModelDecision(state, moment.get("time"), policy(state, **moment))


def _since_start(time: Any) -> float:
    """A whole number is an `int`, since it may count steps."""
    try:
        number = float(time)
    except (TypeError, ValueError):
        raise InputError(
            f"The time is {time!r}. Give the time since the start, or a step's number from 0."
        ) from None
    return int(number) if number.is_integer() else number
