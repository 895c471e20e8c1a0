"""What `check` says of a model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from adp.core.listed.problem import Description


@dataclass(frozen=True, repr=False, kw_only=True)
class ModelDescription(Description):
    """A model in which no fault was found.

    Attributes:
        states: How many can be reached; None if they are too many to list.
        extent: The range of each variable, in words.
        actions: The allowed actions of a state, on average.
        compiled: Whether it runs as machine code.
    """

    variables: tuple[str, ...]
    extent: str
    actions: float
    compiled: bool

    @property
    def summary(self) -> str:
        """The size, the criterion, and how the model runs."""
        size = (
            f"valid. {self.states:,} states ({self.extent})"
            if self.states
            else "no fault found in the states that were tried. Too many states to list"
        )
        how = "compiled" if self.compiled else "as Python"
        return (
            f"{self.name}: {size}, with {self.actions:,.3g} actions each on average; reward "
            f"{self.criterion.per}. It runs {how}."
        )

    def to_json(self) -> dict[str, Any]:
        """The description as plain data."""
        own = {"actions": self.actions, "compiled": self.compiled, "warnings": list(self.warnings)}
        return super().to_json() | {"variables": list(self.variables)} | own
