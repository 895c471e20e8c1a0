"""What every kind of policy provides, to be simulated, served and saved.

A rule's module also defines four steps, which `steps.py` compiles into the kernels. They are the
only implementation of the rule, so the policy that is served is the policy that was simulated.

    offer(arrays, memory, queues, k, chance) -> (rate, revenue_loss, link, partner)
        Type k's rate, the revenue which that rate gives up, and the match that an arrival would
        make at once (NO_LINK for none). `chance` is uniform on [0, 1).
    moved(arrays, memory, k, change)
        Queue k has changed: bring `memory` up to date.
    follow_up(arrays, queues) -> link
        The next match to make after an arrival or a departure, or NO_LINK.
    update_rates(arrays, memory, queues, board)
        The rates that `offer` gives, for all types at once. `steps.offer_each` will do.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from adp.models.arrays import Flags, Floats, Ints
from adp.models.market.fluid_solution import FluidSolution

NO_LINK = -1
UNBOUNDED = 2**62
_FIRST_KINDS = ("stepwise", "tabular", "listed", "ridge", "smoothed")

Memory = NDArray[np.int32]


@dataclass(frozen=True, eq=False)
class Rule(ABC):
    """Prices and matches for a market in which every connected part trades.

    A subclass names what a policy file holds of it in `stored`, vets that in `is_sound`, and is
    listed in `kinds.py`.
    """

    fluid: FluidSolution
    #: The rule's name in a file.
    kind: ClassVar[str]
    #: Each key in a file, with the field that it fills. Fields may be renamed; keys may not.
    stored: ClassVar[Mapping[str, str]]

    def to_data(self) -> dict[str, Any]:
        """What a policy file holds of the rule."""
        values = {key: getattr(self, name) for key, name in self.stored.items()}
        return {"kind": self.kind, **values}

    @classmethod
    def from_data(cls, fluid: FluidSolution, data: Mapping[str, Any]) -> Self:
        """The inverse of `to_data`, not yet vetted."""
        return cls(fluid, **{name: data[key] for key, name in cls.stored.items()})

    @property
    def file_version(self) -> int:
        """1 for the kinds that the first release knows, and so can read."""
        return 1 if self.kind in _FIRST_KINDS else 2

    @property
    @abstractmethod
    def arrays(self) -> tuple[Any, ...]:
        """The named tuple that the rule's steps read."""

    @property
    @abstractmethod
    def ceilings(self) -> Floats:
        """A rate that each type never exceeds."""

    @property
    @abstractmethod
    def buffers(self) -> Ints:
        """The queue at which each type closes, or UNBOUNDED."""

    @abstractmethod
    def is_sound(self) -> bool:
        """Whether the fields fit the market, so that the kernels stay within their arrays."""

    @property
    def memory_size(self) -> int:
        """How many integers the steps keep between events."""
        return 0

    @property
    def coupling(self) -> Flags | None:
        """The links through which types affect each other; None for all."""
        return None

    @property
    def is_enumerable(self) -> bool:
        """Whether the steps depend on the queues alone, so that the chain can be written out."""
        return self.memory_size == 0

    @property
    def is_greedy(self) -> bool:
        """Whether an arrival always matches if it can, so that no pair is ever left waiting."""
        return False

    @property
    def is_unstable(self) -> bool:
        """Whether some queue provably grows without limit."""
        return False

    @cached_property
    def blocks(self) -> Ints:
        """A label for each type, such that differently labelled types evolve independently."""
        return self.fluid.market.graph.components(self.coupling)


def holds_floats(array: object, *shape: int, least: float = -np.inf) -> bool:
    """Whether a stored field is an array of finite floats of this shape."""
    return (
        isinstance(array, np.ndarray)
        and array.dtype == np.float64
        and array.shape == shape
        and bool((np.isfinite(array) & (array >= least)).all())
    )


def holds_integers(array: object, length: int | None, least: int, most: int) -> bool:
    """Whether a stored field is a vector of whole numbers in this range."""
    return (
        isinstance(array, np.ndarray)
        and array.dtype == np.int64
        and array.ndim == 1
        and length in (None, len(array))
        and bool(((least <= array) & (array <= most)).all())
    )
