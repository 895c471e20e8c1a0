"""A model at work on batches of states: compiled where it can be, and checked either way."""

from __future__ import annotations

import math
import threading
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from adp.errors import InputError
from adp.mdp.model import compilation
from adp.mdp.model.definition import Function, Model, takes_time
from adp.mdp.model.interpreter import Interpreter
from adp.mdp.model.transitions import Choices, Outcomes, States
from adp.models.arrays import Floats
from adp.models.compiled import INTERPRETED
from adp.runtime import clock

#: Some states, their time, and what the model gave for them.
Trial = tuple[States, int, Choices, Outcomes]

#: Calls of `step` in Python, on which compiled code must agree with it. They take about 10 ms.
_TRIAL_CALLS = 4000
_WANDERING_RUNS = 8
_WANDERING_STEPS = 60
#: A function of the state is compiled once Python has spent about as long on it as that takes.
_CALLS_BEFORE_COMPILING = 30_000
#: About so many next states are held at once, so that they stay in the processor's cache.
_TARGETS_IN_A_BATCH = 60_000

#: What Python takes to call a user's function and to check its answer.
PYTHON_SECONDS = 3e-6
_CALLS_TO_CHECK_A_PAIR = 4

_NOTICE = (
    "{what} could not be compiled ({why}). It runs as Python: on one core, and often 100 to 500 "
    "times slower. Compiled code may use numbers, tuples, lists, math, NumPy and plain functions."
)


