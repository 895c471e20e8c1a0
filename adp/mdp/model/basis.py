"""The features in which a bias is approximated: a polynomial of the state, and the user's own."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from adp.mdp.model.dynamics import StateFunction
from adp.mdp.model.transitions import Outcomes, States
from adp.models.arrays import Floats, Ints
from adp.models.compiled import inline, kernel, unsigned

#: A saturated variable approaches this many standard deviations. Terms above degree 2 use such
#: variables in a policy's bias, where a plain cubic would turn round outside the sample.
_SATURATION = 3.0
#: States that the kernels take at once, in vector registers.
_LANES = 64


class _Terms(NamedTuple):
    """Term k is term `parents[k]` times variable `factors[k]`. Term 0 is the constant.

    Variables from the state's width on are the saturated ones. `shown` lists the terms that are
    features, and `rows` gives each term that is a parent its row of working space, or −1.
    """

    parents: Ints
    factors: Ints
    rows: Ints
    shown: Ints


@dataclass(frozen=True, eq=False)
class Basis:
    """The constant, all products of up to `degree` variables, and then the user's `features`.

    Over a horizon the step's number is one more variable, and each of the user's features also
    comes multiplied by it. `centre` and `scale` standardise the variables and then those features.
    """

    degree: int
    features: tuple[StateFunction, ...]
    centre: Floats
    scale: Floats
    is_timed: bool
    saturates: bool

    @classmethod
    def around(
        cls,
        sample: Sequence[tuple[States, int]],
        degree: int,
        features: tuple[StateFunction, ...],
        is_timed: bool,
        saturates: bool = True,
    ) -> Basis:
        """The basis that is standardised on some batches of states, each with its time."""
        columns = np.vstack(
            [
                np.column_stack(
                    [_variables(states, time, is_timed), *(f(states, time) for f in features)]
                )
                for states, time in sample
            ]
        )
        spread = columns.std(axis=0)
        width = sample[0][0].shape[1] + is_timed
        # A variable that hardly moved in the sample may yet move by whole numbers.
        spread[:width] = np.maximum(spread[:width], 1.0)
        scale = np.where(spread > 1e-9 * np.abs(columns).max(axis=0), spread, 1.0)
        return cls(degree, features, columns.mean(axis=0), scale, is_timed, saturates)

    @property
    def name(self) -> str:
        """The basis in words."""
        parts = [f"degree {self.degree}"] * bool(self.degree) + ["your features"] * bool(self._own)
        return " and ".join(parts)

    @property
    def size(self) -> int:
        """The number of features."""
        return len(self._terms.shown) + self._own * (1 + self.is_timed)

    def matrix(self, states: States, time: int = 0) -> Floats:
        """A row of features for each state."""
        return self.means(np.arange(len(states) + 1), states, np.ones(len(states)), time)

    def expected(self, outcomes: Outcomes, time: int = 0) -> Floats:
        """A row for each pair: the expected features of its next state, which is met at `time`."""
        return self.means(outcomes.first, outcomes.targets, outcomes.chances, time)

    def means(self, first: Ints, states: States, shares: Floats, time: int) -> Floats:
        """Row k sums the features of states `first[k]` up to `first[k + 1]`, times their shares."""
        terms = self._terms
        sums = np.zeros((len(first) - 1, len(terms.shown)))
        work = np.empty((2 * self._width + len(terms.parents)) * _LANES)
        points = _variables(states, time, self.is_timed)
        _sum_terms(points, self.centre, self.scale, *terms, first, shares, work, sums)
        if not self._own:
            return sums
        adding = csr_array((shares, np.arange(len(shares)), first), (len(sums), len(shares)))
        return np.hstack([sums, adding @ self._own_columns(states, time)])

    def values(self, weights: Floats, states: States, time: int = 0) -> Floats:
        """The weighted sum of the features in each state."""
        terms = self._terms
        coefficients = np.zeros(len(terms.parents))
        coefficients[terms.shown] = weights[: len(terms.shown)]
        work = np.empty((2 * self._width + len(terms.parents)) * _LANES)
        values = np.empty(len(states))
        points = _variables(states, time, self.is_timed)
        _horner(points, self.centre, self.scale, *terms[:3], coefficients, work, values)
        if self._own:
            own = weights[len(terms.shown) :]
            values += np.einsum("ij,j->i", self._own_columns(states, time), own)
        return values

    @cached_property
    def _own(self) -> int:
        return sum(feature.width for feature in self.features)

    @cached_property
    def _width(self) -> int:
        return len(self.centre) - self._own

    @cached_property
    def _terms(self) -> _Terms:
        return _list_terms(self._width, self.degree, self.saturates)

    def _own_columns(self, states: States, time: int) -> Floats:
        width = self._width
        columns = np.hstack([feature(states, time) for feature in self.features])
        columns = (columns - self.centre[width:]) / self.scale[width:]
        if not self.is_timed:
            return np.asarray(columns)
        clock = (time - self.centre[width - 1]) / self.scale[width - 1]
        return np.hstack([columns, clock * columns])


def count_terms(width: int, degree: int) -> int:
    """How many terms a polynomial has, with the constant."""
    return math.comb(width + degree, degree)


def _variables(states: States, time: int, is_timed: bool) -> States:
    return np.column_stack([states, np.full(len(states), time, np.int32)]) if is_timed else states


@cache
def _list_terms(width: int, degree: int, saturates: bool) -> _Terms:
    numbers: dict[tuple[int, ...], int] = {(): 0}
    shown = [0]
    for power in range(1, degree + 1):
        first = width if saturates and power > 2 else 0
        for term in itertools.combinations_with_replacement(range(first, first + width), power):
            for length in range(1, power + 1):
                numbers.setdefault(term[:length], len(numbers))
            shown.append(numbers[term])
    parents = np.array([numbers[term[:-1]] for term in numbers])
    rows = np.full(len(numbers), -1)
    rows[np.unique(parents)] = np.arange(len(np.unique(parents)))
    factors = np.array([term[-1] if term else 0 for term in numbers])
    return _Terms(parents, factors, rows, np.array(shown))


@inline
def _standardise(points: States, first: int, centre: Floats, scale: Floats, work: Floats) -> int:
    """Fill the first rows of `work` with the variables of the next states, and count those."""
    count = min(_LANES, len(points) - first)
    width = points.shape[1]
    for column in range(width):
        plain = column * _LANES
        saturated = (width + column) * _LANES
        for lane in range(_LANES):
            work[unsigned(plain + lane)] = points[unsigned(first + min(lane, count - 1)), column]
        middle = centre[column]
        factor = 1 / scale[column]
        for lane in range(_LANES):
            z = (work[unsigned(plain + lane)] - middle) * factor
            work[unsigned(plain + lane)] = z
            work[unsigned(saturated + lane)] = z / math.sqrt(1 + z * z * (1 / _SATURATION**2))
    return count


@kernel
def _horner(
    points: States,
    centre: Floats,
    scale: Floats,
    parents: Ints,
    factors: Ints,
    rows: Ints,
    coefficients: Floats,
    work: Floats,
    values: Floats,
) -> None:
    """From the last term to the first, add each to its parent, times its factor."""
    sums = work[2 * points.shape[1] * _LANES :]
    for first in range(0, len(points), _LANES):
        count = _standardise(points, first, centre, scale, work)
        for term in range(len(rows)):
            if rows[term] >= 0:
                sums[rows[term] * _LANES :][:_LANES] = coefficients[term]
        for term in range(len(rows) - 1, 0, -1):
            parent = sums[rows[parents[term]] * _LANES :]
            factor = work[factors[term] * _LANES :]
            if rows[term] < 0:
                coefficient = coefficients[term]
                for lane in range(_LANES):
                    parent[lane] += coefficient * factor[lane]
            else:
                own = sums[rows[term] * _LANES :]
                for lane in range(_LANES):
                    parent[lane] += own[lane] * factor[lane]
        for lane in range(count):
            values[first + lane] = sums[lane]


@kernel
def _sum_terms(
    points: States,
    centre: Floats,
    scale: Floats,
    parents: Ints,
    factors: Ints,
    _rows: Ints,
    shown: Ints,
    starts: Ints,
    shares: Floats,
    work: Floats,
    sums: Floats,
) -> None:
    terms = work[2 * points.shape[1] * _LANES :]
    group = 0
    for first in range(0, len(points), _LANES):
        count = _standardise(points, first, centre, scale, work)
        for lane in range(_LANES):
            terms[lane] = shares[first + min(lane, count - 1)]
        for term in range(1, len(parents)):
            own = terms[term * _LANES :]
            parent = terms[parents[term] * _LANES :]
            factor = work[factors[term] * _LANES :]
            for lane in range(_LANES):
                own[lane] = parent[lane] * factor[lane]
        for lane in range(count):
            while first + lane >= starts[group + 1]:
                group += 1
            for feature in range(len(shown)):
                sums[group, feature] += terms[unsigned(shown[feature] * _LANES + lane)]
