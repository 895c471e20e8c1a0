"""The oracles of the master LP, from a process's description. A gain is in `unit`s of profit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from adp.core.generation.master import Candidate
from adp.core.generation.oracle import Separation
from adp.models.arrays import Floats, Ints
from adp.models.dynamics.process import Process
from adp.models.dynamics.process_kernel import act
from adp.models.rows import Rows
from adp.processes.basis import Basis
from adp.processes.box import Box

_ROWS_A_FEATURE, _LEAST_ROWS = 2, 30
_STARTS, _MOST_CLIMBS = 24, 12
_STRIDES = np.array([1.0, 0.3, 0.1, 0.0])


@dataclass(frozen=True, eq=False)
class ExhaustiveOracle:
    """Searches every state of a box, and so certifies. `features` has a row for each."""

    box: Box
    features: Any
    unit: float

    def separate(self, candidate: Candidate) -> Separation:
        """The rows of the worst state, and of a spread of the others that are violated."""
        box, weights = self.box, candidate.weights
        gains, rewards, flows, targets = box.greedy(box.scores(self.features @ weights * self.unit))
        wanted = max(_ROWS_A_FEATURE * len(weights), _LEAST_ROWS)
        above = np.flatnonzero(
            gains / self.unit > min(candidate.value, np.median(gains / self.unit))
        )
        # Neighbours have nearly the same row, so each stretch of states gives one.
        parts = np.array_split(above, min(wanted, len(above))) if len(above) else [np.zeros(1, int)]
        rows = np.unique([gains.argmax(), *(part[gains[part].argmax()] for part in parts)])
        entries = np.column_stack([flows[rows], -flows[rows].sum(axis=1)])
        columns = np.column_stack([targets[rows], rows])
        starts = np.arange(0, entries.size + 1, entries.shape[1])
        generator = csr_array((entries.ravel(), columns.ravel(), starts), (len(rows), box.size))
        found = Rows.of(rewards[rows] / self.unit, generator @ self.features)
        return Separation(found, float(gains.max()) / self.unit, True, weights)


class GradientOracle:
    """Climbs T by projected gradient steps from several states. It certifies nothing.

    The gradient is by central differences, and each step is rounded to whole queues in the box.
    """

    def __init__(self, basis: Basis, capped: Process, unit: float, seed: int) -> None:
        self._basis, self._capped, self._unit = basis, capped, unit
        self._random = np.random.default_rng(seed)
        self._peaks = np.zeros((1, len(capped.queues)), np.int64)

    def separate(self, candidate: Candidate) -> Separation:
        """The rows of the peaks reached from the last round's best, and from random states."""
        caps, weights = self._capped.caps, candidate.weights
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
        rows = Rows.of(rewards / self._unit, np.einsum("nj,njf->nf", flows, changes))
        gains = rows.reward + rows.drift @ weights
        self._peaks = states[np.argsort(-gains)[: _STARTS // 2]]
        return Separation(rows, float(gains.max()), False, weights)

    def _gains(self, states: Ints, weights: Floats) -> Floats:
        flat = states.reshape(-1, states.shape[-1])
        scores = self._basis.changes(flat, self._capped) @ weights * self._unit
        flows, rewards = act(self._capped.dynamics, flat, scores)
        return np.asarray(rewards + (flows * scores).sum(axis=1)).reshape(states.shape[:-1])


@dataclass(frozen=True, eq=False)
class SampledGreedy:
    """The `Greedy` of the LP on sampled states. `changes` is what `Basis.changes` gives there."""

    process: Process
    states: Ints
    changes: Floats
    unit: float

    def __call__(self, weights: Floats) -> tuple[Floats, Callable[[Ints], Floats]]:
        scores = self.changes @ weights * self.unit
        flows, rewards = act(self.process.dynamics, self.states, scores)

        def mean_drift(chosen: Ints) -> Floats:
            total = np.tensordot(flows[chosen], self.changes[chosen], 2)
            return np.asarray(total * self.unit / len(chosen))

        return rewards + (flows * scores).sum(axis=1), mean_drift