class ModelDynamics:
    """Gives the actions and the outcomes of states.

    `notices` says what runs as Python. `calls`, `pairs` and `targets` are for one state, on average
    over a few near the start: calls of `step`, allowed actions, and next states of all actions.
    `varying` counts the variables in which the next states of one state differ.
    """

    def __init__(self, model: Model, compiles: bool = True) -> None:
        self.model = model
        self.interpreter = Interpreter(model)
        self.form = self.interpreter.form
        self.start: States = np.array([model.first_state], np.int32)
        self.notices: dict[str, str] = {}
        #: The compiled loops for choices and for outcomes.
        self.loops: tuple[Function, Function] | None = None
        self._trials = trials = self._try_in_python()
        #: A few states near the start, each with its time.
        self.walk = [(state, time) for state, time, _, _ in trials]
        #: The size of a reward near the start.
        self.unit = _typical_size([outcomes.rewards for *_, outcomes in trials])
        #: False once an action has been seen to earn something, on average.
        self.has_only_costs = all(outcomes.rewards.max() <= 0 for *_, outcomes in trials)
        self._measure([(choices, outcomes) for _, _, choices, outcomes in trials])
        self._room = {"pairs": int(self.pairs) + 1, "targets": int(self.targets / self.pairs) + 1}
        self._dear_seconds = 0.0
        self._may_compile = not INTERPRETED
        if compiles:
            self.compile_for(math.inf)

    def compile_for(self, states: float) -> None:
        """Compile the model, if that has not been tried and pays for so many states."""
        if self._may_compile and states * self.calls > 10 * _CALLS_BEFORE_COMPILING:
            self._may_compile = False
            with clock.paused():
                self._compile()
            if self.loops:
                self._dear_seconds = compilation.dear_seconds(self.loops[1])
                steps = self._wander()
                self._measure([(choices, outcomes) for _, _, choices, outcomes in steps])
                self.walk += [(states, time) for states, time, _, _ in steps]

    @property
    def batch(self) -> int:
        """How many states to take at once."""
        return max(1, int(_TARGETS_IN_A_BATCH / max(self.targets, self.calls / 16)))

    @property
    def call_seconds(self) -> float:
        """What a call of `step` usually takes. Work is planned by this, and not by the clock."""
        if self.loops is None:
            return PYTHON_SECONDS * (1 + _CALLS_TO_CHECK_A_PAIR * self.pairs / self.calls)
        return 1e-9 * (1.5 + 0.3 * len(self.model.variables)) + self._dear_seconds

    @property
    def state_seconds(self) -> float:
        """What it usually takes to find and number the outcomes of all a state's actions."""
        return self.calls * self.call_seconds + 5e-9 * self.targets

    def final(self, states: States) -> Floats:
        """What states are worth at the horizon."""
        if self._final is None:
            return np.zeros(len(states))
        values = self._final(states, self.model.horizon or 0)[:, 0]
        self.has_only_costs &= bool(values.max(initial=0.0) <= 0)
        return values

    @cached_property
    def _final(self) -> StateFunction | None:
        function = self.model.final
        return function and StateFunction("final", function, self, 1)

    def choices(self, states: States, time: int = 0) -> Choices:
        """The allowed actions of each state."""
        found: Choices = self._either(
            self._compiled_choices, self.interpreter.choices, states, time
        )
        return found

    def outcomes(self, states: States, choices: Choices, time: int = 0) -> Outcomes:
        """The expected reward and the next states of each pair."""
        given = (states, choices, time)
        found: Outcomes = self._either(self._compiled_outcomes, self.interpreter.outcomes, *given)
        if self.has_only_costs and found.rewards.max(initial=0.0) > 0:
            self.has_only_costs = False
        return found

    def expand(self, states: States, time: int = 0) -> tuple[Choices, Outcomes]:
        """All the allowed actions, with their outcomes."""
        choices = self.choices(states, time)
        return choices, self.outcomes(states, choices, time)

    def move_at_random(self, states: States, time: int, random: np.random.Generator) -> States:
        """Where each state leads, by an allowed action that is drawn evenly."""
        choices = self.choices(states, time)
        pairs = random.integers(choices.first[:-1], choices.first[1:])
        outcomes = self.outcomes(states, Choices.one_each(choices.actions[pairs]), time)
        return outcomes.targets[outcomes.draw(random.random(len(states)))]

    def notify(self, what: str, why: str) -> None:
        """Record that something runs as Python."""
        self.notices.setdefault(what, _NOTICE.format(what=what, why=why))

    def unrepeatable(
        self, states: States, choices: Choices, outcomes: Outcomes, target: int, time: int
    ) -> InputError:
        """The error for a next state that the same call did not give before."""
        pair = int(outcomes.first.searchsorted(target, "right")) - 1
        state = self.model.describe(states[choices.owners[pair]], time)
        return InputError(
            f"{self.model.name}, {state}, action {self.form.read(choices.actions[pair].tolist())}: "
            f"step led to {tuple(outcomes.targets[target].tolist())}, which it had not before, so "
            "it is random or remembers its calls. Move all chance into `noise`."
        )

    def _either(self, compiled: Callable[..., Any], interpreted: Any, *arguments: Any) -> Any:
        if (loops := self.loops) is None:
            return interpreted(*arguments)
        try:
            return compiled(loops, *arguments)
        except MemoryError:
            raise
        except Exception as error:
            failure = error
        # A fault of the model is raised here, with its place. If none is, the fault was Numba's.
        answer = interpreted(*arguments)
        self._give_up(failure)
        return answer

    def _give_up(self, error: Exception) -> None:
        self.loops = None
        self.notify("The model", compilation.explain_failure(error, self.model.step))

    def _compiled_choices(self, loops: Any, states: States, time: int) -> Choices:
        first = np.empty(len(states) + 1, np.int64)
        while True:
            actions = np.empty((len(states) * self._room["pairs"], len(self.form.kinds)))
            if self._has_room("pairs", count := loops[0](states, time, first, actions)):
                return Choices(first, actions[:count])

    def _compiled_outcomes(
        self, loops: Any, states: States, choices: Choices, time: int
    ) -> Outcomes:
        pairs = len(choices.actions)
        rewards = np.empty(pairs)
        first = np.empty(pairs + 1, np.int64)
        while True:
            chances = np.empty(pairs * self._room["targets"] + int(self.calls))
            targets = np.empty((len(chances), states.shape[1]), np.int32)
            given = (states, time, choices.first, choices.actions)
            if self._has_room(
                "targets", count := loops[1](*given, rewards, first, targets, chances)
            ):
                return Outcomes(rewards, first, targets[:count], chances[:count])

    def _has_room(self, what: str, count: int) -> bool:
        if count == compilation.FAULT:
            raise ArithmeticError("compiled code gave an invalid answer where Python does not")
        if count == compilation.FULL:
            self._room[what] *= 2
        return count >= 0

    def _try_in_python(self) -> list[Trial]:
        """A short random walk from the start, with the choices and outcomes of each state."""
        random = np.random.default_rng(0)
        noise = self.model.fixed_noise
        trials = []
        state = self.start
        time = calls = 0
        while calls < _TRIAL_CALLS:
            choices = self.interpreter.choices(state, time)
            outcomes = self.interpreter.outcomes(state, choices, time)
            trials.append((state, time, choices, outcomes))
            each = len(choices.actions) * len(noise.values) if noise else len(outcomes.chances)
            calls += each + _TRIAL_CALLS // 100
            pair = random.integers(len(choices.actions), size=1)
            chosen = outcomes.of(pair)
            state = chosen.targets[chosen.draw(random.random(1))]
            time += self.model.horizon is not None
            if time == self.model.horizon:
                state = self.start
                time = 0
        return trials

    def _wander(self) -> list[Trial]:
        """The same at more length, for compiled code. Near the start, states may be unusual."""
        random = np.random.default_rng(0)
        states = np.repeat(self.start, min(_WANDERING_RUNS, self.batch), axis=0)
        steps = []
        for time in range(min(self.model.horizon or _WANDERING_STEPS, _WANDERING_STEPS)):
            time *= self.model.horizon is not None
            steps.append((states, time, *self.expand(states, time)))
            states = self.move_at_random(states, time, random)
        return steps

    def _measure(self, steps: list[tuple[Choices, Outcomes]]) -> None:
        states = sum(len(choices.first) - 1 for choices, _ in steps)
        self.pairs = sum(len(choices.actions) for choices, _ in steps) / states
        self.targets = sum(len(outcomes.chances) for _, outcomes in steps) / states
        noise = self.model.fixed_noise
        self.calls = self.pairs * len(noise.values) if noise else self.targets
        first_targets = [each.targets[: each.first[choices.first[1]]] for choices, each in steps]
        self.varying = int(np.any([np.ptp(each, axis=0) for each in first_targets], axis=0).sum())

    def _compile(self) -> None:
        """`tuple(items)` is first taken to give a state, which is quickest, and then a list."""
        failure = None
        for as_lists in (False, True):
            try:
                with warnings.catch_warnings(action="ignore"):
                    loops = compilation.model_loops(self.model, self.form, as_lists)
                    self._check_against_python(loops)
            except Exception as error:
                failure = error
            else:
                self.loops = loops
                return
            if not compilation.may_be_about_tuples(failure):
                break
        assert failure is not None
        self._give_up(failure)

    def _check_against_python(self, loops: tuple[Function, Function]) -> None:
        for state, time, choices, outcomes in self._trials:
            found = self._compiled_choices(loops, state, time)
            _compare(vars(found).values(), vars(choices).values())
            found_outcomes = self._compiled_outcomes(loops, state, choices, time)
            _compare(vars(found_outcomes).values(), vars(outcomes).values())


