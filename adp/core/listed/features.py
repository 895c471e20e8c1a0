"""The features of listed states: the user's own, and then a polynomial in order of degree."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from adp.core.polynomial import Points, Polynomial
from adp.models.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Features:
    """Functions of the numbered states. The constant is left out, since the LP's gain is one.

    Attributes:
        points: The coordinates of each state.
        polynomial: The polynomial in them. Its degree may be 0.
        own: From the number of a step to the user's features, a row for each state.
        centre, scale: What standardises the user's features.
    """

    points: Points
    polynomial: Polynomial
    own: Callable[[int], Floats]
    centre: Floats
    scale: Floats

    @classmethod
    def around(
        cls, points: Points, typical: Ints, degree: int, own: Callable[[int], Floats]
    ) -> Features:
        """The features, standardised on some `typical` states."""
        everywhere = own(0)
        sample = everywhere[typical]
        scale = np.ones(sample.shape[1])
        for spread in (everywhere.std(axis=0), sample.std(axis=0)):
            scale = np.where(spread > 1e-9 * np.abs(sample).max(axis=0), spread, scale)
        polynomial = Polynomial.around(points[typical], degree)
        return cls(points, polynomial, own, sample.mean(axis=0), scale)

    @property
    def size(self) -> int:
        """The number of features."""
        return len(self.centre) + self.polynomial.size - 1

    def up_to(self, degree: int) -> Features:
        """The leading features, which end with the terms of this degree."""
        polynomial = Polynomial(degree, self.polynomial.centre, self.polynomial.scale)
        return Features(self.points, polynomial, self.own, self.centre, self.scale)

    def matrix(self, states: Ints, time: int) -> Floats:
        """A row of features for each of some states."""
        own = (self.own(time)[states] - self.centre) / self.scale
        return np.hstack([own, self.polynomial.matrix(self.points[states])[:, 1:]])

    def values(self, weights: Floats, time: int) -> Floats:
        """The weighted sum of the features in every state."""
        own, terms = np.split(weights, [len(self.centre)])
        values = self.polynomial.values(np.append(0.0, terms), self.points)
        if len(own):
            values += self.own(time) @ (own / self.scale) - self.centre @ (own / self.scale)
        return values
