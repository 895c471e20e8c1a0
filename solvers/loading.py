"""Reading a Pyomo model into arrays."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.base.component import ActiveComponent
from pyomo.repn.standard_repn import generate_standard_repn
from scipy.sparse import csr_array

from adp.solvers.errors import ModelError
from adp.solvers.matrices import Matrices, RowBlock
from adp.solvers.solution import Floats

_ONLY_LINEAR = "Only linear programs can be solved."
_UNDERSTOOD = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix)


@dataclass(frozen=True)
class LoadedModel:
    """A model's arrays, with the variable of each column and the constraint of each row."""

    lp: Matrices
    variables: list[Any]
    constraints: list[Any]


def load(model: pyo.ConcreteModel) -> LoadedModel:
    """All variables and all active constraints, each once and in declaration order.

    Variables that are used here but declared elsewhere come last.
    """
    _check_components(model)
    variables = _members(model, pyo.Var)
    constraints = _members(model, pyo.Constraint)
    position = {id(variable): column for column, variable in enumerate(variables)}

    def columns_of(terms: Any) -> list[int]:
        for variable in terms.linear_vars:
            if id(variable) not in position:
                position[id(variable)] = len(variables)
                variables.append(variable)
        return [position[id(variable)] for variable in terms.linear_vars]

    objectives = _members(model, pyo.Objective)
    if len(objectives) != 1:
        raise ModelError(
            f'Model "{model.name}" has {len(objectives)} active objectives. Give it exactly one.'
        )
    goal = _linear_terms(objectives[0])[1]
    priced = columns_of(goal)
    entries: list[float] = []
    columns: list[int] = []
    starts = [0]
    constants = []
    limits = []
    for constraint in constraints:
        low, terms, high = _linear_terms(constraint)
        entries.extend(terms.linear_coefs)
        columns.extend(columns_of(terms))
        starts.append(len(entries))
        constants.append(terms.constant)
        limits.append((low, high))
    arrays = (np.array(entries, float), np.array(columns, np.int32), np.array(starts, np.int32))
    matrix = csr_array(arrays, shape=(len(constraints), len(variables)))
    rows = RowBlock(matrix, *(limit - constants for limit in _limits(limits)))
    cost = np.zeros(len(variables))
    cost[priced] = goal.linear_coefs
    lower, upper = _limits([_bounds(variable) for variable in variables])
    maximise = objectives[0].sense == pyo.maximize
    lp = Matrices(maximise, cost, float(goal.constant), lower, upper, rows)
    return LoadedModel(lp, variables, constraints)


def _check_components(model: Any) -> None:
    if not (hasattr(model, "collect_ctypes") and model.is_constructed()):
        raise ModelError(
            f"The model is of type {type(model).__name__}. Give a Pyomo ConcreteModel, or the "
            "result of an AbstractModel's create_instance()."
        )
    # Special ordered sets, disjunctions and the like would otherwise be left out in silence.
    for kind in model.collect_ctypes(active=True):
        if issubclass(kind, ActiveComponent) and kind not in _UNDERSTOOD:
            for member in model.component_data_objects(kind, active=True):
                raise ModelError(
                    f'"{member.name}" is a {kind.__name__}. {_ONLY_LINEAR} Deactivate it, or '
                    "state it as linear constraints."
                )


def _members(model: pyo.ConcreteModel, kind: type) -> list[Any]:
    """A `Reference` repeats members that are declared elsewhere, so it must not set the order."""
    components = sorted(model.component_objects(kind, active=True), key=lambda c: c.is_reference())
    members = {id(m): m for component in components for m in component.values() if m.active}
    return list(members.values())


def _bounds(variable: Any) -> tuple[float | None, float | None]:
    if variable.fixed:
        if variable.value is None:
            raise ModelError(f'Variable "{variable.name}" is fixed, but at no value. Give it one.')
        return variable.value, variable.value
    if not variable.is_continuous():
        raise ModelError(f'Variable "{variable.name}" is not continuous. {_ONLY_LINEAR}')
    try:
        return variable.lb, variable.ub
    except ValueError as error:
        raise _unreadable(variable, error) from None


def _limits(pairs: list[tuple[float | None, float | None]]) -> tuple[Floats, Floats]:
    lower = [-math.inf if low is None else low for low, _ in pairs]
    upper = [math.inf if high is None else high for _, high in pairs]
    return np.array(lower, dtype=float), np.array(upper, dtype=float)


def _linear_terms(owner: Any) -> tuple[float | None, Any, float | None]:
    """The lower limit, the terms and the upper limit of a constraint or an objective."""
    try:
        if owner.ctype is pyo.Objective:
            low = None
            body = owner.expr
            high = None
        else:
            low, body, high = owner.to_bounded_expression(evaluate_bounds=True)
        terms = generate_standard_repn(body, quadratic=False)
    except (ValueError, TypeError, ArithmeticError) as error:
        raise _unreadable(owner, error) from None
    if terms.nonlinear_expr is not None:
        raise ModelError(f'"{owner.name}" is not linear. {_ONLY_LINEAR}')
    return low, terms, high


def _unreadable(owner: Any, error: Exception) -> ModelError:
    return ModelError(
        f'"{owner.name}" cannot be read ({" ".join(str(error).split())}). Give each parameter and '
        "each fixed variable in it a finite value."
    )
