"""A solver's answer."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]


class Status(StrEnum):
    """How a solve ended."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    TIME_LIMIT = "time_limit"
    FAILED = "failed"


@dataclass(frozen=True)
class Solution:
    """What a solve found. Every number is NaN unless the status is optimal.

    Attributes:
        status: "optimal", "infeasible", "unbounded" or "time_limit".
        objective: The objective's value, in the model's own sense.
        values: A value for each column.
        duals: For each row, d objective / d limit, whether the model minimises or maximises.
    """

    status: Status
    objective: float
    values: Floats
    duals: Floats
