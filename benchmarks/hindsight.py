"""The hindsight bound's min-cost flow, beside OR-tools and HiGHS, and on longer samples."""

from __future__ import annotations

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from time import perf_counter

import numpy as np
from comparison import Comparison, at_most, faster, time_in_turns
from flows import Circulation, by_highs, by_or_tools, circulation

import adp
from adp.markets.hindsight.flow import best_plan, plan_cost
from adp.markets.hindsight.network import network
from adp.markets.hindsight.relaxation import PenalisedRegion
from adp.runtime.deadline import Deadline

ARRIVALS = 20_000


def timed(peer, flow: Circulation) -> tuple[float, float]:
    started = perf_counter()
    return peer(flow), perf_counter() - started


def measure() -> list[Comparison]:
    fluid = adp.fluid(adp.generate_city(261))
    fluid = fluid.part(fluid.trading)
    relaxation = PenalisedRegion.of(fluid, np.arange(len(fluid.duals)))
    terms = relaxation.terms

    def sample(times: int):
        return network([(terms, relaxation.arrivals(times * ARRIVALS / relaxation.rate, (0,)))])

    def solve(made) -> float:
        return plan_cost(made, best_plan(terms, made, Deadline()))

    made = sample(1)
    found = []
    (ours,) = time_in_turns(lambda: solve(made), repeats=2)
    for name, peer in (("OR-tools", by_or_tools), ("HiGHS", by_highs)):
        # OR-tools brings a HiGHS of its own, which cannot share a process with highspy's.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            cost, seconds = pool.submit(timed, peer, circulation(terms, made)).result()
        np.testing.assert_allclose(cost, ours.answer, rtol=1e-3)
        found.append(faster(3, f"A flow of {ARRIVALS:,} arrivals", name, ours.seconds, seconds))
    short, long = time_in_turns(lambda: solve(sample(8)), lambda: solve(sample(32)), repeats=1)
    work = f"A sample of {32 * ARRIVALS:,} arrivals"
    beside = "a quarter of it"
    return [*found, at_most(5, work, beside, long.seconds, short.seconds, "s")]
