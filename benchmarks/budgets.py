"""Jobs with a budget of time or memory: New York, a quote, a million states, and the paper."""

from __future__ import annotations

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import process
from comparison import Comparison, at_most, time_in_turns

import adp
from adp.models.figures import interval

NEW_YORK = Path(__file__).resolve().parents[2] / "shared" / "markets" / "nyc" / "market.toml"
QUOTES = 2000


def within(work: str, ours: float, budget: float, unit: str) -> Comparison:
    return at_most(1, work, "its budget", ours, budget, unit)


def city(folder: Path) -> list[Comparison]:
    """New York if its files lie beside the checkout, or else a generated city of its size."""
    name, path = ("New York", NEW_YORK) if NEW_YORK.exists() else ("A city", folder / "city.toml")
    if not NEW_YORK.exists():
        adp.save_market(adp.generate_city(261), path)
    process.adp("solve", "city", "--time-limit", 3)  # Compiles the kernels.
    alone = process.adp("solve", path, "--no-hindsight")
    solved = process.adp("solve", path, "--out", folder)
    result = solved.result
    assert result["baselines"]["two-price"] < result["profit"] < result["upper_bound"]
    sampled = result["fluid_bound"] - result["sampled_bound"]
    note = (
        f"loses {interval(result['loss'], result['profit_error'])}, and any policy "
        f"{result['fluid_bound'] - result['upper_bound']:,.0f} (certified) or "
        f"{interval(sampled, result['sampled_bound_error'])} (sampled)"
    )

    policy = adp.load_policy(folder / "policy.json")
    lengths = result["evaluation"]["queue_lengths"]["mean"]
    states = np.random.default_rng(0).poisson(lengths, (QUOTES, len(lengths)))
    (quotes,) = time_in_turns(lambda: [policy.prices(state) for state in states])
    np.testing.assert_array_equal(quotes.answer, policy.prices(states))
    return [
        within(f"{name} by default", solved.seconds, 30, "s"),
        within(f"{name}, no hindsight bound, memory", alone.gigabytes, 1, "GB"),
        replace(
            at_most(2, f"{name} by default", "without it", solved.seconds, alone.seconds, "s"),
            note=note,
        ),
        within(f"{name} by default, memory", solved.gigabytes, 2, "GB"),
        within(f"{name}, all prices for one state", 1e6 * quotes.seconds / QUOTES, 100, "µs"),
    ]


def measure() -> list[Comparison]:
    with tempfile.TemporaryDirectory() as folder:
        found = city(Path(folder))
        paper = process.adp("reproduce", "--out", Path(folder) / "paper")
    million = process.adp("exact", "three-regions", "--queue-cap", 9)
    assert (million.result["states"], million.result["status"]) == (10**6, "converged")
    assert paper.result["status"] == "converged"
    return [
        *found,
        within("Policy iteration on 1,000,000 states, memory", million.gigabytes, 4, "GB"),
        within("adp reproduce", paper.seconds, 60, "s"),
    ]
