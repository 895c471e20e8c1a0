"""Polynomials in all the queues, with a user's own features, and the greedy rule of their bias."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from adp.errors import InputError
from adp.files.stored.document import digest
from adp.models.arrays import Floats, Ints
from adp.models.dynamics.process import Process
from adp.processes.box import box_size, possible
from adp.processes.features import Feature
from adp.processes.rule import Additive, Ramps, ScoreRule

MOST_FEATURES = 500
#: The most states times features for which a rule holds its bias as a table.
_MOST_TABULATED = 3e7


def check_size(process: Process, degree: int, own: int) -> None:
    """Refuse a basis whose LP would be too large."""
    size = len(process.queues)
    if process.horizon:
        raise InputError(
            f"{process.name}: the polynomial basis, with its features, oracles and states, does "
            'not depend on the time, so it cannot follow a horizon. Give the basis "separable".'
        )
    if (count := math.comb(size + degree, degree) - 1 + own) > MOST_FEATURES:
        raise InputError(
            f"{process.name}: degree {degree} in {size} queues makes {count:,} features, and the "
            f"limit is {MOST_FEATURES}. Give a lower degree, and the terms that matter as features."
        )


class ProcessBasis:
    """Every product of powers up to a total `degree`, and then the user's features.

    The powers are Chebyshev polynomials on the box `limits`, which keeps a high degree well
    conditioned. Each feature is divided by its entry of `scales`.
    """

    def __init__(self, process: Process, degree: int, own: Sequence[Feature], limits: Ints) -> None:
        self.process = process
        self.degree = degree
        self.limits = limits
        self._own = own
        queues = range(len(process.queues))
        terms = [t for n in range(degree) for t in combinations_with_replacement(queues, n + 1)]
        self._powers = np.array([np.bincount(term, minlength=len(queues)) for term in terms])
        self.size = len(terms) + len(own)
        self.scales = np.ones(self.size)

    def at(self, states: Ints) -> Floats:
        """The features in each state."""
        values = np.ones((self.size, len(states)))
        for k, limit in enumerate(self.limits):
            used = np.flatnonzero(self._powers[:, k])
            curves = chebvander(2 * states[:, k] / max(limit, 1) - 1, self.degree).T
            values[used] *= curves[self._powers[used, k]]
        for at, feature in enumerate(self._own, len(self._powers)):
            values[at] = feature.at(states)
        return np.asarray(values.T / self.scales)

    def fingerprint(self, states: Ints, unit: float) -> str:
        """Of all that gives stored weights their meaning in some states, in this unit of profit."""
        own = [feature.at(states) for feature in self._own]
        return digest(self.limits, self.scales, unit, *own)

    def changes(self, states: Ints, process: Process | None = None) -> Floats:
        """By state, jump and feature: what the jump adds, if it is possible in `process`."""
        process = process or self.process
        here = self.at(states)
        allowed = possible(process, states)
        changes = np.empty((len(states), len(process.jumps), self.size))
        for at, step in enumerate(process.steps):
            changes[:, at] = self.at(states + step * allowed[:, [at]]) - here
        return changes

    def restarts(self, states: Ints) -> Floats:
        """By state and feature: the drift that stands for the discount, if there is one."""
        if not (rate := self.process.criterion.restart_rate):
            return np.zeros((len(states), self.size))
        return rate * (self.at(self.process.start[None]) - self.at(states))

    def rule(self, weights: Floats, states: Ints) -> ScoreRule:
        """The greedy rule. It holds the bias as a table if the box is small.

        Otherwise it holds the additive scores nearest to the bias's own in `states`, which up to
        degree 2 are those scores.
        """
        process = self.process
        reach = np.minimum(self.limits + process.steps.max(axis=0).clip(0), process.tops)
        is_quadratic = self.degree <= 2 and not self._own
        if not is_quadratic and box_size(reach) * (self.size + 50) <= _MOST_TABULATED:
            grid = np.indices(reach + 1).reshape(len(reach), -1).T
            return ScoreRule.tabulated(
                process, (self.at(grid) @ weights).reshape(reach + 1), self.limits
            )
        if is_quadratic:
            corners = np.eye(len(reach) + 1, len(reach), -1, np.int64)
            here = self.at(corners)
            found = np.array([(self.at(corners + step) - here) @ weights for step in process.steps])
            return ScoreRule(Additive.affine(found[:, 0], (found[:, 1:] - found[:, :1]).T))
        ramps = Ramps(len(reach))
        scores = self.changes(states) @ weights
        lines = np.column_stack([np.ones(len(states)), states])
        design = np.hstack([lines, ramps.at(states)])
        # The ridge leaves to the straight part whatever it can explain.
        ridge = np.diag(np.repeat([1e-9, 1.0], [lines.shape[1], ramps.size]))
        fits = np.array(
            [
                np.linalg.solve(design[met].T @ design[met] + ridge, own[met] @ design[met])
                for own, met in zip(scores.T, possible(process, states).T, strict=True)
            ]
        ).T
        straight = Additive.affine(fits[0], fits[1 : lines.shape[1]])
        return ScoreRule(straight.plus(ramps.additive(fits[lines.shape[1] :])))
