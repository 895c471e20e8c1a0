"""Simulated figures with their 95% intervals, and differences between them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy.special import stdtrit

from adp.models.arrays import Floats


@dataclass(frozen=True, eq=False)
class Estimate:
    """Figures with their 95% half-widths, which are 0 where a figure is exact."""

    mean: Floats
    error: Floats

    @classmethod
    def of(cls, samples: Floats) -> Estimate:
        """From independent samples along the first axis."""
        count = len(samples)
        offsets = samples - samples[0]
        if count == 1:
            return cls(samples[0], np.zeros_like(samples[0]))
        spread = offsets.std(axis=0, ddof=1) / math.sqrt(count)
        return cls(samples[0] + offsets.mean(axis=0), stdtrit(count - 1, 0.975) * spread)

    @classmethod
    def ratio(cls, tops: Floats, bottoms: Floats) -> Estimate:
        """Of two means, with an interval by the delta method. NaN where the second is 0."""
        bottom = np.where(bottoms.any(axis=0), bottoms.mean(axis=0), np.nan)
        ratio = tops.mean(axis=0) / bottom
        return cls.of(ratio + (tops - ratio * bottoms) / bottom)

    def to_json(self) -> dict[str, Any]:
        """The figures as lists, with null for one that is undefined."""
        return {"mean": plain(self.mean), "error": plain(self.error)}


def plain(figures: Floats | float) -> Any:
    """Figures as JSON holds them: null where one is not finite."""
    return np.where(np.isfinite(figures), figures, None).tolist()  # type: ignore[call-overload]


class Earnings(Protocol):
    """A profit with its half-width, and the profit of each independent run if that is known."""

    @property
    def profit(self) -> float | None: ...
    @property
    def profit_error(self) -> float | None: ...
    @property
    def run_profits(self) -> Sequence[float]: ...


def difference(first: Earnings, second: Earnings) -> tuple[float, float]:
    """How much more the first earns than the second, with the half-width of that.

    Runs are paired by number. That is valid whatever their seeds, and where run n of both saw the
    same random numbers, it cancels the noise that they share.
    """
    if len(first.run_profits) == len(second.run_profits) > 1:
        error = float(Estimate.of(np.subtract(first.run_profits, second.run_profits)).error)
    else:
        error = math.hypot(first.profit_error or 0.0, second.profit_error or 0.0)
    return (first.profit or 0.0) - (second.profit or 0.0), error


def beats(first: Earnings, second: Earnings, tie: float) -> bool:
    """Whether the first earns more, by more than noise and the margin `tie` explain."""
    more, error = difference(first, second)
    return more > error + tie
