"""The choice of basis, of the states that it is fitted on, and of oracle."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from adp.core.method import Request
from adp.errors import InputError

#: For each basis, the modules of this folder whose `PLUG_IN` is tried, in order.
PLUG_INS = {
    "auto": ("held_link", "tabular", "clustered", "sampled"),
    "polynomial": ("boxed", "static", "sampled"),
    "ridge": ("boxed", "sampled"),
    "cluster": ("clustered", "sampled"),
    "neighbourhood": ("clustered", "static", "sampled"),
}
BASES = tuple(PLUG_INS)
RADII = (0.0, 1.0, 2.0, 4.0, 8.0, math.inf)

GRADED_BASES = ("polynomial", "neighbourhood")

_DEFAULT_DEGREE = 2
_IN_A_BOX = ("polynomial", "ridge")


@dataclass(frozen=True)
class MarketRequest(Request):
    """A basis with its degree and radii if it has any, the states of its LP, and their oracle."""

    radii: tuple[float, ...] = RADII
    #: Whether to compute the sampled bound; None for wherever a certified gap remains.
    hindsight: bool | None = None
    #: False where only the policy is wanted, so that no method runs for its bound alone.
    bounds: bool = True

    @classmethod
    def of(
        cls,
        basis: str = "auto",
        degree: int | None = None,
        oracle: str = "auto",
        states: str | None = "auto",
        radii: str | Sequence[float] | None = None,
        hindsight: bool | None = None,
    ) -> MarketRequest:
        """Check a request, and name the basis that its other options imply."""
        states = states or "auto"
        Request(basis, degree, oracle, states).check(BASES)
        if basis == "auto":
            implied = (
                ("neighbourhood", radii is not None),
                ("polynomial", degree),
                ("ridge", oracle != "auto" or states == "box"),
                ("neighbourhood", states == "sampled"),
            )
            basis = next((name for name, is_implied in implied if is_implied), basis)
        if degree and basis not in GRADED_BASES:
            raise InputError(f"The {basis} basis has no degree. Leave out --degree.")
        if radii is not None and basis != "neighbourhood":
            raise InputError(f"The {basis} basis has no radii. Leave out --radii.")
        if oracle != "auto" and basis not in _IN_A_BOX:
            raise InputError(f"The {basis} basis has an oracle of its own. Leave out --oracle.")
        if states == "box" and basis not in _IN_A_BOX:
            raise InputError(f"The {basis} basis is not fitted on a box. Leave out --states.")
        degree = int(degree or _DEFAULT_DEGREE) if basis in GRADED_BASES else None
        return cls(
            basis, degree, oracle, states, (), RADII if radii is None else _radii(radii), hindsight
        )

    @property
    def name(self) -> str:
        """The basis of the policy, in words."""
        if self.degree:
            return f"degree-{self.degree} {self.basis}"
        return "neighbourhood" if self.basis in ("auto", "cluster") else self.basis

    @property
    def has_box(self) -> bool:
        """Whether the basis can be fitted on a box of states."""
        return self.basis in _IN_A_BOX

    @property
    def key(self) -> tuple[object, ...]:
        """What a checkpoint depends on. The options of the first release keep their key."""
        further = () if (self.states, self.radii) == ("auto", RADII) else (self.states, self.radii)
        return (self.basis, self.degree, self.oracle, *further)


def _radii(given: str | Sequence[float]) -> tuple[float, ...]:
    try:
        radii = sorted({*map(float, given.split(",") if isinstance(given, str) else given)})
    except (TypeError, ValueError):
        radii = []
    if not (radii and all(radius >= 0 for radius in radii)):
        raise InputError(f"The radii are {given!r}. Give numbers from 0 up, such as 0,1,2,inf.")
    return tuple(radii)
