"""The ways in which a model's policy picks its action."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from adp.core.polynomial import count_terms
from adp.errors import InputError
from adp.mdp.model.basis import Bias, look_ahead
from adp.mdp.model.dynamics import ModelDynamics, StateFunction
from adp.mdp.model.state_set import Indices, StateSet
from adp.mdp.model.transitions import Choices, Outcomes, States
from adp.models.arrays import Flags, Floats, Ints

#: An action that a rule computed, such as 3 · 0.2, stands for a listed one this near.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class RankedActions:
    """The actions of some states, each with a rule's score, and their outcomes if it has those."""

    dynamics: ModelDynamics
    states: States
    time: int
    choices: Choices
    scores: Floats
    known: Outcomes | None = None

    def actions(self) -> Floats:
        """Each state's best action."""
        return self.choices.actions[self.choices.best(self.scores)]

    def outcomes(self, ranks: Ints | None = None) -> Outcomes:
        """The outcomes of each state's best action, or of the one so many ranks below it."""
        pairs = self.choices.best(self.scores, ranks)
        if self.known is not None:
            return self.known.of(pairs)
        chosen = Choices.one_each(self.choices.actions[pairs])
        return self.dynamics.outcomes(self.states, chosen, self.time)


class ModelRule(ABC):
    """Ranks the allowed actions. The policy takes the first, and exploration some that follow."""

    @abstractmethod
    def rank(self, dynamics: ModelDynamics, states: States, time: int) -> RankedActions:
        """Score each allowed action of each state."""

    def actions(self, dynamics: ModelDynamics, states: States, time: int) -> Floats:
        """The action in each state."""
        return self.rank(dynamics, states, time).actions()

    def step_seconds(self, dynamics: ModelDynamics) -> float:
        """What a simulated step usually takes."""
        return 3e-7 + dynamics.call_seconds * (dynamics.pairs + dynamics.calls / dynamics.pairs)


@dataclass(frozen=True, eq=False)
class GreedyRule(ModelRule):
    """The most reward plus expected bias. Without a bias, that is the myopic rule."""

    bias: Bias | None = None

    def rank(self, dynamics: ModelDynamics, states: States, time: int) -> RankedActions:
        choices, outcomes = dynamics.expand(states, time)
        scores = look_ahead(dynamics, self.bias, outcomes, time, outcomes.first[choices.first])
        return RankedActions(dynamics, states, time, choices, scores, outcomes)

    def step_seconds(self, dynamics: ModelDynamics) -> float:
        seconds = 1e-6 + dynamics.call_seconds * dynamics.calls
        if not self.bias:
            return seconds
        basis = self.bias.basis
        terms = min(basis.size, 2 * count_terms(dynamics.varying, basis.polynomial.degree))
        each = 1e-9 * (12 + 0.25 * terms) + sum(f.call_seconds for f in basis.features)
        return (
            seconds
            + 1e-9 * basis.size * (1 + 0.25 * dynamics.targets / dynamics.pairs)
            + each * dynamics.targets
        )


class DirectRule(ModelRule):
    """Names an action outright. Nearer actions rank higher."""

    @abstractmethod
    def wanted(self, states: States, time: int) -> Floats:
        """The action for each state."""

    def rank(self, dynamics: ModelDynamics, states: States, time: int) -> RankedActions:
        choices = dynamics.choices(states, time)
        return RankedActions(
            dynamics, states, time, choices, choices.nearness(self.wanted(states, time))
        )


@dataclass(frozen=True, eq=False)
class ConstantRule(DirectRule):
    """One action, or the nearest where it is not allowed."""

    action: Floats

    def wanted(self, states: States, time: int) -> Floats:
        return np.tile(self.action, (len(states), 1))


class GivenRule(DirectRule):
    """A function of the user's. It is the model's `baseline` of that name, if it has one."""

    def __init__(self, function: StateFunction, baseline: str | None = None) -> None:
        self.function = function
        self.baseline = baseline

    @classmethod
    def of_baseline(cls, dynamics: ModelDynamics, name: str) -> GivenRule:
        """One of the model's baselines."""
        function = dynamics.model.baselines[name]
        place = f'the baseline "{name}"'
        return cls(StateFunction(place, function, dynamics, len(dynamics.form.kinds)), name)

    def rank(self, dynamics: ModelDynamics, states: States, time: int) -> RankedActions:
        """An action that `allowed` forbids gives way to the nearest. An unknown one is a fault."""
        wanted = self.wanted(states, time)
        choices = dynamics.choices(states, time)
        ranking = RankedActions(dynamics, states, time, choices, choices.nearness(wanted))
        nearest = ranking.actions()
        misses = np.flatnonzero(~_are_equal(nearest, wanted))
        if len(misses):  # One state for each action is enough.
            misses = misses[np.unique(wanted[misses], axis=0, return_index=True)[1]]
        for row in misses:
            offered = np.array(dynamics.interpreter.offered(tuple(states[row].tolist()), time))
            action, other = (dynamics.form.read(x[row].tolist()) for x in (wanted, nearest))
            place = f"{dynamics.model.name}, {dynamics.model.describe(states[row], time)}"
            if not _are_equal(offered.reshape(len(offered), -1), wanted[row]).any():
                raise InputError(
                    f"{place}: {self.function.place} takes the action {action}, which is not one "
                    f"of the model's. Keep to those, of which the nearest allowed is {other}."
                )
            dynamics.notices.setdefault(
                f"{self.function.place} is not allowed",
                f"In some states {self.function.place} takes an action that is not allowed. The "
                "nearest allowed one is taken there.",
            )
        return ranking

    def wanted(self, states: States, time: int) -> Floats:
        return self.function(states, time)

    def step_seconds(self, dynamics: ModelDynamics) -> float:
        return super().step_seconds(dynamics) + self.function.call_seconds


@dataclass(frozen=True, eq=False)
class TableRule(DirectRule):
    """`entries[step, state]` is a row of `menu`, or −1 where the state cannot occur at that step.

    Without a horizon there is one step.
    """

    index: StateSet
    menu: Floats
    entries: Indices

    def wanted(self, states: States, time: int) -> Floats:
        numbers = self.index.find(states)
        chosen = self.entries[time, numbers]
        for row in np.flatnonzero((numbers < 0) | (chosen < 0)):
            when = f" at time {time}" * (len(self.entries) > 1)
            raise InputError(
                f"The state {tuple(states[row].tolist())} cannot be reached from the start{when}, "
                "so this policy has no action for it. Solve a model that starts there."
            )
        return np.asarray(self.menu[chosen])

    def actions(self, dynamics: ModelDynamics, states: States, time: int) -> Floats:
        return self.wanted(states, time)


def _are_equal(actions: Floats, wanted: Floats) -> Flags:
    return np.asarray((np.abs(actions - wanted) <= _ROUNDING * (1 + np.abs(wanted))).all(axis=1))
