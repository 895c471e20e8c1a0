"""`Model`: what the user states, checked as far as is possible without running it."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from adp.core.criterion import Criterion
from adp.errors import InputError
from adp.mdp.model.noise import Noise, is_distribution, tabulate

State = tuple[int, ...]
Function = Callable[..., Any]

#: States are held as 32-bit integers.
LARGEST_VALUE = 2**31 - 1


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A Markov decision process, stated as a function. Its reward is to be maximised.

    With neither `discount` nor `horizon` the criterion is the average reward of a step, and
    otherwise the expected total from `start`. With a horizon, any function here that has a
    parameter named `time` also gets the step's number, from 0.

    Args:
        start: The first state: a tuple of whole numbers, or a dict that also names them. The
            states are those that can be reached from it.
        actions: A sequence of numbers or of tuples of numbers, or a function of the state that
            returns one.
        step: `step(state, action, noise)` returns the next state and the reward. `state` is a
            tuple. All chance must come from `noise`.
        noise: A discrete SciPy distribution; a dict from value to chance; a list of those,
            independent, which gives a tuple; a function of state and action that returns values
            and chances; or None.
        allowed: `allowed(state, action)` says whether an action may be taken. Default: always.
        discount: What one unit of money is worth a step earlier, between 0 and 1.
        horizon: The number of steps.
        final: `final(state)` is the value of the state at the horizon. Default: 0.
        relevance: With `discount`, `relevance(state)` weighs the states in the master LP's
            objective. Default: all weight on the start.
        baselines: Rules to report beside the policy, by name. Each maps a state to an action.
        name: What reports call the model.

    Example:
        >>> import adp
        >>> def step(state, repair, wear):
        ...     return ((0,), -6) if repair else ((min(state[0] + wear, 3),), -state[0] ** 2)
        >>> machine = adp.Model({"wear": 0}, [0, 1], step, noise={0: 0.5, 1: 0.5})
        >>> adp.exact(machine).policy((2,))
        1
    """

    start: Sequence[int] | Mapping[str, int]
    actions: Iterable[Any] | Function
    step: Function
    noise: Any = None
    _: KW_ONLY
    allowed: Function | None = None
    discount: float | None = None
    horizon: int | None = None
    final: Function | None = None
    relevance: Function | None = None
    baselines: Mapping[str, Function] = field(default_factory=dict)
    name: str = "model"

    def __post_init__(self) -> None:
        if isinstance(self.actions, Iterable) and not isinstance(self.actions, str):
            object.__setattr__(self, "actions", tuple(map(plain, self.actions)))
        object.__setattr__(self, "horizon", self.criterion.horizon)
        if problems := [*_start_faults(self), *_criterion_faults(self), *_function_faults(self)]:
            raise InputError(*problems)
        if not callable(self.actions) and (fault := fault_of_actions(self.actions)):
            raise InputError(f"actions: {fault}.")
        _ = self.fixed_noise

    def __repr__(self) -> str:
        return f"<Model {self.name!r} of {', '.join(self.variables)}>"

    @cached_property
    def criterion(self) -> Criterion:
        """What a policy is judged by."""
        return Criterion.checked(self.name, self.discount, self.horizon, in_steps=True)

    @cached_property
    def first_state(self) -> State:
        """`start`, as the functions see it."""
        values = self.start.values() if isinstance(self.start, Mapping) else self.start
        return tuple(map(int, values))

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """The names of a state's numbers."""
        if isinstance(self.start, Mapping):
            return tuple(map(str, self.start))
        return tuple(f"state_{at}" for at in range(len(self.start)))

    @cached_property
    def fixed_noise(self) -> Noise | None:
        """The noise as a table; None if it depends on the state and the action."""
        is_function = callable(self.noise) and not is_distribution(self.noise)
        return None if is_function else tabulate(self.noise)

    @cached_property
    def depends_on_time(self) -> bool:
        """Whether the actions, the noise or the moves differ from step to step."""
        return any(map(takes_time, (self.actions, self.allowed, self.noise, self.step)))

    def describe(self, state: Iterable[Any], time: int | None = None) -> str:
        """A state, as an error names it."""
        values = tuple(map(plain, state))
        named = ", ".join(map("{}={}".format, self.variables, values))
        text = f"state {values}" + f" ({named})" * isinstance(self.start, Mapping)
        return text if time is None or self.horizon is None else f"time {time}, {text}"


