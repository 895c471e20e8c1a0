"""The regressors of a fit, scaled so that no choice of units can upset it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from statsmodels.regression.linear_model import WLS

from adp.errors import InputError
from adp.markets.fitting.forms import price_term
from adp.markets.fitting.log import Observations
from adp.models.arrays import Floats

# Variation under this share of a column's size is rounding.
_NOTHING_LEFT = 1e-7
# The rows beyond the number of parameters that an interval needs.
_SPARE_ROWS = 2


@dataclass(frozen=True, eq=False)
class Design:
    """Columns: 1, (price term − centre) / spread, the controls, and the first stage's residual.

    `exogenous` spans the first stage's regressors, orthonormally under `weights`.
    """

    matrix: Floats
    weights: Floats
    centre: float
    spread: float
    exogenous: Floats | None = None
    first_stage_f: float | None = None


def make_design(sample: Observations, kind: str) -> Design:
    """The design for a sample. An `InputError` says why the sample cannot give a curve."""
    weights = sample.weights
    term = price_term(kind, sample.prices)
    rows = len(term)
    ones = np.ones((rows, 1))
    constant = ones / np.sqrt(rows)
    controls = new_directions(sample.controls, constant, weights)
    known = np.column_stack([constant, controls])
    extra = new_directions(sample.instruments, known, weights)
    needed = known.shape[1] + 1 + extra.shape[1] + (kind == "logit") + _SPARE_ROWS
    if rows < needed:
        raise InputError(
            f"too few rows ({rows:,}, and this fit needs {needed:,}). Add rows, or use fewer "
            "controls or groups."
        )
    if np.ptp(sample.prices) <= _NOTHING_LEFT * np.abs(sample.prices).max():
        raise InputError(
            f"the price is always {sample.prices[0]:g}, so its effect cannot be seen. Use a log "
            "in which the price changes."
        )
    if np.ptp(sample.rates) <= _NOTHING_LEFT * sample.rates.max():
        raise InputError(
            f"the quantity is always {sample.quantities[0]:g}, or in step with the exposure. Check "
            "its column. A log of requests must also hold those that were declined."
        )
    centre = float(np.average(term, weights=weights))
    spread = float(np.sqrt(np.average((term - centre) ** 2, weights=weights)))
    price = (term - centre) / spread
    if not new_directions(price[:, None], known, weights).size:
        raise InputError(
            "no estimate exists, since the controls determine the price. Use a log in which the "
            "price also changes for other reasons, or drop a control that does not matter."
        )
    matrix = np.column_stack([ones, price, controls * np.sqrt(rows)])
    if not sample.instruments.size:
        return Design(matrix, weights, centre, spread)
    if np.linalg.norm(extra.T @ (weights * price)) < _NOTHING_LEFT * np.sqrt(rows):
        raise InputError(
            "the instruments say nothing about the price that the controls do not. Choose "
            "something that moves the price, such as a cost."
        )
    exogenous = np.column_stack([known, extra])
    first = WLS(price, exogenous, weights).fit(cov_type="HC1")
    if first.ssr < _NOTHING_LEFT**2 * rows:
        # The instruments set the price outright, as in an experiment: nothing needs correcting.
        return Design(matrix, weights, centre, spread)
    tested = slice(known.shape[1], None)
    effects = first.params[tested]
    covariance = first.cov_params()[tested, tested]
    strength = float(effects @ np.linalg.pinv(covariance) @ effects) / len(effects)
    matrix = np.column_stack([matrix, first.resid])
    return Design(matrix, weights, centre, spread, exogenous, strength)


def new_directions(columns: Floats, known: Floats, weights: Floats) -> Floats:
    """An orthonormal basis of what `columns` add to `known`; redundant columns drop out."""
    root = np.sqrt(weights)[:, None]
    varying = columns[:, np.ptp(columns, axis=0) > 0]
    scaled = root * (varying - varying.mean(axis=0))
    scaled /= np.linalg.norm(scaled, axis=0)
    scaled -= (root * known) @ ((root * known).T @ scaled)
    directions, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
    return np.asarray(directions[:, sizes > _NOTHING_LEFT] / root, np.float64)
