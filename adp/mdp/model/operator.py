"""The Bellman operator of a model whose states are listed. Its actions are as in `store.py`."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy.sparse import csr_array, vstack

from adp.core.iteration import TUNING
from adp.core.multichain import ActionTable
from adp.core.operator import Greedy, Moves, Operator
from adp.mdp.model.chain import PolicyChain
from adp.mdp.model.state_set import Indices
from adp.mdp.model.store import StateBlock, Store
from adp.models.arrays import Flags, Floats, Ints
from adp.models.compiled import kernel, unsigned
from adp.runtime.workers import Workers

R = TypeVar("R")

#: Transitions of a matrix for SciPy, whose methods make several copies.
_MOST_IN_A_MATRIX = 20_000_000
_MOST_IN_A_TABLE = 5_000_000
#: So few states are factored, and so is a line whose actions have at most so many next states.
_FEW_STATES = 1000
_NARROW_BAND = 30
#: Steps of BiCGSTAB. A chain that mixes well needs 20 to 50.
_STEPS = 120
_PATIENT_STEPS = 600
#: The error of an exact evaluation, as a share of a typical reward.
_RESIDUAL = 1e-10
#: Within policy iteration, an evaluation need only shrink its error by this factor.
_FORCING = 0.02
#: A damped step looks about as many steps ahead as 1 over this.
_FIRST_DAMPING = 2e-3


class ModelOperator(Operator):
    """Sweeps the blocks of a `store` on some `workers`."""

    rounding = 1e-14

    def __init__(self, store: Store, workers: Workers) -> None:
        self.store = store
        self.size = store.listing.index.count
        self.start = store.listing.start
        self.unit = store.dynamics.unit
        self._workers = workers if len(store.spans) > 1 else Workers()
        self._last: tuple[int, Greedy] | None = None
        self._chain: PolicyChain | None = None
        self._is_factored = self.size <= _FEW_STATES or (
            store.listing.states.shape[1] == 1
            and store.listing.targets <= _NARROW_BAND * store.listing.pairs
        )
        self._is_slow = False
        self._damping = 0.0

    def greedy(self, bias: Floats, time: int = 0) -> Greedy:
        if self._last and self._last[0] == time and self._last[1].bias is bias:
            return self._last[1]
        store = self.store
        greedy = Greedy(bias, np.zeros(self.size), np.zeros(self.size, np.int32))

        def improve(span: range) -> None:
            if store.keeps_all:
                _best(*store.block(span, time), bias, greedy.gains, greedy.actions)
                return
            for batch in store.batches(store.states(span, time)):
                _best(*store.expand(batch, time), bias, greedy.gains, greedy.actions)

        self.each_span(improve)
        self._last = time, greedy
        return greedy

    def follow(self, actions: Ints, bias: Floats, time: int = 0) -> Floats:
        return self._chain_of(actions, time).gains(bias)

    def moves(self, actions: Ints, time: int = 0) -> Moves | None:
        if self.store.entries / self.store.listing.pairs > _MOST_IN_A_MATRIX:
            return None
        blocks = self.each_span(self._chain_of(actions, time).block)
        states = np.concatenate([block.states for block in blocks])
        rewards = np.zeros(self.size)
        rewards[states] = np.concatenate([block.rewards for block in blocks])
        return Moves(rewards, _placed(blocks, states, self.size, self.size))

    def some_moves(self, states: Ints, actions: Ints, time: int = 0) -> Moves:
        block = self.store.build(states, time, actions)
        return Moves(block.rewards, block.matrix(self.size))

    def evaluate(self, greedy: Greedy, restart: float) -> tuple[float, Floats] | None:
        factored = super().evaluate(greedy, restart) if self._is_factored else None
        return factored or self._solve(greedy, restart, 0.0)

    def approach(self, greedy: Greedy, restart: float) -> tuple[float, Floats] | None:
        """Where an improvement must call the model again, it pays to come nearer first."""
        if self._is_factored:
            return self.evaluate(greedy, restart)
        return self._solve(greedy, restart, _FORCING if self.store.keeps_all else _FORCING**3)

    def present(self, time: int) -> Flags | None:
        present = self.store.listing.present
        return None if present is None else present[time]

    def final(self) -> Floats:
        return self._final

    def table(self, time: int = 0) -> ActionTable | None:
        """A state that cannot occur at this step stays where it is, for nothing."""
        if self.store.entries > _MOST_IN_A_TABLE:
            return None
        blocks = self.each_span(lambda span: self.store.block(span, time))
        counts = np.concatenate([np.diff(block.first_pair) for block in blocks])
        states = np.repeat(np.concatenate([block.states for block in blocks]), counts)
        positions = np.arange(len(states)) - np.repeat(np.cumsum(counts) - counts, counts)
        rewards = np.full((counts.max(), self.size), -np.inf)
        rewards[0] = 0.0
        rewards[positions, states] = np.concatenate([block.rewards for block in blocks])
        rows = positions * self.size + states
        return ActionTable.of(rewards, _placed(blocks, rows, rewards.size, self.size))

    def each_span(self, work: Callable[[range], R]) -> list[R]:
        """Do some work for each block's states."""
        return self._workers.map(work, self.store.spans)

    @cached_property
    def _final(self) -> Floats:
        present = self.present(-1)
        states = slice(None) if present is None else present
        values = np.zeros(self.size)
        values[states] = self.store.dynamics.final(self.store.listing.states[states])
        return values

    def _chain_of(self, actions: Ints, time: int) -> PolicyChain:
        time *= self.store.is_timed
        last = self._chain
        if not (last and last.time == time and np.array_equal(last.actions, actions)):
            last = self._chain = PolicyChain(self.store, actions, time, self._workers)
        return last

    def _solve(self, greedy: Greedy, restart: float, forcing: float) -> tuple[float, Floats]:
        """Shrink the spread of the policy's gains by `forcing`. The least of them is surely earned.

        A poor policy may all but split the states, and its bias is then beyond any iteration. So
        after a failure, each step is damped as if by restarts, and less so after each success.
        """
        chain = self._chain_of(greedy.actions, 0)
        bias = greedy.bias - greedy.bias[self.start]
        gains = chain.gains(bias) - restart * bias
        error = float(np.ptp(gains))
        least = (TUNING.tolerance / 4 if forcing else _RESIDUAL) * self.unit
        # As in Newton's method, the error may shrink by its own size once that is small.
        share = forcing if self._damping else min(forcing, error / self.unit)
        wanted = max(share * error, least + self.rounding * float(np.abs(bias).max()) / 10)
        while True:
            damping = self._damping if forcing else 0.0
            steps = _STEPS if forcing or not self._is_slow else _PATIENT_STEPS
            change, has_converged = chain.level(
                gains, restart + damping, wanted, steps, self._is_slow
            )
            if has_converged or (self._is_slow and not forcing) or damping >= 1:
                break
            if self._is_slow:
                self._damping = max(8 * damping, _FIRST_DAMPING)
            self._is_slow = True
        self._damping /= 2
        bias += change
        return float((chain.gains(bias) - restart * bias).min()), bias


def _placed(blocks: list[StateBlock], rows: Ints, height: int, size: int) -> csr_array:
    """The blocks' chances, with each pair's in its row of a matrix."""
    stacked = vstack([block.matrix(size) for block in blocks], format="coo")
    return csr_array((stacked.data, (rows[stacked.row], stacked.col)), (height, size))


@kernel
def _best(
    states: Ints,
    first_pair: Ints,
    rewards: Floats,
    first: Ints,
    targets: Indices,
    chances: Floats,
    bias: Floats,
    gains: Floats,
    actions: Indices,
) -> None:
    for row in range(len(states)):
        own = bias[states[row]]
        best = -np.inf
        for pair in range(first_pair[row], first_pair[row + 1]):
            gain = rewards[pair]
            for at in range(first[pair], first[pair + 1]):
                gain += chances[unsigned(at)] * (bias[unsigned(targets[unsigned(at)])] - own)
            if gain > best:
                best = gain
                actions[states[row]] = pair - first_pair[row]
        gains[states[row]] = best
