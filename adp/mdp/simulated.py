"""An MDP that its user can simulate but not list: its rows, state by state, and its runs."""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from adp.errors import InputError
from adp.models.arrays import Floats

#: A policy keeps to far fewer states than this, so each is looked ahead from only once.
_STATES_REMEMBERED = 20_000
#: Between looks at the clock, which cost more than a remembered step does.
_STEPS_BETWEEN_LOOKS = 64


class Simulator(Protocol):
    """An average-reward MDP in discrete time, told one state at a time. Rewards are maximised.

    Any object with the members below will do. In place of `step` it may have the faster and exact
    `outcomes(state, action)`, which gives a `(chance, reward, next state)` for each outcome.

    Example:
        >>> class Queue:  # Serve slowly for nothing, or quickly for 3 a step.
        ...     start = 0
        ...     def actions(self, waiting):
        ...         return [0.2, 0.6]
        ...     def features(self, waiting):
        ...         return [waiting, waiting**2]
        ...     def step(self, waiting, speed, random):
        ...         draw = random.random()
        ...         change = (draw < 0.3) - (draw > 1 - speed)
        ...         return -waiting - 3 * (speed > 0.5), max(waiting + change, 0)
    """

    @property
    def start(self) -> Hashable:
        """The state in which each run starts. States are numbers, tuples or other hashables."""

    def actions(self, state: Any) -> Iterable[Any]:
        """The actions that are allowed in a state."""

    def features(self, state: Any) -> ArrayLike:
        """The vector φ(state). The bias is weights·φ."""

    def step(self, state: Any, action: Any, random: np.random.Generator) -> tuple[float, Any]:
        """One step's reward and next state, with all chance taken from `random`."""


@dataclass(frozen=True, eq=False)
class StateRows:
    """A state's actions, each with its expected reward and drift, and its outcomes if known."""

    actions: list[Any]
    rewards: Floats
    drifts: Floats
    laws: list[tuple[list[float], list[Any]]]

    def best(self, weights: Floats) -> int:
        """The position of the greedy action."""
        return int((self.rewards + self.drifts @ weights).argmax())


