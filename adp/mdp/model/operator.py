"""The Bellman operator of a model whose states are listed.

It keeps the transitions that fit in a fixed amount of memory, and calls the model again for the
rest. An action is known here by its position among those that its state allows.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.sparse import csr_array, vstack

from adp.core.iteration import TUNING
from adp.core.multichain import Table
from adp.core.operator import Greedy, Moves, Operator
from adp.mdp.model.dynamics import Dynamics
from adp.mdp.model.krylov import reduce_residual
from adp.mdp.model.reachable import Listing
from adp.mdp.model.state_set import Indices
from adp.mdp.model.transitions import Choices
from adp.models.arrays import Flags, Floats, Ints
from adp.models.compiled import kernel, unsigned
from adp.runtime.workers import Workers

R = TypeVar("R")

#: Transitions that are kept, at 12 bytes each: of all the actions, or else of one policy's.
MOST_KEPT = 70_000_000
#: Transitions of a matrix for SciPy, whose methods make several copies.
_MOST_IN_A_MATRIX = 20_000_000
_MOST_IN_A_TABLE = 5_000_000
#: Transitions of a block. With fewer, handing it to a thread costs as much as the work.
_BLOCK = 700_000
#: Steps of BiCGSTAB without a matrix. A chain that mixes well needs 20 to 50.
_QUICK_STEPS = 120
_PATIENT_STEPS = 1000
_FEW_STATES = 300
#: The error of an exact evaluation, as a share of a typical reward.
_RESIDUAL = 1e-10
#: Within policy iteration, an evaluation need only shrink its error by this factor.
_FORCING = 0.02
#: What it adds to find a state in a hash table, and not in a grid.
_HASH_SECONDS = 2e-8


class Block(NamedTuple):
    """Some `states`, by number, with the arrays of their `Choices` and `Outcomes`."""

    states: Ints
    first_pair: Ints
    rewards: Floats
    first: Ints
    targets: Indices
    chances: Floats

    def chosen(self, actions: Ints) -> Block:
        """The block with one action for each state. `actions` covers all the states."""
        pairs = self.first_pair[:-1] + actions[self.states]
        first = np.append(0, np.cumsum(self.first[pairs + 1] - self.first[pairs]))
        targets = np.empty(first[-1], np.int32)
        chances = np.empty(first[-1])
        _gather(self.first[pairs], first, self.targets, self.chances, targets, chances)
        one_each = np.arange(len(pairs) + 1)
        return Block(self.states, one_each, self.rewards[pairs], first, targets, chances)

    def matrix(self, size: int) -> csr_array:
        """The chances, with a row for each pair."""
        matrix = csr_array((self.chances, self.targets, self.first), (len(self.rewards), size))
        return matrix.copy()


class Store:
    """The blocks of a listed model, which any number of jobs may share."""

    def __init__(self, dynamics: Dynamics, listing: Listing) -> None:
        self.dynamics = dynamics
        self.listing = listing
        count = listing.index.count
        #: The transitions of all actions of all states, in one step, roughly.
        self.entries = count * listing.targets
        #: What it takes to call the model on them, and to do so for each step that differs.
        self.seconds = count * dynamics.state_seconds + (
            0 if len(listing.index.box) else _HASH_SECONDS * self.entries
        )
        self.is_timed = dynamics.model.depends_on_time
        steps = (dynamics.model.horizon or 1) if self.is_timed else 1
        self.first_seconds = self.seconds * steps
        self.keeps_all = self.entries * steps <= MOST_KEPT
        size = max(int(_BLOCK / listing.targets), 1)
        self.spans = [range(at, min(at + size, count)) for at in range(0, count, size)]
        self._kept: dict[tuple[int, int], Block] = {}

    def block(self, span: range, time: int, actions: Ints | None = None) -> Block:
        """Those of some states that can occur at a step, with all their actions or the given."""
        key = span.start, time * self.is_timed
        if key not in self._kept:
            states = self.states(span, time)
            if not self.keeps_all:
                return self.build(states, time, actions)
            self._kept[key] = self.build(states, time)
        return self._kept[key] if actions is None else self._kept[key].chosen(actions)

    def states(self, span: range, time: int) -> Ints:
        """The numbers of the states of a block."""
        states = np.arange(span.start, span.stop)
        if (present := self.listing.present) is None:
            return states
        # Unless the model depends on the time, the last step's states include all the others.
        return states[present[time if self.is_timed else -2, span.start : span.stop]]

    def batches(self, states: Ints) -> list[Ints]:
        """The states, in parts whose outcomes stay in the processor's cache."""
        size = self.dynamics.batch
        return [states[at : at + size] for at in range(0, max(len(states), 1), size)]

    def build(self, states: Ints, time: int, actions: Ints | None = None) -> Block:
        """Call the model on some states, by number."""
        parts = [self.expand(batch, time, actions) for batch in self.batches(states)]
        if len(parts) == 1:
            return parts[0]
        _, first_pairs, rewards, firsts, targets, chances = zip(*parts, strict=True)
        flat: list[Any] = [np.concatenate(arrays) for arrays in (rewards, targets, chances)]
        return Block(states, _join(first_pairs), flat[0], _join(firsts), *flat[1:])

    def expand(self, states: Ints, time: int, actions: Ints | None = None) -> Block:
        """The same for one batch."""
        rows = self.listing.states[states]
        choices = self.dynamics.choices(rows, time)
        if actions is not None:
            choices = Choices.one_each(choices.actions[choices.first[:-1] + actions[states]])
        outcomes = self.dynamics.outcomes(rows, choices, time)
        targets = self.listing.index.find(outcomes.targets)
        if targets.min(initial=0) < 0:
            raise self.dynamics.unrepeatable(rows, choices, outcomes, int(targets.argmin()), time)
        return Block(
            states, choices.first, outcomes.rewards, outcomes.first, targets, outcomes.chances
        )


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
        self._chain: _Chain | None = None
        # A few states, or a line of them, are factored at once.
        self._mixes_slowly = self.size <= _FEW_STATES or store.listing.states.shape[1] == 1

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
        return self._sweep(self._chain_of(actions, time), bias, 1.0)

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
        return self._solve(greedy, restart, 0.0)

    def approach(self, greedy: Greedy, restart: float) -> tuple[float, Floats] | None:
        """Where an improvement must call the model again, it pays to come nearer first."""
        return self._solve(greedy, restart, _FORCING if self.store.keeps_all else _FORCING**3)

    def present(self, time: int) -> Flags | None:
        present = self.store.listing.present
        return None if present is None else present[time]

    def final(self) -> Floats:
        return self._final

    def table(self, time: int = 0) -> Table | None:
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
        return Table.of(rewards, _placed(blocks, rows, rewards.size, self.size))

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

    def _chain_of(self, actions: Ints, time: int) -> _Chain:
        time *= self.store.is_timed
        last = self._chain
        if not (last and last.time == time and np.array_equal(last.actions, actions)):
            last = self._chain = _Chain(self.store, actions, time)
        return last

    def _sweep(self, chain: _Chain, bias: Floats, reward_share: float) -> Floats:
        gains = np.zeros(self.size)

        def follow(spans: list[range]) -> None:
            for span in spans:
                _follow(*chain.block(span), bias, reward_share, gains)

        (self._workers if len(chain.parts) > 1 else Workers()).map(follow, chain.parts)
        return gains

    def _solve(self, greedy: Greedy, restart: float, forcing: float) -> tuple[float, Floats]:
        """Without a matrix while that is quick. The gain is then one that is surely reached."""
        if not self._mixes_slowly:
            gain, bias, has_converged = self._iterate(greedy, restart, forcing, _QUICK_STEPS)
            if has_converged:
                return gain, bias
            self._mixes_slowly = True
        solved = super().evaluate(greedy, restart)
        return solved or self._iterate(greedy, restart, forcing, _PATIENT_STEPS)[:2]

    def _iterate(
        self, greedy: Greedy, restart: float, forcing: float, steps: int
    ) -> tuple[float, Floats, bool]:
        """Solve gain = reward + drift − restart·bias, until the error has shrunk by `forcing`."""
        chain = self._chain_of(greedy.actions, 0)

        def apply(unknowns: Floats) -> Floats:
            # The start's bias is 0, so its entry carries the gain.
            change = unknowns.copy()
            change[self.start] = 0.0
            drift = self._sweep(chain, change, 0.0)
            return np.asarray(unknowns[self.start] + restart * change - drift)

        def floor(bias: Floats) -> float:
            return _RESIDUAL * self.unit + self.rounding * float(np.abs(bias).max()) / 10

        bias = greedy.bias - greedy.bias[self.start]
        gains = self._sweep(chain, bias, 1.0) - restart * bias
        error = float(np.ptp(gains))
        # As in Newton's method, the error may shrink by its own size once that is small.
        wanted = max(error * min(forcing, error / self.unit), floor(bias))
        if forcing:
            wanted = max(wanted, TUNING.tolerance * self.unit / 4)
        change = reduce_residual(apply, gains - gains.mean(), wanted / 2, steps)
        change[self.start] = 0.0
        bias += change
        gains = self._sweep(chain, bias, 1.0) - restart * bias
        return float(gains.min()), bias, bool(np.ptp(gains) <= 10 * max(wanted, floor(bias)))


