"""A model's functions run as Python, with every answer checked.

This defines what a model means. Compiled code is tested against it, and hands back to it any batch
in which something goes wrong, so that the error can name the state, the action and the noise.
"""

from __future__ import annotations

import math
import traceback
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from adp.errors import InputError
from adp.mdp.model.definition import (
    LARGEST_VALUE,
    Function,
    Model,
    State,
    accepts,
    fault_of_actions,
    is_whole,
    plain,
    takes_time,
)
from adp.mdp.model.noise import fault_of_chances
from adp.mdp.model.transitions import Choices, Outcomes, States
from adp.models.arrays import Floats

_KINDS: dict[str, type] = {"bool": bool, "int": int, "float": float}


@dataclass(frozen=True)
class ValueLayout:
    """The Python types of a number or a tuple, by which it is read back from a row of floats."""

    kinds: tuple[str, ...]
    is_tuple: bool

    @classmethod
    def of(cls, examples: Sequence[Any]) -> ValueLayout:
        """The narrowest form that holds all the examples."""
        is_tuple = isinstance(examples[0], tuple)
        columns = zip(*examples, strict=True) if is_tuple else [examples]
        names = {"b": "bool", "i": "int"}
        return cls(tuple(names.get(np.array(x).dtype.kind, "float") for x in columns), is_tuple)

    def read(self, row: Iterable[float]) -> Any:
        """The value that a row holds. A number that its type cannot hold stays a float."""
        cast = (_KINDS[kind] for kind in self.kinds)
        parts = tuple(to(x) if to(x) == x else float(x) for to, x in zip(cast, row, strict=True))
        return parts if self.is_tuple else parts[0]


