"""How much work a time limit buys.

The effort follows from the limit and the market, never from the machine's speed, so that a seed
gives the same result anywhere, unless the limit cuts the work short.
"""

from __future__ import annotations

import math

#: About the least that a default run takes on two ordinary cores.
_SECONDS_A_ROOT_TYPE = 2.0
_LEAST_SECONDS = 10.0
#: A run may take this many times that, on a slow machine or a market with long queues.
_MARGIN = 5.0
_LEAST_EFFORT = 0.01
_MOST_EFFORT = 20.0


def effort(types: int, time_limit: float | None) -> float:
    """The multiple of the default work for so many types. Below 1, the default could not finish."""
    if time_limit is None or math.isinf(time_limit):
        return 1.0
    ratio = time_limit / max(_SECONDS_A_ROOT_TYPE * math.sqrt(types), _LEAST_SECONDS)
    return max(ratio, _LEAST_EFFORT) if ratio < 1 else min(max(ratio / _MARGIN, 1), _MOST_EFFORT)
