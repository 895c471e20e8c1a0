"""Events a second through `adp.Dispatcher`, from Python, on a city.

`python benchmarks/dispatcher.py MARKET` takes another market, or a policy.json.
"""

from __future__ import annotations

import heapq
import sys
import tempfile
from pathlib import Path

import numpy as np
from comparison import Comparison, at_least, print_comparisons, time_in_turns

import adp

TARGET, EVENTS = 50_000, 200_000
#: Working out every price is a job that grows with the market, so it has a budget of its own.
QUOTING_BUDGET = 5_000
NEW_YORK = Path(__file__).resolve().parents[2] / "shared" / "markets" / "nyc" / "real.toml"

#: A type, a time and an id. A departure has no type.
Event = tuple[int | None, float, int]


def recorded_events(policy: adp.Policy, adapt: bool) -> list[Event]:
    """Arrivals at the posted prices, by thinning, and the departures of those who give up."""
    desk, random = adp.Dispatcher(policy, adapt), np.random.default_rng(0)
    tops, leaving = 3 * policy.fluid.rates, policy.market.leaving_rates
    size = 4 * EVENTS
    times = random.exponential(1 / tops.sum(), size).cumsum().tolist()
    types = random.choice(len(tops), size, p=tops / tops.sum()).tolist()
    events: list[Event] = []
    deadlines: list[tuple[float, int, int]] = []
    for id, (time, k) in enumerate(zip(times, types, strict=True)):
        while deadlines and deadlines[0][0] <= time:
            due, unit, kind = heapq.heappop(deadlines)
            if unit in desk.waiting(kind):
                desk.leave(unit, due)
                events.append((None, due, unit))
        if random.random() * tops[k] < desk.rate(k, time):
            desk.arrive(k, time, id)
            events.append((k, time, id))
            if leaving[k]:
                heapq.heappush(deadlines, (time + random.exponential(1 / leaving[k]), id, k))
    return events[:EVENTS]


def dispatch(desk: adp.Dispatcher, events: list[Event], quoting: bool = False) -> int:
    matches = 0
    for k, time, id in events:
        if k is None:
            matches += len(desk.leave(id, time))
            continue
        if quoting:
            desk.prices(time)
        matches += len(desk.arrive(k, time, id))
    desk.close()
    return matches


def measure(source: str | None = None) -> list[Comparison]:
    source = source or (str(NEW_YORK) if NEW_YORK.exists() else "city")
    policy = adp.load_policy(source) if source.endswith(".json") else adp.solve(source).policy
    plain, learnt = recorded_events(policy, False), recorded_events(policy, True)

    def journalled() -> int:
        with tempfile.TemporaryDirectory() as folder:
            desk = adp.Dispatcher(policy)
            desk.save(Path(folder) / "desk.json", follow=True)
            return dispatch(desk, plain)

    few = plain[: EVENTS // 10]
    sides = {
        "": (plain, lambda: dispatch(adp.Dispatcher(policy), plain)),
        ", adapting": (learnt, lambda: dispatch(adp.Dispatcher(policy, adapt=True), learnt)),
        ", each event on disk": (plain, journalled),
        ", all prices at each event": (few, lambda: dispatch(adp.Dispatcher(policy), few, True)),
    }
    timings = time_in_turns(*(run for _, run in sides.values()), repeats=2)
    found = []
    for (name, (events, _)), timing in zip(sides.items(), timings, strict=True):
        assert timing.answer > 0.35 * len(events)
        work, speed = (
            f"Dispatcher, {len(policy.market.types)} types{name}",
            len(events) / timing.seconds,
        )
        beside, goal = ("its budget", QUOTING_BUDGET) if events is few else ("the target", TARGET)
        found.append(at_least(1, work, beside, speed / 1000, goal / 1000, "k/s"))
    return found


if __name__ == "__main__":
    print_comparisons(measure(*sys.argv[1:]))
