"""Weights for each set, by Gauss-Newton steps on the variance of T over sampled states.

At the optimum T is the same in every state. Each set gets a quadratic weight of its own, and each
type a linear one, which moves its price without a standing queue. Where the two sides differ, as
under price limits or impatience, the bias is far from symmetric. A set then gets a quadratic weight
for each sign of its imbalance, and one for a kink between them.

The noise in T grows with the market, so each region is fitted to its own part of T: the losses of
its types, and its share of each set's drift. For a whole connected part that is exact. It also
keeps the equations small, and the time in proportion to the market.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse import csr_array, hstack

from adp.markets.oracles.sampled import States, best_actions, bias_changes
from adp.markets.policies.rules.neighbourhood import JOIN, LEAVE, NeighbourhoodRule
from adp.models.arrays import Floats, Ints
from adp.models.bases.regions import regions
from adp.models.bases.windowed import WindowedBasis
from adp.models.compiled import kernel, unsigned
from adp.models.market.graph import groups

Singles = NDArray[np.float32]
#: For each region, the products of T's derivatives with each other and, in a last row, with T.
Moments = list[Singles]

#: A region's equations take time in proportion to the square of its weights.
_MOST_TYPES_A_REGION = 100
#: States are taken in batches of about this many states × types, which stay in the cache.
_ENTRIES_AT_ONCE = 150_000
_LEAST_STATES_AT_ONCE = 150
#: Shares of the diagonal and of its mean. Overlapping sets are nearly collinear.
_RIDGE = 0.005
_LEAST_RIDGE = 1e-6
#: In a set's own units: the longest step, and the least fall in a lone type's slope across its
#: window, without which its queue could wander to its buffer.
_LONGEST_STEP = 4.0
_LEAST_FALL = 0.3
_MOST_SOLVES = 8
#: The sides differ enough for separate weights if one's waiting costs this many times the other's.
_UNEVEN = 1.5


class _Terms(NamedTuple):
    """Functions of one set's imbalance each, as runs of one long table of increments."""

    sets: Ints
    #: Each term's entry of the table at the imbalance 0, and the least and greatest imbalance.
    zeros: Ints
    lows: Ints
    highs: Ints
    table: Singles


