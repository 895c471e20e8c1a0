"""The separable basis on Topaloglu's airlines, on a large generated one, and on machines."""

from __future__ import annotations

import json
import sys
import time
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import process
from airline_problems import generated_airline, generated_machines, read_airline
from comparison import Comparison, at_least, at_most

import adp
from adp.models.figures import interval
from adp.models.programs.separable_split import Split
from adp.processes.separable.tables import tightest_tables
from adp.runtime.job import Job

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "airline"
#: Topaloglu's bound, and what his policy earns in Shao's rerun with that figure's half-width.
PUBLISHED = {
    "rm_200_4_1.0_4.0": (20_439, 20_049, 63),
    "rm_200_5_1.2_8.0": (33_165, 32_620, 138),
    "rm_200_6_1.6_4.0": (17_304, 16_837, 60),
    "rm_200_8_1.6_4.0": (15_295, 14_764, 55),
    "rm_600_4_1.2_4.0": (28_668, 28_167, 89),
    "rm_600_8_1.6_4.0": (18_500, 17_888, 72),
}


def within(work: str, ours: float, budget: float, unit: str) -> Comparison:
    return at_most(1, work, "its budget", ours, budget, unit)


def published(name: str) -> list[Comparison]:
    bound, profit, error = PUBLISHED[name]
    airline = read_airline(DATA / f"{name}.txt.gz")
    started = time.perf_counter()
    result = adp.solve(airline)
    seconds = time.perf_counter() - started
    baselines = ", ".join(f"{rule} {earned:,.0f}" for rule, earned in result.baselines.items())
    note = f"{interval(result.profit, result.profit_error)} in {seconds:.0f} s; {baselines}"
    least = profit - error - result.profit_error
    found = [
        replace(
            at_most(1, f"{name}, bound", "Topaloglu", result.upper_bound, bound, ""),
            note=f"{result.upper_bound:,.1f}",
        ),
        replace(at_least(1, f"{name}, policy", "Shao", result.profit, least, ""), note=note),
    ]
    if name == max(PUBLISHED):
        started = time.perf_counter()
        tightest_tables(Split(airline), Job())
        found += [within(f"{name}, the bound alone", time.perf_counter() - started, 10, "s")]
        found += [within(f"{name}, all of solve", seconds, 60, "s")]
    return found


def ladder() -> list[Comparison]:
    rows = adp.compare(read_airline(DATA / f"{min(PUBLISHED)}.txt.gz")).rows
    return [
        replace(
            at_most(1, row.method, last.method, row.upper_bound, last.upper_bound, ""),
            note=f"{row.upper_bound:,.1f} after {last.upper_bound:,.1f}, in {row.seconds:.1f} s",
        )
        for last, row in pairwise(rows)
    ]


def gap(work: str, result: dict, most: float) -> Comparison:
    note = f"{interval(result['profit'], result['profit_error'])}, {result['upper_bound']:,.1f}"
    return replace(within(f"{work}, certified gap", 100 * result["gap"], most, "%"), note=note)


def large_airline() -> list[Comparison]:
    """In a process of its own, for its memory."""
    run = process.python(__file__)
    return [
        gap("100 flights", run.result, 3),
        within("100 flights, solve", run.seconds, 300, "s"),
        within("100 flights, memory", run.gigabytes, 2, "GB"),
    ]


def measure() -> list[Comparison]:
    adp.solve("airline")  # Compiles the kernels.
    found = [*large_airline(), gap("50 machines", adp.solve(generated_machines()).to_json(), 2)]
    if DATA.exists():
        found += [row for name in PUBLISHED for row in published(name)] + ladder()
    return found


if __name__ == "__main__":
    figures = adp.solve(generated_airline()).to_json()
    json.dump(
        {key: figures[key] for key in ("profit", "profit_error", "upper_bound", "gap")}, sys.stdout
    )
