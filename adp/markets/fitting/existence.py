"""Logs that a steeper curve always fits better, so that no estimate exists.

A regression still stops somewhere on such a log, with a narrow interval that means nothing.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import linprog

from adp.errors import InputError
from adp.markets.fitting.log import Observations
from adp.models.arrays import Flags, Floats

# An eigenvalue under this, for each row, is rounding.
_NO_SPREAD = 1e-11
# The price's column in the design.
_PRICE = 1


def check_slope_exists(matrix: Floats, inside: Flags, at_ceiling: Flags) -> None:
    """Raise if the price's coefficient can move without end, and no row be fitted worse.

    Rows that are `inside` must keep their fitted rate. The others may only move towards the
    ceiling or towards 0, wherever they lie (Santos Silva and Tenreyro, 2010).
    """
    if inside.all():
        return
    sizes, directions = eigh(matrix[inside].T @ matrix[inside])
    free = directions[:, sizes <= _NO_SPREAD * len(matrix)]
    if np.abs(free[_PRICE]).max(initial=0.0) < 1e-6:
        return
    outward = np.where(at_ceiling, -1.0, 1.0)[~inside, None] * (matrix[~inside] @ free)
    outward = np.unique(outward.round(9), axis=0)
    for sign in (1, -1):
        found = linprog(sign * free[_PRICE], outward, np.zeros(len(outward)), bounds=(-1, 1))
        if found.success and found.fun < -1e-6:
            raise no_estimate()


def step_rates(sample: Observations, is_rising: bool, ceiling: float | None) -> Floats:
    """The best fit that ever steeper logit curves approach: the ceiling, one price between, 0."""
    prices = -sample.prices if is_rising else sample.prices
    edge = prices[sample.quantities > 0].max()

    def mean(rows: Flags) -> float:
        return float(sample.quantities[rows].sum() / (sample.exposures[rows].sum() or 1))

    between = min(mean(prices == edge), ceiling or np.inf)
    if ceiling is None and between > (ceiling := mean(prices < edge)):
        ceiling = between = mean(prices <= edge)
    return np.where(prices < edge, ceiling or 0.0, np.where(prices == edge, between, 0.0))


def no_estimate() -> InputError:
    """The error for a log that shows a jump and no slope."""
    return InputError(
        "no estimate exists. The log shows a jump in the quantity and nothing of the way between, "
        "so a steeper curve always fits as well. Add rows at more prices at which something sells."
    )
