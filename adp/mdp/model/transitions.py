"""The actions of a batch of states and where they lead, as flat arrays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from adp.models.arrays import Floats, Ints
from adp.models.compiled import kernel, unsigned

#: A row for each state, and a column for each variable.
States = NDArray[np.int32]


@dataclass(frozen=True, eq=False)
class Choices:
    """Pairs of a state and an action. Those of state n are `first[n]` up to `first[n + 1]`."""

    first: Ints
    #: A row for each pair, and a column for each number of an action.
    actions: Floats

    @classmethod
    def one_each(cls, actions: Floats) -> Choices:
        """One action for each state."""
        return cls(np.arange(len(actions) + 1), np.ascontiguousarray(actions, np.float64))

    @property
    def owners(self) -> Ints:
        """The state of each pair."""
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))

    def nearness(self, wanted: Floats) -> Floats:
        """For each pair, minus the distance of its action from the one that its state wants."""
        scores = np.empty(len(self.actions))
        _nearness(self.first, self.actions, wanted, scores)
        return scores

    def best(self, scores: Floats, ranks: Ints | None = None) -> Ints:
        """Each state's pair of the highest score, or the one so many ranks below it.

        Ties go to the earlier action. A state with too few actions gives its worst.
        """
        pairs = np.empty(len(self.first) - 1, np.int64)
        _rank(self.first, scores, np.zeros_like(pairs) if ranks is None else ranks, pairs)
        return pairs


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Each pair's expected reward, and its next states: `first[k]` up to `first[k + 1]`."""

    rewards: Floats
    first: Ints
    targets: States
    chances: Floats

    def mean(self, values: Floats) -> Floats:
        """Each pair's expectation of a value that is given for each target."""
        means = np.empty(len(self.rewards))
        _mean(self.first, self.chances, values, means)
        return means

    def of(self, pairs: Ints) -> Outcomes:
        """The outcomes of some pairs."""
        counts = self.first[pairs + 1] - self.first[pairs]
        first = np.concatenate([[0], np.cumsum(counts)])
        kept = np.arange(first[-1]) + np.repeat(self.first[pairs] - first[:-1], counts)
        return Outcomes(self.rewards[pairs], first, self.targets.take(kept, 0), self.chances[kept])

    def draw(self, uniforms: Floats) -> Ints:
        """An outcome of each pair. Equal uniform numbers draw the same noise in any state."""
        drawn = np.empty(len(uniforms), np.int64)
        _draw(self.first, self.chances, uniforms, drawn)
        return drawn


@kernel
def _nearness(first: Ints, actions: Floats, wanted: Floats, scores: Floats) -> None:
    for state in range(len(wanted)):
        for pair in range(first[state], first[state + 1]):
            score = 0.0
            for part in range(actions.shape[1]):
                score -= abs(actions[unsigned(pair), part] - wanted[state, part])
            scores[unsigned(pair)] = score


@kernel
def _rank(first: Ints, scores: Floats, ranks: Ints, pairs: Ints) -> None:
    for state in range(len(pairs)):
        above = -1
        for _ in range(min(ranks[state] + 1, first[state + 1] - first[state])):
            best = -1
            for pair in range(first[state], first[state + 1]):
                score = scores[pair]
                is_below = (
                    above < 0 or score < scores[above] or (score == scores[above] and pair > above)
                )
                if is_below and (best < 0 or score > scores[best]):
                    best = pair
            above = above if best < 0 else best
        pairs[state] = above


@kernel
def _mean(first: Ints, chances: Floats, values: Floats, means: Floats) -> None:
    for pair in range(len(means)):
        total = 0.0
        for at in range(first[pair], first[pair + 1]):
            total += chances[unsigned(at)] * values[unsigned(at)]
        means[pair] = total


@kernel
def _draw(first: Ints, chances: Floats, uniforms: Floats, drawn: Ints) -> None:
    for pair in range(len(drawn)):
        at = first[pair]
        left = uniforms[pair] - chances[at]
        while left >= 0 and at + 1 < first[pair + 1]:
            at += 1
            left -= chances[at]
        drawn[pair] = at
