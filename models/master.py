"""The master LP (16, 17) over a basis, as a Pyomo model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csr_array, vstack

from adp.models.arrays import Flags, Floats, Ints

if TYPE_CHECKING:
    import pyomo.core as pyo

NO_GAIN = -1
DEFAULT_BOX = 1e4


@dataclass(frozen=True, eq=False)
class Rows:
    """Constraints `gain[part] ≥ reward + drift @ weights`, one for each state and action.

    `drift` holds the expected rate of change of each feature. A problem that splits into parts
    has a gain for each. A row whose part is NO_GAIN has 0 on the left: it shapes the weights.
    """

    reward: Floats
    drift: csr_array
    part: Ints

    @classmethod
    def of(cls, reward: Any, drift: Any, part: Any = 0) -> Rows:
        """Rows from lists or arrays, dense or sparse. Numbers stand for all rows."""
        matrix = csr_array(drift, dtype=np.float64)
        count = matrix.shape[0]
        rewards = np.broadcast_to(np.asarray(reward, np.float64), count)
        return cls(rewards, matrix, np.broadcast_to(np.asarray(part, np.int64), count))

    @classmethod
    def none(cls, features: int) -> Rows:
        """No rows."""
        return cls.of(0.0, csr_array((0, features)))

    @classmethod
    def joined(cls, blocks: Sequence[Rows]) -> Rows:
        """All the blocks' rows, in order."""
        return cls(
            np.concatenate([block.reward for block in blocks]),
            vstack([block.drift for block in blocks], format="csr"),
            np.concatenate([block.part for block in blocks]),
        )

    def __len__(self) -> int:
        return len(self.reward)

    def __getitem__(self, chosen: Flags | Ints) -> Rows:
        return Rows(self.reward[chosen], self.drift[chosen], self.part[chosen])

    def violations(self, weights: Floats, gains: Floats) -> Floats:
        """By how much each row's right side exceeds its left."""
        excess: Floats = self.reward + self.drift @ weights - np.append(gains, 0.0)[self.part]
        return excess


def master_lp(
    features: int, rows: Rows | None = None, parts: int = 1, box: float = DEFAULT_BOX
) -> pyo.ConcreteModel:
    """Build the master LP: the least total gain that satisfies `rows`, with |weight| ≤ `box`.

    The box is Algorithm 3's M. It keeps the LP bounded while rows are few.
    """
    import pyomo.core as pyo

    model = pyo.ConcreteModel(name="master")
    model.weight = pyo.Var(range(features), bounds=(-box, box))
    model.gain = pyo.Var(range(parts), bounds=(-box, None))
    model.total_gain = pyo.Objective(expr=pyo.quicksum(model.gain.values()), sense=pyo.minimize)
    model.row = pyo.ConstraintList()
    if rows is None:
        return model
    starts, columns, drifts = (
        array.tolist() for array in (rows.drift.indptr, rows.drift.indices, rows.drift.data)
    )
    for at, (reward, part) in enumerate(zip(rows.reward.tolist(), rows.part.tolist(), strict=True)):
        span = range(starts[at], starts[at + 1])
        drift = pyo.quicksum(drifts[entry] * model.weight[columns[entry]] for entry in span)
        if part != NO_GAIN:
            model.row.add(model.gain[part] - drift >= reward)
        elif len(span):
            model.row.add(-drift >= reward)
    return model
