"""What a method reports of its bound, beside the figure."""

from __future__ import annotations

from dataclasses import dataclass

from adp.models.arrays import Ints


@dataclass(frozen=True, eq=False)
class Proof:
    """The `details` of an attempt at a bound: the size of its LP or of its table.

    `capped_bound` holds only if the queues stop at `caps`, which are below their own.
    """

    rows: int
    capped_bound: float | None = None
    caps: Ints | None = None