@dataclass(frozen=True, eq=False)
class Refinement:
    """Changes to a rule of a basis. A point holds the sets' weights, then one for each type."""

    basis: WindowedBasis
    start: NeighbourhoodRule

    @property
    def origin(self) -> Floats:
        """The point that changes nothing."""
        return np.zeros(len(self._highest))

    def rule(self, point: Floats) -> NeighbourhoodRule:
        """The rule at a point."""
        curved, linear = np.split(point, [len(self._terms.sets)])
        weights = np.zeros(self._is_used.shape)
        weights[self._is_used] = curved
        changes = (weights[:, self.basis.sets.owners] * self._shapes).sum(axis=0)
        return replace(
            self.start,
            increments=self.start.increments + changes,
            linear_weights=self.start.linear_weights + linear * self._linear_units,
        )

    def moments(self, point: Floats, states: States) -> Moments:
        """What some states, visited under the rule at this point, say of the next step."""
        rule = self.rule(point)
        at_once = max(_ENTRIES_AT_ONCE // states.shape[1], _LEAST_STATES_AT_ONCE)
        batches = math.ceil(len(states) / at_once)
        totals = [np.zeros((len(own) + 1,) * 2, np.float32) for own, _, _ in self._regions]
        for first in range(batches):
            # Each batch has its own mean taken out. Spread over the run, it keeps the slow waves.
            found = self._moments(rule, np.ascontiguousarray(states[first::batches]))
            for total, more in zip(totals, found, strict=True):
                total += more
        return totals

    def improved(self, point: Floats, moments: Sequence[Moments], damping: float) -> Floats:
        """The point after a share of the step. No function turns convex: that can be ruinous."""
        step = np.zeros(len(point))
        room = np.minimum(self._highest - point, _LONGEST_STEP)
        for (own, _, _), *parts in zip(self._regions, *moments, strict=True):
            total: Floats = np.array(parts, np.float64).sum(axis=0)
            diagonal = np.diag(total)[:-1]
            ridge = _RIDGE * diagonal + _LEAST_RIDGE * diagonal.mean() + 1e-300
            step[own] = _least_within(total[:-1, :-1] + np.diag(ridge), total[-1, :-1], room[own])
        return point + damping * step

    @cached_property
    def _pieces(self) -> Floats:
        """By piece of a window: 1 at the entries whose step from the one before lies in it."""
        sets = self.basis.sets
        fluid = self.basis.fluid
        has_step = sets.imbalances > sets.lows[sets.owners]
        costs = np.bincount(fluid.market.sides > 0, fluid.waiting_costs * fluid.rates)
        if costs.max() <= _UNEVEN * costs.min() and not fluid.market.has_price_limits:
            return np.asarray(has_step[None], np.float64)
        # A lone type has no imbalance of the other sign, and its kink comes after its first unit.
        kinks = 1 * (sets.lows == -1) - 1 * (sets.highs == 0)
        signs = np.sign(sets.imbalances - kinks[sets.owners])
        return np.asarray(1.0 * (has_step & (signs == np.array([[-1], [0], [1]]))))

    @cached_property
    def _rises(self) -> Floats:
        """By piece, how far a weight of 1 raises each increment over the one before."""
        sets = self.basis.sets
        inside = np.clip(sets.imbalances + 0.5, sets.lows[sets.owners] + 1, sets.highs[sets.owners])
        line = inside * (self._slope_units / self.basis.windows)[sets.owners]
        rises = self._pieces * np.diff(line, prepend=0.0)
        if len(rises) > 1:
            # A kink is one step, so its unit is larger.
            rises[1] *= np.sqrt(self.basis.windows[sets.owners])
        return np.asarray(rises)

    @cached_property
    def _shapes(self) -> Floats:
        """By piece, the increments of a weight of 1. Those on either side of 0 cancel."""
        sets = self.basis.sets
        sums = np.cumsum(self._rises, axis=1)
        zeros = sets.firsts[:-1] - sets.lows
        middles = np.where(sets.highs == 0, sums[:, zeros], sums[:, zeros - 1])
        both = (sets.lows < -1) & (sets.highs > 0)
        middles = np.where(both, (sums[:, zeros - 1] + sums[:, zeros]) / 2, middles)
        return np.asarray(sums - middles[:, sets.owners])

    @cached_property
    def _is_used(self) -> NDArray[np.bool_]:
        """By piece and set: whether it has a weight. One half step at a window's end has none."""
        sets = self.basis.sets
        used: NDArray[np.bool_] = np.add.reduceat(self._rises, sets.firsts[:-1], axis=1) > 0
        if len(used) > 1:
            used[0] &= sets.lows < -1
            used[2] &= sets.highs > 0
        return used

    @cached_property
    def _terms(self) -> _Terms:
        sets = self.basis.sets
        pieces, own = np.nonzero(self._is_used)
        zeros = pieces * sets.firsts[-1] + (sets.firsts[:-1] - sets.lows)[own]
        table = self._shapes.astype(np.float32).ravel()
        return _Terms(np.array(own), zeros, sets.lows[own], sets.highs[own], table)

    @cached_property
    def _slope_units(self) -> Floats:
        """What a weight of 1 does to each set's slope at the edge of its window."""
        return np.asarray(self.basis.slope_units.sum(axis=1))

    @cached_property
    def _linear_units(self) -> Floats:
        """What a weight of 1 does to each type's worth."""
        sets = self.basis.sets
        lone = np.flatnonzero(np.diff(sets.starts) == 1)
        units = np.full(len(self.start.linear_weights), self.basis.price_scale / 4)
        np.maximum.at(units, sets.members[sets.starts[lone]], self._slope_units[lone] / 2)
        return units

    @cached_property
    def _highest(self) -> Floats:
        """The weights at which a piece's increments would no longer fall from end to end."""
        sets = self.basis.sets
        falls = self._pieces * -np.diff(self.start.increments, prepend=0.0)
        total_falls, total_rises = (
            np.add.reduceat(steps, sets.firsts[:-1], axis=1)[self._is_used]
            for steps in (falls, self._rises)
        )
        pieces, own = np.nonzero(self._is_used)
        is_lone_window = (np.diff(sets.starts) == 1)[own] & (pieces != 1)
        room = total_falls / total_rises - _LEAST_FALL * is_lone_window
        return np.concatenate([room, np.full(len(self.start.linear_weights), np.inf)])

    @cached_property
    def _members(self) -> Any:
        return self.basis.sets.matrix(len(self.start.linear_weights))

    @cached_property
    def _regions(self) -> list[tuple[Ints, Singles, Any]]:
        """For each region: the weights that it fits, and its shares of them and of T's terms.

        T has a term for each set, and then one for each type.
        """
        fluid = self.basis.fluid
        sizes = np.diff(self.basis.sets.starts)
        types = np.arange(len(fluid.rates))
        found = [
            part[own]
            for part in groups(fluid.market.graph.components())
            for own in regions(fluid.part(part), types[: len(part)], _MOST_TYPES_A_REGION)
        ]
        inside = csr_array(np.array([np.isin(types, region) for region in found], np.float32))
        shares = csr_array(hstack([inside @ self._members.T / sizes, inside]), dtype=np.float32)
        terms = np.concatenate([self._terms.sets, len(sizes) + types])
        homes = np.ravel(shares.argmax(axis=0))[terms]
        largest = shares.max(axis=0).toarray().ravel()[terms]
        weights = (np.flatnonzero(homes == at) for at in range(len(found)))
        return [(own, largest[own, None], shares[[at]]) for at, own in enumerate(weights)]

    def _moments(self, rule: NeighbourhoodRule, states: States) -> Iterator[Singles]:
        sets = self.basis.sets
        single = np.float32
        sides = rule.fluid.market.sides[:, None].astype(single)
        rates, losses = best_actions(rule, states, bias_changes(rule, states))
        joins, leaves = (np.ascontiguousarray(rates[..., move].T, single) for move in (JOIN, LEAVE))
        moves = (
            self._members @ (states.T.astype(single) * sides),
            self._members @ np.where(sides > 0, joins, leaves),
            self._members @ np.where(sides > 0, leaves, joins),
        )

        def drifts(terms: _Terms, linear: Floats) -> Singles:
            found = np.empty((len(terms.sets) + len(linear), len(states)), single)
            _set_drifts(terms, *moves, found)
            found[len(terms.sets) :] = linear.astype(single)[:, None] * (joins - leaves)
            return found

        table = rule.increments.astype(single)
        zeros = sets.firsts[:-1] - sets.lows
        gains = drifts(
            _Terms(np.arange(len(sets)), zeros, sets.lows, sets.highs, table), rule.linear_weights
        )
        gains[len(sets) :] -= losses.T
        slopes = drifts(self._terms, self._linear_units)
        for own, own_shares, term_shares in self._regions:
            rows = np.vstack([slopes[own] * own_shares, term_shares @ gains])
            rows -= rows.mean(axis=1, keepdims=True)
            yield rows @ rows.T


@kernel
def _set_drifts(
    terms: _Terms, imbalances: Singles, rises: Singles, falls: Singles, drifts: Singles
) -> None:
    """Each term's drift in each state, from its set's imbalance and rates of rising and falling."""
    for term in range(len(terms.sets)):
        own = terms.sets[term]
        zero = terms.zeros[term]
        low = terms.lows[term]
        high = terms.highs[term]
        for state in range(drifts.shape[1]):
            imbalance = int(imbalances[own, state])
            up = terms.table[unsigned(zero + min(max(imbalance, low), high))]
            down = terms.table[unsigned(zero + min(max(imbalance - 1, low), high))]
            drifts[term, state] = rises[own, state] * up - falls[own, state] * down


def _least_within(normal: Floats, gradient: Floats, highest: Floats) -> Floats:
    """About the step that minimises step·normal·step / 2 + gradient·step, within its limits.

    Overlapping sets take large steps that cancel, so clipping one means solving for the rest again.
    """
    scale = 1 / np.sqrt(np.diag(normal))
    scaled = normal * scale * scale[:, None]
    step = np.zeros(len(gradient))
    free = np.ones(len(step), bool)
    for _ in range(_MOST_SOLVES):
        pull = -scale * (gradient + normal @ np.where(free, 0.0, step))
        factors = cho_factor(scaled[np.ix_(free, free)], check_finite=False)
        step[free] = scale[free] * cho_solve(factors, pull[free])
        wanted = step
        step = np.minimum(np.maximum(step, -_LONGEST_STEP), highest)
        free &= wanted == step
        if (wanted == step).all() or not free.any():
            break
    return step
