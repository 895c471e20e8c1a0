"""The one primitive of a problem whose states can be listed: the best actions for a bias.

Time is continuous here, and a model in steps gives its chances as rates. For a bias h,

    T(s) = max over actions of  reward + Σ rate·(h(target) − h(s))

is the rate of gain in state s. For any h at all, max T bounds every policy's average reward.
Iteration, the exhaustive oracle, the greedy policy and exact evaluation all follow from T.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from adp.core.chains.solving import Chain
from adp.models.arrays import Flags, Floats, Ints

if TYPE_CHECKING:
    from adp.core.multichain import ActionTable


@dataclass(frozen=True, eq=False)
class Greedy:
    """The best actions in every state, for a bias.

    Attributes:
        bias: That bias, after any actions that take no time, such as matches.
        gains: T in each state.
        actions: What the operator's other methods need to know of the actions.
        pace: The greatest total rate of any state, if it is not 1, as it is in steps.
        waits: The states in which time passes, if some are left at once.
    """

    bias: Floats
    gains: Floats
    actions: Any
    pace: float = 1.0
    waits: Flags | None = None


class Moves(NamedTuple):
    """A policy's reward in each state, and its `rates` from each state to each."""

    rewards: Floats
    rates: csr_array

    def drift(self, values: Any) -> Any:
        """The rate at which `values`, a vector or a matrix with a row for each state, change."""
        return self.rates @ values - (values.T * self.rates.sum(axis=1)).T


class Operator(ABC):
    """The Bellman operator of a problem with `size` states. `time` is the number of a step."""

    size: int
    #: The state in which the problem starts.
    start: int = 0
    #: The size of a typical gain, to which tolerances are relative.
    unit: float = 1.0
    #: A profit that is left out of every gain, so that what remains keeps its digits.
    origin: float = 0.0
    #: The error of a gain, as a share of the largest bias, if that can exceed a tolerance.
    rounding: float = 0.0

    @abstractmethod
    def greedy(self, bias: Floats, time: int = 0) -> Greedy:
        """The best actions for a bias."""

    def moves(self, actions: Any, time: int = 0) -> Moves | None:
        """The chain of a policy; None if it is too large to store."""
        return None

    def some_moves(self, states: Ints, actions: Any, time: int = 0) -> Moves:
        """The rows of `moves` for some states, for the master LP."""
        moves = self.moves(actions, time)
        assert moves is not None
        return Moves(moves.rewards[states], moves.rates[states])

    def follow(self, actions: Any, bias: Floats, time: int = 0) -> Floats:
        """The gain of the given actions in each state. Needed only where there are no `moves`."""
        moves = self.moves(actions, time)
        assert moves is not None
        return np.asarray(moves.rewards + moves.drift(bias))

    def evaluate(self, greedy: Greedy, restart: float) -> tuple[float, Floats] | None:
        """The policy's gain and bias, with restarts at this rate; None if it has no `moves`."""
        if (moves := self.moves(greedy.actions)) is None:
            return None
        chain = Chain.from_matrix(moves.rates, self.start, restart)
        return chain.gain_and_bias(moves.rewards, greedy.bias)

    def approach(self, greedy: Greedy, restart: float) -> tuple[float, Floats] | None:
        """The same for policy iteration, which can use a rough bias, and a gain from below."""
        return self.evaluate(greedy, restart)

    def improve(self, greedy: Greedy, bias: Floats, gain: float) -> Greedy:
        """The next policy of policy iteration, where `greedy` is the answer for the last `bias`."""
        return greedy

    def final(self) -> Floats:
        """What each state is worth at the horizon."""
        return np.zeros(self.size)

    def present(self, time: int) -> Flags | None:
        """The states that can occur at a step of a horizon; None if any can."""
        return None

    def table(self, time: int = 0) -> ActionTable | None:
        """Every action of every state, for the exact LP and for chains with several classes."""
        return None