class _Chain:
    """The blocks of one policy. Those beyond the limit on memory are made again when needed."""

    def __init__(self, store: Store, actions: Ints, time: int) -> None:
        self.actions = actions
        self.time = time
        size = math.ceil(store.listing.pairs / 2)
        #: The spans, in parts that are each worth handing to a thread.
        self.parts = [store.spans[at : at + size] for at in range(0, len(store.spans), size)]
        self._store = store
        self._kept: dict[int, Block] = {}
        self._room = MOST_KEPT
        self._lock = threading.Lock()

    def block(self, span: range) -> Block:
        if (block := self._kept.get(span.start)) is None:
            block = self._store.block(span, self.time, self.actions)
            with self._lock:
                if len(block.chances) <= self._room:
                    self._room -= len(block.chances)
                    self._kept[span.start] = block
        return block


def _join(firsts: tuple[Ints, ...]) -> Ints:
    return np.append(0, np.cumsum(np.concatenate([np.diff(first) for first in firsts])))


def _placed(blocks: list[Block], rows: Ints, height: int, size: int) -> csr_array:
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
def _gather(
    sources: Ints,
    first: Ints,
    targets: Indices,
    chances: Floats,
    kept_targets: Indices,
    kept_chances: Floats,
) -> None:
    for row in range(len(sources)):
        for at in range(first[row], first[row + 1]):
            source = unsigned(sources[row] + at - first[row])
            kept_targets[unsigned(at)] = targets[source]
            kept_chances[unsigned(at)] = chances[source]
