"""The loops that are compiled anew for each model, around its own functions.

They only write arrays. Whatever reads those is the same for all models, and is cached on disk.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic

from adp.mdp.model.definition import LARGEST_VALUE, Function, Model, accepts, takes_time
from adp.mdp.model.interpreter import ValueLayout, is_users_file
from adp.mdp.model.noise import ROUNDING, SUM_TOLERANCE
from adp.mdp.model.translation import OPTIONS, Translator

T = TypeVar("T")

#: What a loop returns in place of its count: the arrays are too short, or an answer is invalid.
FULL = -1
FAULT = -2

_TYPES = {"bool": types.boolean, "int": types.int64, "float": types.float64}
_LINE = re.compile(r'File "([^"]+)", line (\d+)|(?:at|from) (\S+) \((\d+)\)')
#: Making a list or an array, and a transcendental function, with the seconds of each.
_DEAR_CALLS = {
    r"call .*@NRT_MemInfo_(?:alloc|new_varsize)": 5e-8,
    r"call .*@(?:llvm\.)?(?:exp|log|pow|tanh|lgamma)\b": 8e-9,
}
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")

compile_loop: Callable[[Function], Function] = numba.njit(**OPTIONS | {"boundscheck": False})
_inline = numba.njit(inline="always")


def model_loops(model: Model, form: ValueLayout, as_lists: bool) -> tuple[Function, Function]:
    """The loops for choices and for outcomes, which are compiled when they are first called."""
    translator = Translator(len(model.variables), as_lists)
    loops = _choices_loop(model, form, translator), _outcomes_loop(model, form, translator)
    listed = None if callable(model.actions) else model.actions
    statement = repr((form, listed, model.fixed_noise, model.allowed is None, model.noise is None))
    return _reuse(("model", statement, *translator.inputs), loops)


def _reuse(inputs: tuple[Any, ...], loops: T) -> T:
    """The loops that were made from the same code and constants before, or else these."""
    kept: T = _slot(inputs).setdefault("loops", loops)
    return kept


@lru_cache(32)
def _slot(inputs: tuple[Any, ...]) -> dict[str, Any]:
    return {}


def _choices_loop(model: Model, form: ValueLayout, translator: Translator) -> Function:
    """`loop(states, time, first, actions)` fills the arrays of `Choices`, and counts the pairs."""
    read_state = _reader(ValueLayout(("int",) * len(model.variables), True))
    read_action = _reader(form)
    width = len(form.kinds)
    is_listed = not callable(model.actions)
    listed = np.array(model.actions if is_listed else [0.0] * width, np.float64).reshape(-1, width)
    offer: Any = None if is_listed else _with_time(model.actions, 1, translator)
    has_rule = model.allowed is not None
    allowed: Any = _with_time(model.allowed, 2, translator) if has_rule else None

    def from_list(states: Any, time: int, first: Any, actions: Any) -> int:
        if len(actions) < len(states) * len(listed):
            return FULL
        count = first[0] = 0
        for row in range(len(states)):
            state = read_state(states, row)
            for at in range(len(listed)):
                action = read_action(listed, at)
                if has_rule:  # noqa: SIM102  (Numba prunes only a plain test of a constant.)
                    if not allowed(state, action, time):
                        continue
                _write(actions, count, action)
                count += 1
            if count == first[row]:
                return FAULT
            first[row + 1] = count
        return count

    def from_function(states: Any, time: int, first: Any, actions: Any) -> int:
        count = first[0] = 0
        for row in range(len(states)):
            state = read_state(states, row)
            for action in offer(state, time):
                if count == len(actions):
                    return FULL
                if not _write(actions, count, action) or read_action(actions, count) != action:
                    return FAULT
                if has_rule:  # noqa: SIM102
                    if not allowed(state, action, time):
                        continue
                count += 1
            if count == first[row]:
                return FAULT
            first[row + 1] = count
        return count

    return compile_loop(from_list if is_listed else from_function)


def _outcomes_loop(model: Model, form: ValueLayout, translator: Translator) -> Function:
    """A loop that fills the arrays of `Outcomes` from those of `Choices`, and counts targets."""
    read_state = _reader(ValueLayout(("int",) * len(model.variables), True))
    read_action = _reader(form)
    takes_noise = model.noise is not None or accepts(model.step, 3)
    step = _with_time(model.step, 3 if takes_noise else 2, translator)
    as_tuple = translator.as_tuple
    is_fixed = model.fixed_noise is not None
    noise: Any = None if is_fixed else _with_time(model.noise, 2, translator)
    fixed_values, fixed_chances, read_noise = _fixed_noise(model)

    def loop(
        states: Any,
        time: int,
        first_pair: Any,
        actions: Any,
        rewards: Any,
        first: Any,
        targets: Any,
        chances: Any,
    ) -> int:
        count = first[0] = 0
        is_valid = True
        for row in range(len(states)):
            state = read_state(states, row)
            for pair in range(first_pair[row], first_pair[row + 1]):
                action = read_action(actions, pair)
                if is_fixed:
                    values = fixed_values
                    weights = fixed_chances
                    total = 1.0
                else:
                    values, weights = noise(state, action, time)
                    total = 0.0
                    for weight in weights:
                        total += weight if weight >= -ROUNDING else math.inf
                    if len(values) != len(weights) or not abs(total - 1) <= SUM_TOLERANCE:
                        return FAULT
                if count + len(weights) > len(chances):
                    return FULL
                expected = merged = 0.0
                previous = state
                for at in range(len(weights)):
                    chance = weights[at] / total
                    if is_fixed:
                        value = read_noise(values, at)
                    elif chance > 0:
                        value = values[at]
                    else:
                        continue
                    if takes_noise:
                        answer, reward = step(state, action, value, time)
                    else:
                        answer, reward = step(state, action, time)
                    target, is_whole = _as_state(as_tuple(answer), state)
                    is_valid &= is_whole
                    expected += chance * reward
                    if merged == 0 or _differ(target, previous):
                        _write(targets, count, target)
                        count += 1
                        previous = target
                        merged = 0.0
                    merged += chance
                    chances[np.uint64(count - 1)] = merged
                if not (is_valid and math.isfinite(expected)):
                    return FAULT
                rewards[pair] = expected
                first[pair + 1] = count
        return count

    return compile_loop(loop)


def values_loop(function: Function, width: int) -> Function:
    """`loop(states, time, values)` writes what a function gives in each state, or returns FAULT."""
    read_state = _reader(ValueLayout(("int",) * width, True))
    translator = Translator(width)
    compiled = _with_time(function, 1, translator)

    def loop(states: Any, time: int, values: Any) -> int:
        for row in range(len(states)):
            if not _write(values, row, compiled(read_state(states, row), time)):
                return FAULT
        return len(states)

    return _reuse(("values", *translator.inputs), compile_loop(loop))


@lru_cache(32)
def dear_seconds(loop: Any) -> float:
    """What a compiled loop spends on each call of `step` beyond plain arithmetic, by its code."""
    code = "".join(loop.inspect_llvm().values())
    return sum(seconds * len(re.findall(call, code)) for call, seconds in _DEAR_CALLS.items())


def may_be_about_tuples(error: Exception) -> bool:
    """Whether a failure could come from a tuple whose length is not a state's."""
    return "tuple" in str(error).lower()


