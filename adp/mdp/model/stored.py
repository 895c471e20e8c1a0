"""A rule as plain data, and back. The data hold no code: the model and the features supply that."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from adp.core.polynomial import Polynomial
from adp.errors import InputError
from adp.mdp.model.basis import Bias, ModelBasis, feature_functions
from adp.mdp.model.definition import Function
from adp.mdp.model.dynamics import ModelDynamics, StateFunction
from adp.mdp.model.fingerprint import Fingerprint
from adp.mdp.model.rules import ConstantRule, GivenRule, GreedyRule, ModelRule, TableRule
from adp.mdp.model.state_set import StateSet
from adp.models.arrays import Floats

#: From the model at work, and the user's features, to a rule.
Builder = Callable[[ModelDynamics, Sequence[Function]], ModelRule]

#: States in which a user's function must still give what it gave.
_PROBES = 200


def rule_data(rule: ModelRule, fingerprint: Fingerprint) -> dict[str, Any]:
    """What a file holds of a rule."""
    if isinstance(rule, TableRule):
        # Sorted states differ little from one to the next, so the differences pack well.
        changes = [np.diff(column.astype(np.int64), prepend=0) for column in rule.index.states.T]
        return {"form": "table", "changes": changes, "menu": rule.menu, "actions": [*rule.entries]}
    if isinstance(rule, ConstantRule):
        return {"form": "constant", "action": rule.action}
    if isinstance(rule, GivenRule) and rule.baseline is not None:
        answers = _answers([rule.function], fingerprint)
        return {"form": "baseline", "baseline": rule.baseline, "answers": answers}
    if not isinstance(rule, GreedyRule):
        raise InputError(
            "This policy is a function of yours, and a policy's file holds no code. Put it among "
            "the model's `baselines`, or save its table under a name that ends in .csv."
        )
    if rule.bias is None:
        return {"form": "myopic"}
    basis = rule.bias.basis
    return {
        "form": "greedy",
        "degree": basis.polynomial.degree,
        "centre": np.append(basis.polynomial.centre, basis.centre),
        "scale": np.append(basis.polynomial.scale, basis.scale),
        "weights": rule.bias.weights,
        "features": len(basis.features),
        "answers": _answers(basis.features, fingerprint),
    }


def rule_builder(data: dict[str, Any], fingerprint: Fingerprint) -> Builder:
    """The inverse of `rule_data`. What does not fit raises now, and not when the rule is run."""
    form = data["form"]
    if form == "baseline":
        return partial(_baseline, str(data["baseline"]), _floats(data["answers"]), fingerprint)
    if form == "greedy":
        return _greedy(data, fingerprint)
    rule: ModelRule
    if form == "table":
        rule = _table(data, fingerprint)
    elif form == "constant":
        rule = ConstantRule(_floats(data["action"]).ravel())
    elif form == "myopic":
        rule = GreedyRule()
    else:
        raise KeyError(form)
    return lambda dynamics, features: rule


def _table(data: dict[str, Any], fingerprint: Fingerprint) -> TableRule:
    states = np.column_stack([np.cumsum(column).astype(np.int32) for column in data["changes"]])
    index = StateSet(states)
    menu = _floats(data["menu"]).reshape(len(data["menu"]), -1)
    actions = np.array(data["actions"], np.int32)
    shape = (fingerprint.statement["horizon"] or 1, index.count)
    is_whole = actions.shape == shape and states.shape[1] == fingerprint.states.shape[1]
    if not (is_whole and -1 <= actions.min() <= actions.max() < len(menu)):
        raise InputError("its actions do not fit its states")
    return TableRule(index, menu, actions)


def _greedy(data: dict[str, Any], fingerprint: Fingerprint) -> Builder:
    is_timed = fingerprint.statement["horizon"] is not None
    width = fingerprint.states.shape[1] + is_timed
    centre, scale = np.array([_floats(data["centre"]), _floats(data["scale"])])
    polynomial = Polynomial(int(data["degree"]), centre[:width], scale[:width], saturates=True)
    basis = partial(ModelBasis, polynomial, is_timed, centre=centre[width:], scale=scale[width:])
    weights = _floats(data["weights"])
    if len(centre) < width or weights.shape != (basis(()).size,) or not scale.all():
        raise InputError("its weights do not fit its basis")
    count = int(data["features"])
    answers = _floats(data["answers"])

    def build(dynamics: ModelDynamics, features: Sequence[Function]) -> ModelRule:
        functions = feature_functions(dynamics, features) if count else ()
        if len(functions) != count or not _agree(functions, answers, fingerprint):
            raise InputError(
                f"The policy was fitted on {count} features of yours, and its file holds no code. "
                "Give the same ones: adp.load_policy(file, model, features=[...])."
            )
        return GreedyRule(Bias(basis(functions), weights))

    return build


def _baseline(
    name: str, answers: Floats, fingerprint: Fingerprint, dynamics: ModelDynamics, _features: Any
) -> ModelRule:
    if name in dynamics.model.baselines:
        rule = GivenRule.of_baseline(dynamics, name)
        if _agree([rule.function], answers, fingerprint):
            return rule
    raise InputError(
        f'{dynamics.model.name}: the policy is the baseline "{name}", which is gone or has '
        "changed. Solve the model again."
    )


def _answers(functions: Sequence[StateFunction], fingerprint: Fingerprint) -> Floats:
    rows = np.unique(np.linspace(0, len(fingerprint.times) - 1, _PROBES).astype(int))
    answers = [
        function(fingerprint.states[[row]], int(fingerprint.times[row]))[0]
        for function in functions
        for row in rows
    ]
    return np.concatenate([np.empty(0), *answers])


def _agree(functions: Sequence[StateFunction], answers: Floats, fingerprint: Fingerprint) -> bool:
    given = _answers(functions, fingerprint)
    return given.shape == answers.shape and np.allclose(given, answers, rtol=1e-9, atol=1e-12)


def _floats(array: Any) -> Floats:
    numbers = np.asarray(array, np.float64)
    if not np.isfinite(numbers).all():
        raise InputError("a number in it is not finite")
    return numbers
