"""Long-run averages of one run, or of a chain solved exactly."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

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


def convolved(first: Floats, second: Floats) -> Floats:
    """The distribution of the sum of two independent counts, without its negligible tail."""
    both = np.convolve(first, second)
    return np.asarray(both[: np.flatnonzero(both > 1e-12)[-1] + 1], np.float64)
