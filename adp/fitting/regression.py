"""Estimating a curve from a sample.

Power and exponential curves are least squares on ln(rate), or Poisson regression where counts
are small. A linear curve is least squares on the rate, and a logit curve is Poisson regression
with a logistic mean. Instruments enter as a control function: the first stage's residual is one
more control, which for least squares is exactly two-stage least squares.
"""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.tools.numdiff import approx_fprime

from adp.fitting.design import Design, design_of
from adp.fitting.forms import Line
from adp.fitting.log import Sample
from adp.models.arrays import Floats
from adp.models.errors import InputError

# Below this, the logarithm of a count understates the logarithm of its mean by over 5%.
_SMALL_COUNT = 10
# A logit curve this far under its ceiling cannot be told from an exponential one.
_MOST_HEADROOM = 20.0


@dataclass(frozen=True, eq=False)
class Estimate:
    """A line, and its elasticity at the mean price with a standard error.

    `adjusted` holds each row's rate with the effect of the controls taken out.
    """

    line: Line
    method: str
    elasticity: float
    standard_error: float
    freedom: int
    first_stage_f: float | None
    ceiling_is_guess: bool
    adjusted: Floats


def estimate(sample: Sample, kind: str, max_rate: float | None) -> Estimate:
    """Fit one kind of curve. An `InputError` says why the sample cannot give one."""
    design, rates = design_of(sample, kind), sample.rates
    in_logs = kind in ("power", "exponential") and not _has_small_counts(sample.quantities)
    squares = in_logs or kind == "linear"
    link = families.links.Logit() if kind == "logit" else None
    family = families.Gaussian() if squares else families.Poisson(link, check_link=False)
    unit, is_free, is_guess = float(rates.mean()), False, False
    if kind == "logit" and max_rate:
        if max_rate <= unit:
            raise InputError(
                f"the mean rate is {unit:g}, and a logit curve stays under --max-rate "
                f"({max_rate:g}). Raise it, or leave it out to have it estimated."
            )
        unit = max_rate
    elif kind == "logit":
        unit, is_free = _ceiling(rates, design, family)
        is_guess = not is_free
    model = _fitted(np.log(rates / unit) if in_logs else rates / unit, design, family)
    if not (model.converged and np.isfinite(model.params).all()):
        raise InputError("the fit does not settle. Use fewer controls, or a linear curve.")
    first, slope = model.params[:2]
    effects = design.matrix[:, 2:] @ model.params[2:]
    if kind in ("power", "exponential"):
        # The mean of exp is not exp of the mean, and a market needs the mean rate (smearing).
        others = effects + (model.resid_response if in_logs else 0)
        first += math.log(unit * np.average(np.exp(others), weights=design.weights))
    price = float(np.average(sample.prices, weights=design.weights))

    def line(point: Floats) -> Line:
        level, step = map(float, point * (unit if kind == "linear" else 1))
        b = step / design.spread
        return Line(kind, level - b * design.centre, b, unit if kind == "logit" else 1.0)

    point = np.array([first, slope])
    gradient = approx_fprime(point, lambda at: line(at).elasticity(price), 1e-6, centered=True)
    influence, freedom = _influence(model, design, is_free)
    plain = line(point).rates(sample.prices)
    fitted = unit * (np.exp(model.mu) if in_logs else model.mu)
    if in_logs:
        fitted *= np.average(np.exp(model.resid_response), weights=design.weights)
    return Estimate(
        line(point),
        "least squares on logarithms"
        if in_logs
        else "least squares"
        if squares
        else "Poisson regression",
        line(point).elasticity(price),
        float(np.linalg.norm(influence[:, :2] @ gradient.ravel())),
        freedom,
        design.first_stage_f,
        is_guess,
        rates - fitted + plain if kind == "linear" else rates * plain / np.maximum(fitted, 1e-300),
    )


def _has_small_counts(quantities: Floats) -> bool:
    least = quantities.min()
    return bool(least == 0 or (least < _SMALL_COUNT and (quantities % 1 == 0).all()))


def _fitted(response: Floats, design: Design, family: Any) -> Any:
    start = np.zeros(design.matrix.shape[1])
    if isinstance(family.link, families.links.Logit):
        start[0] = family.link(min(float(response.mean()), 0.9))
    with warnings.catch_warnings():
        # They call an exact fit "perfect separation"; a real failure shows in the result.
        warnings.simplefilter("ignore")
        model = GLM(response, design.matrix, family, var_weights=design.weights)
        try:
            return model.fit(start, scale=1.0, tol=1e-10 * len(response))
        except (ValueError, np.linalg.LinAlgError):
            raise InputError(
                "the fit breaks down. Use fewer controls, or a linear curve."
            ) from None


def _ceiling(rates: Floats, design: Design, family: Any) -> tuple[float, bool]:
    """The logit curve's ceiling of least deviance, and whether the sample pins it down."""

    def deviance(log_ceiling: float) -> float:
        ceiling = math.exp(log_ceiling)
        try:
            return ceiling * float(_fitted(rates / ceiling, design, family).deviance)
        except InputError:
            return 1e300

    low, high = math.log(1.01 * rates.mean()), math.log(_MOST_HEADROOM * rates.max())
    grid = np.linspace(low, high, 8)
    best = int(np.argmin([deviance(point) for point in grid]))
    around = (grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)])
    found = minimize_scalar(deviance, bounds=around, method="bounded", options={"xatol": 1e-5})
    return math.exp(found.x), bool(found.x < high - 1e-3)


def _influence(model: Any, design: Design, has_free_ceiling: bool) -> tuple[Floats, int]:
    """Each row's pull on each parameter, whose squares add up to the robust (HC1) variance.

    The library's own covariance would take the ceiling and the first stage as known.
    """
    mean = model.mu
    steepness = model.family.link.inverse_deriv(design.matrix @ model.params)
    jacobian = design.matrix * steepness[:, None]
    if has_free_ceiling:
        jacobian = np.column_stack([jacobian, mean])
    weighted = jacobian * (design.weights / np.maximum(model.family.variance(mean), 1e-12))[:, None]
    scores = weighted * model.resid_response[:, None]
    if design.exogenous is not None:
        basis, residual = design.exogenous, design.matrix[:, -1]
        pull = model.params[-1] * basis.T @ (weighted * steepness[:, None])
        scores += (basis * (design.weights * residual)[:, None]) @ pull
    rows, freedom = len(mean), len(mean) - jacobian.shape[1]
    return scores @ np.linalg.pinv(weighted.T @ jacobian) * math.sqrt(rows / freedom), freedom
