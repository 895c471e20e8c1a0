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
from adp.markets.fitting.design import Design, make_design
from adp.markets.fitting.existence import check_slope_exists, no_estimate, step_rates
from adp.markets.fitting.forms import Relation
from adp.markets.fitting.log import Observations
from adp.models.arrays import Floats

# Below this, the logarithm of a count understates the logarithm of its mean by over 5%.
_SMALL_COUNT = 10
# A logit curve this far under its ceiling cannot be told from an exponential one.
_MOST_HEADROOM = 20.0
# The rows that a line keeps usually settle in two or three fits.
_MOST_REFITS = 20

_LINEAR = "least squares"
_IN_LOGS = "least squares on logarithms"
_LOGISTIC = "logistic regression"
_POISSON = "Poisson regression"


@dataclass(frozen=True, eq=False)
class Regression:
    """A relation, and its elasticity at the mean price with a standard error.

    `adjusted` holds each row's rate with the effect of the controls taken out.
    """

    relation: Relation
    method: str
    elasticity: float
    standard_error: float
    freedom: float
    first_stage_f: float | None
    ceiling_is_guess: bool
    adjusted: Floats


def estimate_where_selling(
    sample: Observations, kind: str, max_rate: float | None
) -> tuple[Regression, Observations]:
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
    seen = set[bytes]()
    found = None
    while kept.tobytes() not in seen and len(seen) < _MOST_REFITS:
        seen.add(kept.tobytes())
        try:
            found = _estimate(sample.select(kept), kind, max_rate), sample.select(kept)
        except InputError:
            if found or kept.all():
                break
            kept = np.ones(len(kept), bool)
        else:
            kept = found[0].relation.rates(sample.prices) > -1e-9 * sample.rates.max()
    return found or (_estimate(sample, kind, max_rate), sample)


def _estimate(sample: Observations, kind: str, max_rate: float | None) -> Regression:
    """Fit one kind of curve. An `InputError` says why the sample cannot give one."""
    design = make_design(sample, kind)
    rates = sample.rates
    method = _method(sample, kind, max_rate)
    family = _family(method, kind)
    if method in (_POISSON, _LOGISTIC):
        at_ceiling = (rates > 0) & (kind == "logit" and sample.ceiling is not None)
        check_slope_exists(design.matrix, (rates > 0) & ~at_ceiling, at_ceiling)
    # Rates are fitted as multiples of `unit`: a logit curve's ceiling, or else their mean.
    unit = float(rates.mean())
    is_ceiling_fitted = False
    given_ceiling = max_rate or sample.ceiling
    if kind == "logit":
        unit, is_ceiling_fitted = _find_ceiling(sample, design, family, max_rate)
    most = 1.0 if method == _LOGISTIC else np.inf
    response = np.log(rates / unit) if method == _IN_LOGS else np.minimum(rates / unit, most)
    model = _fit_glm(response, design, family)
    if kind == "logit":
        step = step_rates(sample, model.params[1] > 0, given_ceiling) / unit
        step_deviance = family.deviance(response, step.clip(1e-15, most - 1e-15), design.weights)
        if step_deviance <= model.deviance + 1e-9 * len(rates):
            raise no_estimate()
    if not (model.converged and np.isfinite(model.params).all()):
        raise InputError("the fit does not settle. Use fewer controls, or a linear curve.")

    point = model.params[:2].copy()
    fitted = unit * model.mu
    residuals = model.resid_response if method == _IN_LOGS else np.zeros(len(rates))
    if kind in ("power", "exponential"):
        # The mean of exp is not exp of the mean, and a market needs the mean rate (smearing).
        others = design.matrix[:, 2:] @ model.params[2:] + residuals
        point[0] += math.log(unit * np.average(np.exp(others), weights=design.weights))
    if method == _IN_LOGS:
        fitted = unit * np.exp(model.mu) * np.average(np.exp(residuals), weights=design.weights)
    price = float(np.average(sample.prices, weights=design.weights))

    def relation_at(point: Floats) -> Relation:
        level, step = map(float, point * (unit if kind == "linear" else 1))
        slope = step / design.spread
        return Relation(kind, level - slope * design.centre, slope, unit if kind == "logit" else 1)

    relation = relation_at(point)
    gradient = approx_fprime(point, lambda x: relation_at(x).elasticity(price), 1e-6, centered=True)
    error, freedom = _standard_error(model, design, is_ceiling_fitted, gradient.ravel())
    on_curve = relation.rates(sample.prices)
    if kind == "linear":
        adjusted = rates - fitted + on_curve
    else:
        adjusted = rates * on_curve / np.maximum(fitted, 1e-300)
    return Regression(
        relation=relation,
        method=method,
        elasticity=relation.elasticity(price),
        standard_error=error,
        freedom=freedom,
        first_stage_f=design.first_stage_f,
        ceiling_is_guess=kind == "logit" and not (given_ceiling or is_ceiling_fitted),
        adjusted=adjusted,
    )


def _method(sample: Observations, kind: str, max_rate: float | None) -> str:
    if kind == "linear":
        return _LINEAR
    if kind == "logit":
        return _LOGISTIC if sample.ceiling and not max_rate else _POISSON
    least = sample.quantities.min()
    are_counts = (sample.quantities % 1 == 0).all()
    return _POISSON if least == 0 or (least < _SMALL_COUNT and are_counts) else _IN_LOGS


def _family(method: str, kind: str) -> Any:
    if method == _POISSON:
        link = families.links.Logit() if kind == "logit" else None
        return families.Poisson(link, check_link=False)
    return families.Binomial() if method == _LOGISTIC else families.Gaussian()


def _fit_glm(response: Floats, design: Design, family: Any) -> Any:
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


def _find_ceiling(
    sample: Observations, design: Design, family: Any, max_rate: float | None
) -> tuple[float, bool]:
    """A logit curve's ceiling, given or of least deviance, and whether the fit pinned it down."""
    rates = sample.rates
    if max_rate and max_rate <= rates.mean():
        raise InputError(
            f"the mean rate is {rates.mean():g}, and a logit curve stays under --max-rate "
            f"({max_rate:g}). Raise it, or leave it out to have it estimated."
        )
    if given := max_rate or sample.ceiling:
        return given, False

    def deviance(log_ceiling: float) -> float:
        ceiling = math.exp(log_ceiling)
        try:
            return ceiling * float(_fit_glm(rates / ceiling, design, family).deviance)
        except InputError:
            return 1e300

    low = math.log(1.01 * rates.mean())
    high = math.log(_MOST_HEADROOM * rates.max())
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
    basis, sizes, rotation = np.linalg.svd(jacobian, full_matrices=False)
    is_real = sizes > 1e-10 * sizes[0]
    basis = basis[:, is_real]
    residuals = scale * model.resid_response
    leverages = (basis**2).sum(axis=1)
    # How far the function moves with each row's residual.
    pulls = basis @ (rotation[is_real, :2] @ gradient / sizes[is_real])
    influence = pulls * residuals
    if design.exogenous is not None:
        first = design.exogenous @ (design.exogenous.T @ (pulls * steepness))
        influence += model.params[-1] * design.weights * design.matrix[:, -1] * first
    pooled = pulls**2 @ leverages / (len(mean) - basis.shape[1])
    shares = pulls**2 + pooled
    spread = shares**2 @ (1 - 2 * leverages) + ((basis.T @ (basis * shares[:, None])) ** 2).sum()
    freedom = (shares @ (1 - leverages)) ** 2 / spread if spread > 0 else 1.0
    return math.sqrt(influence @ influence + pooled * residuals @ residuals), max(freedom, 1.0)
