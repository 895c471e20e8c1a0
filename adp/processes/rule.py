"""How a policy for a process scores each jump in each state."""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from adp.errors import InputError
from adp.files.stored.document import digest
from adp.models.arrays import Floats, Ints
from adp.models.dynamics.process import Process
from adp.models.dynamics.process_kernel import act
from adp.processes.scoring import BiasTable, Columns, differences

#: Beyond this length, every additive function of a queue is straight.
LEVELS = 40
#: Up to so many queues times jumps, additive scores have a step for every level, and can be tuned.
#: A larger process keeps only the levels that it uses, since all of them could take gigabytes.
MOST_PAIRS = 12_500

_MISFIT = "its rule does not fit its process"


def usual_levels(process: Process) -> int:
    """The last level that has a step of its own in a process's additive scores."""
    return LEVELS if len(process.queues) * len(process.jumps) <= MOST_PAIRS else 0


class Additive(NamedTuple):
    """Several functions, each a sum over queues: `base` + Σ_k Σ_(l < q_k) `steps[k, l]`.

    The last step repeats for ever. A change in a queue changes the functions by one row of
    `steps`, which is what makes the simulator fast.
    """

    base: Floats
    steps: Floats

    @classmethod
    def affine(cls, base: Floats, slopes: Floats | Ints, levels: int = LEVELS) -> Additive:
        """base + q @ slopes."""
        return cls(np.array(base, float), np.repeat(slopes[:, None] * 1.0, levels + 1, axis=1))

    @classmethod
    def zero(cls, process: Process) -> Additive:
        """A score of 0 for every jump."""
        shape = (len(process.queues), usual_levels(process) + 1, len(process.jumps))
        return cls(np.zeros(len(process.jumps)), np.zeros(shape))

    def plus(self, other: Additive, factor: float = 1.0) -> Additive:
        """These functions and `factor` times the others."""
        return Additive(self.base + factor * other.base, self.steps + factor * other.steps)

    def columns(self) -> Columns:
        """The functions as the kernels read them."""
        queues, columns = np.nonzero(self.steps.any(axis=1))
        first = np.searchsorted(queues, np.arange(len(self.steps) + 1))
        steps = np.ascontiguousarray(self.steps[queues, :, columns].T)
        return Columns(self.base, first.astype(np.uint32), columns.astype(np.uint32), steps)

    def at(self, states: Ints) -> Floats:
        """The functions' values in each state."""
        values = np.tile(self.base, (len(states), 1))
        for steps, lengths in zip(self.steps, states.T, strict=True):
            moved = np.flatnonzero(steps.any(axis=0))
            own = steps[:, moved]
            levels = np.minimum(lengths, len(own) - 1)
            below = np.cumsum(own, axis=0) - own
            values[:, moved] += below[levels] + np.outer(lengths - levels, own[-1])
        return values


class Ramps:
    """The features in which additive scores are fitted: 1, and for each queue, ramps that climb
    from 0 to 1 between successive knots. The last climbs for ever."""

    KNOTS = np.array([0, 1, 2, 4, 8, 16, 32])

    def __init__(self, queues: int) -> None:
        self._queues = queues
        self._widths = np.diff(self.KNOTS)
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

    def sums(self, by_level: Floats, beyond: Floats) -> Floats:
        """By feature and function, the sum of feature × term, from what `gather` sums."""
        by_ramp = by_level @ (np.cumsum(self.steps, axis=0) - self.steps)
        by_ramp += beyond[:, :, None] * self.steps[-1]
        return np.vstack([by_level[:, 0].sum(axis=1), by_ramp.reshape(len(by_ramp), -1).T])

    def additive(self, weights: Floats) -> Additive:
        """The functions features @ `weights`."""
        by_queue = weights[1:].reshape(self._queues, len(self._widths), -1)
        return Additive(weights[0], self.steps @ by_queue)


class BaseRule(ABC):
    """What the simulators, a saved policy and a checkpoint need of any rule."""

    #: The word by which a file says which class reads it.
    kind: ClassVar[str]
    #: Tables near the rule's true values, with which episodes narrow their interval.
    critic: FixedRule | None = None

    @abstractmethod
    def to_data(self) -> dict[str, Any]:
        """What a file holds: JSON's own values, and arrays."""

    @classmethod
    @abstractmethod
    def from_data(cls, process: Process, data: dict[str, Any]) -> Self:
        """The inverse of `to_data`. Raises `InputError` with a clause on what does not fit."""

    @abstractmethod
    def scores(self, process: Process, states: Ints, time: float = 0) -> Floats:
        """Each jump's score in each state. That of an impossible jump means nothing."""

    @abstractmethod
    def marginal_values(self, process: Process, state: Ints, time: float = 0) -> Floats:
        """By queue, what its last unit adds to the bias; or if it is empty, what a first would."""

    def flows(self, process: Process, states: Ints, time: float = 0) -> Floats:
        """Each jump's rate in each state."""
        return act(process.dynamics_at(time), states, self.scores(process, states, time))[0]

    @property
    def digest(self) -> str:
        """A short name for the rule in a checkpoint."""
        found = hashlib.sha256(self.kind.encode())
        for value in self.to_data().values():
            found.update(
                value.tobytes() if isinstance(value, np.ndarray) else digest(value).encode()
            )
        return found.hexdigest()[:16]


