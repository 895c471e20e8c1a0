"""Reading a Pyomo model into arrays."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.repn.standard_repn import generate_standard_repn
from scipy.sparse import csr_array

from adp.solvers.base import Floats
from adp.solvers.errors import SolverSetupError
from adp.solvers.matrices import Matrices, RowBlock


@dataclass(frozen=True)
class LoadedModel:
    """A model's arrays, and the columns or rows of each of its components, by name."""

    lp: Matrices
    variables: list[Any]
    columns: dict[str, slice]
    rows: dict[str, slice]


def load(model: pyo.ConcreteModel) -> LoadedModel:
    """All variables and all active constraints, each in declaration order."""
    variables, columns = _members(model, pyo.Var)
    constraints, rows = _members(model, pyo.Constraint)
    position = {id(variable): column for column, variable in enumerate(variables)}

    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise SolverSetupError(
            f'Model "{model.name}" has {len(objectives)} active objectives. Give it exactly one.'
        )
    (objective,) = objectives
    terms = _linear_terms(objective.expr, objective)
    cost = np.zeros(len(variables))
    cost[[position[id(variable)] for variable in terms.linear_vars]] = terms.linear_coefs

    lower, upper = _limits([_bounds(variable) for variable in variables])
    block = _row_block(constraints, position)
    maximise = objective.sense == pyo.maximize
    lp = Matrices(maximise, cost, float(terms.constant), lower, upper, block)
    return LoadedModel(lp, variables, columns, rows)


def _members(model: pyo.ConcreteModel, kind: type) -> tuple[list[Any], dict[str, slice]]:
    members: list[Any] = []
    spans = {}
    for component in model.component_objects(kind, active=True):
        start = len(members)
        members.extend(member for member in component.values() if member.active)
        spans[component.name] = slice(start, len(members))
    return members, spans


def _bounds(variable: Any) -> tuple[float | None, float | None]:
    if variable.fixed:
        return variable.value, variable.value
    if not variable.is_continuous():
        raise SolverSetupError(
            f'Variable "{variable.name}" is not continuous. Only linear programs can be solved.'
        )
    return variable.lb, variable.ub


def _limits(pairs: list[tuple[float | None, float | None]]) -> tuple[Floats, Floats]:
    lower = [-math.inf if low is None else low for low, _ in pairs]
    upper = [math.inf if high is None else high for _, high in pairs]
    return np.array(lower, dtype=float), np.array(upper, dtype=float)


def _row_block(constraints: list[Any], position: dict[int, int]) -> RowBlock:
    entries: list[float] = []
    columns: list[int] = []
    starts, constants, limits = [0], [], []
    for constraint in constraints:
        low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
        terms = _linear_terms(body, constraint)
        entries.extend(terms.linear_coefs)
        columns.extend([position[id(variable)] for variable in terms.linear_vars])
        starts.append(len(entries))
        constants.append(terms.constant)
        limits.append((low, high))
    matrix = csr_array(
        (np.array(entries, dtype=float), np.array(columns, np.int32), np.array(starts, np.int32)),
        shape=(len(constraints), len(position)),
    )
    lower, upper = _limits(limits)
    return RowBlock(matrix, lower - constants, upper - constants)


def _linear_terms(expression: Any, owner: Any) -> Any:
    terms = generate_standard_repn(expression, quadratic=False)
    if terms.nonlinear_expr is not None:
        raise SolverSetupError(f'"{owner.name}" is not linear. Only linear programs can be solved.')
    return terms
