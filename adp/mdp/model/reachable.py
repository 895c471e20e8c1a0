"""The states that can be reached from the start, or the proof that they are too many."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from adp.errors import InputError
from adp.mdp.model.compilation import compile_loop
from adp.mdp.model.definition import Function
from adp.mdp.model.dynamics import ModelDynamics
from adp.mdp.model.state_set import StateSet, insert
from adp.mdp.model.transitions import States
from adp.models.arrays import Flags
from adp.runtime.job import Job

#: Solving takes about 200 bytes a state, beside the policy's chain.
MOST_STATES = 8_000_000
_MOST_IN_PYTHON = 1_000_000
#: The numbers of all the states, at 4 bytes each.
_MOST_NUMBERS = 120_000_000
#: Over a horizon, the policy holds an action for each state at each step.
_MOST_DECISIONS = 60_000_000
#: Batches for the workers between two additions to the set. It does not depend on their number.
_BATCHES_A_ROUND = 16
#: A line of states is met a few at a time. After this many such rounds, Python's overhead has
#: cost as much as it does to compile a loop that follows the line.
_NARROW = 64
_NARROW_ROUNDS = 10_000
#: What a round takes however few its states, and the rounds after which a line counts as endless.
_ROUND_SECONDS = 2e-5
_MOST_ROUNDS = 300_000
#: Beyond so many scattered states, a sample of runs costs less than going on.
_STATES_BEFORE_SAMPLING = 300_000
_SAMPLED_STEPS = 40
#: The meetings that the sample expects at the limit on states. It sees an eighth of that or
#: fewer less than once in a million times.
_MEETINGS = 32


class TooManyStates(InputError):
    """The search was given up. `extent` says in words how far it had come."""

    def __init__(self, name: str, extent: str) -> None:
        super().__init__(
            f"{name}: {extent}. If the states never end, cap the variable that grows, in `step` or "
            "with `allowed`. Or run `solve`, which gives a policy at any size."
        )
        self.extent = extent


@dataclass(frozen=True, eq=False)
class Listing:
    """The reachable states, in sorted order.

    `present[t]` marks those that can occur at step t of a horizon. It is None where any state may
    be taken to occur at any step.
    """

    index: StateSet
    start: int
    #: The allowed actions of a state, and the next states of them all, on average.
    pairs: float
    targets: float
    present: Flags | None = None

    @property
    def states(self) -> States:
        """A row for each state."""
        return self.index.states


def list_states(dynamics: ModelDynamics, job: Job, seconds: float = math.inf) -> Listing:
    """Find all the states, or raise `TooManyStates` if a sweep would take over `seconds`."""
    search = _Search(dynamics, job, seconds)
    layers = None
    if dynamics.model.horizon:
        layers = search.by_steps(dynamics.model.horizon)
    else:
        search.closure()
    found = search.found.states
    order = np.lexsort(found.T[::-1])
    index = StateSet(found[order])
    present = None
    if layers:
        present = np.zeros((len(layers), len(found)), bool)
        for time, layer in enumerate(layers):
            present[time, layer] = True
        present = present[:, order]
    start = int(index.find(dynamics.start)[0])
    pairs, targets = (search.sizes[1:] / search.sizes[0]).tolist()
    return Listing(index, start, pairs, targets, present)


def describe_ranges(names: tuple[str, ...], states: States) -> str:
    """Such as "stock 0 to 38, due 0 to 20", the widest first."""
    low = states.min(axis=0).astype(np.int64)
    high = states.max(axis=0)
    widest = np.argsort(low - high, kind="stable")
    ranges = [f"{names[at]} {low[at]:,} to {high[at]:,}" for at in widest]
    return ", ".join(ranges[:6] + ["..."] * (len(ranges) > 6))


class _Search:
    def __init__(self, dynamics: ModelDynamics, job: Job, seconds: float) -> None:
        self.found = StateSet(dynamics.start)
        self._dynamics = dynamics
        self._job = job
        decisions = _MOST_DECISIONS // (dynamics.model.horizon or 1)
        most = MOST_STATES if dynamics.loops else _MOST_IN_PYTHON
        self._room = min(most, _MOST_NUMBERS // dynamics.start.shape[1], decisions)
        steps = dynamics.model.horizon if dynamics.model.depends_on_time else 1
        self._most = int(min(self._room, seconds / dynamics.state_seconds / (steps or 1)))
        self._rounds_left = min(_MOST_ROUNDS, seconds / _ROUND_SECONDS)
        self._may_sample = dynamics.loops is not None
        #: How many states were visited, and their pairs and next states.
        self.sizes = np.zeros(3)
        self._round = _BATCHES_A_ROUND * dynamics.batch

    def closure(self) -> None:
        """Take the newest states first: they lead to new ones, so too many are soon seen to be."""
        found = self.found
        pending = [range(1)]
        narrow_rounds = 0
        while pending:
            waiting = pending.pop()
            taken = waiting[-self._round :]
            pending += [waiting[: -len(taken)]] * (len(taken) < len(waiting))
            new = found.count
            self._visit(found.rows[taken.start : taken.stop], 0)
            narrow_rounds += 0 < found.count - new < _NARROW
            if narrow_rounds > _NARROW_ROUNDS and self._dynamics.loops:
                new = self._follow_line(new)
            pending += [range(new, found.count)] * (new < found.count)

    def by_steps(self, horizon: int) -> list[Any] | None:
        """The numbers of the states at each step; None if all may be taken to occur at all."""
        found = self.found
        if self._dynamics.model.depends_on_time:
            layers = [np.zeros(1, np.int32)]
            for time in range(horizon):
                layer = StateSet(found.rows[:0])
                self._visit(found.rows[layers[-1]], time, layer)
                found.add(layer.states)
                self._check(found)
                layers.append(found.find(layer.states))
            return layers
        counts = [0, 1]
        for time in range(horizon):
            self._visit(found.rows[counts[-2] : counts[-1]], time)
            if found.count == counts[-1]:
                return None
            counts.append(found.count)
        return [slice(count) for count in counts[1:]]

    def _visit(self, states: States, time: int, into: StateSet | None = None) -> None:
        """Add where the states lead."""
        into = into or self.found
        size = self._dynamics.batch
        unknown = partial(self._unknown_targets, into, time)
        for first in range(0, len(states), self._round):
            part = states[first : first + self._round]
            batches = [part[at : at + size] for at in range(0, len(part), size)]
            found = self._job.workers.map(unknown, batches) if batches[1:] else [unknown(part)]
            for targets, sizes in found:
                into.add(targets)
                self.sizes += sizes
            self._rounds_left -= 1
            self._check(into)

    def _unknown_targets(self, known: StateSet, time: int, states: States) -> tuple[States, Any]:
        outcomes = self._dynamics.expand(states, time)[1]
        targets = outcomes.targets
        sizes = len(states), len(outcomes.rewards), len(targets)
        return targets.compress(known.find(targets) < 0, axis=0), sizes

    def _check(self, found: StateSet) -> None:
        if found.count > self._most or self._rounds_left < 0 or self._job.deadline.status:
            model = self._dynamics.model
            ranges = describe_ranges(model.variables, found.states)
            extent = f"more than {self._most:,} states can be reached (so far, {ranges})"
            if self._most < min(self._room, found.count):
                extent += ", which is too many for the time"
            elif found.count <= self._most:
                extent = f"the search for states was stopped at {found.count:,} ({ranges})"
            raise TooManyStates(model.name, extent)
        if self._may_sample and found.count > _STATES_BEFORE_SAMPLING and not len(found.box):
            self._may_sample = False
            self._check_by_sample()

    def _check_by_sample(self) -> None:
        """Give up if random runs meet far too seldom for the states to be few enough.

        Among N states, two independent runs end in the same one with a chance of at least 1/N.
        """
        dynamics = self._dynamics
        horizon = dynamics.model.horizon
        runs = math.ceil(math.sqrt(2 * _MEETINGS * self._most))
        random = np.random.default_rng(0)
        ends = []
        for _ in range(0, runs, dynamics.batch):
            states = np.repeat(dynamics.start, dynamics.batch, axis=0)
            for time in range(min(horizon or _SAMPLED_STEPS, _SAMPLED_STEPS)):
                states = dynamics.move_at_random(states, time if horizon else 0, random)
            ends.append(states)
        sample = np.vstack(ends)
        if len(sample) - StateSet(sample).count <= _MEETINGS // 8:
            ranges = describe_ranges(dynamics.model.variables, sample)
            extent = f"random runs show that well over {self._most:,} states can be reached"
            raise TooManyStates(dynamics.model.name, f"{extent} (so far, {ranges})")

    def _follow_line(self, done: int) -> int:
        """Visit states from number `done` on while few wait, and return the first that is left."""
        dynamics = self._dynamics
        found = self.found
        pairs = 4 * int(dynamics.pairs) + _NARROW
        targets = 4 * int(dynamics.calls) + _NARROW
        found.reserve(2 * targets, found.rows[:1])
        choices = (np.empty(2, np.int64), np.empty((pairs, len(dynamics.form.kinds))))
        outcomes = (
            np.empty(pairs),
            np.empty(pairs + 1, np.int64),
            np.empty((targets, found.rows.shape[1]), np.int32),
            np.empty(targets),
        )
        progress = np.array([done, found.count])
        # The usual way meets any fault again, and names its place.
        with suppress(Exception):
            _line_loop(dynamics.loops)(
                found.slots, found.box, found.rows, progress, *choices, *outcomes
            )
        found.count = int(progress[1])
        return int(progress[0])


@lru_cache(8)
def _line_loop(loops: tuple[Function, Function]) -> Function:
    fill_choices, fill_outcomes = loops

    def follow(
        slots: Any,
        box: Any,
        rows: Any,
        progress: Any,
        first_pair: Any,
        actions: Any,
        rewards: Any,
        first: Any,
        targets: Any,
        chances: Any,
    ) -> None:
        while 0 < progress[1] - progress[0] < _NARROW and progress[1] + len(chances) <= len(rows):
            state = rows[progress[0] : progress[0] + 1]
            time = np.int64(0)
            if fill_choices(state, time, first_pair, actions) < 0:
                return
            count = fill_outcomes(
                state, time, first_pair, actions, rewards, first, targets, chances
            )
            if count < 0:
                return
            progress[1], fits = insert(slots, box, rows, progress[1], targets[:count])
            if not fits:
                return
            progress[0] += 1

    return compile_loop(follow)
