"""The oracle that visits every state, and so certifies."""

from __future__ import annotations

import numpy as np

from adp.core.generation.master import Candidate
from adp.core.generation.oracle import Separation
from adp.markets.exact.bellman import Bellman
from adp.models.arrays import Floats, Ints
from adp.models.bases.boxed import Basis

#: Rows a round, unless there are more weights. Each round visits every state, so many are taken.
_LEAST_ROWS = 40


class ExhaustiveOracle:
    """Computes T(q) everywhere. Its largest value bounds the capped market's profit."""

    def __init__(self, basis: Basis, bellman: Bellman) -> None:
        self._basis = basis
        self._bellman = bellman

    def separate(self, candidate: Candidate) -> Separation:
        """The best row of each stretch of states."""
        basis = self._basis
        bellman = self._bellman
        bias = basis.bias(candidate.weights, bellman.states)
        closure = bellman.close(bias)
        pricing = bellman.price(closure.values, bias)
        chosen = _peaks(pricing.gains, max(_LEAST_ROWS, basis.features))
        rows = basis.rows(bellman.states, chosen, *bellman.moves(chosen, closure, pricing))
        value = float(pricing.gains.max()) / basis.sizes.loss
        return Separation(rows, value, True, candidate.weights)


def _peaks(gains: Floats, count: int) -> Ints:
    """The largest gains overall lie side by side and give nearly one row, so spread the picks."""
    width = -(-len(gains) // count)
    padded = np.pad(gains, (0, -len(gains) % width), constant_values=-np.inf).reshape(-1, width)
    peaks: Ints = padded.argmax(axis=1) + width * np.arange(len(padded))
    return peaks
