"""How a policy for a process scores each jump in each state."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from adp.models.arrays import Floats, Ints
from adp.models.dynamics.process import Process
from adp.models.dynamics.process_kernel import act

#: Beyond this length, every additive function of a queue is straight.
LEVELS = 40


class Additive(NamedTuple):
    """Several functions, each a sum over queues: `base` + Σ_k Σ_(l < q_k) `steps[k, l]`.

    The last step, at LEVELS, repeats for ever. A change in a queue changes all the functions by
    one row of `steps`, which is what makes the simulator fast.
    """

    base: Floats
    steps: Floats

    @classmethod
    def affine(cls, base: Floats, slopes: Floats | Ints) -> Additive:
        """base + q @ slopes."""
        return cls(np.array(base, float), np.repeat(slopes[:, None] * 1.0, LEVELS + 1, axis=1))

    @classmethod
    def zero(cls, process: Process) -> Additive:
        """A score of 0 for every jump."""
        return cls.affine(np.zeros(len(process.jumps)), 0 * process.steps.T)

    def plus(self, other: Additive, factor: float = 1.0) -> Additive:
        """These functions and `factor` times the others."""
        return Additive(self.base + factor * other.base, self.steps + factor * other.steps)

    def at(self, states: Ints) -> Floats:
        """The functions' values in each state."""
        values = np.tile(self.base, (len(states), 1))
        for steps, lengths in zip(self.steps, states.T, strict=True):
            levels = np.minimum(lengths, LEVELS)
            values += (np.cumsum(steps, axis=0) - steps)[levels]
            values += np.outer(lengths - levels, steps[-1])
        return values


class Ramps:
    """The features in which additive scores are fitted: 1, and for each queue, ramps that climb
    from 0 to 1 between successive knots. The last climbs for ever."""

    KNOTS = np.array([0, 1, 2, 4, 8, 16, 32])

    def __init__(self, queues: int) -> None:
        self._queues, self._widths = queues, np.diff(self.KNOTS)
        self.size = 1 + queues * len(self._widths)
        stretch = np.searchsorted(self.KNOTS[1:-1], np.arange(LEVELS + 1), side="right")
        #: Each ramp's step at each level.
        self.steps = np.eye(len(self._widths))[stretch] / self._widths

    def at(self, states: Ints) -> Floats:
        """The features in each state."""
        climbed = (states[:, :, None] - self.KNOTS[:-1]) / self._widths
        tops = np.append(np.ones(len(self._widths) - 1), np.inf)
        ramps = climbed.clip(0, tops).reshape(len(states), self.size - 1)
        return np.column_stack([np.ones(len(states)), ramps])

    def additive(self, weights: Floats) -> Additive:
        """The functions features @ `weights`."""
        by_queue = weights[1:].reshape(self._queues, len(self._widths), -1)
        return Additive(weights[0], self.steps @ by_queue)


class Table(NamedTuple):
    """A bias in each state of a box, read with each queue cut down to its entry in `limits`.

    Jump j leads `offsets[j]` entries on. Empty `values` add nothing to the scores.
    """

    values: Floats
    limits: Ints
    strides: Ints
    offsets: Ints


@dataclass(frozen=True, eq=False)
class Rule:
    """A policy's scores: additive ones, plus the differences of a `bias` over a box, if any.

    Beyond `limits`, the bias counts as it does there.
    """

    additive: Additive
    bias: Floats = field(default_factory=lambda: np.zeros(0))
    limits: Ints = field(default_factory=lambda: np.zeros(0, np.int64))

    @classmethod
    def tabulated(cls, process: Process, bias: Floats, limits: Ints) -> Rule:
        """The greedy rule of a bias. The box must hold every jump from within `limits`."""
        kept = np.minimum(limits + process.steps.max(axis=0).clip(0), process.caps) + 1
        inner = np.ascontiguousarray(bias[tuple(map(slice, kept))])
        return cls(Additive.zero(process), inner, limits.astype(np.int64))

    def plus(self, other: Additive, factor: float = 1.0) -> Rule:
        """The rule with `factor` times further scores."""
        return replace(self, additive=self.additive.plus(other, factor))

    def table(self, process: Process) -> Table:
        """The bias as the simulator reads it."""
        if not self.bias.size:
            return Table(self.bias, self.limits, self.limits, self.limits)
        strides = np.cumprod([1, *self.bias.shape[:0:-1]])[::-1].astype(np.int64)
        return Table(self.bias.ravel(), self.limits, strides, process.steps @ strides)

    def scores(self, process: Process, states: Ints) -> Floats:
        """Each jump's score in each state. That of an impossible jump means nothing."""
        scores = self.additive.at(states)
        if self.bias.size:
            table = self.table(process)
            here = (np.minimum(states, table.limits) @ table.strides)[:, None]
            scores += table.values.take(here + table.offsets, mode="clip") - table.values[here]
        return scores

    def flows(self, process: Process, states: Ints) -> Floats:
        """Each jump's rate in each state."""
        return act(process.dynamics, states, self.scores(process, states))[0]
