"""Fitted policies for lost sales, beside the optimum or the best that is known.

ADP_SECONDS sets the time limit of each long lead time. By default there is none.
"""

from __future__ import annotations

import os
import time
from dataclasses import replace

from comparison import Comparison, at_most
from model_cases import lost_sales

import adp

#: The best known cost, from deep controlled learning (Temizöz, Imdahl, Dijkman, Lamghari-Idrissi
#: and van Jaarsveld), and that of the best capped base-stock rule.
LONG_LEAD_TIMES = {
    ("Poisson", 6, 19): (9.648, 9.818),
    ("Poisson", 10, 4): (4.992, 5.269),
    ("Poisson", 10, 9): (7.646, 7.778),
    ("Poisson", 10, 19): (10.549, 10.658),
    ("Poisson", 10, 39): (13.469, 13.701),
    ("geometric", 8, 9): (17.478, 17.683),
    ("geometric", 10, 39): (34.263, 34.663),
}


def degree_three() -> Comparison:
    model = lost_sales("Poisson", 4, 9)
    started = time.perf_counter()
    cost = -adp.solve(model, degree=3).profit
    seconds = time.perf_counter() - started
    optimum = -adp.exact(model).profit
    row = at_most(1.003, "Lost sales, L = 4, degree 3", "the optimum", cost, optimum, "")
    note = f"{cost / optimum - 1:+.2%} in {seconds:.0f} s."
    return replace(row, met=row.met and seconds <= 30, note=note)


def long_lead_time(demand: str, lead_time: int, penalty: int) -> Comparison:
    best, capped = LONG_LEAD_TIMES[demand, lead_time, penalty]
    limit = float(os.environ.get("ADP_SECONDS", 0)) or None
    started = time.perf_counter()
    result = adp.solve(lost_sales(demand, lead_time, penalty), time_limit=limit)
    seconds = time.perf_counter() - started
    cost = -result.profit
    work = f"{demand}, L = {lead_time}, p = {penalty}"
    row = at_most(1.005, work, "the best known", cost, best, "")
    note = (
        f"{cost:.3f} ± {result.profit_error:.3f} ({cost / best - 1:+.2%}) in {seconds:.0f} s, "
        f"{result.status}. Capped base-stock costs {capped}."
    )
    return replace(row, met=row.met and cost < capped and seconds <= 300, note=note)


def measure() -> list[Comparison]:
    return [degree_three(), *(long_lead_time(*case) for case in LONG_LEAD_TIMES)]
