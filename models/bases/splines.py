"""Quadratic splines of an imbalance z, written through their increments f(z + 1) − f(z).

Each weight is the increment at one knot. Between knots the increment is linear, and beyond the
last it is constant. Knots stand at 0 and at −1, so f may have a kink at z = 0.
"""

from __future__ import annotations

import numpy as np

from adp.models.arrays import Floats, Ints


def spline_knots(low: int, high: int, ratio: float) -> Ints:
    """Knots for low ≤ z ≤ high that thin out geometrically, by `ratio`, away from 0."""

    def lengths(most: int) -> Ints:
        powers = ratio ** np.arange(np.log(max(most, 1)) / np.log(ratio))
        spaced = np.unique(np.append(np.rint(powers), most).astype(np.int64))
        return spaced[spaced > 0]

    return np.concatenate([-lengths(-low)[::-1], lengths(high) - 1])


def increments(knots: Ints, imbalances: Ints) -> Floats:
    """The matrix that maps the weights to f(z + 1) − f(z) at each imbalance."""
    return np.column_stack([np.interp(imbalances, knots, unit) for unit in np.eye(len(knots))])


def spline_values(knots: Ints, low: int, high: int) -> Floats:
    """The matrix that maps the weights to f(low), …, f(high), with f(0) = 0."""
    steps = increments(knots, np.arange(low, high))
    values = np.vstack([np.zeros(len(knots)), np.cumsum(steps, axis=0)])
    centred: Floats = values - values[-low]
    return centred
