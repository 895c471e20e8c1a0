"""The Markov chain of one policy on listed states, and its bias."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable

import numpy as np

from adp.mdp.model.krylov import reduce_residual
from adp.mdp.model.state_set import Indices
from adp.mdp.model.store import MOST_KEPT, StateBlock, Store
from adp.models.arrays import Floats, Ints
from adp.models.compiled import kernel, unsigned
from adp.runtime.workers import Workers


class PolicyChain:
    """The blocks of one policy. Those beyond the limit on memory are made again when needed."""

    def __init__(self, store: Store, actions: Ints, time: int, workers: Workers) -> None:
        self.actions = actions
        self.time = time
        size = math.ceil(store.listing.pairs / 2)
        #: The spans, in parts that are each worth handing to a thread.
        self._parts = [store.spans[at : at + size] for at in range(0, len(store.spans), size)]
        self._workers = workers if len(self._parts) > 1 else Workers()
        self._store = store
        self._kept: dict[int, StateBlock] = {}
        self._room = MOST_KEPT
        self._lock = threading.Lock()

    def block(self, span: range) -> StateBlock:
        """Some states, with their one action each."""
        if (block := self._kept.get(span.start)) is None:
            block = self._store.block(span, self.time, self.actions)
            with self._lock:
                if len(block.chances) <= self._room:
                    self._room -= len(block.chances)
                    self._kept[span.start] = block
        return block

    def gains(self, bias: Floats, reward_share: float = 1.0) -> Floats:
        """In each state, this share of the reward, plus the drift of the bias."""
        gains = np.zeros(len(bias))

        def follow(spans: list[range]) -> None:
            for span in spans:
                _follow(*self.block(span), bias, reward_share, gains)

        self._workers.map(follow, self._parts)
        return gains

    def level(
        self, gains: Floats, restart: float, tolerance: float, steps: int, smooths: bool
    ) -> tuple[Floats, bool]:
        """The change in the bias that makes `gains` equal in all states, and whether it does.

        With restarts at a rate, a change lowers its own state's gain by that rate too. One that
        `smooths` spends three sweeps on each product, which pays where the chain is slow.
        """
        start = self._store.listing.start
        smooth: Callable[[Floats], Floats] = np.copy
        if smooths:
            smooth = lambda right: self._smooth(right, restart)  # noqa: E731

        def apply(right: Floats) -> Floats:
            change = smooth(right)
            change[start] = 0.0  # The start's bias stays, so its entry carries the common gain.
            return np.asarray(right[start] + restart * change - self.gains(change, 0.0))

        found, has_converged = reduce_residual(apply, gains - gains.mean(), tolerance / 2, steps)
        change = smooth(found)
        change[start] = 0.0
        return change, has_converged

    def _smooth(self, right: Floats, restart: float) -> Floats:
        """A symmetric Gauss–Seidel sweep, which carries news across many states at once."""
        solution = np.zeros(len(right))
        start = self._store.listing.start
        for step in (1, -1):
            for span in self._store.spans[::step]:
                _relax(*self.block(span), right, restart, start, step, solution)
        return solution


@kernel
def _follow(
    states: Ints,
    _first_pair: Ints,
    rewards: Floats,
    first: Ints,
    targets: Indices,
    chances: Floats,
    bias: Floats,
    reward_share: float,
    gains: Floats,
) -> None:
    for row in range(len(states)):
        own = bias[states[row]]
        gain = reward_share * rewards[row]
        for at in range(first[row], first[row + 1]):
            gain += chances[unsigned(at)] * (bias[unsigned(targets[unsigned(at)])] - own)
        gains[states[row]] = gain


@kernel
def _relax(
    states: Ints,
    _first_pair: Ints,
    _rewards: Floats,
    first: Ints,
    targets: Indices,
    chances: Floats,
    right: Floats,
    restart: float,
    start: int,
    step: int,
    solution: Floats,
) -> None:
    for turn in range(len(states)):
        row = turn if step > 0 else len(states) - 1 - turn
        state = states[row]
        total = right[state]
        leaving = restart
        for at in range(first[row], first[row + 1]):
            target = targets[unsigned(at)]
            chance = chances[unsigned(at)] if target != state else 0.0
            total += chance * solution[unsigned(target)]
            leaving += chance
        if state != start:
            solution[state] = total / max(leaving, 1e-3)
