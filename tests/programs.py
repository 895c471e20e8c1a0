"""Small and hard LPs for the tests of solvers."""

import numpy as np
import pyomo.core as pyo
from scipy.sparse import csr_array, random_array

from adp.solvers.program import LinearProgram

INF = np.inf


def workshop(sign=1):
    """Maximise 3x + 5y + 7, or minimise its negative. The optimum is x = 2, y = 6."""
    model = pyo.ConcreteModel()
    model.make = pyo.Var(["x", "y"], bounds=(0, None))
    model.unused = pyo.Var(bounds=(2, 5))
    x, y = model.make.values()
    sense = pyo.maximize if sign > 0 else pyo.minimize
    model.profit = pyo.Objective(expr=sign * (3 * x + 5 * y + 7), sense=sense)
    model.plant = pyo.ConstraintList()
    model.plant.add(x <= 4)
    model.plant.add(2 * y + 1 <= 13)
    model.assembly = pyo.Constraint(expr=-3 * x - 2 * y >= -18)
    return model


def box(cost, low=-1.0, high=1.0):
    """Minimise cost·x over a box, with no rows."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(cost)), bounds=(low, high))
    model.cost = pyo.Objective(expr=pyo.quicksum(c * model.x[k] for k, c in enumerate(cost)))
    return model


def add(program, rows, lower, upper):
    program.add_rows(csr_array(np.array(rows, float)), np.array(lower), np.array(upper))


def hard_program(solver):
    """An LP that takes every solver many seconds, within Gurobi's restricted size."""
    rng = np.random.default_rng(0)
    program = LinearProgram(box(rng.normal(size=1_999)), solver)
    matrix = random_array(
        (2_000, 1_999), density=0.01, random_state=rng, data_sampler=rng.standard_normal
    )
    program.add_rows(matrix.tocsr(), np.full(2_000, -INF), rng.random(2_000))
    return program
