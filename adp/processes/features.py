"""A user's own features of the queues, given as formulas or as Python functions."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from adp.errors import InputError
from adp.models.arrays import Floats, Ints
from adp.models.market.formula import evaluate, parse_feature

#: A function gets each queue's lengths as an array, by name, and returns an array.
FeatureLike = str | Callable[[Mapping[str, Floats]], Any]


@dataclass(frozen=True, eq=False)
class Feature:
    """One feature of the queues `names`. A formula is interpreted, and never run as Python."""

    given: FeatureLike
    names: tuple[str, ...]

    @property
    def label(self) -> str:
        """The formula, or the function's name."""
        given = self.given
        return given[:80] if isinstance(given, str) else getattr(given, "__name__", repr(given))

    def at(self, states: Ints) -> Floats:
        """Its value in each state."""
        queues = dict(zip(self.names, states.T.astype(np.float64), strict=True))
        try:
            with np.errstate(all="ignore"):
                given = self.given
                found = self._formula(given, queues) if isinstance(given, str) else given(queues)
            values = np.broadcast_to(np.asarray(found, np.float64), len(states))
        except InputError:
            raise
        except (TypeError, ValueError, KeyError, IndexError, AttributeError) as error:
            raise self._fault(
                f"it failed ({type(error).__name__}: {error}). It gets an array of lengths for "
                'each queue, as in `lambda q: np.minimum(q["jobs"], 3)`, and must return one array.'
            ) from error
        if not (sound := np.abs(values) < 1e150).all():
            state = ", ".join(map("{} = {}".format, self.names, states[np.argmin(sound)]))
            raise self._fault(
                f"it is undefined or too large at {state}. Make it finite for all queues, as "
                "log(1 + q) is."
            )
        return values

    def _fault(self, cause: str) -> InputError:
        return InputError(f'Feature "{self.label}": {cause}')

    def _formula(self, text: str, queues: Mapping[str, Floats]) -> Floats:
        try:
            return evaluate(parse_feature(text, self.names), *queues.values())
        except InputError as error:
            raise self._fault(str(error)) from None


def read_features(
    given: FeatureLike | Sequence[FeatureLike] | None, names: Sequence[str]
) -> list[Feature]:
    """The features, each tried on a few states."""
    listed = given if isinstance(given, list | tuple) else [] if given is None else [given]
    features = []
    for one in listed:
        one = one.given if isinstance(one, Feature) else one
        if not (isinstance(one, str) or callable(one)):
            raise InputError(f"A feature is {one!r}. Give a formula as text, or a function.")
        features.append(Feature(one, tuple(names)))
        features[-1].at(np.zeros((2, len(names)), np.int64))
    return features