def as_state(model: Model, given: Any) -> State:
    """A state from a sequence, a dict by the variables' names, or the only variable's value."""
    values = given
    if isinstance(given, Mapping) and set(given) == set(model.variables):
        values = [given[name] for name in model.variables]
    values = plain(values)
    values = values if isinstance(values, tuple) else (values,)
    if len(values) != len(model.variables) or not all(map(is_whole, values)):
        raise InputError(
            f"The state is {given!r}. Give a whole number for each of "
            f"{', '.join(model.variables)}, as in {model.first_state}."
        )
    return tuple(map(int, values))


def plain(value: Any) -> Any:
    """A number or a tuple of them, free of NumPy's types. Anything else is left as it is."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    return tuple(map(plain, value)) if isinstance(value, list | tuple) else value


def is_whole(value: Any) -> bool:
    """Whether a state can hold this."""
    is_number = isinstance(value, Real | np.bool_)
    return bool(is_number and -LARGEST_VALUE <= value <= LARGEST_VALUE and value % 1 == 0)


def takes_time(function: Any) -> bool:
    """Whether this is a function with a parameter named `time`."""
    signature = _signature(function)
    return signature is not None and "time" in signature.parameters


def accepts(function: Function, count: int) -> bool:
    """Whether a function can be called with so many arguments, and `time` if it asks for it."""
    try:
        if signature := _signature(function):
            signature.bind(*range(count), **({"time": 0} if takes_time(function) else {}))
    except TypeError:
        return False
    return True


def fault_of_actions(actions: Any) -> str | None:
    """What keeps these from being a state's actions, as a clause; None if nothing does."""
    if not isinstance(actions, tuple) or not actions:
        return f"{actions!r} holds no action. Give a sequence of numbers, such as range(5)"
    for action in actions:
        parts = action if isinstance(action, tuple) else (action,)
        if not parts or not all(isinstance(x, Real) and abs(float(x)) < 2**53 for x in parts):
            return f"the action {action!r} is not a finite number or a tuple of them. Number it"
        if np.shape(action) != np.shape(actions[0]):
            return f"the actions {actions[0]!r} and {action!r} differ in length. Give all one form"
    return None


def check_function(place: str, function: Any, arguments: Sequence[str], model: Model) -> list[str]:
    """The problems, if any, of calling `function` with the named arguments."""
    if not callable(function) or not accepts(function, len(arguments)):
        found = f"takes {_signature(function)}" if callable(function) else f"is {function!r}"
        return [f"{place} {found}. Give a function of ({', '.join(arguments)})."]
    if takes_time(function) and model.horizon is None:
        return [f"{place} takes `time`, and the model has no horizon. Give one, or rename it."]
    return []


def _signature(function: Any) -> inspect.Signature | None:
    try:
        return inspect.signature(function)
    except (TypeError, ValueError):
        return None


def _start_faults(model: Model) -> list[str]:
    start = model.start
    values = tuple(start.values()) if isinstance(start, Mapping) else plain(start)
    if isinstance(values, tuple) and values and all(map(is_whole, values)):
        return []
    return [f'start is {start!r}. Give a tuple of whole numbers, as in (0,), or {{"stock": 0}}.']


def _criterion_faults(model: Model) -> Iterable[str]:
    discount = model.discount
    horizon = model.horizon
    if model.final is not None and horizon is None:
        yield "final is the value at the horizon, and there is none. Give `horizon` too."
    if model.relevance is not None and (discount is None or horizon is not None):
        yield "relevance is for a model with a discount and no horizon. Leave it out."


def _function_faults(model: Model) -> Iterable[str]:
    if not (model.noise is None and callable(model.step) and accepts(model.step, 2)):
        yield from check_function("step", model.step, ("state", "action", "noise"), model)
    if callable(model.actions):
        yield from check_function("actions", model.actions, ("state",), model)
    if callable(model.noise) and not is_distribution(model.noise):
        yield from check_function("noise", model.noise, ("state", "action"), model)
    if model.allowed is not None:
        yield from check_function("allowed", model.allowed, ("state", "action"), model)
    for place, function in (("final", model.final), ("relevance", model.relevance)):
        if function is not None:
            yield from check_function(place, function, ("state",), model)
    if not isinstance(model.baselines, Mapping):
        yield f'baselines is {model.baselines!r}. Give a dict, as in {{"idle": lambda state: 0}}.'
        return
    for name, rule in model.baselines.items():
        yield from check_function(f'baseline "{name}"', rule, ("state",), model)
