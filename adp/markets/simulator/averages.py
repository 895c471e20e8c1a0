"""Long-run averages of one run, or of a chain solved exactly, and estimates from several."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from adp.models.arrays import Floats, Ints


class Offers(NamedTuple):
    """Rows of rates offered to some `types`, each row for its share of the time. NaN is unknown."""

    types: Ints
    rates: Floats
    shares: Floats


@dataclass(frozen=True, eq=False)
class Averages:
    """By type, for each unit of time, but for `flows`, which is by link.

    `growth` is the change of the mean queues from one half of a run to the next. `waiting` holds
    the distributions of the number of servers, and of customers, waiting. `surges` is the sum of
    side·(own quote − fluid price) over those who leave; NaN unless their quotes were kept.
    """

    revenue_losses: Floats
    queues: Floats
    growth: Floats
    flows: Floats
    surges: Floats
    waiting: tuple[Floats, Floats]
    offers: tuple[Offers, ...]
    #: The queues at each snapshot of a simulation.
    states: NDArray[np.int32] | None = None
    arrivals: int = 0
    cut_short: bool = False


@dataclass(frozen=True, eq=False)
class Estimate:
    """Figures with their 95% half-widths, which are 0 where a figure is exact."""

    mean: Floats
    error: Floats

    @classmethod
    def of(cls, samples: Floats) -> Estimate:
        """From independent samples along the first axis."""
        count, offsets = len(samples), samples - samples[0]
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


def convolved(first: Floats, second: Floats) -> Floats:
    """The distribution of the sum of two independent counts, without its negligible tail."""
    both = np.convolve(first, second)
    return np.asarray(both[: np.flatnonzero(both > 1e-12)[-1] + 1], np.float64)
