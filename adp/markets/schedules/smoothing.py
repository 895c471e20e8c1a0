"""How far randomness rounds off the fluid duals.

The fluid duals have a kink wherever a link comes into use, and a fitted policy's prices do not:
with random arrivals, a link with a little slack carries some flow. So when volumes change, a
policy's prices should move as the duals of a smoothed program do,

    min over d   Σ_k (C_k averaged over d_k ± σ) + σ·Σ_ij w_ij·exp(−slack_ij / σ),

in which a link carries the flow w·exp(−slack / σ).
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import spsolve

from adp.models.arrays import Floats
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.scales import sensitivities

#: w, as a share of the fluid rate at a link's thinner end.
_FLOW_AT_NO_SLACK = 0.2
#: Newton's method stops at a mean step of this share of the width, or after so many steps.
_TOLERANCE = 2e-3
_MOST_STEPS = 30


@lru_cache(maxsize=8)  # Every period of a schedule is measured from the same solution.
def smoothing_shift(fluid: FluidSolution, width: float) -> Floats:
    """The smoothed duals less the fluid ones, at σ = `width`, by Newton's method."""
    market = fluid.market
    curves = market.curves
    ends = market.graph.ends
    duals = fluid.duals.copy()
    least = 0.1 * sensitivities(fluid)
    rates = np.maximum(fluid.rates, 1e-6 * fluid.rates.mean())
    weights = _FLOW_AT_NO_SLACK * rates[ends].min(axis=1)
    links = np.arange(ends.size) // 2
    sums = coo_array((np.ones(ends.size), (links, ends.ravel()))).tocsr()
    for _ in range(_MOST_STEPS):
        flows = weights * np.exp(-(sums @ duals + market.match_costs) / width)
        arrivals, slopes = (
            (f(duals + width) - f(duals - width)) / (2 * width)
            for f in (curves.value, curves.response)
        )
        hessian = diags_array(np.maximum(slopes, least)) + sums.T @ (sums * flows[:, None] / width)
        step = np.clip(spsolve(hessian.tocsc(), arrivals - sums.T @ flows), -width, width)
        duals -= step
        if np.average(np.abs(step), weights=rates) < _TOLERANCE * width:
            break
    return np.asarray(duals - fluid.duals)
