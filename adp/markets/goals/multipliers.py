"""The search for the multipliers at which a policy just meets its goals.

The relaxed market's value is convex in the multipliers, and its gradient is the vector of the best
policy's slacks. So this is a quasi-Newton descent (BFGS) over multipliers of 0 or more, which with
one goal is the secant method. Convexity also says on which side of each trial the answer lies. That
bounds every step, and turns the search into bisection where a policy jumps.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from adp.models.arrays import Floats

#: Powell's damping: the curvature along a step falls to at most this share of the last estimate,
#: so that steps grow by at most its inverse where the slacks hardly respond.
_LEAST_CURVATURE = 0.2
#: Added to the curvature's diagonal, as a share of it, since goals may repeat each other.
_RIDGE = 1e-3


@dataclass(eq=False)
class MultiplierSearch:
    """Proposes multipliers, given the slacks that the earlier ones left.

    Attributes:
        curvature: The estimate of d slacks / d multipliers, which is positive definite.
        most: The largest multipliers to propose.
    """

    curvature: Floats
    most: Floats
    _trials: list[tuple[Floats, Floats]] = field(default_factory=list)

    def record(self, multipliers: Floats, slacks: Floats) -> None:
        """Learn from a trial."""
        if self._trials:
            last_multipliers, last_slacks = self._trials[-1]
            self._update(multipliers - last_multipliers, slacks - last_slacks)
        self._trials.append((multipliers, slacks))

    def forget(self) -> None:
        """Let only the last trial bound the next step, as noise in the others may mislead."""
        del self._trials[:-1]

    def propose(self, aims: Floats) -> Floats:
        """The multipliers to try next, for slacks of `aims` wherever a multiplier is positive."""
        here, slacks = self._trials[-1]
        step = np.minimum(self._newton_point(here, slacks - aims), self.most) - here
        # The answer y has (y − earlier) · (their slacks − aims) ≤ 0, for every earlier trial.
        reach = np.inf
        for earlier, theirs in self._trials[:-1]:
            room = (earlier - here) @ (theirs - aims)
            if (approach := step @ (theirs - aims)) > 0 and room > 0:
                reach = min(reach, float(room / approach))
        return here + step * (1.0 if reach > 1 else reach / 2)

    def _newton_point(self, here: Floats, gradient: Floats) -> Floats:
        """The least of the quadratic model over multipliers of 0 or more."""
        from scipy.linalg import cholesky, solve_triangular
        from scipy.optimize import nnls

        scales = np.sqrt(np.diag(self.curvature))
        model = self.curvature / np.outer(scales, scales) + _RIDGE * np.eye(len(here))
        factor = cholesky(model / (1 + _RIDGE))
        wanted = factor @ (scales * here) - solve_triangular(factor, gradient / scales, trans="T")
        return np.asarray(nnls(factor, wanted, maxiter=30 * len(here))[0] / scales)

    def _update(self, step: Floats, change: Floats) -> None:
        expected = self.curvature @ step
        if (modelled := step @ expected) <= 0:
            return
        if (seen := step @ change) < _LEAST_CURVATURE * modelled:
            share = (1 - _LEAST_CURVATURE) * modelled / (modelled - seen)
            change = share * change + (1 - share) * expected
        self.curvature = (
            self.curvature
            + np.outer(change, change) / (step @ change)
            - np.outer(expected, expected) / modelled
        )