def explain_failure(error: Exception, function: Any) -> str:
    """The line at which compilation failed, or else the function's first, and Numba's reason."""
    text = _COLOUR.sub("", str(error))
    places = [(m[1] or m[3], int(m[2] or m[4])) for m in _LINE.finditer(text)]
    if code := getattr(getattr(function, "func", function), "__code__", None):
        places.append((code.co_filename, code.co_firstlineno))
    own = [f"{file}, line {line}: " for file, line in places if is_users_file(file)]
    reasons = [line.strip() for line in text.splitlines() if line.strip()]
    reason = next((line for line in reasons if not line.startswith("Failed in")), repr(error))
    return "".join(own[:1]) + reason[:160].rstrip(".:")


def _with_time(function: Any, count: int, translator: Translator) -> Any:
    """The function compiled, as one of `count` arguments and then the time, used or not."""
    inner = translator.translate(function)
    if takes_time(function):
        timed = (
            lambda a, time: inner(a, time=time),
            lambda a, b, time: inner(a, b, time=time),
            lambda a, b, c, time: inner(a, b, c, time=time),
        )
        return _inline(timed[count - 1])
    untimed = (
        lambda a, _: inner(a),
        lambda a, b, _: inner(a, b),
        lambda a, b, c, _: inner(a, b, c),
    )
    return _inline(untimed[count - 1])


def _fixed_noise(model: Model) -> tuple[Any, Any, Any]:
    """The values, the chances, and the function that reads one value."""
    if (noise := model.fixed_noise) is None:
        return None, None, None
    chances = np.array(noise.chances)
    try:
        table = np.array(noise.values)
    except ValueError:
        table = np.array(None)
    if table.dtype.kind not in "bif" or table.ndim > 2:
        return noise.values, chances, _inline(lambda values, at: values[at])
    return table.reshape(len(table), -1), chances, _reader(ValueLayout.of(noise.values))


