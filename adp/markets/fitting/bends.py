"""Numeric controls whose effect is no straight line, such as the hour or a zone's number.

What a line leaves of such an effect is blamed on the price. So each control is tested against ever
freer shapes. If any explains significantly more of the quantity, it takes the freest.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.interpolate import BSpline
from scipy.special import fdtrc

from adp.markets.fitting.design import new_directions
from adp.markets.fitting.forms import price_term
from adp.markets.fitting.log import Sample
from adp.models.arrays import Floats
from adp.models.limits import MAX_CELLS, MAX_LEVELS

_SIGNIFICANCE = 0.01
_SPLINE_PIECES = (1, 6, 24)
_SPARE_ROWS = 5
_NOTHING_LEFT = 1e-12


def with_bends(sample: Sample, kind: str) -> Sample:
    """The sample with more columns for each control that needs them, which it names in `bent`."""
    if not sample.numeric or len(sample.prices) < 2 * _SPARE_ROWS:
        return sample
    weights, rates = sample.exposures / sample.exposures.mean(), sample.rates
    if kind != "linear":
        rates = np.log(rates + rates[rates > 0].min(initial=rates.max() or 1) / 2 * (rates == 0))
    price = price_term(kind, sample.prices)
    known = np.full((len(rates), 1), len(rates) ** -0.5)
    given = np.column_stack([price, sample.controls, sample.instruments])
    known = np.column_stack([known, new_directions(given, known, weights)])
    rates = rates - np.average(rates, weights=weights)
    blocks = dict[str, Floats]()
    # One control's bend can hide another's, so each is asked again.
    for name in [*sample.numeric] * min(len(sample.numeric), 2):
        shapes = () if name in blocks else _shapes(sample.numeric[name])
        extras = [(shape, new_directions(shape, known, weights)) for shape in shapes]
        extras = [pair for pair in extras if 0 < pair[1].shape[1] <= _room(known)]
        if any(_matters(extra, known, rates, weights) for _, extra in extras):
            # Whatever a stiffer shape missed would again go to the price.
            blocks[name], extra = extras[-1]
            known = np.column_stack([known, extra])
    controls = np.column_stack([sample.controls, *blocks.values()])
    return replace(sample, controls=controls, bent=(*blocks,))


def _room(known: Floats) -> int:
    return int(known.shape[0] - known.shape[1] - _SPARE_ROWS)


def _matters(extra: Floats, known: Floats, rates: Floats, weights: Floats) -> bool:
    """The F test of the `extra` columns. All columns are orthonormal under the weights."""
    left = rates - known @ (known.T @ (weights * rates))
    before, gained = weights @ left**2, np.sum((extra.T @ (weights * left)) ** 2)
    if before <= _NOTHING_LEFT * (weights @ rates**2):
        return False
    added, spare = extra.shape[1], len(rates) - known.shape[1] - extra.shape[1]
    ratio = (gained / added) / (max(before - gained, _NOTHING_LEFT * before) / spare)
    return bool(fdtrc(added, spare, ratio) < _SIGNIFICANCE)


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