class FixedRule(BaseRule):
    """A rule that is known in advance: additive scores, plus the differences of a table."""

    @abstractmethod
    def table(self, process: Process) -> BiasTable:
        """The table as the kernels read it."""

    def columns(self, process: Process) -> Columns:
        """The additive scores as the kernels read them."""
        return Columns.constant(np.zeros(len(process.jumps)), len(process.queues))

    def scores(self, process: Process, states: Ints, time: float = 0) -> Floats:
        """The table's differences."""
        return differences(process.dynamics, self.table(process), states, time)


@dataclass(frozen=True, eq=False)
class ScoreRule(FixedRule):
    """Additive scores, plus the differences of a `bias` over a box of states, if any.

    Beyond `limits`, the bias counts as it does there. It has an axis for each queue; or if there
    are `codes`, a row for each of the times `knots` and a column for each state that has a code.
    """

    kind: ClassVar[str] = "scores"

    additive: Additive
    bias: Floats = field(default_factory=lambda: np.zeros(0))
    limits: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    codes: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    knots: Floats = field(default_factory=lambda: np.zeros(1))

    @classmethod
    def tabulated(cls, process: Process, bias: Floats, limits: Ints) -> ScoreRule:
        """The greedy rule of a bias. The box must hold every jump from within `limits`."""
        inner = np.ascontiguousarray(bias[tuple(map(slice, _shape(process, limits)))])
        return cls(Additive.zero(process), inner, limits.astype(np.int64))

    @classmethod
    def listed(
        cls, process: Process, states: Ints, bias: Floats, limits: Ints, knots: Floats
    ) -> ScoreRule:
        """The same for a bias by knot and state, whose `states` are sorted and need not be all."""
        shape = _shape(process, limits)
        kept = (states < shape).all(axis=1)
        inner = np.ascontiguousarray(bias if kept.all() else bias[:, kept])
        codes = states[kept] @ strides_of(shape)
        return cls(Additive.zero(process), inner, limits.astype(np.int64), codes, knots)

    def plus(self, other: Additive, factor: float = 1.0) -> ScoreRule:
        """The rule with `factor` times further scores."""
        return replace(self, additive=self.additive.plus(other, factor))

    def columns(self, process: Process) -> Columns:
        """The additive scores as the kernels read them."""
        return self.additive.columns()

    def table(self, process: Process) -> BiasTable:
        """The bias as the kernels read it."""
        if not self.bias.size:
            return BiasTable()
        strides = strides_of(_shape(process, self.limits) if self.codes.size else self.bias.shape)
        return BiasTable(
            knots=self.knots,
            values=self.bias.reshape(len(self.knots), -1),
            limits=self.limits,
            strides=strides,
            offsets=process.steps @ strides,
            codes=self.codes,
        )

    def scores(self, process: Process, states: Ints, time: float = 0) -> Floats:
        """The additive scores and the table's differences."""
        scores = self.additive.at(states)
        return scores + super().scores(process, states, time) if self.bias.size else scores

    def covers(self, process: Process, state: Ints) -> bool:
        """Whether the bias knows a state. A listed one leaves out those that cannot be reached."""
        if not self.codes.size:
            return True
        return bool(np.minimum(state, self.limits) @ self.table(process).strides in self.codes)

    def marginal_values(self, process: Process, state: Ints, time: float = 0) -> Floats:
        """The differences of the bias. NaN where it does not know the neighbouring state."""
        if not self.bias.size or self.additive.base.any() or self.additive.steps.any():
            raise InputError(
                "This policy ranks events, and puts no value on a unit. Solve with "
                '`basis="separable"`, or use `exact`.'
            )
        table = self.table(process)
        values = table.values[_row(self.knots, time)]
        codes = self.codes if self.codes.size else np.arange(len(values))
        state = np.minimum(state, self.limits)
        upper = state @ table.strides + (state == 0) * table.strides
        pairs = np.array([upper, upper - table.strides])
        entries = np.searchsorted(codes, pairs).clip(max=len(codes) - 1)
        known = (codes[entries] == pairs).all(axis=0) & (self.limits > 0)
        return np.where(known, values[entries[0]] - values[entries[1]], np.nan)

    @property
    def is_plain(self) -> bool:
        """Whether version 2 of the policy file can hold it."""
        return not self.codes.size and self.additive.steps.shape[1] == LEVELS + 1

    @property
    def digest(self) -> str:
        """A short name for the rule. That of a plain one is fixed, since checkpoints hold it."""
        return digest(*self.additive, self.bias, self.limits) if self.is_plain else super().digest

    def to_data(self) -> dict[str, Any]:
        """The arrays by name."""
        data = self.additive._asdict() | {"bias": self.bias, "limits": self.limits}
        return data | ({"codes": self.codes, "knots": self.knots} if self.codes.size else {})

    @classmethod
    def from_data(cls, process: Process, data: dict[str, Any]) -> Self:
        """The inverse of `to_data`."""
        base, steps, bias = (_finite(data[key]) for key in ("base", "steps", "bias"))
        size = len(process.queues)
        fits = base.shape == (len(process.jumps),) and steps.shape[::2] == (size, len(base))
        if not (fits and steps.ndim == 3 and steps.size):
            raise InputError(_MISFIT)
        if not bias.size:
            return cls(Additive(base, steps))
        limits = np.asarray(data["limits"], np.int64)
        codes = np.ascontiguousarray(data.get("codes", []), np.int64)
        knots = _knots(data.get("knots", [0]))
        if limits.shape != (size,) or limits.min() < 0 or (np.diff(codes) <= 0).any():
            raise InputError(_MISFIT)
        shape = (len(knots), *codes.shape) if codes.size else tuple(_shape(process, limits))
        if bias.shape != shape or codes.ndim != 1 or not (codes.size or len(knots) == 1):
            raise InputError(_MISFIT)
        return cls(Additive(base, steps), bias, limits, codes, knots)


