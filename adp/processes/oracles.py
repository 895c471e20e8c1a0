"""The oracles of the master LP, from a process's description. A gain is in `unit`s of profit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import block_diag, csr_array, diags_array

from adp.core.generation.master import Candidate
from adp.core.generation.oracle import Separation
from adp.core.iteration import restarting
from adp.core.operator import Greedy, Moves, Operator
from adp.models.arrays import Floats, Ints
from adp.models.dynamics.process import Process
from adp.models.dynamics.process_kernel import act
from adp.models.rows import Rows
from adp.processes.basis import ProcessBasis
from adp.processes.box import ProcessBox

#: The rows that a round adds. More make fewer rounds, and larger LPs.
_ROWS_A_FEATURE = 2
_LEAST_ROWS = 30
#: The gradient oracle's random starts, its steps from each, and their lengths as shares of the box.
_STARTS = 24
_MOST_CLIMBS = 12
_STRIDES = np.array([1.0, 0.3, 0.1, 0.0])


class Unrolled(Operator):
    """A box over a horizon in steps, as a chain whose state holds the step, and which starts again
    after the last. Its average reward, times the horizon, is the total."""

    def __init__(self, box: ProcessBox) -> None:
        self._box = box
        self._steps = int(box.process.horizon or 0)
        self.size = self._steps * box.size
        self.start = box.start
        self.unit = box.unit

    def greedy(self, bias: Floats, time: int = 0) -> Greedy:
        """Step t's bias and rewards are discounted to time 0."""
        box = self._box
        weight = box.process.criterion.weight
        later = [*bias.reshape(self._steps, -1)[1:], weight(self._steps) * box.final()]
        rewards = []
        blocks = []
        for step, values in enumerate(later):
            moves = box.moves(box.greedy(values / weight(step), step).actions)
            rewards.append(weight(step) * moves.rewards)
            blocks.append(moves.rates + diags_array(1 - moves.rates.sum(axis=1)))
        rewards[-1] += blocks.pop() @ later[-1]
        cells = np.arange(box.size)
        blocks.append(
            csr_array((np.ones(box.size), (cells, 0 * cells + box.start)), (box.size,) * 2)
        )
        chances = csr_array(block_diag(blocks, format="csr"))
        chances.indices = (chances.indices + box.size) % self.size
        moves = Moves(np.concatenate(rewards), chances)
        return Greedy(bias, moves.rewards + moves.drift(bias), moves)

    def moves(self, actions: Moves, time: int = 0) -> Moves:
        return actions


@dataclass(frozen=True, eq=False)
class ExhaustiveProcessOracle:
    """Searches every state, and so certifies. `features` has a row for each.

    Every state returns to the start at the rate `restart`, which stands for a discount.
    """

    operator: Operator
    features: Any
    unit: float
    restart: float = 0.0

    def separate(self, candidate: Candidate) -> Separation:
        """The rows of the worst state, and of a spread of the others that are violated."""
        operator = self.operator
        weights = candidate.weights
        greedy = operator.greedy(self.features @ weights * self.unit)
        gains = restarting(operator, greedy, self.restart)
        wanted = max(_ROWS_A_FEATURE * len(weights), _LEAST_ROWS)
        above = np.flatnonzero(
            gains / self.unit > min(candidate.value, np.median(gains / self.unit))
        )
        # Neighbours have nearly the same row, so each stretch of states gives one.
        parts = np.array_split(above, min(wanted, len(above))) if len(above) else [np.zeros(1, int)]
        rows = np.unique([gains.argmax(), *(part[gains[part].argmax()] for part in parts)])
        moves = operator.moves(greedy.actions)
        assert moves is not None
        rates = moves.rates[rows]
        places = np.tile(np.arange(len(rows)), 2), np.append(rows, 0 * rows + operator.start)
        entries = np.append(-rates.sum(axis=1) - self.restart, np.full(len(rows), self.restart))
        generator = rates + csr_array((entries, places), rates.shape)
        found = Rows.of(moves.rewards[rows] / self.unit, generator @ self.features)
        return Separation(found, float(gains.max()) / self.unit, True, weights)


