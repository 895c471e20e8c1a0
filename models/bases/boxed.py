"""Bases for the bias of a connected market whose queues stop at a cap.

A basis describes h(q) − d·q, the bias less its fluid part. On one link, that fixed part carries
the term −m·|z|/2 of a match cost. Features are scaled so that good weights are of the order of 1.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import Polynomial, chebyshev
from scipy.sparse import block_diag, csr_array, eye_array

from adp.models.arrays import Floats, Ints
from adp.models.bases.hall import ridge_sets
from adp.models.bases.ridges import Ridges
from adp.models.bases.splines import spline_knots, spline_values
from adp.models.dynamics.states import States, state_count, state_space
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.scales import Scales, scales
from adp.models.rows import NO_GAIN, Rows

_KNOT_RATIO = 1.4
_MOST_CONCAVITY_ROWS = 400
_ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class Basis(ABC):
    """The bias at a state is the sum of some entries of `table @ weights`, its levels."""

    fluid: FluidSolution
    cap: int
    table: csr_array

    @property
    def features(self) -> int:
        """The number of weights."""
        return int(self.table.shape[1])

    @cached_property
    def sizes(self) -> Scales:
        """The market's natural sizes. A gain of 1 in the LP stands for `sizes.loss`."""
        return scales(self.fluid)

    @abstractmethod
    def bias(self, weights: Floats, states: States) -> Floats:
        """The bias in every state."""

    @abstractmethod
    def entries(self, states: States, numbers: Ints) -> Ints:
        """The levels that make up the bias of each numbered state, along a new last axis."""

    def rows(
        self, states: States, origins: Ints, rates: Floats, targets: Ints, rewards: Floats
    ) -> Rows:
        """A row for each state of `origins`, which jumps to its `targets` at its `rates`."""
        entries = self.entries(states, np.column_stack([targets, origins]))
        flows = np.repeat(np.column_stack([rates, -rates.sum(axis=1)]), entries.shape[-1])
        starts = np.arange(len(origins) + 1) * entries.shape[1] * entries.shape[2]
        shape = (len(origins), self.table.shape[0])
        return self.level_rows(rewards, csr_array((flows, entries.ravel(), starts), shape=shape))

    def level_rows(self, rewards: Floats, flows: csr_array) -> Rows:
        """Rows from the net rate at which each level is entered."""
        drift = flows @ self.table
        drift.data[np.abs(drift.data) < _ROUNDING * self.sizes.loss] = 0.0
        drift.eliminate_zeros()
        return Rows.of(rewards / self.sizes.loss, drift / self.sizes.loss)


@dataclass(frozen=True, eq=False)
class TabularBasis(Basis):
    """One weight for each state."""

    def bias(self, weights: Floats, states: States) -> Floats:
        return np.asarray(self.table @ weights)

    def entries(self, states: States, numbers: Ints) -> Ints:
        return numbers[..., None]


@dataclass(frozen=True, eq=False)
class RidgeBasis(Basis):
    """Σ_S f_S(z_S). It is held concave at the levels `concave_at`."""

    ridges: Ridges
    concave_at: Ints

    def bias(self, weights: Floats, states: States) -> Floats:
        return self.ridges.total(self.table @ weights, states.queues)

    def entries(self, states: States, numbers: Ints) -> Ints:
        return self.ridges.levels(states.queues[numbers])

    def concavity_rows(self) -> Rows:
        """Rows that hold every f_S concave, as Lemma 3 says of the true bias on one link."""
        table = self.table
        concave_at = self.concave_at
        second = (table[concave_at + 1] - 2 * table[concave_at] + table[concave_at - 1]).tocsr()
        second.data[np.abs(second.data) < _ROUNDING * self.sizes.price] = 0.0
        second.eliminate_zeros()
        largest = abs(second).max(axis=1).toarray().ravel()
        return Rows.of(0.0, second[largest > 0] / largest[largest > 0, None], NO_GAIN)


