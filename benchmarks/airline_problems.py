"""Topaloglu's airline problems as processes, and generated problems of any size."""

from __future__ import annotations

import gzip
import re
from pathlib import Path

import numpy as np

import adp


def read_airline(path: Path) -> adp.Process:
    """One of Topaloglu's files. Airport 0 is the hub, through which all other trips go."""
    with gzip.open(path, "rt") as file:
        lines = [line for line in map(str.strip, file) if line and not line.startswith("#")]
    steps = int(lines[0])
    flights = int(lines[1])
    queues = {
        f"{a}-{b}": {"start": int(seats)} for a, b, seats in map(str.split, lines[2:][:flights])
    }
    count = int(lines[2 + flights])
    events = {}
    for a, b, fare_class, fare in map(str.split, lines[3 + flights :][:count]):
        legs = [f"{a}-{b}"] if "0" in (a, b) else [f"{a}-0", f"0-{b}"]
        keys = {"rate": 0, "takes": dict.fromkeys(legs, 1), "reward": float(fare), "optional": True}
        events[f"{a} {b} {fare_class}"] = keys
    periods = [
        {"start": step, "event": name, "rate": float(chance)}
        for step, line in enumerate(lines[3 + flights + count :])
        for name, chance in re.findall(r"\[ (\d+ \d+ \d+) \]\s+(\S+)", line)
    ]
    name = path.name.removesuffix(".txt.gz")
    return adp.Process(queues, events, name, clock="steps", horizon=steps, periods=periods)


def generated_airline(
    spokes: int = 50, products: int = 2000, steps: int = 1000, load: float = 1.2
) -> adp.Process:
    """A hub with a flight to and from each spoke. Each trip has a low fare, asked for early, and
    one four times as high, asked for late. Demand is `load` times the seats."""
    rng = np.random.default_rng(0)
    flights = [f"{way} {spoke}" for way in ("in", "out") for spoke in range(spokes)]
    pairs = [(f"in {a}", f"out {b}") for a in range(spokes) for b in range(spokes) if a != b]
    chosen = rng.permutation(len(pairs))[: products // 2 - len(flights)]
    trips = [(flight,) for flight in flights] + [pairs[at] for at in chosen]
    shares = rng.uniform(0.2, 1, len(trips)) * [5 if len(trip) == 1 else 1 for trip in trips]
    shares /= shares.sum()
    distance = dict(zip(flights, rng.uniform(20, 70, len(flights)), strict=True))
    demand = dict.fromkeys(flights, 0.0)
    events = {}
    periods = []
    for trip, share in zip(trips, shares, strict=True):
        for flight in trip:
            demand[flight] += share * steps
        for fare_class, factor in (("low", 1), ("high", 4)):
            name = f"{', '.join(trip)} {fare_class}"
            fare = round(factor * sum(distance[flight] for flight in trip))
            takes = dict.fromkeys(trip, 1)
            events[name] = {"rate": 0, "takes": takes, "reward": fare, "optional": True}
            for tenth in range(10):
                late = max(tenth - 4, 0) / 6
                rate = share * (late if factor > 1 else 1 - late)
                periods.append({"start": tenth * steps // 10, "event": name, "rate": rate})
    queues = {flight: {"start": round(demand[flight] / load)} for flight in flights}
    return adp.Process(queues, events, "airline", clock="steps", horizon=steps, periods=periods)


def generated_machines(
    machines: int = 50, repairers: int = 5, discount: float = 0.95
) -> adp.Process:
    """Machines that earn while they work, and break down faster than the repairers can keep up."""
    rng = np.random.default_rng(0)
    queues = {}
    events = {}
    for at in range(machines):
        name = f"machine {at}"
        queues[name] = {"cap": 1, "start": 1, "holding_cost": -rng.uniform(1, 3)}
        events[f"break {at}"] = {"rate": rng.uniform(0.05, 0.2), "takes": name}
        events[f"repair {at}"] = {"rate": rng.uniform(0.5, 1.2), "adds": name, "resource": "crew"}
    return adp.Process(queues, events, "machines", discount=discount, servers={"crew": repairers})
