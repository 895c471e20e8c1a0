"""The choice of basis and oracle."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral

from adp.models.errors import InputError, check_choice

BASES = ("auto", "polynomial", "ridge", "cluster")
ORACLES = ("auto", "gradient", "exhaustive")

_DEFAULT_DEGREE, _HIGHEST_DEGREE = 2, 60


@dataclass(frozen=True)
class Method:
    """A basis, its degree if it is the polynomial one, and an oracle."""

    basis: str = "auto"
    degree: int | None = None
    oracle: str = "auto"

    @classmethod
    def of(cls, basis: str = "auto", degree: int | None = None, oracle: str = "auto") -> Method:
        """Check a request. A degree implies the polynomial basis, and an oracle the ridge basis."""
        check_choice("basis", basis, BASES)
        check_choice("oracle", oracle, ORACLES)
        if degree is not None and not (
            isinstance(degree, Integral) and 1 <= degree <= _HIGHEST_DEGREE
        ):
            raise InputError(
                f"The degree is {degree!r}. Give a whole number from 1 to {_HIGHEST_DEGREE}."
            )
        if basis == "auto" and (degree or oracle != "auto"):
            basis = "polynomial" if degree else "ridge"
        if degree and basis != "polynomial":
            raise InputError(f"The {basis} basis has no degree. Leave out --degree.")
        if basis == "cluster" and oracle != "auto":
            raise InputError("The cluster basis has an oracle of its own. Leave out --oracle.")
        return cls(basis, int(degree or _DEFAULT_DEGREE) if basis == "polynomial" else None, oracle)

    @property
    def name(self) -> str:
        """The basis in words."""
        return f"degree-{self.degree} polynomial" if self.degree else self.basis
