"""Estimating volumes from the arrivals seen, against those that the forecast expected.

A type's volume is its side's level times a factor of its own. The level rests on many arrivals, so
it is followed quickly. A type's own factor is remembered for longer, and drawn towards 1 as far as
its arrivals are few (empirical Bayes, with a gamma prior whose spread is fitted to the side).
A difference that chance could explain is ignored, so a right forecast is left alone.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from adp.models.arrays import Floats, Ints

#: A difference within this many standard errors is put down to chance.
_STANDARD_ERRORS = 2.5
#: The limits of an estimate.
_VOLUMES = (0.02, 50.0)
#: Below about this many expected arrivals, a type says little about the spread of its side.
_FEW = 5.0


@dataclass(frozen=True, eq=False)
class Evidence:
    """By type: arrivals `seen`, and those `expected` at the forecast's volumes. Both fade."""

    seen: Floats
    expected: Floats

    def extend(self, seen: Floats, expected: Floats, kept: float) -> Evidence:
        """With a further stretch of time, and a share `kept` of what came before."""
        return Evidence(kept * self.seen + seen, kept * self.expected + expected)


def estimated_volumes(sides: Ints, lasting: Evidence, recent: Evidence) -> Floats:
    """Each type's volume as a multiple of the forecast's."""
    volumes = np.ones(len(sides))
    for side in (sides < 0, sides > 0):
        own = _shrink(lasting.seen[side], lasting.expected[side])
        volumes[side] = own * _level(recent.seen[side].sum(), float(own @ recent.expected[side]))
    return np.clip(volumes, *_VOLUMES)


def _level(seen: float, expected: float) -> float:
    """seen / expected, drawn to 1 by as much as Poisson noise could explain."""
    noise = _STANDARD_ERRORS**2 * max(seen, expected)
    if (seen - expected) ** 2 <= noise or expected <= 0:
        return 1.0
    return 1 + (seen / expected - 1) * (1 - noise / (seen - expected) ** 2)


def _shrink(seen: Floats, expected: Floats) -> Floats:
    """Each type's ratio, borrowing from the ratio of the totals."""
    level = _level(seen.sum(), expected.sum())
    if not seen.any() or not expected.any():
        return np.full(len(seen), level)
    # The method of moments: a count about `fair` has the variance fair + spread·fair².
    fair = expected * seen.sum() / expected.sum()
    weights = 1 / (fair + _FEW)
    chance = _STANDARD_ERRORS * math.sqrt(weights**2 @ (2 * fair**2 + fair))
    spread = (weights @ ((seen - fair) ** 2 - fair) - chance) / (weights @ fair**2)
    if spread <= 0:
        return np.full(len(seen), level)
    return np.asarray(level * (1 + spread * seen) / (1 + spread * fair))
