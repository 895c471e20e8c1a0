"""Polynomials of several variables with all cross terms, evaluated at many points at once."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from adp.models.arrays import Floats, Ints
from adp.models.compiled import inline, kernel, unsigned

#: A row for each point, and a column for each variable.
Points = NDArray[Any]

#: A saturated variable approaches this many standard deviations. Terms above degree 2 use such
#: variables in a policy's bias, where a plain cubic would turn round outside the sample.
_SATURATION = 3.0
#: Points that the kernels take at once, in vector registers.
_LANES = 64


class _Terms(NamedTuple):
    """Term k is term `parents[k]` times variable `factors[k]`. Term 0 is the constant.

    Variables from the points' width on are the saturated ones. `shown` lists the terms that are
    features, and `rows` gives each term that is a parent its row of working space, or −1.
    """

    parents: Ints
    factors: Ints
    rows: Ints
    shown: Ints


@dataclass(frozen=True, eq=False)
class Polynomial:
    """The constant and all products of up to `degree` variables, in order of degree.

    Each variable is standardised, as (x − `centre`) / `scale`.
    """

    degree: int
    centre: Floats
    scale: Floats
    saturates: bool = False

    @classmethod
    def around(cls, points: Points, degree: int, saturates: bool = False) -> Polynomial:
        """The polynomial that is standardised on a sample."""
        spread = points.std(axis=0)
        # A whole number that hardly moved in the sample may yet move by 1.
        least = 1.0 if points.dtype.kind == "i" else np.where(spread > 0, 0.0, 1.0)
        return cls(degree, points.mean(axis=0), np.maximum(spread, least), saturates)

    @property
    def size(self) -> int:
        """The number of terms."""
        return count_terms(len(self.centre), self.degree)

    @property
    def stages(self) -> list[int]:
        """The number of terms up to each degree from 1."""
        return [count_terms(len(self.centre), degree) for degree in range(1, self.degree + 1)]

    def matrix(self, points: Points) -> Floats:
        """A row of terms for each point."""
        return self.sums(points, np.arange(len(points) + 1), np.ones(len(points)))

    def sums(self, points: Points, first: Ints, shares: Floats) -> Floats:
        """Row k sums the terms of points `first[k]` up to `first[k + 1]`, times their shares."""
        sums = np.zeros((len(first) - 1, self.size))
        _sum_terms(points, self.centre, self.scale, *self._terms, first, shares, self._work(), sums)
        return sums

    def values(self, weights: Floats, points: Points) -> Floats:
        """The weighted sum of the terms at each point."""
        terms = self._terms
        coefficients = np.zeros(len(terms.parents))
        coefficients[terms.shown] = weights
        values = np.empty(len(points))
        _horner(points, self.centre, self.scale, *terms[:3], coefficients, self._work(), values)
        return values

    @cached_property
    def _terms(self) -> _Terms:
        return _list_terms(len(self.centre), self.degree, self.saturates)

    def _work(self) -> Floats:
        return np.empty((2 * len(self.centre) + len(self._terms.parents)) * _LANES)


def count_terms(width: int, degree: int) -> int:
    """How many terms a polynomial of `width` variables has, with the constant."""
    return math.comb(width + degree, degree)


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
def _standardise(points: Points, first: int, centre: Floats, scale: Floats, work: Floats) -> int:
    """Fill the first rows of `work` with the variables of the next points, and count those."""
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
    points: Points,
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
    points: Points,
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
