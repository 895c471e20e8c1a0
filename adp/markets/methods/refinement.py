"""A weight for each set, by Gauss-Newton steps on the variance of T over sampled states.

At the optimum T is the same in every state. Each set gets a quadratic weight of its own, and each
type a linear one, which moves its price without a standing queue.

The noise in T grows with the market, so each region is fitted to its own part of T: the losses of
its types, and its share of each set's drift. For a whole connected part that is exact. It also
keeps the equations small, and the time in proportion to the market.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from adp.markets.oracles.sampled import States, best_actions, bias_changes
from adp.markets.policies.rules.neighbourhood import JOIN, LEAVE, NeighbourhoodRule
from adp.models.arrays import Floats, Ints
from adp.models.bases.regions import regions
from adp.models.bases.windowed import WindowedBasis
from adp.models.market.graph import groups

_MOST_TYPES_A_REGION = 100
_ENTRIES_AT_ONCE, _LEAST_STATES_AT_ONCE = 400_000, 250
_RIDGE, _LEAST_RIDGE = 0.005, 1e-6
#: In heights: the longest step, and the least fall in a lone type's slope across its window.
_LONGEST_STEP, _LEAST_BEND = 4.0, 0.3
_MOST_SOLVES = 8

#: For each region, the products of T's derivatives with each other and, in a last row, with T.
Moments = list[Floats]


@dataclass(frozen=True, eq=False)
class Refinement:
    """Changes to a rule of a basis. A point holds a weight for each set, then one for each type."""

    basis: WindowedBasis
    start: NeighbourhoodRule

    @property
    def origin(self) -> Floats:
        """The point that changes nothing."""
        return np.zeros(len(self._units))

    def rule(self, point: Floats) -> NeighbourhoodRule:
        """The rule at a point."""
        bends, tilts = np.split(point * self._units, [len(self.basis.sets)])
        increments = self.start.increments + bends[self.basis.sets.owners] * self._line
        return replace(self.start, increments=increments, tilts=self.start.tilts + tilts)

    def moments(self, point: Floats, states: States) -> Moments:
        """The normal equations from these states."""
        rule, totals = self.rule(point), [np.zeros(())] * len(self._regions)
        batches = math.ceil(
            len(states) / max(_ENTRIES_AT_ONCE / states.shape[1], _LEAST_STATES_AT_ONCE)
        )
        for first in range(batches):
            # Each batch spans the whole run, so that centring it leaves the slow swings in.
            found = self._moments(rule, np.ascontiguousarray(states[first::batches]))
            totals = [total + more for total, more in zip(totals, found, strict=True)]
        return totals

    def improved(self, point: Floats, moments: Sequence[Moments], damping: float) -> Floats:
        """The point after a share of the step. No function turns convex: that can be ruinous."""
        step, room = np.zeros(len(point)), np.minimum(self._highest - point, _LONGEST_STEP)
        for (own, _), *parts in zip(self._regions, *moments, strict=True):
            total = np.sum(parts, axis=0)
            normal, diagonal = total[:-1, :-1], np.diag(total)[:-1]
            ridge = _RIDGE * diagonal + _LEAST_RIDGE * diagonal.mean() + 1e-300
            step[own] = _least_within(normal + np.diag(ridge), total[-1, :-1], room[own])
        return point + damping * step

    @cached_property
    def _line(self) -> Floats:
        sets = self.basis.sets
        inside = np.clip(sets.imbalances + 0.5, sets.lows[sets.owners] + 1, sets.highs[sets.owners])
        return np.asarray(inside / self.basis.windows[sets.owners])

    @cached_property
    def _units(self) -> Floats:
        """What a weight of 1 does to a set's slope at its window's edge, or to a type's worth."""
        sets, heights = self.basis.sets, self.basis.heights.sum(axis=1)
        lone = np.flatnonzero(np.diff(sets.starts) == 1)
        tilts = np.full(len(self.start.tilts), self.basis.swing / 4)
        np.maximum.at(tilts, sets.members[sets.starts[lone]], heights[lone] / 2)
        return np.concatenate([heights, tilts])

    @cached_property
    def _highest(self) -> Floats:
        sets, increments = self.basis.sets, self.start.increments
        ends = sets.firsts[:-1], sets.firsts[1:] - 1
        falls = (increments[ends[0]] - increments[ends[1]]) / (
            self._line[ends[1]] - self._line[ends[0]]
        )
        room = falls / self._units[: len(sets)] - _LEAST_BEND * (np.diff(sets.starts) == 1)
        return np.concatenate([room, np.full(len(self.start.tilts), np.inf)])

    @cached_property
    def _members(self) -> Any:
        return self.basis.sets.matrix(len(self.start.tilts))

    @cached_property
    def _regions(self) -> list[tuple[Ints, Floats]]:
        """For each region: the weights that it fits, and its share of every weight's term."""
        fluid, sizes = self.basis.fluid, np.diff(self.basis.sets.starts)
        types = np.arange(len(fluid.rates))
        found = [
            part[own]
            for part in groups(fluid.market.graph.components())
            for own in regions(fluid.part(part), types[: len(part)], _MOST_TYPES_A_REGION)
        ]
        inside = np.array([np.isin(types, region) for region in found], np.float32)
        shares = np.hstack([(inside @ self._members.T) / sizes, inside]).astype(np.float32)
        homes = shares.argmax(axis=0)
        return [(np.flatnonzero(homes == at), own) for at, own in enumerate(shares)]

    def _moments(self, rule: NeighbourhoodRule, states: States) -> Iterator[Floats]:
        sets, sides, single = self.basis.sets, rule.fluid.market.sides[:, None], np.float32
        rates, losses = best_actions(rule, states, bias_changes(rule, states))
        joins, leaves = (rates[..., move].T.astype(single) for move in (JOIN, LEAVE))
        rises = self._members @ np.where(sides > 0, joins, leaves)
        falls = self._members @ np.where(sides > 0, leaves, joins)
        imbalances = (self._members @ (states.T * sides).astype(single)).astype(np.int64)
        above, below = sets.entries(imbalances), sets.entries(imbalances - 1)

        def drifts(table: Floats, by_type: Floats) -> Floats:
            values = table.astype(single)
            own = by_type.astype(single)[:, None] * (joins - leaves)
            return np.vstack([rises * values[above] - falls * values[below], own])

        terms = drifts(rule.increments, rule.tilts)
        terms[len(sets) :] -= losses.T
        slopes = drifts(self._units[sets.owners] * self._line, self._units[len(sets) :])
        for own, shares in self._regions:
            some = np.flatnonzero(shares)
            rows = np.vstack([slopes[own] * shares[own, None], shares[some] @ terms[some]])
            rows -= rows.mean(axis=1, keepdims=True)
            yield rows @ rows.T


def _least_within(normal: Floats, gradient: Floats, highest: Floats) -> Floats:
    """About the step that minimises step·normal·step / 2 + gradient·step, within its limits.

    Overlapping sets take large steps that cancel, so clipping one means solving for the rest again.
    """
    scale, step = 1 / np.sqrt(np.diag(normal)), np.zeros(len(gradient))
    scaled, free = normal * scale * scale[:, None], np.ones(len(step), bool)
    for _ in range(_MOST_SOLVES):
        pull = -scale * (gradient + normal @ np.where(free, 0.0, step))
        factors = cho_factor(scaled[np.ix_(free, free)], check_finite=False)
        step[free] = scale[free] * cho_solve(factors, pull[free])
        wanted, step = step, np.minimum(np.maximum(step, -_LONGEST_STEP), highest)
        free &= wanted == step
        if (wanted == step).all() or not free.any():
            break
    return step