def _parts(kind: Any) -> list[Any]:
    return list(kind) if isinstance(kind, types.BaseTuple) else [kind]


def _is_numeric(kind: Any) -> bool:
    return all(isinstance(x, types.Integer | types.Float | types.Boolean) for x in _parts(kind))


def _cells(context: Any, builder: Any, kind: Any, table: Any, row: Any, width: int) -> list[Any]:
    """Pointers to the cells of one row of a contiguous table."""
    data = context.make_array(kind)(context, builder, table).data
    start = builder.gep(data, [builder.mul(row, row.type(width))])
    return [builder.gep(start, [row.type(at)]) for at in range(width)]


@cache
def _reader(form: ValueLayout) -> Any:
    """In compiled code, `read(table, row)` gives the number or tuple that a row holds."""
    parts = [_TYPES[kind] for kind in form.kinds]
    result = types.BaseTuple.from_types(parts) if form.is_tuple else parts[0]

    def read(_context: Any, table: Any, _row: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            cells = _cells(context, builder, table, arguments[0], arguments[1], len(parts))
            loaded = [context.unpack_value(builder, table.dtype, cell) for cell in cells]
            values = [
                context.cast(builder, value, table.dtype, part)
                for value, part in zip(loaded, parts, strict=True)
            ]
            return context.make_tuple(builder, result, values) if form.is_tuple else values[0]

        return result(table, types.intp), generate

    return intrinsic(read)


@intrinsic  # type: ignore[untyped-decorator]
def _write(_context: Any, table: Any, _row: Any, value: Any) -> Any:
    """Write a number or a tuple as a row, if it has the row's length. Returns whether it has."""
    parts = _parts(value)

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        array, row, given = arguments
        items = cgutils.unpack_tuple(builder, given) if parts != [value] else [given]
        width = builder.extract_value(context.make_array(table)(context, builder, array).shape, 1)
        fits = builder.icmp_signed("==", width, width.type(len(parts)))
        with builder.if_then(fits, likely=True):
            cells = _cells(context, builder, table, array, row, len(parts))
            for cell, item, part in zip(cells, items, parts, strict=True):
                builder.store(context.cast(builder, item, part, table.dtype), cell)
        return fits

    return (types.boolean(table, types.intp, value), generate) if _is_numeric(value) else None


@intrinsic  # type: ignore[untyped-decorator]
def _as_state(_context: Any, answer: Any, state: Any) -> Any:
    """A tuple of numbers as a state, and whether they are whole and small enough for one."""
    result = types.Tuple([state, types.boolean])

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        values = []
        is_valid = cgutils.true_bit
        for item, part in zip(cgutils.unpack_tuple(builder, arguments[0]), answer, strict=True):
            if isinstance(part, types.Float):
                item = context.cast(builder, item, part, types.float64)
                # The conversion of a float that is out of range, or NaN, is undefined.
                above = builder.fcmp_ordered(">=", item, item.type(-LARGEST_VALUE))
                below = builder.fcmp_ordered("<=", item, item.type(LARGEST_VALUE))
                safe = builder.select(builder.and_(above, below), item, item.type(0))
                whole = context.cast(builder, safe, types.float64, types.int64)
                fits = builder.fcmp_ordered("==", builder.sitofp(whole, item.type), item)
            else:
                whole = context.cast(builder, item, part, types.int64)
                shifted = builder.add(whole, whole.type(LARGEST_VALUE))
                fits = builder.icmp_unsigned("<=", shifted, whole.type(2 * LARGEST_VALUE))
            values.append(whole)
            is_valid = builder.and_(is_valid, fits)
        return context.make_tuple(
            builder, result, [context.make_tuple(builder, state, values), is_valid]
        )

    is_state = _is_numeric(answer) and len(_parts(answer)) == len(state)
    return (result(answer, state), generate) if is_state else None


@intrinsic  # type: ignore[untyped-decorator]
def _differ(_context: Any, first: Any, second: Any) -> Any:
    """`first != second` for two states, without a branch for each variable."""

    def generate(_: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        differs = cgutils.false_bit
        for pair in zip(*(cgutils.unpack_tuple(builder, x) for x in arguments), strict=True):
            differs = builder.or_(differs, builder.icmp_signed("!=", *pair))
        return differs

    return types.boolean(first, second), generate
