"""Bases for a market of any size, and for unbounded queues.

The bias is d·q + Σ_S f_S(z_S), where z_S is the customers less the servers waiting in a set S.
Each f_S curves within a window, and is straight beyond it. Sets of one *kind*, such as the balls
of one radius, share their weights, so the LP stays small however large the market is:

    f_S(z + 1) − f_S(z) = unit_S · Σ_p weight_(kind, p) · shape_p((z + ½) / window_S).

With Λ and B a set's sums of fluid rates and of slopes dx/dd, and s its mean cost of waiting, its
imbalance is of the order σ = (Λ² / (s·B))^(1/3). The window is 3σ.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import cast

import numpy as np
from numpy.polynomial import chebyshev
from scipy.sparse import block_diag, coo_array, csr_array

from adp.models.arrays import Flags, Floats, Ints
from adp.models.bases.hall import ridge_sets
from adp.models.bases.neighbourhoods import Ball, balls
from adp.models.bases.sets import Sets
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.scales import sensitivities
from adp.models.rows import NO_GAIN, Rows

#: Maps points of [−1, 1] to a row of values for each.
Shapes = Callable[[Floats], Floats]

WINDOW_IN_SIGMAS = 3.0
_NARROWEST = 2
_WIDEST = 100_000
_MOST_ENTRIES = 4e6
#: The slope of f at the window's edge, in units, that the kinds start with between them.
_STARTING_SLOPE = 8.0
_KNOTS = (-1.0, -0.5, -0.2, -1e-9, 1e-9, 0.2, 0.5, 1.0)


@dataclass(frozen=True, eq=False)
class WindowedBasis:
    """`table @ weights` is the table of increments.

    The weights come in blocks, one for each kind or each set, in which `shapes` are combined.
    """

    fluid: FluidSolution
    sets: Sets
    windows: Ints
    #: A row for each set and a column for each block: how far the block moves the set's slope.
    slope_units: csr_array
    shapes: Shapes
    #: How far the worth of an arrival typically moves.
    price_scale: float

    @cached_property
    def table(self) -> csr_array:
        """Each entry's increment for each weight."""
        sets = self.sets
        slope_units = self.slope_units[self.sets.owners].tocoo()
        points = (2 * sets.imbalances - (sets.lows + sets.highs)[sets.owners]) / (
            sets.highs - sets.lows - 1
        )[sets.owners]
        values = self.shapes(np.clip(points, -1, 1))[slope_units.row] * slope_units.data[:, None]
        width = values.shape[1]
        columns = width * slope_units.col[:, None] + np.arange(width)
        places = (np.repeat(slope_units.row, width), columns.ravel())
        shape = (len(points), width * slope_units.shape[1])
        return csr_array(coo_array((values.ravel(), places), shape=shape))

    @property
    def features(self) -> int:
        """The number of weights."""
        return int(self.slope_units.shape[1] * self.shapes(np.zeros(1)).shape[1])

    @cached_property
    def start(self) -> Floats:
        """Quadratic weights of about the right size. Too steep is soon mended; too flat is not."""
        points = np.linspace(-1, 1, 201)
        level, line = np.linalg.lstsq(self.shapes(points), np.vander(points, 2, True))[0].T
        # A lone type's queue covers half of its window.
        one = np.asarray(self.slope_units.argmax(axis=0)).ravel()
        low, high = (ends[one, None] / self.windows[one, None] for ends in self._spans)
        return np.ravel(-_STARTING_SLOPE * ((high + low) * level + (high - low) * line) / 2)

    def concavity_rows(self) -> Rows:
        """Rows that hold the function of every block concave."""
        width = self.shapes(np.zeros(1)).shape[1]
        points = np.union1d(np.cos(np.linspace(0, np.pi, 5 * width + 1)).round(12), _KNOTS)
        rises = np.diff(self.shapes(points), axis=0)
        rises = rises[np.abs(rises).max(axis=1) > 1e-6]
        rises = np.unique((rises / np.abs(rises).max(axis=1, keepdims=True)).round(8), axis=0)
        return Rows.of(0.0, block_diag([csr_array(rises)] * self.slope_units.shape[1]), NO_GAIN)

    def untied(self, weights: Floats) -> tuple[WindowedBasis, Floats]:
        """The basis with a block of weights for each set, and its weights for the same bias."""
        totals = self.slope_units.sum(axis=1)
        own = (self.slope_units @ weights.reshape(self.slope_units.shape[1], -1)) / totals[:, None]
        slope_units = csr_array(block_diag(totals[:, None, None]))
        basis = WindowedBasis(
            self.fluid, self.sets, self.windows, slope_units, self.shapes, self.price_scale
        )
        return basis, own.ravel()

    @property
    def _spans(self) -> tuple[Ints, Ints]:
        return self.sets.lows + 1, self.sets.highs


