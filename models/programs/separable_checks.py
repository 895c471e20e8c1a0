"""The moments at which a separable bias must satisfy Bellman's inequality, under each criterion."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, vstack

from adp.models.arrays import Floats, Ints
from adp.models.programs.separable_split import Split

#: In continuous time the bias is linear in time on this many pieces, or more if periods cut them.
_PIECES = 100


class Checks(NamedTuple):
    """The bias is a table h[a] at each of some `times`; that at a horizon is the final value.

    Check i has the residual T(`inner`[i] @ h) + `outer`[i] @ h, at the rates of `periods[i]`. The
    bound is `opening` × h[0] at the start, plus each check's greatest residual times its weight.
    Check i lies in the stretch of time that begins at `times[stretches[i]]`.
    """

    times: Floats
    inner: csr_array
    outer: csr_array
    weights: Floats
    periods: Ints
    stretches: Ints
    opening: float

    @classmethod
    def of(cls, split: Split) -> Checks:
        """The checks that the process's criterion and clock need."""
        process = split.process
        interest = split.interest
        if not process.horizon:
            one = csr_array(np.ones((1, 1)))
            first = np.zeros(1, np.int64)
            weight = np.array([1 / (interest * split.lag) if interest else 1.0])
            opening = 1 / split.lag if interest else 0.0
            return cls(np.zeros(1), one, -interest * one, weight, first, first, opening)
        if process.clock == "steps":
            times = np.arange(process.horizon + 1.0)
        else:
            times = np.union1d(np.linspace(0, process.horizon, _PIECES + 1), process.period_starts)
        stretches = np.arange(len(times) - 1)
        periods = np.searchsorted(process.period_starts, times[:-1], side="right") - 1
        earlier, later = (csr_array(eye_array(len(stretches), len(times), k=k)) for k in (0, 1))
        if process.clock == "steps":
            inner = split.lag * later
            weights = np.asarray(split.lag**stretches, np.float64)
            return cls(times, inner, inner - earlier, weights, periods, stretches, 1.0)
        # A piece's greatest residual is convex in time, so it lies below its chord.
        lengths = np.diff(times)
        nodes, node_weights = np.polynomial.legendre.leggauss(32)
        along = (nodes + 1) / 2
        worths = np.exp(-interest * (times[:-1, None] + lengths[:, None] * along)) * node_weights
        weights = np.concatenate([worths @ (1 - along), worths @ along]) * np.tile(lengths, 2) / 2
        inner = csr_array(vstack([earlier, later]))
        slope = diags_array(1 / lengths) @ (later - earlier)
        outer = csr_array(vstack([slope, slope])) - interest * inner
        return cls(times, inner, outer, weights, np.tile(periods, 2), np.tile(stretches, 2), 1.0)
