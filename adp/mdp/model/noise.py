"""A model's noise, as a finite list of values with their chances."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from adp.errors import InputError

#: An endless distribution is cut where less than this chance lies beyond.
TAIL = 1e-12
#: Chances that miss 1 by no more than this are taken as rounded, and rescaled.
SUM_TOLERANCE = 1e-6
#: A chance such as 1 − 0.2 − 0.8 may fall this far below 0.
ROUNDING = 1e-12

#: Every expectation calls `step` once for each value.
_MOST_VALUES = 1_000_000


@dataclass(frozen=True)
class Noise:
    """Values of positive chance. `cuts` has a sentence for each distribution that was cut."""

    values: tuple[Any, ...]
    chances: tuple[float, ...]
    cuts: tuple[str, ...] = ()


def tabulate(noise: Any, place: str = "noise") -> Noise:
    """The table of a SciPy distribution, of a dict, or of a list of independent ones."""
    if noise is None:
        return Noise((None,), (1.0,))
    if isinstance(noise, Mapping):
        return _table(list(noise), list(noise.values()), place)
    if isinstance(noise, list | tuple) and noise:
        return _product([tabulate(part, f"{place}[{at}]") for at, part in enumerate(noise)], place)
    if is_distribution(noise):
        return _from_scipy(noise, place)
    raise InputError(
        f"{place} is {noise!r}. Give a discrete SciPy distribution such as poisson(5), a dict from "
        "value to chance such as {0: 0.3, 1: 0.7}, or a list of those."
    )


def is_distribution(noise: Any) -> bool:
    """Whether this is one of SciPy's. Some of them can be called, like a function."""
    return hasattr(noise, "cdf") and hasattr(noise, "support")


def fault_of_chances(values: Sequence[Any], chances: Sequence[Any]) -> str | None:
    """What keeps these from being a distribution, as a clause; None if nothing does."""
    if len(values) != len(chances):
        return f"there are {len(values)} values and {len(chances)} chances. Give one for each value"
    for value, chance in zip(values, chances, strict=True):
        if not (isinstance(chance, Real) and float(chance) >= -ROUNDING):
            return f"the noise {value!r} has the chance {chance!r}. Give a number from 0 to 1"
    if not abs((total := math.fsum(chances)) - 1) <= SUM_TOLERANCE:
        shown = ", ".join(map("{}: {:.6g}".format, values[:8], chances)) + ", ..." * (
            len(values) > 8
        )
        return f"the chances {{{shown}}} sum to {total:.9g}. Make them sum to 1"
    return None


def _table(values: list[Any], chances: list[Any], place: str, *cuts: str) -> Noise:
    if fault := fault_of_chances(values, chances):
        raise InputError(f"{place}: {fault}.")
    kept = [at for at, chance in enumerate(chances) if chance > 0]
    total = math.fsum(chances[at] for at in kept)
    return Noise(
        tuple(
            values[at].item() if isinstance(values[at], np.generic) else values[at] for at in kept
        ),
        tuple(float(chances[at] / total) for at in kept),
        cuts,
    )


def _product(parts: list[Noise], place: str) -> Noise:
    _check_size(math.prod(len(part.values) for part in parts), place)
    return Noise(
        tuple(itertools.product(*(part.values for part in parts))),
        tuple(map(math.prod, itertools.product(*(part.chances for part in parts)))),
        tuple(cut for part in parts for cut in part.cuts),
    )


def _from_scipy(distribution: Any, place: str) -> Noise:
    family = getattr(distribution, "dist", distribution)
    try:
        low, high = map(float, distribution.support())
    except TypeError:
        low = high = math.nan
    if math.isnan(low):
        raise InputError(f"{place}: the distribution lacks valid parameters, as in poisson(5).")
    if hasattr(family, "xk"):  # rv_discrete(values=...), whose values need not be whole.
        return _table(list(family.xk + int(low - family.xk[0])), list(family.pk), place)
    if not hasattr(distribution, "pmf") or not distribution.pmf(distribution.median()) > 0:
        raise InputError(
            f"{place}: the distribution is continuous. Give a discrete one, or a dict from some of "
            "its values to their chances."
        )
    middle = float(distribution.median())
    first = low if math.isfinite(low) else _cut(distribution.cdf, middle, -1, place)
    last = high if math.isfinite(high) else _cut(distribution.sf, middle, 1, place)
    _check_size(last - first + 1, place)
    values = first + np.arange(last - first + 1)
    chances = distribution.pmf(values)
    chances[0] = distribution.cdf(first)
    chances[-1] += distribution.sf(last)
    cut = (
        f"The endless distribution of {place} is cut to the values from {first:g} to {last:g}. "
        f"Each tail that is cut has a chance below {TAIL:g}, which is given to the nearest value."
    )
    whole = values.astype(int) if first.is_integer() else values
    return _table(whole.tolist(), chances.tolist(), place, *[cut] * math.isinf(high - low))


def _cut(tail: Any, middle: float, direction: int, place: str) -> float:
    """The first value from the middle whose `tail` is below TAIL."""
    reach = 16
    while not tail(middle + direction * reach) < TAIL:
        _check_size(reach := 2 * reach, place)
    values = middle + direction * np.arange(reach + 1)
    return float(values[np.argmax(tail(values) < TAIL)])


def _check_size(count: float, place: str) -> None:
    if count > _MOST_VALUES:
        raise InputError(
            f"{place} has over {_MOST_VALUES:,} values, and each expectation visits them all. "
            "Give a dict with fewer, by counting in larger units or by merging the rare ones."
        )
