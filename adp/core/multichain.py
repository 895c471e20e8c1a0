"""Howard's multichain policy iteration, for average rewards that depend on the start.

`iteration.py` needs one optimal gain for all states, and a bias that floats can hold. This needs
neither, but wants every action of every state at once.

Row a·S + s of each matrix belongs to action a in state s. A forbidden action earns −inf.
"""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from adp.errors import InputError
from adp.models.arrays import Floats, Ints
from adp.runtime import clock

if TYPE_CHECKING:
    from adp.core.chains.reduction import ReducedChain

#: What rounding may add to a sum, as a share of the total size of its terms.
ROUNDING = 1e-13
#: Sweeps between two brackets. So many cost about as much as one factorisation.
_SWEEPS = 100
#: Most problems end within so many rounds. Only later ones are helped along by sweeps.
_PLAIN_ROUNDS = 5
#: The bracket at which a policy's sweeps, or an improvement from a given bias, may stop.
POLICY_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Standing:
    """From its best start `policy` earns at least `lower`, and no policy more than `upper`.

    The gap is judged against `size`, the size of the rewards that the policy collects.
    """

    lower: float
    upper: float
    size: float
    bias: Floats
    policy: Ints

    def is_within(self, tolerance: float) -> bool:
        """Whether the gap is this small a share of `size`."""
        return self.upper - self.lower <= tolerance * self.size


