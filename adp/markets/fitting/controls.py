"""Numeric controls whose effect is no straight line, such as the hour or a zone's number.

What a slope leaves of such an effect is put down to the price. So each control is tested against
ever freer shapes. If any explains significantly more of the quantity, the control takes the freest.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.interpolate import BSpline
from scipy.special import fdtrc

from adp.markets.fitting.design import new_directions
from adp.markets.fitting.forms import price_term
from adp.markets.fitting.log import Observations
from adp.models.arrays import Floats
from adp.models.limits import MAX_CELLS, MAX_LEVELS

_SIGNIFICANCE = 0.01
# One cubic, a piece for each part of the day, and a piece for each hour.
_SPLINE_PIECES = (1, 6, 24)
# The degrees of freedom that a shape must leave for the residuals.
_SPARE_ROWS = 5
# A residual sum of squares under this share of the total is rounding.
_NOTHING_LEFT = 1e-12


def add_control_shapes(sample: Observations, kind: str) -> Observations:
    """The sample with more columns for each control that needs them, named in `free_shapes`."""
    if not sample.numeric or len(sample.prices) < 2 * _SPARE_ROWS:
        return sample
    weights = sample.weights
    response = sample.rates if kind == "linear" else _log_rates(sample.rates)
    response = response - np.average(response, weights=weights)
    given = np.column_stack([price_term(kind, sample.prices), sample.controls, sample.instruments])
    constant = np.full((len(response), 1), len(response) ** -0.5)
    known = np.column_stack([constant, new_directions(given, constant, weights)])
    chosen = dict[str, Floats]()
    # One control's curvature can hide another's, so each is tested twice.
    for name in [*sample.numeric] * min(len(sample.numeric), 2):
        room = len(known) - known.shape[1] - _SPARE_ROWS
        shapes = () if name in chosen else _shapes(sample.numeric[name])
        extras = [(shape, new_directions(shape, known, weights)) for shape in shapes]
        extras = [(shape, extra) for shape, extra in extras if 0 < extra.shape[1] <= room]
        if any(_is_significant(extra, known, response, weights) for _, extra in extras):
            # Whatever a stiffer shape missed would again go to the price.
            chosen[name], extra = extras[-1]
            known = np.column_stack([known, extra])
    controls = np.column_stack([sample.controls, *chosen.values()])
    return replace(sample, controls=controls, free_shapes=tuple(chosen))


def _log_rates(rates: Floats) -> Floats:
    """A rate of 0 counts as half of the least other."""
    least = rates[rates > 0].min(initial=rates.max() or 1)
    return np.log(np.where(rates == 0, least / 2, rates))


def _is_significant(extra: Floats, known: Floats, response: Floats, weights: Floats) -> bool:
    """The F test of the `extra` columns. All columns are orthonormal under the weights."""
    residuals = response - known @ (known.T @ (weights * response))
    unexplained = weights @ residuals**2
    if unexplained <= _NOTHING_LEFT * (weights @ response**2):
        return False
    explained = np.sum((extra.T @ (weights * residuals)) ** 2)
    added = extra.shape[1]
    freedom = len(response) - known.shape[1] - added
    variance = max(unexplained - explained, _NOTHING_LEFT * unexplained) / freedom
    return bool(fdtrc(added, freedom, explained / added / variance) < _SIGNIFICANCE)


def _shapes(values: Floats) -> Iterator[Floats]:
    """Cubic splines with more and more pieces, then an effect for each value."""
    levels, codes = np.unique(values, return_inverse=True)
    most = min(MAX_LEVELS, MAX_CELLS // len(values), len(values) // 2)
    for pieces in _SPLINE_PIECES:
        if pieces + 3 <= min(most, len(levels) // 2):
            knots = np.pad(np.quantile(levels, np.linspace(0, 1, pieces + 1)), 3, "edge")
            yield BSpline.design_matrix(values, knots, 3).toarray()
    if 2 < len(levels) <= most:
        yield np.eye(len(levels))[codes]
