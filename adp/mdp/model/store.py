"""The transitions of a model's listed states.

Those that fit in a fixed amount of memory are kept, and the model is called again for the rest.
An action is known here by its position among those that its state allows.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from adp.mdp.model.dynamics import ModelDynamics
from adp.mdp.model.reachable import Listing
from adp.mdp.model.state_set import Indices
from adp.mdp.model.transitions import Choices
from adp.models.arrays import Floats, Ints
from adp.models.compiled import kernel, unsigned

#: Transitions that are kept, at 12 bytes each: of all the actions, or else of one policy's.
MOST_KEPT = 70_000_000
#: Transitions of a block. With fewer, handing it to a thread costs as much as the work.
_BLOCK = 700_000
#: What it adds to find a state in a hash table, and not in a grid.
_HASH_SECONDS = 2e-8


class StateBlock(NamedTuple):
    """Some `states`, by number, with the arrays of their `Choices` and `Outcomes`."""

    states: Ints
    first_pair: Ints
    rewards: Floats
    first: Ints
    targets: Indices
    chances: Floats

    def chosen(self, actions: Ints) -> StateBlock:
        """The block with one action for each state. `actions` covers all the states."""
        pairs = self.first_pair[:-1] + actions[self.states]
        first = np.append(0, np.cumsum(self.first[pairs + 1] - self.first[pairs]))
        targets = np.empty(first[-1], np.int32)
        chances = np.empty(first[-1])
        _gather(self.first[pairs], first, self.targets, self.chances, targets, chances)
        one_each = np.arange(len(pairs) + 1)
        return StateBlock(self.states, one_each, self.rewards[pairs], first, targets, chances)

    def matrix(self, size: int) -> csr_array:
        """The chances, with a row for each pair."""
        matrix = csr_array((self.chances, self.targets, self.first), (len(self.rewards), size))
        return matrix.copy()


class Store:
    """The blocks of a listed model, which any number of jobs may share."""

    def __init__(self, dynamics: ModelDynamics, listing: Listing) -> None:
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
        self._kept: dict[tuple[int, int], StateBlock] = {}

    def block(self, span: range, time: int, actions: Ints | None = None) -> StateBlock:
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

    def build(self, states: Ints, time: int, actions: Ints | None = None) -> StateBlock:
        """Call the model on some states, by number."""
        parts = [self.expand(batch, time, actions) for batch in self.batches(states)]
        if len(parts) == 1:
            return parts[0]
        _, first_pairs, rewards, firsts, targets, chances = zip(*parts, strict=True)
        flat: list[Any] = [np.concatenate(arrays) for arrays in (rewards, targets, chances)]
        return StateBlock(states, _join(first_pairs), flat[0], _join(firsts), *flat[1:])

    def expand(self, states: Ints, time: int, actions: Ints | None = None) -> StateBlock:
        """The same for one batch."""
        rows = self.listing.states[states]
        choices = self.dynamics.choices(rows, time)
        if actions is not None:
            choices = Choices.one_each(choices.actions[choices.first[:-1] + actions[states]])
        outcomes = self.dynamics.outcomes(rows, choices, time)
        targets = self.listing.index.find(outcomes.targets)
        if targets.min(initial=0) < 0:
            raise self.dynamics.unrepeatable(rows, choices, outcomes, int(targets.argmin()), time)
        return StateBlock(
            states, choices.first, outcomes.rewards, outcomes.first, targets, outcomes.chances
        )


def _join(firsts: tuple[Ints, ...]) -> Ints:
    return np.append(0, np.cumsum(np.concatenate([np.diff(first) for first in firsts])))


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
