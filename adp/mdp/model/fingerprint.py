"""What a model does in some states, as a few sums, so that a policy can tell if it has changed.

Sums of its answers, unlike a hash of its code, survive a new comment or a new Python, and notice a
constant that was changed in another file.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from adp.errors import InputError
from adp.mdp.model.basis import Sample, look_ahead
from adp.mdp.model.definition import Model
from adp.mdp.model.dynamics import ModelDynamics
from adp.mdp.model.transitions import States
from adp.models.arrays import Floats, Ints

#: The work of a check, beside compiling.
_SECONDS = 0.4
_MOST_STATES = 200_000
_STATES_A_SUM = 256
_TOLERANCE = 1e-10
_PARTS = ("the allowed actions", "the next states or their chances", "the rewards")


@dataclass(frozen=True, eq=False)
class Fingerprint:
    """The `statement` of a model, and `sums` over `states`, each of which is met at its time."""

    statement: dict[str, Any]
    states: States
    times: Ints
    sums: Floats

    @classmethod
    def of(cls, dynamics: ModelDynamics, sample: Sample) -> Fingerprint:
        """From all the sample if that is quick, or else from its extremes and an even spread."""
        total = sum(len(states) for states, _ in sample)
        share = min(_SECONDS / dynamics.state_seconds, _MOST_STATES, total) / total
        kept = []
        for states, time in sample:
            spread = np.linspace(0, len(states) - 1, int(share * len(states)) + 1).round()
            rows = np.union1d(spread, [states.argmin(axis=0), states.argmax(axis=0)]).astype(int)
            kept.append((states[rows], np.full(len(rows), time)))
        states, times = map(np.concatenate, zip(*kept, strict=True))
        return cls(statement(dynamics.model), states, times, _sums(dynamics, states, times))

    def check(self, dynamics: ModelDynamics) -> None:
        """Raise unless the model gives the same answers."""
        model = dynamics.model
        if change := self._change(dynamics):
            raise InputError(
                f"{model.name}: the policy was made for another model, or this one has changed "
                f"({change}). Solve it again."
            )

    def to_data(self) -> dict[str, Any]:
        """What a policy's file holds of it."""
        return dict(vars(self))

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Fingerprint:
        """The inverse of `to_data`."""
        stated = {key: data["statement"][key] for key in ("start", "discount", "horizon")}
        times = np.asarray(data["times"], np.int64)
        states = np.asarray(data["states"], np.int32).reshape(len(times), len(stated["start"]))
        sums = np.asarray(data["sums"], np.float64).reshape(len(_groups(times)), 2, len(_PARTS))
        return cls(stated, states, times, sums)

    def _change(self, dynamics: ModelDynamics) -> str | None:
        for key, value in statement(dynamics.model).items():
            if value != self.statement[key]:
                return f"its {key} was {self.statement[key]}, and is now {value}"
        dynamics.compile_for(len(self.states))
        try:
            sums = _sums(dynamics, self.states, self.times)
        except InputError as error:
            return f"it fails in a state that the policy knows: {error.problems[0].rstrip('.')}"
        differs = ~(np.abs(sums - self.sums)[:, 0] <= _TOLERANCE * self.sums[:, 1])
        for part in np.flatnonzero(differs.any(axis=0)):
            return f"{_PARTS[part]} differ"
        return None


def statement(model: Model) -> dict[str, Any]:
    """What a model says of itself in plain numbers."""
    criterion = model.criterion
    start = list(model.first_state)
    return {"start": start, "discount": criterion.discount, "horizon": criterion.horizon}


def _groups(times: Ints) -> list[slice]:
    changes = np.flatnonzero(np.diff(times)) + 1
    firsts = np.union1d(changes, range(0, len(times), _STATES_A_SUM)).tolist()
    return list(map(slice, firsts, [*firsts[1:], len(times)]))


def _sums(dynamics: ModelDynamics, states: States, times: Ints) -> Floats:
    """For each group of states, the sum of each of `_PARTS`, and the size of its terms."""
    sums = []
    for group in _groups(times):
        time = int(times[group.start])
        choices, outcomes = dynamics.expand(states[group], time)
        weights = _scatter(np.column_stack([states[group][choices.owners], choices.actions]))
        onward = outcomes.mean(_scatter(outcomes.targets))
        terms = weights * [weights, onward, look_ahead(dynamics, None, outcomes, time)]
        sums.append([terms.sum(axis=1), np.abs(terms).sum(axis=1)])
    return np.array(sums)


def _scatter(rows: Any) -> Floats:
    """A number from 1 to 3 for each row, which any small change in the row moves."""
    angles = sum(column * np.sqrt(at + np.pi) for at, column in enumerate(rows.T))
    return np.asarray(2 + np.sin(angles))