@dataclass(frozen=True, eq=False)
class SeparableRule(FixedRule):
    """The greedy rule of a bias that is a sum of tables, one for each queue.

    From the time `knots[i]` until the next, a queue k of length n counts `values[i, first[k] + n]`.
    `first` ends with the number of entries. A table goes on straight past its last entry.
    """

    kind: ClassVar[str] = "separable"

    knots: Floats
    first: Ints
    values: Floats

    def table(self, process: Process) -> BiasTable:
        """The tables as the kernels read them."""
        return BiasTable(
            np.ascontiguousarray(self.knots, np.float64),
            np.ascontiguousarray(self.values, np.float64),
            np.ascontiguousarray(self.first, np.int64),
        )

    def marginal_values(self, process: Process, state: Ints, time: float = 0) -> Floats:
        """The differences of the tables. NaN for a queue that is always empty."""
        values = self.values[_row(self.knots, time)]
        tops = np.diff(self.first) - 1
        upper = self.first[:-1] + np.minimum(state.clip(1), tops)
        return np.where(tops > 0, values[upper] - values[upper - 1], np.nan)

    def to_data(self) -> dict[str, Any]:
        """The arrays by name."""
        return {"knots": self.knots, "first": self.first, "values": self.values}

    @classmethod
    def from_data(cls, process: Process, data: dict[str, Any]) -> Self:
        """The inverse of `to_data`."""
        rule = cls(
            _knots(data["knots"]), np.asarray(data["first"], np.int64), _finite(data["values"])
        )
        fits = rule.first.shape == (len(process.queues) + 1,) and rule.first[0] == 0
        if not (fits and (np.diff(rule.first) > 0).all()):
            raise InputError(_MISFIT)
        if rule.values.shape != (len(rule.knots), rule.first[-1]):
            raise InputError(_MISFIT)
        return rule


class ReplanningRule(BaseRule):
    """A rule that makes a new plan at each of its `replan_times`, from the state then reached."""

    #: In order, from 0.
    replan_times: Floats

    @abstractmethod
    def replan(self, process: Process, state: Ints, time: float) -> SeparableRule:
        """The plan from this time on. Runs on several threads call this at once."""

    def scores(self, process: Process, states: Ints, time: float = 0) -> Floats:
        """Those of a plan made now, in each state."""
        plans = (self.replan(process, state, time) for state in states)
        return np.vstack(
            [plan.scores(process, states[[at]], time) for at, plan in enumerate(plans)]
        )

    def marginal_values(self, process: Process, state: Ints, time: float = 0) -> Floats:
        """Those of a plan made now."""
        return self.replan(process, state, time).marginal_values(process, state, time)


def strides_of(shape: Any) -> Ints:
    """The factors that give each state of a box a code, in the states' order."""
    return np.cumprod([1, *shape[:0:-1]])[::-1].astype(np.int64)


def _shape(process: Process, limits: Ints) -> Ints:
    """The box that holds every jump from within `limits`."""
    return np.asarray(np.minimum(limits + process.steps.max(axis=0).clip(0), process.tops) + 1)


def _row(knots: Floats, time: float) -> int:
    return max(int(np.searchsorted(knots, time, side="right")) - 1, 0)


def _finite(given: Any) -> Floats:
    array = np.ascontiguousarray(given, np.float64)
    if not np.isfinite(array).all():
        raise InputError(_MISFIT)
    return array


def _knots(given: Any) -> Floats:
    knots = _finite(given)
    if knots.ndim != 1 or not knots.size or (np.diff(knots) <= 0).any():
        raise InputError(_MISFIT)
    return knots
