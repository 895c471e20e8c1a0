"""`exact` on models: beside Zipkin's optima, QuantEcon and mdpax.

The peers run under the Python that ADP_PEERS names, or else under this one.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from comparison import Comparison, at_least, faster
from model_cases import lost_sales, perishable
from process import python

import adp

#: The least average cost at the penalties 4, 9, 19 and 39 (Zipkin, 2008).
OPTIMA = {
    ("Poisson", 1): (4.04, 5.44, 6.68, 7.84),
    ("Poisson", 2): (4.40, 6.09, 7.66, 9.11),
    ("Poisson", 3): (4.60, 6.53, 8.36, 10.04),
    ("Poisson", 4): (4.73, 6.84, 8.89, 10.79),
    ("geometric", 4): (10.61, 16.58, 22.95, 29.36),
}
DISCOUNT = 0.99


def peer(name: str, setting: float) -> Any:
    script = Path(__file__).with_name("model_peers.py")
    command = [os.environ.get("ADP_PEERS", sys.executable), str(script), name, str(setting)]
    settings = os.environ | {"JAX_PLATFORMS": "cpu"}
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, env=settings)
    return json.loads(done.stdout.splitlines()[-1])


def solve_here(name: str) -> dict[str, Any]:
    """In a fresh process, from the function to the answer: the first call compiles the model."""
    seconds = []
    for _ in range(1 if name == "perishable" else 4):
        started = time.perf_counter()
        model = (
            perishable() if name == "perishable" else lost_sales("Poisson", 4, 9, discount=DISCOUNT)
        )
        result = adp.exact(model)
        seconds.append(time.perf_counter() - started)
    assert result.status == "converged"
    return {"first": seconds[0], "again": min(seconds), "value": result.profit}


def zipkin() -> list[Comparison]:
    misses = []
    for (demand, lead_time), printed in OPTIMA.items():
        for penalty, cost in zip((4, 9, 19, 39), printed, strict=True):
            found = -adp.exact(lost_sales(demand, lead_time, penalty)).profit
            if round(found, 2) != cost:
                misses.append(f"{demand}, L = {lead_time}, p = {penalty}: {found:.4f}, not {cost}")
    row = at_least(1, "Zipkin's optima", "the printed digits", 20 - len(misses), 20, "")
    return [Comparison(**vars(row) | {"note": "; ".join(misses)})]


def quantecon() -> list[Comparison]:
    ours = python(__file__, "lost sales").result
    theirs = peer("quantecon", DISCOUNT)
    np.testing.assert_allclose(ours["value"], theirs["value"], atol=1e-4)
    work = "Discounted lost sales, L = 4"
    return [
        faster(
            1, f"{work}, first call", "QuantEcon's first", ours["first"], theirs["first_seconds"]
        ),
        faster(1, f"{work}, compiled", "QuantEcon's best", ours["again"], theirs["seconds"]),
    ]


def mdpax() -> list[Comparison]:
    ours = python(__file__, "perishable")
    theirs = peer("mdpax", 10 * ours.result["first"])
    assert theirs["bracket"][0] - 1e-3 <= ours.result["value"] <= theirs["bracket"][1] + 1e-3
    row = faster(
        10, "A million perishable states", "mdpax", ours.result["first"], theirs["seconds"]
    )
    fate = "converged" if theirs["converged"] else "was stopped"
    note = (
        f"{ours.gigabytes:.2f} GB. mdpax {fate} after {theirs['sweeps']} sweeps, with the value "
        f"known to within {np.ptp(theirs['bracket']):.3g}."
    )
    return [Comparison(**vars(row) | {"note": note, "met": row.met and ours.gigabytes < 2})]


def measure() -> list[Comparison]:
    return [*mdpax(), *quantecon(), *zipkin()]


if __name__ == "__main__":
    print(json.dumps(solve_here(sys.argv[1])))