class StateFunction:
    """A user's function of the state, such as a rule or a feature, on batches of states."""

    def __init__(
        self, place: str, function: Function, dynamics: ModelDynamics, width: int = 0
    ) -> None:
        self.place = place
        self.takes_time = takes_time(function)
        self._function = function
        self._dynamics = dynamics
        self._lock = threading.Lock()
        self._calls = 0
        self._loop: Function | None = None
        self._may_compile = not INTERPRETED
        #: How many numbers it gives. Unless that is prescribed, the start decides.
        self.width = width or self._interpret(dynamics.start, 0).shape[1]

    @cached_property
    def call_seconds(self) -> float:
        """What a call usually takes. To know that, it is compiled."""
        return 5e-9 * self.width if self.compile(self._dynamics.start) else PYTHON_SECONDS

    def __call__(self, states: States, time: int = 0) -> Floats:
        """A row for each state."""
        self._calls += len(states)
        if self._may_compile and self._calls > _CALLS_BEFORE_COMPILING:
            self.compile(states[:100], time)
        if (loop := self._loop) is not None:
            values = np.empty((len(states), self.width))
            try:
                if loop(states, time, values) >= 0 and np.isfinite(values).all():
                    return values
            except Exception:  # Python raises it again below, and names the state.
                pass
        values = self._interpret(states, time)
        if values.shape[1] != self.width:
            raise InputError(
                f"{self._dynamics.model.name}, {self._dynamics.model.describe(states[0], time)}: "
                f"{self.place} returned {values.shape[1]} numbers. Return {self.width}."
            )
        return values

    def compile(self, states: States, time: int = 0) -> bool:
        """Compile it now, if that has not been tried, and say whether it is compiled."""
        with self._lock, clock.paused():
            if self._may_compile:
                expected = self._interpret(states, time)
                try:
                    loop = compilation.values_loop(self._function, states.shape[1])
                    values = np.full_like(expected, np.nan)
                    loop(states, time, values)
                    _compare([values], [expected])
                    self._loop = loop
                except Exception as error:
                    why = compilation.explain_failure(error, self._function)
                    self._dynamics.notify(self.place[0].upper() + self.place[1:], why)
                self._may_compile = False
        return self._loop is not None

    def _interpret(self, states: States, time: int) -> Floats:
        return self._dynamics.interpreter.apply(self.place, self._function, states, time)


def _compare(compiled: Any, interpreted: Any) -> None:
    for first, second in zip(compiled, interpreted, strict=True):
        if first.shape != second.shape or not np.allclose(first, second, rtol=1e-10, atol=1e-12):
            raise ArithmeticError("compiled code and Python gave different answers")


def _typical_size(rewards: list[Floats]) -> float:
    """Of each state's best reward, since a worse one may be a penalty that no policy pays."""
    for sizes in (np.abs([each.max() for each in rewards]), np.abs(np.concatenate(rewards))):
        if sizes.any():
            return float(np.median(sizes[sizes > 0]))
    return 1.0
