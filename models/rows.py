"""The rows of a master LP, as arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, vstack

from adp.models.arrays import Flags, Floats, Ints

NO_GAIN = -1


@dataclass(frozen=True, eq=False)
class Rows:
    """Constraints `gain[part] ≥ reward + drift @ weights`, one for each state and action.

    `drift` holds the expected rate of change of each feature. A problem that splits into parts
    has a gain for each. A row whose part is NO_GAIN has 0 on the left: it shapes the weights.

    Args:
        reward: A float for each row. `Rows.of` takes plain lists and numbers instead of arrays.
        drift: A sparse matrix with a row for each, and a column for each feature.
        part: The index of each row's gain.

    Example:
        >>> from adp.toolkit import Rows
        >>> Rows.of(reward=[1, 0], drift=[[-1.0], [2.0]]).part.tolist()
        [0, 0]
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