def neighbourhood_basis(fluid: FluidSolution, degree: int, radii: Sequence[float]) -> WindowedBasis:
    """Polynomials of the imbalance in balls of these radii about each type.

    Radius 0 alone is the paper's basis (18). On one link every radius gives its polynomial in z.
    """
    radii = [math.inf] if fluid.market.is_link else radii
    shapes = cast("Shapes", partial(chebyshev.chebvander, deg=degree - 1))
    return windowed_basis(fluid, balls(fluid, radii, _price_scale(fluid)), shapes)


def windowed_ridge_basis(fluid: FluidSolution) -> WindowedBasis:
    """Splines of the imbalance in the ridge basis's sets. Those of about one size are a kind."""
    kinds: dict[int, list[Ball]] = {}
    for part in fluid.components:
        for own in ridge_sets(fluid.part(part)):
            size = -1 if len(own) == len(part) else math.ceil(math.log(len(own), 4))
            kinds.setdefault(size, []).append((part[own], part[own]))
    return windowed_basis(fluid, list(kinds.values()), _hats)


def _hats(points: Floats) -> Floats:
    return np.column_stack([np.interp(points, _KNOTS, unit) for unit in np.eye(len(_KNOTS))])


def _price_scale(fluid: FluidSolution) -> float:
    volume = fluid.rates.sum()
    slope = sensitivities(fluid).sum()
    by_cap = 2 * volume / (slope * (fluid.market.queue_cap or _WIDEST))
    by_cost = math.cbrt(fluid.waiting_costs.sum() * volume / slope**2)
    return float(max(by_cost, by_cap / len(fluid.rates) ** (2 / 3)))


def windowed_basis(fluid: FluidSolution, kinds: list[list[Ball]], shapes: Shapes) -> WindowedBasis:
    """The basis of any sets, given by kind, in which each function's slope mixes `shapes`.

    A set is given as its members, and those of them whose slopes set its unit: the same types,
    unless many sets overlap. Equal sets are merged. Lone servers and lone customers are kinds of
    their own.
    """
    sides = fluid.market.sides
    slopes = sensitivities(fluid)
    numbers: dict[tuple[int, ...], int] = {}
    blocks: dict[tuple[int, int], int] = {}
    terms = []
    for kind, found in enumerate(kinds):
        covered = np.bincount(np.concatenate([types for _, types in found]), minlength=len(sides))
        for members, types in found:
            number = numbers.setdefault(tuple(members.tolist()), len(numbers))
            side = int(sides[members[0]]) if len(members) == 1 else 0
            block = blocks.setdefault((-1 if side else kind, side), len(blocks))
            terms.append((number, block, (slopes[types] / covered[types]).sum() / len(kinds)))
    starts = np.cumsum([0, *map(len, numbers)])
    members = np.concatenate([*numbers])

    def total(values: Floats | Flags) -> Floats:
        return np.add.reduceat(values[members].astype(np.float64), starts[:-1])

    sizes = np.diff(starts)
    slope = total(slopes)
    volume = total(np.maximum(fluid.rates, 1e-6 * fluid.rates.mean()))
    waiting = np.maximum(total(fluid.waiting_costs) / sizes, 1e-300)
    room = sizes * (fluid.market.queue_cap or math.inf) / 2
    spans = WINDOW_IN_SIGMAS * np.minimum(np.cbrt(volume**2 / slope) / np.cbrt(waiting), room)
    spans = np.minimum(spans, min(_WIDEST, _MOST_ENTRIES / len(sizes)))
    windows = np.ceil(np.maximum(spans, _NARROWEST)).astype(np.int64)
    lows = np.where(total(sides < 0) > 0, -windows, 0) - 1
    sets = Sets(starts, members, lows, np.where(total(sides > 0) > 0, windows, 0))
    rows, columns, shares = map(np.array, zip(*terms, strict=True))
    slope_units = shares * (volume / slope**2 * windows / spans**2)[rows]
    matrix = csr_array(coo_array((slope_units, (rows, columns))))
    return WindowedBasis(fluid, sets, windows, matrix, shapes, _price_scale(fluid))