class Explorer:
    """Looks one step ahead of the states that it meets.

    A simulator without `outcomes` is stepped `draws` times. Every state and action gets the same
    draws, so their noise cancels when actions are compared, and the policy is not random.
    """

    def __init__(self, simulator: Simulator, draws: int, seed: int) -> None:
        self._simulator: Any = simulator
        self._name = type(simulator).__name__
        self._is_exact = hasattr(simulator, "outcomes")
        needed = ("start", "actions", "features", "outcomes" if self._is_exact else "step")
        if missing := [name for name in needed if not hasattr(simulator, name)]:
            raise InputError(
                f"{self._name} has no {', '.join(missing)}. Give it the members of "
                "adp.toolkit.Simulator."
            )
        self._random = np.random.default_rng(seed)
        self._draws = [np.random.PCG64([seed, n]).state for n in range(draws)]
        self.features_at = lru_cache(4 * _STATES_REMEMBERED)(self._checked_features)
        self._choices = lru_cache(_STATES_REMEMBERED)(self._look_ahead)
        self.start = self._hashable(simulator.start, "start")
        self.features = int(np.size(simulator.features(self.start)))

    def choices(self, state: Any) -> StateRows:
        """The rows of a state."""
        return self._choices(self._hashable(state, "step()"))

    def run(
        self, weights: Floats, steps: int, seed: Sequence[int], stop: Callable[[], object]
    ) -> tuple[list[Any], Floats]:
        """The states of a run of the greedy policy, and the reward of each step."""
        random = np.random.default_rng(seed)
        state = self.start
        states = list[Any]()
        rewards = list[float]()

        @lru_cache(_STATES_REMEMBERED)
        def decide(state: Any) -> tuple[StateRows, int]:
            choices = self._choices(state)
            return choices, choices.best(weights)

        while len(states) < steps and (len(states) % _STEPS_BETWEEN_LOOKS or not stop()):
            choices, best = decide(state)
            states.append(state)
            reward, state = self._take(state, choices, best, random)
            rewards.append(reward)
        return states, np.array(rewards, np.float64)

    def wander(self, state: Any, steps: int, random: np.random.Generator) -> Any:
        """Where some actions picked at random lead."""
        for _ in range(steps):
            choices = self._choices(state)
            _, state = self._take(
                state, choices, int(random.integers(len(choices.actions))), random
            )
        return state

    def _take(
        self, state: Any, choices: StateRows, action: int, random: np.random.Generator
    ) -> tuple[float, Any]:
        if not self._is_exact:
            return self._step(state, choices.actions[action], random)
        totals, targets = choices.laws[action]
        return choices.rewards[action], targets[bisect.bisect(totals, random.random() * totals[-1])]

    def _look_ahead(self, state: Any) -> StateRows:
        actions = []
        rewards = []
        drifts = []
        laws = []
        for action in self._simulator.actions(state):
            reward, law = self._law(state, action)
            if reward == -math.inf:
                continue
            actions.append(action)
            rewards.append(reward)
            changes = np.array([self.features_at(target) for target in law]) - self.features_at(
                state
            )
            drifts.append(np.array(list(law.values())) @ changes)
            if self._is_exact:
                laws.append((list(itertools.accumulate(law.values())), list(law)))
        if not actions:
            raise InputError(
                f"{self._name}.actions() allows nothing in state {state!r}. Allow an action in "
                "every state; where an episode ends, let it lead back to the start."
            )
        return StateRows(actions, np.array(rewards), np.array(drifts), laws)

    def _law(self, state: Any, action: Any) -> tuple[float, dict[Any, float]]:
        """The expected reward, and the chance of each next state."""
        total = 0.0
        law = dict[Any, float]()
        for chance, reward, target in self._outcomes(state, action):
            if chance != 0:
                total += chance * reward
                law[target] = law.get(target, 0.0) + chance
        method = "outcomes" if self._is_exact else "step"
        place = f"{self._name}.{method}({state!r}, {action!r})"
        if not total < math.inf:
            raise InputError(f"{place} gives the reward {total}. Give a finite number.")
        mass = sum(law.values())
        if not abs(mass - 1) <= 1e-4 or min(law.values()) < 0:
            raise InputError(
                f"{place} gives chances that are negative or sum to {mass:g}. Make them sum to 1. "
                "Divide rates by their largest total, and let the rest stay in the state."
            )
        return total, law

    def _outcomes(self, state: Any, action: Any) -> Iterable[tuple[float, float, Any]]:
        if self._is_exact:
            for outcome in self._simulator.outcomes(state, action):
                chance, reward, target = self._unpacked(outcome, 3, "outcomes()")
                yield chance, reward, target
        else:
            for draw in self._draws:
                self._random.bit_generator.state = draw
                yield 1 / len(self._draws), *self._step(state, action, self._random)

    def _step(self, state: Any, action: Any, random: np.random.Generator) -> tuple[float, Any]:
        reward, target = self._unpacked(self._simulator.step(state, action, random), 2, "step()")
        return reward, target

    def _unpacked(self, given: Any, count: int, method: str) -> list[Any]:
        try:
            *numbers, target = given
            numbers = list(map(float, numbers))
        except (TypeError, ValueError):
            numbers = []
        if len(numbers) != count - 1:
            shape = ", ".join(("chance", "reward", "next state")[-count:])
            raise InputError(f"{self._name}.{method} gave {given!r:.80}. Give ({shape}).")
        return [*numbers, self._hashable(target, method)]

    def _hashable(self, state: Any, place: str) -> Any:
        try:
            hash(state)
        except TypeError:
            raise InputError(
                f"{self._name}.{place}: a state cannot be a {type(state).__name__}, since that can "
                "change. Use a tuple."
            ) from None
        return state

    def _checked_features(self, state: Any) -> Floats:
        given = self._simulator.features(state)
        try:
            vector = np.array(given, np.float64, ndmin=1)
        except (TypeError, ValueError):
            vector = np.zeros((0, 0))
        if vector.shape != (self.features or 1,) or not np.isfinite(vector).all():
            raise InputError(
                f"{self._name}.features({state!r}) gave {given!r:.80}. Give a vector of finite "
                "numbers, of the same length in every state."
            )
        return vector
