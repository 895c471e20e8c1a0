"""The paper's projected-gradient oracle for (20). It finds rows, and proves nothing."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from adp.core.generation.master import Candidate
from adp.core.generation.oracle import Separation
from adp.markets.oracles.pointwise import Pointwise
from adp.models.arrays import Floats, Ints
from adp.models.bases.boxed import RidgeBasis
from adp.models.dynamics.events import market_events, per_unit
from adp.runtime.deadline import Deadline

#: The paper's K: short climbs find most rows, and long ones are for the last few.
_FIRST_STEPS = 4
_MOST_STEPS = 128
#: Starts of one climb, and the queues that one integer move tries. More cost time in proportion.
_STARTS = 24
_MOST_COORDINATES = 8
#: A row violated by less than this share is within the LP solver's tolerance.
_WORTH_ADDING = 1e-6


class GradientOracle:
    """Climbs T over the box from several starts, rounds, and improves by integer moves.

    A climb takes K steps. When no violated row turns up, K is doubled and new starts are drawn.
    """

    def __init__(self, basis: RidgeBasis, seed: int, deadline: Deadline) -> None:
        self._basis = basis
        self._deadline = deadline
        self._random = np.random.default_rng(seed)
        self._pointwise = Pointwise(basis)
        self._continuous = _ContinuousGain(basis)
        self._peaks = np.zeros((1, len(basis.fluid.rates)), np.int64)
        #: The K now in force.
        self.steps = _FIRST_STEPS

    def separate(self, candidate: Candidate) -> Separation:
        """The rows at the local maxima found."""
        values = self._basis.table @ candidate.weights
        enough = candidate.value + _WORTH_ADDING * (1 + abs(candidate.value))
        for _ in range(int(np.log2(_MOST_STEPS))):
            starts = np.vstack([self._peaks, self._climb(values, self._starts())])
            peaks, gains = self._improve(values, starts)
            self._peaks = peaks[: _STARTS // 2]
            value = float(gains[0]) / self._basis.sizes.loss
            if value > enough or self._deadline.status:
                break
            self.steps = min(2 * self.steps, _MOST_STEPS)
        return Separation(self._pointwise.rows(values, peaks), value, False, candidate.weights)

    def _starts(self) -> Floats:
        """Points inside the box and on its faces, at every distance from the empty state."""
        shape = (_STARTS, self._peaks.shape[1])
        shares = np.clip(self._random.uniform(-0.6, 1.4, shape), 0, 1)
        reach = np.minimum(
            self._basis.cap ** self._random.uniform(0, 2, (_STARTS, 1)), self._basis.cap
        )
        return np.asarray(shares * reach)

    def _climb(self, values: Floats, points: Floats) -> Ints:
        cap = self._basis.cap
        for step in range(self.steps):
            slopes = self._continuous.gradient(values, points)
            slopes[((points <= 0) & (slopes < 0)) | ((points >= cap) & (slopes > 0))] = 0.0
            steepest = np.maximum(np.abs(slopes).max(axis=1, keepdims=True), 1e-300)
            length = (1 + points.max(axis=1, keepdims=True)) / (4 + 2 * step)
            points = np.clip(points + length * slopes / steepest, 0, cap)
        return np.rint(points).astype(np.int64)

    def _improve(self, values: Floats, states: Ints) -> tuple[Ints, Floats]:
        """Distinct states after the best moves of one queue at a time, best first."""
        size = states.shape[1]
        cap = self._basis.cap
        lengths = 3 ** np.arange(int(np.log(cap) / np.log(3)) + 2)
        gains = self._pointwise.gains(values, states)
        moving = np.arange(len(states))
        for _ in range(self.steps):
            coordinates = self._random.permutation(size)[:_MOST_COORDINATES]
            directions = (np.arange(size) == coordinates[:, None]).astype(np.int64)
            moves = np.kron(np.append(lengths, -lengths)[:, None], directions)
            tried = np.clip(states[moving, None] + moves, 0, cap)
            found = self._pointwise.gains(values, tried.reshape(-1, size)).reshape(len(moving), -1)
            better = found.max(axis=1) > gains[moving]
            moving = moving[better]
            best = found[better].argmax(axis=1)
            states[moving] = tried[better, best]
            gains[moving] = found[better, best]
            if len(moving) == 0 or self._deadline.status:
                break
        distinct = np.unique(states, axis=0, return_index=True)[1]
        order = distinct[np.argsort(-gains[distinct], kind="stable")]
        return states[order], gains[order]


class _ContinuousGain:
    """T at real-valued queues, with the bias interpolated and only the arrival matched."""

    def __init__(self, basis: RidgeBasis) -> None:
        ridges = basis.ridges
        self._fluid = basis.fluid
        self._ridges = ridges
        self._near = basis.fluid.market.graph.neighbours()
        self._leaving_rates, self._leaving_rewards = per_unit(market_events(basis.fluid))
        shape = (len(ridges.sets), len(self._fluid.rates))
        self._members = csr_array(
            (np.ones(len(ridges.members)), ridges.members, ridges.starts), shape
        )

    def gradient(self, values: Floats, points: Floats) -> Floats:
        """By the envelope theorem, the best rates can be held fixed while differentiating."""
        fluid = self._fluid
        ridges = self._ridges
        near = self._near
        members = self._members
        sides = fluid.market.sides
        imbalances = (points * sides) @ members.T
        up = sides > 0

        def at(shift: int) -> Floats:
            levels = ridges.zeros + np.clip(imbalances + shift, ridges.lows, ridges.highs)
            below = np.minimum(levels.astype(np.int64), len(values) - 2)
            return np.asarray(
                values[below] + (levels - below) * (values[below + 1] - values[below])
            )

        fall = at(-1)
        here = at(0)
        rise = at(1)
        rises = (rise - here) @ members
        falls = (fall - here) @ members
        leaving = np.where(up, falls, rises)
        options = np.where(points >= 1, leaving, -np.inf)[:, near.others] - fluid.slack[near.links]
        matching = np.maximum.reduceat(options, near.starts[:-1], axis=1)
        waiting = np.where(up, rises, falls)
        rates = fluid.market.curves.response(fluid.duals + np.maximum(waiting, matching))

        # Each arrival moves one queue: its own, or that of the neighbour whom it takes.
        owners = np.repeat(np.arange(len(sides)), np.diff(near.starts))
        taken = (options >= matching[:, owners]) & (matching > waiting)[:, owners]
        departures = self._leaving_rates * points
        np.add.at(departures.T, near.others, (taken * rates[:, owners]).T)
        joining = np.where(matching > waiting, 0.0, rates)
        net_rise = ((joining - departures) * sides) @ members.T
        slopes = (net_rise * (rise - 2 * here + fall)) @ members
        each = self._leaving_rates * leaving + self._leaving_rewards - fluid.market.holding_costs
        return np.asarray(slopes * sides + each)