class Interpreter:
    """Lists the actions and the outcomes of states, or raises an `InputError` that says why not."""

    def __init__(self, model: Model) -> None:
        self.model = model
        functions = (model.actions, model.allowed, model.noise, model.step)
        self._timed = {id(function) for function in functions if takes_time(function)}
        self._step_takes_noise = model.noise is not None or accepts(model.step, 3)
        self.form = ValueLayout.of(self.offered(model.first_state, 0))

    def choices(self, states: States, time: int) -> Choices:
        """The allowed actions of each state."""
        lists = [self._allowed(tuple(state), time) for state in states.tolist()]
        actions = np.array([action for each in lists for action in each], np.float64)
        return Choices(np.cumsum([0, *map(len, lists)]), actions.reshape(-1, len(self.form.kinds)))

    def outcomes(self, states: States, choices: Choices, time: int) -> Outcomes:
        """The outcomes of each pair. Successive noises that lead to one state are merged."""
        rewards: list[float] = []
        first = [0]
        targets: list[State] = []
        chances: list[float] = []
        for row, numbers in zip(states[choices.owners].tolist(), choices.actions, strict=True):
            state = tuple(row)
            action = self.form.read(numbers.tolist())
            step = self._bind(self.model.step, time)
            expected = 0.0
            previous = None
            for noise, chance in self._noise(state, action, time):
                target, reward = self._step(step, state, action, noise, time)
                expected += chance * reward
                if target == previous:
                    chances[-1] += chance
                else:
                    targets.append(previous := target)
                    chances.append(chance)
            if (again := self._step(step, state, action, noise, time)) != (target, reward):
                raise self._fault(
                    f"step returned {(target, reward)} and then {again}, so it is random or "
                    "remembers its calls. Move all chance into `noise`, and all memory into the "
                    "state",
                    *(state, time, action, noise),
                )
            rewards.append(expected)
            first.append(len(chances))
        table = np.array(targets, np.int32).reshape(-1, states.shape[1])
        return Outcomes(np.array(rewards), np.array(first), table, np.array(chances))

    def apply(self, place: str, function: Function, states: States, time: int) -> Floats:
        """A row for each state: the number, or the numbers, that a function of the state gives."""
        bound = partial(function, time=time) if takes_time(function) else function
        rows: list[tuple[float, ...]] = []
        for state in map(tuple, states.tolist()):
            answer = plain(self._call(place, bound, time, state))
            row = answer if isinstance(answer, tuple) else (answer,)
            if not row or not all(isinstance(x, Real) and math.isfinite(x) for x in row):
                raise self._fault(
                    f"{place} returned {answer!r}. Return a finite number", state, time
                )
            if rows and len(row) != len(rows[0]):
                cause = f"{place} returned {answer!r}. Return {len(rows[0])} numbers in every state"
                raise self._fault(cause, state, time)
            rows.append(row)
        return np.array(rows, np.float64)

    def offered(self, state: State, time: int) -> tuple[Any, ...]:
        """A state's actions, whether or not they are allowed."""
        source = self.model.actions
        if not callable(source):
            return tuple(source)
        answer = self._call("actions", lambda s: tuple(self._bind(source, time)(s)), time, state)
        if fault := fault_of_actions(actions := plain(answer)):
            raise self._fault(f"of what actions returned, {fault}", state, time)
        return tuple(actions)

    def _allowed(self, state: State, time: int) -> Sequence[Any]:
        actions = self.offered(state, time)
        if fault := fault_of_actions((self.form.read([0.0] * len(self.form.kinds)), actions[0])):
            raise self._fault(
                f"of what actions returned here and at the start, {fault}", state, time
            )
        if self.model.allowed is None:
            return actions
        allowed = self._bind(self.model.allowed, time)
        kept = [action for action in actions if self._call("allowed", allowed, time, state, action)]
        if not kept:
            raise self._fault(
                f"no action is allowed, of the {len(actions):,} from {actions[0]} to "
                f"{actions[-1]}. Every state needs one: allow an action that does nothing, or keep "
                "`step` from leading here",
                *(state, time),
            )
        return kept

    def _noise(self, state: State, action: Any, time: int) -> Iterable[tuple[Any, float]]:
        if (fixed := self.model.fixed_noise) is not None:
            return zip(fixed.values, fixed.chances, strict=True)
        answer = self._call("noise", self._bind(self.model.noise, time), time, state, action)
        try:
            parts = (answer, answer.values()) if isinstance(answer, Mapping) else answer
            values, chances = ([plain(item) for item in part] for part in parts)
        except (TypeError, ValueError):
            cause = (
                f"noise returned {answer!r}. Return values and chances, as in (0, 1), (0.3, 0.7)"
            )
            raise self._fault(cause, state, time, action) from None
        if fault := fault_of_chances(values, chances):
            raise self._fault(fault, state, time, action)
        total = sum(chances)
        return [
            (x, chance / total) for x, chance in zip(values, chances, strict=True) if chance > 0
        ]

    def _step(
        self, step: Function, state: State, action: Any, noise: Any, time: int
    ) -> tuple[State, float]:
        given = (state, action, noise) if self._step_takes_noise else (state, action)
        answer = self._call("step", step, time, *given)
        try:
            target, reward = answer
            whole = tuple(map(int, target))
            fits = whole == tuple(target) and max(map(abs, whole)) <= LARGEST_VALUE
            if fits and len(whole) == len(state) and math.isfinite(reward):
                return whole, float(reward)
        except (TypeError, ValueError, OverflowError):
            pass
        raise self._fault(_fault_of_step(plain(answer), len(state)), state, time, action, noise)

    def _bind(self, function: Function, time: int) -> Function:
        return partial(function, time=time) if id(function) in self._timed else function

    def _call(self, place: str, function: Function, time: int, state: State, *rest: Any) -> Any:
        try:
            return function(state, *rest)
        except Exception as error:
            cause = f"{place} raised {describe_error(error)}. Mend it for this case"
            raise self._fault(cause, state, time, *rest) from error

    def _fault(self, cause: str, state: State, time: int, *rest: Any) -> InputError:
        given = map(", {} {!r}".format, ("action", "noise"), rest)
        place = f"{self.model.name}, {self.model.describe(state, time)}{''.join(given)}"
        return InputError(f"{place}: {cause}.")


def describe_error(error: BaseException) -> str:
    """An exception in the user's code, with the last line of theirs that it passed through."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if is_users_file(frame.filename)]
    line = f" at {own[-1].filename}, line {own[-1].lineno}" if own else ""
    return f"{type(error).__name__} ({error}){line}"


def is_users_file(name: str) -> bool:
    """Whether a source file is neither a library's nor this package's."""
    is_library = "-packages/" in name.replace("\\", "/") or name.startswith("<frozen")
    return not is_library and Path(name).resolve().parent != Path(__file__).resolve().parent


def _fault_of_step(answer: Any, width: int) -> str:
    if not (isinstance(answer, tuple) and len(answer) == 2 and isinstance(answer[0], tuple)):
        return (
            f"step returned {answer!r}. Return the next state, as a tuple, and then the reward: "
            f"for example {(0,) * width}, 1.5"
        )
    target, reward = answer
    if len(target) != width:
        return (
            f"the next state {target} has length {len(target)}, and the start has length {width}. "
            "Give every state the same length"
        )
    if any(isinstance(x, Real) and LARGEST_VALUE < abs(float(x)) < math.inf for x in target):
        return (
            f"the next state {target} has a number beyond ±{LARGEST_VALUE:,}, so the states may "
            "never end. Cap it, or count in larger units"
        )
    if not all(map(is_whole, target)):
        return f"the next state {target} is not all whole numbers. Round it, or use smaller units"
    return f"the reward is {reward!r}. Return a finite number; `allowed` can forbid an action"
