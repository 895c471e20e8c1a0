"""A policy as a list of actions by state."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np

from adp.core.listed.table import Columns, TabledPolicy
from adp.errors import InputError
from adp.models.arrays import Ints


@dataclass(frozen=True, eq=False, repr=False)
class ListedPolicy(TabledPolicy):
    """The number of the action in each state. Under a horizon, `actions` may have a row a step.

    It is called as `policy(state)`, or `policy(state, time=step)`.
    """

    kind: ClassVar[str] = "listed"

    actions: Ints
    name: str
    parameters: Mapping[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f'<ListedPolicy "{self.name}" for {self.actions.shape[-1]:,} states>'

    def __call__(self, state: int, time: int = 0) -> int:
        """The action in a state, at a step that counts from 0."""
        place = (time, state)[-self.actions.ndim :]
        words = ("time", "state")[-self.actions.ndim :]
        for word, number, size in zip(words, place, self.actions.shape, strict=True):
            if not (isinstance(number, Integral) and 0 <= number < size):
                raise InputError(f"The {word} is {number!r}. Give a number from 0 to {size - 1}.")
        return int(self.actions[place])

    @property
    def summary(self) -> str:
        """The policy's name and size."""
        return f"A policy ({self.name}) for {self.actions.shape[-1]:,} states."

    def columns(self) -> Columns:
        names = ("time", "state")[-self.actions.ndim :]
        places = np.indices(self.actions.shape).reshape(len(names), -1)
        return dict(zip(names, places, strict=True)) | {"action": self.actions.ravel()}

    def check(self, subject: Any) -> None:
        """Refuse a problem with other states or steps, or that forbids one of the actions.

        Args:
            subject: The problem. Its chances and rewards may differ from those that were solved.
        """
        problem = subject.as_problem() if hasattr(subject, "as_problem") else subject
        if not hasattr(problem, "check_actions"):
            raise InputError("This policy lists an action for each state of arrays. Give those.")
        problem.check_actions(self.actions)

    def to_data(self) -> dict[str, Any]:
        return {"name": self.name, "parameters": dict(self.parameters), "actions": self.actions}

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        actions = np.asarray(data["actions"])
        if actions.ndim not in (1, 2) or actions.dtype.kind != "i" or actions.min() < 0:
            raise InputError("its actions are not numbered from 0")
        return cls(actions, str(data["name"]), dict(data["parameters"]))