def tabular_basis(fluid: FluidSolution, cap: int) -> TabularBasis:
    """The basis of the exact LP."""
    table = eye_array(state_count(fluid.market, cap), format="csr") * _height(scales(fluid), cap)
    return TabularBasis(fluid, cap, table)


def polynomial_basis(fluid: FluidSolution, cap: int, degree: int) -> RidgeBasis:
    """Powers of the signed queue on one link; on a network, powers of each queue (18).

    Chebyshev polynomials span the same functions, and keep the LP well conditioned.

    Args:
        fluid: The market's fluid solution, from `adp.fluid`.
        cap: The longest queue.
        degree: The highest power.

    Returns:
        The basis, for `bias_lp`.

    Example:
        >>> import adp, adp.models
        >>> adp.models.polynomial_basis(adp.fluid("link-linear"), cap=10, degree=4).features
        4
    """
    ridges = Ridges(fluid.market, state_space(fluid.market).axes, cap)
    count = int(ridges.highs[0] - ridges.lows[0]) + 1
    height = _height(scales(fluid), cap)
    # Higher powers add nothing on so few points.
    block = height * chebyshev.chebvander(np.linspace(-1, 1, count), min(degree, count - 1))[:, 1:]
    concave_at = np.linspace(1, count - 2, min(count - 2, _MOST_CONCAVITY_ROWS)).round()
    return _assembled(
        fluid, ridges, [(np.asarray(block), concave_at.astype(np.int64))] * len(ridges.sets)
    )


def plain_coefficients(basis: RidgeBasis, weights: Floats) -> Floats:
    """A polynomial bias as the coefficients of q, q², … for each type, or of z on one link."""
    fluid = basis.fluid
    ridges = basis.ridges
    rows = []
    own = weights.reshape(len(ridges.sets), -1) * _height(basis.sizes, basis.cap)
    for types, low, high, row in zip(ridges.sets, ridges.lows, ridges.highs, own, strict=True):
        series = chebyshev.Chebyshev([0, *row], domain=[low, high]).convert(kind=Polynomial).coef
        sides = fluid.market.sides[types]
        plain = np.pad(series, (0, len(row)))[1 : len(row) + 1] * sides[-1] ** np.arange(
            1, len(row) + 1
        )
        plain[0] += (fluid.duals[types] * sides).mean() * sides[-1]
        rows.append(plain)
    return np.array(rows)


def ridge_basis(fluid: FluidSolution, cap: int) -> RidgeBasis:
    """Splines of the imbalance of the market, its pools, its tightest Hall sets and its types.

    Args:
        fluid: The market's fluid solution, from `adp.fluid`.
        cap: The longest queue.

    Returns:
        The basis, for `bias_lp`.

    Example:
        >>> import adp, adp.models
        >>> adp.models.ridge_basis(adp.fluid("three-regions"), cap=3).cap
        3
    """
    ridges = Ridges(fluid.market, ridge_sets(fluid), cap)
    sizes = scales(fluid)
    blocks = []
    for low, high in zip(ridges.lows.tolist(), ridges.highs.tolist(), strict=True):
        knots = spline_knots(low, high, _KNOT_RATIO)
        block = spline_values(knots, low, high) * sizes.worth_at(knots)
        blocks.append((block, knots[1:] - low))
    return _assembled(fluid, ridges, blocks)


def _height(sizes: Scales, cap: int) -> float:
    """Roughly the size of the bias at the cap."""
    return sizes.price * cap * math.sqrt(max(1.0, cap / sizes.queue))


def _assembled(
    fluid: FluidSolution, ridges: Ridges, blocks: Sequence[tuple[Floats, Ints]]
) -> RidgeBasis:
    table = block_diag([csr_array(block) for block, _ in blocks], format="csr")
    firsts = ridges.zeros + ridges.lows
    concave_at = [first + own for first, (_, own) in zip(firsts, blocks, strict=True)]
    return RidgeBasis(fluid, ridges.cap, csr_array(table), ridges, np.concatenate(concave_at))