class ActionTable:
    """`rewards` has the shape (A, S). `moves` holds the chances of moving to another state."""

    def __init__(self, rewards: Floats, moves: csr_array) -> None:
        self.rewards = rewards
        self.moves = moves
        self.states = rewards.shape[1]
        self._rows = np.repeat(np.arange(moves.shape[0]), np.diff(moves.indptr))
        self._origins = self._rows % self.states
        outflow = moves.sum(axis=1)
        own = (outflow, np.arange(len(outflow)) % self.states, np.arange(len(outflow) + 1))
        #: P − I, with the diagonal summed from the moves so that a rare exit keeps its digits.
        self.change = csr_array(moves - csr_array(own, shape=moves.shape))
        # A shorter step than the largest possible keeps a periodic chain from oscillating.
        self._step = 0.9 / (float(outflow.max()) or 1.0)
        sizes = np.abs(rewards[np.isfinite(rewards) & (rewards != 0)])
        self._least_size = float(sizes.min()) if len(sizes) else 1.0

    @classmethod
    def of(cls, rewards: Floats, chances: Any) -> ActionTable:
        """From the chances of every next state, a state's own included, stacked by action."""
        moves = csr_array(chances, dtype=np.float64, copy=True)
        own = np.repeat(np.arange(moves.shape[0]) % moves.shape[1], np.diff(moves.indptr))
        moves.data[moves.indices == own] = 0.0
        moves.eliminate_zeros()
        return cls(np.asarray(rewards, np.float64), moves)

    @property
    def is_communicating(self) -> bool:
        """Whether some policy leads from each state to each."""
        allowed = np.isfinite(self.rewards).ravel()[self._rows]
        ends = self._origins[allowed], self.moves.indices[allowed]
        graph = csr_array((np.ones(allowed.sum()), ends), shape=(self.states,) * 2)
        return bool(connected_components(graph, connection="strong")[0] == 1)

    def average_reward(self, policy: Ints) -> Floats:
        """A policy's long-run reward from each state, however slowly its chain mixes."""
        chosen = self.positions(policy)
        rewards = self.rewards.ravel()[chosen]
        # A chain that mixes fast needs only sweeps, and is often the hardest to factorise.
        own = ActionTable(rewards[None], self.moves[chosen])
        swept = deque(own.value_iteration(np.zeros(self.states)), 1)[0]
        if swept.is_within(POLICY_TOLERANCE):
            return np.full(self.states, (swept.lower + swept.upper) / 2)
        chain = self.chain(policy)
        if not chain.is_reliable:
            raise InputError(
                "Under this policy some states take over 1e270 steps to reach the others, which "
                "floats cannot follow. Model those parts of the chain apart."
            )
        return chain.average(rewards)

    def excess(self, policy: Ints) -> float:
        """The most by which any policy's average reward, from any state, exceeds this one's.

        With g its gains and h its bias: no action may raise g, and of those that keep g level,
        none may have reward + drift of h above g by more than this (Puterman, section 9.1).
        """
        chain = self.chain(policy)
        own = self.rewards.ravel()[self.positions(policy)]
        gains = chain.average(own)
        allowed = np.isfinite(self.rewards)
        rise = self._drift(gains)
        doubt = ROUNDING * self._spread(chain.average(np.abs(own)))
        if not chain.is_reliable or (rise > doubt)[allowed].any():
            return math.inf
        values = self.rewards + self._drift(chain.bias(own, gains)) - gains
        return float(values[allowed & (rise >= -doubt)].max(initial=0.0))

    def positions(self, policy: Ints) -> Ints:
        """The rows of a policy's actions."""
        return np.asarray(policy * self.states + np.arange(self.states))

    def chain(self, policy: Ints) -> ReducedChain:
        """The Markov chain under a policy."""
        with clock.paused():
            from adp.core.chains.reduction import ReducedChain
        return ReducedChain(self.moves[self.positions(policy)])

    def optimise(self, bias: Floats, tolerance: float) -> Iterator[Standing]:
        """Brackets on the optimum, from a first guess at the bias. They need not narrow in turn."""
        for found in self.value_iteration(bias):
            yield found
        if found.is_within(tolerance):
            return
        for found in self._policy_iteration(found.policy, 0.0):  # noqa: B020
            yield found
        if not found.is_within(tolerance):
            # Beside a huge penalty, rounding in the bias swamps the rewards. With each reward
            # raised by more than that, the bias leaves the true rows of those states slack.
            with np.errstate(all="ignore"):
                margin = 100 * ROUNDING * self._spread(np.abs(found.bias)).max(axis=0)
            if np.isfinite(margin).all():
                for raised in self._policy_iteration(found.policy, margin):
                    yield replace(found, upper=raised.upper, bias=raised.bias)

    def value_iteration(self, bias: Floats) -> Iterator[Standing]:
        """Sweeps, while they narrow the bracket quickly. They need no factorisation."""
        width = math.inf
        while True:
            values = self.rewards + self._drift(bias)
            best = values.max(axis=0)
            lower = float(best.min())
            upper = float(best.max())
            size = max(min(abs(lower), abs(upper)), self._least_size)
            found = Standing(lower, upper, size, bias, values.argmax(axis=0))
            yield found
            if found.is_within(ROUNDING) or not upper - lower < width / 2:
                return
            bias = self._swept(bias)
            width = upper - lower

    def _policy_iteration(self, policy: Ints, margin: Floats | float) -> Iterator[Standing]:
        """With a `margin` added to the rewards, only `upper` and `bias` hold for the true ones."""
        rewards = self.rewards + margin
        seen = set[bytes]()
        jumps = set[bytes]()
        for number in itertools.count():
            seen.add(policy.tobytes())
            with np.errstate(all="ignore"):  # The bias of a chain that is all but split overflows.
                found, better, is_level = self._improved(policy, rewards)
                if is_level and number >= _PLAIN_ROUNDS and (better != policy).any():
                    # Along a corridor of states, each round would mend one. Sweeps mend many.
                    values = rewards + self._drift(self._swept(found.bias))
                    slack = ROUNDING * self._spread(np.abs(found.bias))
                    ahead = self._switched(better, values, slack)
                    if ahead.tobytes() not in seen | jumps:
                        better = ahead
                        seen = set()
                        jumps.add(ahead.tobytes())
            yield found
            if better.tobytes() in seen:
                return
            policy = better

    def _improved(self, policy: Ints, rewards: Floats) -> tuple[Standing, Ints, bool]:
        """The policy's bracket, the next policy, and whether all states have the same gain."""
        chosen = self.positions(policy)
        chain = self.chain(policy)
        own = rewards.ravel()[chosen]
        gains = chain.average(own)
        bias = chain.bias(own, gains)
        sizes = chain.average(np.abs(own))
        is_level = bool(gains.min() == gains.max())
        allowed = np.where(np.isfinite(rewards), 0.0, -np.inf)
        rise = self._drift(gains) + allowed
        doubt = ROUNDING * self._spread(sizes)
        values = rewards + self._drift(bias)
        falls = rise < -doubt
        noise = ROUNDING * (np.abs(own) + self._spread(np.abs(bias)))
        better = self._switched(policy, rise, doubt)
        if (better == policy).all():
            better = self._switched(policy, np.where(falls, -np.inf, values), noise / 10)
        # A large enough multiple of the gains in the bias pays for any move to a poorer class.
        ratios = ((values - gains.max()) / -rise)[falls & np.isfinite(rewards)]
        bias = bias + 2 * ratios.max(initial=0.0) * (gains - gains.max())
        upper = float(np.nan_to_num((self.rewards + self._drift(bias)).max(), nan=np.inf))
        size = max(float(sizes[gains.argmax()]), self._least_size)
        lower = float(gains.max()) if chain.is_reliable else -math.inf
        found = Standing(lower, upper, size, bias, policy)
        if is_level and chain.is_reliable and (better == policy).all():
            error = ROUNDING * chain.bias_size(own, gains)
            found = replace(found, upper=min(upper, lower + self._edge(found, rewards, error)))
        return found, better, is_level

    def _edge(self, found: Standing, rewards: Floats, error: Floats) -> float:
        """The most by which any action can beat the policy's, given the error of its bias.

        At the exact bias the policy's own rows equal its gain. So this bounds the optimum even
        where the bias is too large for floats to show that.
        """
        chosen = np.tile(self.positions(found.policy), len(rewards))
        change = self.change - self.change[chosen]
        edges = (
            rewards.ravel() - rewards.ravel()[chosen] + change @ found.bias + abs(change) @ error
        )
        return float(np.nan_to_num(edges, nan=np.inf).max())

    def _switched(self, policy: Ints, values: Floats, noise: Floats) -> Ints:
        """The best actions, keeping the policy's unless another beats it by more than the noise."""
        surely = values - noise
        current = (values + noise).ravel()[self.positions(policy)]
        return np.where(surely.max(axis=0) > current, surely.argmax(axis=0), policy)

    def _swept(self, bias: Floats) -> Floats:
        for _ in range(_SWEEPS):
            best = (self.rewards + (self.change @ bias).reshape(-1, self.states)).max(axis=0)
            bias = bias + self._step * (best - best.max())
        return np.asarray(bias - bias.max())

    def _drift(self, values: Floats) -> Floats:
        """The expected change, from differences, so that a large common level costs no digits."""
        return self._totals(values[self.moves.indices] - values[self._origins])

    def _spread(self, sizes: Floats) -> Floats:
        """The total size of the terms of a drift."""
        return self._totals(sizes[self.moves.indices] + sizes[self._origins])

    def _totals(self, terms: Floats) -> Floats:
        totals = np.bincount(self._rows, self.moves.data * terms, self.rewards.size)
        return totals.reshape(self.rewards.shape).astype(np.float64)
