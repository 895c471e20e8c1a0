"""Polynomials of several variables with all cross terms, evaluated at many points at once."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from adp.models.arrays import Flags, Floats, Ints
from adp.models.compiled import inline, kernel, unsigned

#: A row for each point, and a column for each variable.
Points = NDArray[Any]
#: The variables of a product, in order.
Term = tuple[int, ...]

#: A saturated variable approaches this many standard deviations. Terms above degree 2 use such
#: variables in a policy's bias, where a plain cubic would turn round outside the sample.
_SATURATION = 3.0
#: Points that the kernels take at once, in vector registers.
_LANES = 64
#: A group of fewer points would leave most of those idle.
_LEAST_GROUP = 16


class _Tree(NamedTuple):
    """Term k is term `parents[k]` times variable `factors[k]`. Term 0 is the constant.

    Variables from the points' width on are the saturated ones. `rows` gives each term that is a
    parent its row of working space, or −1. `columns` are those of the points that it reads.
    """

    parents: Ints
    factors: Ints
    rows: Ints
    columns: Ints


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

    def matrix(self, points: Points) -> Floats:
        """A row of terms for each point."""
        return self.sums(points, np.arange(len(points) + 1), np.ones(len(points)))

    def sums(self, points: Points, first: Ints, shares: Floats) -> Floats:
        """Row k sums the terms of points `first[k]` up to `first[k + 1]`, times their shares."""
        sums = np.zeros((len(first) - 1, self.size))
        tree, shown = _plant(*self._form)
        _sum_terms(points, self._frame, tree, shown, first, shares, self._work(tree), sums)
        return sums

    def values(self, weights: Floats, points: Points, first: Ints | None = None) -> Floats:
        """The weighted sum of the terms at each point.

        Points `first[k]` up to `first[k + 1]` may agree in most variables, as the next states of
        one state do. Those variables are then multiplied out once for the whole group.
        """
        tree, shown = _plant(*self._form)
        coefficients = np.zeros(len(tree.parents))
        coefficients[shown] = weights
        values = np.empty(len(points))
        work = self._work(tree)
        if first is not None and len(points) >= _LEAST_GROUP * (len(first) - 1):
            changes = np.zeros((np.diff(first).max(), points.shape[1]), bool)
            _mark_changes(points.ravel(), points.shape[1], first, changes.ravel())
            varies = changes.any(axis=0)
            inner, places = _prune(*self._form, tuple(np.flatnonzero(varies).tolist()))
            if 2 * len(inner.parents) < len(tree.parents):
                reduced = np.empty((len(first) - 1, len(inner.parents)))
                leaders = points[first[:-1]]
                _reduce(leaders, self._frame, tree, inner, places, coefficients, work, reduced)
                _horner(points, self._frame, inner, first, reduced, work, values)
                return values
        whole = np.array([0, len(points)])
        _horner(points, self._frame, tree, whole, coefficients[None], work, values)
        return values

    @property
    def _form(self) -> tuple[int, int, bool]:
        return len(self.centre), self.degree, self.saturates

    @cached_property
    def _frame(self) -> Floats:
        return np.array([self.centre, 1 / self.scale], np.float64)

    def _work(self, tree: _Tree) -> Floats:
        return np.empty(2 * (len(self.centre) + len(tree.parents)) * _LANES)


def count_terms(width: int, degree: int) -> int:
    """How many terms a polynomial of `width` variables has, with the constant."""
    return math.comb(width + degree, degree)


@cache
def _list_terms(width: int, degree: int, saturates: bool) -> tuple[list[Term], list[Term]]:
    """The terms that are features; and those with all the terms that they are built from."""
    shown: list[Term] = []
    for power in range(degree + 1):
        first = width if saturates and power > 2 else 0
        shown += itertools.combinations_with_replacement(range(first, first + width), power)
    built = dict.fromkeys(term[:length] for term in shown for length in range(len(term) + 1))
    return shown, list(built)


def _tree(terms: list[Term], wanted: list[Term], columns: Iterable[int]) -> tuple[_Tree, Ints]:
    """The tree of `terms`, and the numbers in it of those `wanted`."""
    numbers = {term: number for number, term in enumerate(dict.fromkeys(terms))}
    parents = np.array([numbers[term[:-1]] for term in numbers])
    rows = np.full(len(numbers), -1)
    rows[np.unique(parents)] = np.arange(len(np.unique(parents)))
    factors = np.array([term[-1] if term else 0 for term in numbers])
    tree = _Tree(parents, factors, rows, np.fromiter(columns, np.int64))
    return tree, np.array([numbers[term] for term in wanted])


@cache
def _plant(width: int, degree: int, saturates: bool) -> tuple[_Tree, Ints]:
    """The whole tree, and the numbers of the features in it."""
    shown, built = _list_terms(width, degree, saturates)
    return _tree(built, shown, range(width))


@lru_cache(256)
def _prune(width: int, degree: int, saturates: bool, kept: Term) -> tuple[_Tree, Ints]:
    """The tree of the variables `kept`, and what is left in it of each term of the whole tree."""
    built = _list_terms(width, degree, saturates)[1]
    left = [tuple(factor for factor in term if factor % width in kept) for term in built]
    return _tree(left, left, kept)


@inline
def _standardise(
    points: Points, first: int, end: int, frame: Floats, columns: Ints, work: Floats
) -> int:
    """Fill the first rows of `work` with the variables of the next points, and count those."""
    count = min(_LANES, end - first)
    for column in columns:
        plain = work[column * _LANES :]
        saturated = work[(points.shape[1] + column) * _LANES :]
        for lane in range(count):
            plain[lane] = points[unsigned(first + lane), unsigned(column)]
        for lane in range(count, _LANES):
            plain[lane] = 0.0
        middle = frame[0, column]
        factor = frame[1, column]
        for lane in range(_LANES):
            z = (plain[lane] - middle) * factor
            plain[lane] = z
            saturated[lane] = z / math.sqrt(1 + z * z * (1 / _SATURATION**2))
    return count


@inline
def _multiply_out(tree: _Tree, work: Floats, terms: Floats) -> None:
    """From the first row of `terms` on, fill in each term's."""
    for term in range(1, len(tree.parents)):
        own = terms[term * _LANES :]
        parent = terms[tree.parents[term] * _LANES :]
        factor = work[tree.factors[term] * _LANES :]
        for lane in range(_LANES):
            own[lane] = parent[lane] * factor[lane]


