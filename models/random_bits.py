"""Random numbers for kernels, made from a counter so that runs with one seed share their events."""

from __future__ import annotations

import numpy as np

from adp.models.compiled import inline, signed

_U = np.uint64


@inline
def mix(counter: np.uint64) -> np.uint64:
    """SplitMix64's scrambling of 64 bits."""
    bits = (counter ^ (counter >> _U(30))) * _U(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> _U(27))) * _U(0x94D049BB133111EB)
    return bits ^ (bits >> _U(31))


@inline
def random_bits(seed: np.uint64, tick: int) -> np.uint64:
    """The 64 random bits of one tick."""
    return mix(seed + _U(tick) * _U(0x9E3779B97F4A7C15))


@inline
def uniform(bits: np.uint64) -> float:
    """A number in [0, 1), scrambled so that the same bits can serve another draw."""
    return signed((bits * _U(0xD1342543DE82EF95)) >> _U(11)) * 2.0**-53
