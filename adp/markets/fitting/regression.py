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

from adp.errors import InputError
from adp.markets.fitting.design import Design, design_of
from adp.markets.fitting.existence import check_slope_exists, no_estimate, step_rates
from adp.markets.fitting.forms import Line
from adp.markets.fitting.log import Sample
from adp.models.arrays import Floats

# Below this, the logarithm of a count understates the logarithm of its mean by over 5%.
_SMALL_COUNT = 10
# A logit curve this far under its ceiling cannot be told from an exponential one.
_MOST_HEADROOM = 20.0
_MOST_REFITS = 20


@dataclass(frozen=True, eq=False)
class Estimate:
    """A line, and its elasticity at the mean price with a standard error.

    `adjusted` holds each row's rate with the effect of the controls taken out.
    """

    line: Line
    method: str
    elasticity: float
    standard_error: float
    freedom: float
    first_stage_f: float | None
    ceiling_is_guess: bool
    adjusted: Floats


def estimate_where_selling(
    sample: Sample, kind: str, max_rate: float | None
) -> tuple[Estimate, Sample]:
    """The estimate, and the rows that it rests on.

    A linear curve stays at 0 beyond the price at which it gets there. Rows beyond say nothing of
    its slope, so they are left out, and the line is fitted again until that price settles.
    """
    selling = sample.prices[sample.quantities > 0]
    if kind != "linear" or len(selling) in (0, len(sample.prices)):
        return _estimate(sample, kind, max_rate), sample
    if np.ptp(selling) == 0 < np.ptp(sample.prices):
        raise no_estimate()
    kept = (selling.min() <= sample.prices) & (sample.prices <= selling.max())
    seen, found = set[bytes](), None
    while kept.tobytes() not in seen and len(seen) < _MOST_REFITS:
        seen.add(kept.tobytes())
        try:
            found = _estimate(sample.only(kept), kind, max_rate), sample.only(kept)
        except InputError:
            if found or kept.all():
                break
            kept = np.ones(len(kept), bool)
        else:
            kept = found[0].line.rates(sample.prices) > -1e-9 * sample.rates.max()
    return found or (_estimate(sample, kind, max_rate), sample)


def _estimate(sample: Sample, kind: str, max_rate: float | None) -> Estimate:
    """Fit one kind of curve. An `InputError` says why the sample cannot give one."""
    design, rates = design_of(sample, kind), sample.rates
    in_logs = kind in ("power", "exponential") and not _has_small_counts(sample.quantities)
    squares = in_logs or kind == "linear"
    link = families.links.Logit() if kind == "logit" else None
    family = families.Gaussian() if squares else families.Poisson(link, check_link=False)
    unit, is_free, is_guess = float(rates.mean()), False, False
    if not squares:
        full = (rates > 0) & (kind == "logit" and sample.ceiling is not None)
        check_slope_exists(design.matrix, (rates > 0) & ~full, full)
    if kind == "logit" and sample.ceiling and not max_rate:
        unit, family = sample.ceiling, families.Binomial()
    elif kind == "logit" and max_rate:
        if max_rate <= unit:
            raise InputError(
                f"the mean rate is {unit:g}, and a logit curve stays under --max-rate "
                f"({max_rate:g}). Raise it, or leave it out to have it estimated."
            )
        unit = max_rate
    elif kind == "logit":
        unit, is_free = _ceiling(rates, design, family)
        is_guess = not is_free
    most = 1.0 if isinstance(family, families.Binomial) else np.inf
    model = _fitted(
        np.log(rates / unit) if in_logs else np.minimum(rates / unit, most), design, family
    )
    if kind == "logit":
        given = unit if max_rate or sample.ceiling else None
        step = np.maximum(step_rates(sample, model.params[1] > 0, given) / unit, 1e-15)
        limit = family.deviance(model.model.endog, np.minimum(step, most - 1e-15), design.weights)
        if limit <= model.deviance + 1e-9 * len(rates):
            raise no_estimate()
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
    error, freedom = _standard_error(model, design, is_free, gradient.ravel())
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
        else "logistic regression"
        if isinstance(family, families.Binomial)
        else "Poisson regression",
        line(point).elasticity(price),
        error,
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


def _standard_error(
    model: Any, design: Design, has_free_ceiling: bool, gradient: Floats
) -> tuple[float, float]:
    """The error of a function of the first two parameters, and its degrees of freedom.

    A row pulls the fit towards itself by its leverage h, so its squared residual shows only 1 − h
    of its variance. The rest is taken from the pooled variance. The degrees of freedom are
    Satterthwaite's, as Bell and McCaffrey (2002) use them: few, when few rows carry the estimate.
    The library's own covariance would also take the ceiling and the first stage as known.
    """
    mean = model.mu
    scale = np.sqrt(design.weights / np.maximum(model.family.variance(mean), 1e-12))
    steepness = scale * model.family.link.inverse_deriv(design.matrix @ model.params)
    jacobian = design.matrix * steepness[:, None]
    if has_free_ceiling:
        jacobian = np.column_stack([jacobian, scale * mean])
    basis, sizes, turns = np.linalg.svd(jacobian, full_matrices=False)
    real = sizes > 1e-10 * sizes[0]
    basis, residuals = basis[:, real], scale * model.resid_response
    pulls, leverages = basis @ (turns[real, :2] @ gradient / sizes[real]), (basis**2).sum(axis=1)
    influence = pulls * residuals
    if design.exogenous is not None:
        first = design.exogenous @ (design.exogenous.T @ (pulls * steepness))
        influence += model.params[-1] * design.weights * design.matrix[:, -1] * first
    pooled = pulls**2 @ leverages / (len(mean) - basis.shape[1])
    shares = pulls**2 + pooled
    spread = shares**2 @ (1 - 2 * leverages) + ((basis.T @ (basis * shares[:, None])) ** 2).sum()
    freedom = (shares @ (1 - leverages)) ** 2 / spread if spread > 0 else 1.0
    return math.sqrt(influence @ influence + pooled * residuals @ residuals), max(freedom, 1.0)