@kernel
def _mark_changes(numbers: Points, width: int, starts: Ints, changes: Flags) -> None:
    """Mark each place at which, in some group, a point's number differs from the next point's."""
    for group in range(len(starts) - 1):
        own = numbers[starts[group] * width :]
        following = own[width:]
        for at in range((starts[group + 1] - starts[group] - 1) * width):
            changes[unsigned(at)] |= own[unsigned(at)] != following[unsigned(at)]


@kernel
def _reduce(
    points: Points,
    frame: Floats,
    tree: _Tree,
    inner: _Tree,
    places: Ints,
    coefficients: Floats,
    work: Floats,
    reduced: Floats,
) -> None:
    """For each point, the coefficients of the `inner` tree once the other variables are fixed."""
    width = points.shape[1]
    terms = work[2 * width * _LANES :]
    sums = terms[len(places) * _LANES :]
    for first in range(0, len(points), _LANES):
        count = _standardise(points, first, len(points), frame, tree.columns, work)
        for column in inner.columns:
            work[column * _LANES :][:_LANES] = 1.0
            work[(width + column) * _LANES :][:_LANES] = 1.0
        terms[:_LANES] = 1.0
        _multiply_out(tree, work, terms)
        sums[: len(inner.parents) * _LANES] = 0.0
        for term in range(len(places)):
            own = terms[term * _LANES :]
            total = sums[places[term] * _LANES :]
            coefficient = coefficients[term]
            for lane in range(_LANES):
                total[lane] += coefficient * own[lane]
        for lane in range(count):
            for term in range(len(inner.parents)):
                reduced[first + lane, term] = sums[term * _LANES + lane]


@kernel
def _horner(
    points: Points,
    frame: Floats,
    tree: _Tree,
    starts: Ints,
    coefficients: Floats,
    work: Floats,
    values: Floats,
) -> None:
    """From the last term to the first, add each to its parent, times its factor.

    Each group of points, from one of `starts` to the next, has its own row of `coefficients`.
    """
    parents, factors, rows, columns = tree
    sums = work[2 * points.shape[1] * _LANES :]
    for group in range(len(starts) - 1):
        for first in range(starts[group], starts[group + 1], _LANES):
            count = _standardise(points, first, starts[group + 1], frame, columns, work)
            for term in range(len(rows)):
                if rows[term] >= 0:
                    own = sums[rows[term] * _LANES :]
                    coefficient = coefficients[group, term]
                    for lane in range(_LANES):
                        own[lane] = coefficient
            for term in range(len(rows) - 1, 0, -1):
                parent = sums[rows[parents[term]] * _LANES :]
                factor = work[factors[term] * _LANES :]
                if rows[term] < 0:
                    coefficient = coefficients[group, term]
                    for lane in range(_LANES):
                        parent[lane] += coefficient * factor[lane]
                else:
                    own = sums[rows[term] * _LANES :]
                    for lane in range(_LANES):
                        parent[lane] += own[lane] * factor[lane]
            for lane in range(count):
                values[unsigned(first + lane)] = sums[lane]


@kernel
def _sum_terms(
    points: Points,
    frame: Floats,
    tree: _Tree,
    shown: Ints,
    starts: Ints,
    shares: Floats,
    work: Floats,
    sums: Floats,
) -> None:
    terms = work[2 * points.shape[1] * _LANES :]
    group = 0
    for first in range(0, len(points), _LANES):
        count = _standardise(points, first, len(points), frame, tree.columns, work)
        for lane in range(_LANES):
            terms[lane] = shares[first + min(lane, count - 1)]
        _multiply_out(tree, work, terms)
        for lane in range(count):
            while first + lane >= starts[group + 1]:
                group += 1
            for feature in range(len(shown)):
                sums[group, feature] += terms[unsigned(shown[feature] * _LANES + lane)]
