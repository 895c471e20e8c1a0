"""The features in which a model's bias is approximated: a polynomial, and the user's own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from adp.core.polynomial import Polynomial
from adp.errors import InputError
from adp.mdp.model.definition import check_function
from adp.mdp.model.dynamics import ModelDynamics, StateFunction
from adp.mdp.model.transitions import Outcomes, States
from adp.models.arrays import Floats, Ints

#: Batches of states, each with the number of its step, which is 0 without a horizon.
Sample = Sequence[tuple[States, int]]


@dataclass(frozen=True, eq=False)
class ModelBasis:
    """A polynomial of the state, and then the user's `features`, less `centre` and over `scale`.

    If it `is_timed`, the step's number is the polynomial's last variable, and each of the user's
    features also comes multiplied by it.
    """

    polynomial: Polynomial
    is_timed: bool
    features: tuple[StateFunction, ...]
    centre: Floats
    scale: Floats

    @classmethod
    def around(
        cls,
        sample: Sample,
        degree: int,
        features: tuple[StateFunction, ...],
        is_timed: bool,
    ) -> ModelBasis:
        """The basis that is standardised on a sample."""
        points = np.vstack([_points(states, time, is_timed) for states, time in sample])
        own = np.vstack([feature_columns(features, states, time) for states, time in sample])
        spread = own.std(axis=0)
        scale = np.where(spread > 1e-9 * np.abs(own).max(axis=0), spread, 1.0)
        polynomial = Polynomial.around(points, degree, saturates=True)
        return cls(polynomial, is_timed, features, own.mean(axis=0), scale)

    @property
    def size(self) -> int:
        """The number of features. The first is the constant."""
        return self.polynomial.size + len(self.centre) * (1 + self.is_timed)

    def matrix(self, states: States, time: int = 0) -> Floats:
        """A row of features for each state."""
        terms = self.polynomial.matrix(_points(states, time, self.is_timed))
        return np.hstack([terms, self._own(states, time)]) if self.features else terms

    def expected(self, outcomes: Outcomes, time: int = 0) -> Floats:
        """A row for each pair: the expected features of its next state, which is met at `time`."""
        points = _points(outcomes.targets, time, self.is_timed)
        terms = self.polynomial.sums(points, outcomes.first, outcomes.chances)
        if not self.features:
            return terms
        own = outcomes.chances[:, None] * self._own(outcomes.targets, time)
        return np.hstack([terms, np.add.reduceat(own, outcomes.first[:-1])])

    def values(
        self, weights: Floats, states: States, time: int = 0, groups: Ints | None = None
    ) -> Floats:
        """The weighted sum of the features in each state. `groups` is as for a `Polynomial`."""
        count = self.polynomial.size
        values = self.polynomial.values(
            weights[:count], _points(states, time, self.is_timed), groups
        )
        if self.features:
            values += np.einsum("ij,j->i", self._own(states, time), weights[count:])
        return values

    def _own(self, states: States, time: int) -> Floats:
        own: Floats = (feature_columns(self.features, states, time) - self.centre) / self.scale
        if not self.is_timed:
            return own
        standard_time = (time - self.polynomial.centre[-1]) / self.polynomial.scale[-1]
        return np.hstack([own, standard_time * own])


@dataclass(frozen=True, eq=False)
class Bias:
    """An estimate of what each state is worth."""

    basis: ModelBasis
    weights: Floats

    def towards(self, other: Bias, share: float) -> Bias:
        """The bias that lies this share of the way to another of the same basis."""
        return Bias(self.basis, self.weights + share * (other.weights - self.weights))


def feature_functions(
    dynamics: ModelDynamics, features: Sequence[Any]
) -> tuple[StateFunction, ...]:
    """The user's features, checked."""
    places = {f"features[{at}]": feature for at, feature in enumerate(features)}
    for place, feature in places.items():
        if faults := check_function(place, feature, ("state",), dynamics.model):
            raise InputError(*faults)
    return tuple(StateFunction(place, feature, dynamics) for place, feature in places.items())


def worth(
    dynamics: ModelDynamics,
    bias: Bias | None,
    states: States,
    time: int,
    groups: Ints | None = None,
) -> Floats:
    """What states are worth: at the horizon their final value, and before it the bias, if any."""
    if time == dynamics.model.horizon:
        return dynamics.final(states)
    return bias.basis.values(bias.weights, states, time, groups) if bias else np.zeros(len(states))


def look_ahead(
    dynamics: ModelDynamics,
    bias: Bias | None,
    outcomes: Outcomes,
    time: int,
    groups: Ints | None = None,
) -> Floats:
    """Each pair's reward at `time`, plus the discounted worth of where it leads.

    `groups` says where each state's targets begin, which spares much of a polynomial's work.
    """
    later = next_time(dynamics, time)
    if bias is None and later != dynamics.model.horizon:
        return outcomes.rewards
    onward = outcomes.mean(worth(dynamics, bias, outcomes.targets, later, groups))
    return outcomes.rewards + (dynamics.model.discount or 1.0) * onward


def next_time(dynamics: ModelDynamics, time: int) -> int:
    """Steps are counted only towards a horizon."""
    return time + 1 if dynamics.model.horizon else 0


def _points(states: States, time: int, is_timed: bool) -> States:
    return np.column_stack([states, np.full(len(states), time, np.int32)]) if is_timed else states


def feature_columns(features: tuple[StateFunction, ...], states: States, time: int) -> Floats:
    """A row for each state, of what the user's features give."""
    return np.hstack([np.empty((len(states), 0)), *(each(states, time) for each in features)])