class GradientProcessOracle:
    """Climbs T by projected gradient steps from several states. It certifies nothing.

    The gradient is by central differences, and each step is rounded to whole queues in the box.
    """

    def __init__(self, basis: ProcessBasis, capped: Process, unit: float, seed: int) -> None:
        self._basis = basis
        self._capped = capped
        self._unit = unit
        self._random = np.random.default_rng(seed)
        self._peaks = np.zeros((1, len(capped.queues)), np.int64)

    def separate(self, candidate: Candidate) -> Separation:
        """The rows of the peaks reached from the last round's best, and from random states."""
        caps = self._capped.caps
        weights = candidate.weights
        spots = self._random.random((_STARTS, len(caps))) ** 2 * self._random.random((_STARTS, 1))
        states = np.vstack([self._peaks, (1.5 * spots * caps).round().clip(0, caps).astype(int)])
        sides = np.vstack([np.eye(len(caps), dtype=int), -np.eye(len(caps), dtype=int)])
        peaks = []
        for _ in range(_MOST_CLIMBS):
            around = (states[:, None] + sides).clip(0, caps)
            near = self._gains(around, weights)
            slopes = near[:, : len(caps)] - near[:, len(caps) :]
            slopes[((states == 0) & (slopes < 0)) | ((states == caps) & (slopes > 0))] = 0
            slopes *= caps / np.abs(slopes).max(axis=1, keepdims=True).clip(1e-300)
            steps = (_STRIDES[::-1, None] * slopes[:, None]).round().astype(int)
            ahead = (states[:, None] + steps).clip(0, caps)
            best = np.hstack([self._gains(ahead, weights), near]).argmax(axis=1)
            peaks.append(states[best == 0])
            states = np.unique(
                np.hstack([ahead, around])[np.arange(len(best)), best][best > 0], axis=0
            )
            if not len(states):
                break
        states = np.unique(np.vstack([*peaks, states]), axis=0)
        changes = self._basis.changes(states, self._capped)
        flows, rewards = act(self._capped.dynamics, states, changes @ weights * self._unit)
        rows = Rows.of(
            rewards / self._unit,
            np.einsum("nj,njf->nf", flows, changes) + self._basis.restarts(states),
        )
        gains = rows.reward + rows.drift @ weights
        self._peaks = states[np.argsort(-gains)[: _STARTS // 2]]
        return Separation(rows, float(gains.max()), False, weights)

    def _gains(self, states: Ints, weights: Floats) -> Floats:
        flat = states.reshape(-1, states.shape[-1])
        scores = self._basis.changes(flat, self._capped) @ weights * self._unit
        flows, rewards = act(self._capped.dynamics, flat, scores)
        rewards += self._basis.restarts(flat) @ weights * self._unit
        return np.asarray(rewards + (flows * scores).sum(axis=1)).reshape(states.shape[:-1])


@dataclass(frozen=True, eq=False)
class SampledGreedy:
    """The `Greedy` of the LP on sampled states. The basis gives `changes` and `restarts`."""

    process: Process
    states: Ints
    changes: Floats
    restarts: Floats
    unit: float

    def __call__(self, weights: Floats) -> tuple[Floats, Callable[[Ints], Floats]]:
        scores = self.changes @ weights * self.unit
        flows, rewards = act(self.process.dynamics, self.states, scores)

        def mean_drift(chosen: Ints) -> Floats:
            total = np.tensordot(flows[chosen], self.changes[chosen], 2)
            total += self.restarts[chosen].sum(axis=0)
            return np.asarray(total * self.unit / len(chosen))

        rewards += self.restarts @ weights * self.unit
        return rewards + (flows * scores).sum(axis=1), mean_drift
