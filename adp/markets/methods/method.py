"""The choice of basis, of the states that it is fitted on, and of oracle."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

from adp.errors import InputError, check_choice

#: For each basis, the modules of this folder whose `PLUG_IN` is tried, in order.
PLUG_INS = {
    "auto": ("tabular", "clustered", "sampled"),
    "polynomial": ("boxed", "static", "sampled"),
    "ridge": ("boxed", "sampled"),
    "cluster": ("clustered", "sampled"),
    "neighbourhood": ("clustered", "static", "sampled"),
}
BASES = tuple(PLUG_INS)
STATES = ("auto", "box", "sampled")
ORACLES = ("auto", "gradient", "exhaustive")
RADII = (0.0, 1.0, 2.0, 4.0, 8.0, math.inf)

_DEFAULT_DEGREE, _HIGHEST_DEGREE = 2, 60
_WITH_DEGREE, _IN_A_BOX = ("polynomial", "neighbourhood"), ("polynomial", "ridge")


@dataclass(frozen=True)
class Method:
    """A basis with its degree and radii if it has any, the states of its LP, and their oracle."""

    basis: str = "auto"
    degree: int | None = None
    oracle: str = "auto"
    states: str = "auto"
    radii: tuple[float, ...] = RADII

    @classmethod
    def of(
        cls,
        basis: str = "auto",
        degree: int | None = None,
        oracle: str = "auto",
        states: str | None = "auto",
        radii: str | Sequence[float] | None = None,
    ) -> Method:
        """Check a request, and name the basis that its other options imply."""
        states = states or "auto"
        check_choice("basis", basis, BASES)
        check_choice("oracle", oracle, ORACLES)
        check_choice("states", states, STATES)
        if degree is not None and not (
            isinstance(degree, Integral) and 1 <= degree <= _HIGHEST_DEGREE
        ):
            raise InputError(
                f"The degree is {degree!r}. Give a whole number from 1 to {_HIGHEST_DEGREE}."
            )
        if basis == "auto":
            implied = (
                ("neighbourhood", radii is not None),
                ("polynomial", degree),
                ("ridge", oracle != "auto" or states == "box"),
                ("neighbourhood", states == "sampled"),
            )
            basis = next((name for name, is_implied in implied if is_implied), basis)
        if degree and basis not in _WITH_DEGREE:
            raise InputError(f"The {basis} basis has no degree. Leave out --degree.")
        if radii is not None and basis != "neighbourhood":
            raise InputError(f"The {basis} basis has no radii. Leave out --radii.")
        if oracle != "auto" and basis not in _IN_A_BOX:
            raise InputError(f"The {basis} basis has an oracle of its own. Leave out --oracle.")
        if oracle != "auto" and states == "sampled":
            raise InputError("Sampled states have an oracle of their own. Leave out --oracle.")
        if states == "box" and basis not in _IN_A_BOX:
            raise InputError(f"The {basis} basis is not fitted on a box. Leave out --states.")
        degree = int(degree or _DEFAULT_DEGREE) if basis in _WITH_DEGREE else None
        return cls(basis, degree, oracle, states, RADII if radii is None else _radii(radii))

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
