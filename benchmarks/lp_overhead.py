"""What the LP interface costs: the rounds of constraint generation, beside highspy used directly.

A real run is recorded once, and both sides replay its rows at the same tolerances, from a model
that is already loaded. Times are of the processor, and ours includes
checking each answer against the rows.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np
from comparison import Comparison, at_most
from optimum import n_network

import adp
from adp.markets.methods.boxed import BoxedBasis
from adp.markets.methods.clustered import cluster_attempts
from adp.markets.methods.request import MarketRequest
from adp.runtime.job import Job
from adp.solvers.highs import TIGHT, loaded_highs
from adp.solvers.loading import load
from adp.solvers.program import LinearProgram

Calls = list[tuple[str, tuple[Any, ...]]]


def record(run: Callable[[], object]) -> tuple[Any, Calls]:
    """The model of the run's first LP, and all that was asked of it."""
    programs: list[Any] = []

    def recording(model: Any, solver: Any) -> Any:
        real = LinearProgram(model, solver)
        sizes = {"row_count": real.row_count, "column_count": real.column_count}
        programs.append((model, mock.Mock(wraps=real, solver=solver, **sizes)))
        return programs[-1][1]

    with mock.patch("adp.solvers.program.LinearProgram", recording):
        run()
    model, program = programs[0]
    work = ("optimum", "add_rows", "drop_rows")
    return model, [(call[0], call.args) for call in program.method_calls if call[0] in work]


def through_adp(model: Any, calls: Calls) -> tuple[float, list[float]]:
    program = LinearProgram(model)
    objectives = []
    started = time.process_time()
    for name, arguments in calls:
        if name == "optimum":
            objectives.append(program.optimum().objective)
        else:
            getattr(program, name)(*arguments)
    return time.process_time() - started, objectives


def through_highspy(model: Any, calls: Calls) -> tuple[float, list[float]]:
    lp = load(model).lp
    highs = loaded_highs(lp, TIGHT)
    objectives = []
    started = time.process_time()
    for name, arguments in calls:
        if name == "optimum":
            highs.run()
            objectives.append(lp.cost @ highs.getSolution().col_value)
        elif name == "drop_rows":
            highs.deleteRows(len(arguments[0]), arguments[0])
        else:
            rows, lower, upper = arguments
            highs.addRows(len(lower), lower, upper, rows.nnz, rows.indptr, rows.indices, rows.data)
    return time.process_time() - started, objectives


def compare(work: str, run: Callable[[], object], repeats: int) -> Comparison:
    recorded = record(run)
    turns = [(through_adp(*recorded), through_highspy(*recorded)) for _ in range(repeats)]
    ours, theirs = map(min, zip(*turns, strict=True))
    np.testing.assert_allclose(ours[1], theirs[1], rtol=1e-5, atol=1e-5)
    return at_most(1.3, f"LP work, {work}", "highspy directly", ours[0], theirs[0], "s")


def measure() -> list[Comparison]:
    link = BoxedBasis(adp.fluid(adp.load_market("link-linear")), MarketRequest.of(degree=12))
    network = BoxedBasis(adp.fluid(n_network()), MarketRequest.of("ridge"))
    city = adp.fluid(adp.generate_city(261))
    return [
        compare("degree 12 on a link", lambda: link.solve("link", False, Job()), 30),
        compare("ridge basis on an N network", lambda: network.solve("N", False, Job()), 3),
        compare("cluster basis on a city", lambda: cluster_attempts("city", city, Job()), 3),
    ]
