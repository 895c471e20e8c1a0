"""The days that a log covers, apart from the stray dates that a wrong clock leaves in it."""

from __future__ import annotations

import numpy as np

from adp.models.arrays import Floats, Ints

# Time at either end is outside the period if trips come in it at under this share of their usual
# rate. Quiet nights run at about a tenth.
_LEAST_RATE = 0.05
_MOST_CUT = 0.1


def covered_days(counts: Ints, firsts: Floats, lasts: Floats) -> tuple[int, int]:
    """The indices of the first and last day to keep, given each day's trips and their span.

    Each end is placed where the trips kept most exceed those of the least rate. So a stray costs
    all the empty time that it would add, and the first minutes of a real day cost nothing.
    """
    after = np.cumsum(counts)
    before, total = after - counts, after[-1]
    ranks, times = (
        np.column_stack([before, after]).ravel(),
        np.column_stack([firsts, lasts]).ravel(),
    )
    early, late = np.interp([total / 4, 3 * total / 4], ranks, times)
    # Less than a day would take the rate of a rush hour for the usual one.
    least_rate = _LEAST_RATE * total / 2 / max(late - early, 24.0)
    heads = np.where(before <= _MOST_CUT * total, least_rate * firsts - before, -np.inf)
    tails = np.where(after >= (1 - _MOST_CUT) * total, after - least_rate * lasts, -np.inf)
    return int(heads.argmax()), int(tails.argmax())
