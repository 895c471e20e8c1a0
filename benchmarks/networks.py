"""The standard test networks as processes: policies, bounds, and the simulator beside Ciw."""

from __future__ import annotations

import time
from dataclasses import replace

import ciw
from comparison import Comparison, at_least, at_most, time_in_turns

import adp
from adp.models.figures import interval

#: By the number of classes: the most jobs, the least bound, and what Dai and Gluzman print.
TARGETS = {
    3: (15.35, 9.90, None),
    6: (13.8, 8.20, 14.13),
    12: (28.5, 10.25, 32.17),
    21: (55, 12.74, 55.12),
}
SECONDS = 300
MEAN_SERVICES = (8, 2, 4, 6, 7, 1)
ARRIVALS = 9 / 140
CIW_TIME = 60_000


def criss_cross(arrivals: float = 0.9, third: float = 1.0) -> adp.Process:
    events = {
        "arrive 1": {"rate": arrivals, "adds": "q1"},
        "arrive 2": {"rate": arrivals, "adds": "q2"},
        "serve 1": {"rate": 2, "takes": "q1", "adds": "q3", "resource": "first"},
        "serve 2": {"rate": 2, "takes": "q2", "resource": "first"},
        "serve 3": {"rate": third, "takes": "q3", "resource": "second"},
    }
    return adp.Process({f"q{k}": {"holding_cost": 1} for k in (1, 2, 3)}, events, "criss-cross")


def following(k: int, classes: int) -> int | None:
    """A job goes down the line of stations. The first class then goes down it again."""
    return k + 3 if k + 3 < classes else 1 if k % 3 == 0 else None


def reentrant(classes: int) -> adp.Process:
    events = {f"arrive {k + 1}": {"rate": ARRIVALS, "adds": f"q{k + 1}"} for k in (0, 2)}
    for k in range(classes):
        after = following(k, classes)
        events[f"serve {k + 1}"] = {
            "rate": 1 / MEAN_SERVICES[k % 6],
            "takes": f"q{k + 1}",
            "adds": {} if after is None else f"q{after + 1}",
            "resource": f"station {k // 3 + 1}",
        }
    queues = {f"q{k + 1}": {"holding_cost": 1} for k in range(classes)}
    return adp.Process(queues, events, f"reentrant-{classes}")


def solved(classes: int) -> list[Comparison]:
    process = criss_cross() if classes == 3 else reentrant(classes)
    most, least, printed = TARGETS[classes]
    started, result = time.perf_counter(), adp.solve(process, workers=2)
    seconds, name = time.perf_counter() - started, process.name
    usual = max(result.baselines, key=result.baselines.__getitem__)
    note = (
        f"{interval(-result.profit, result.profit_error)}; {usual} {-result.baselines[usual]:.1f}"
    )
    if printed:
        note += f"; Dai and Gluzman print {printed}, and their service may not be interruptible"
    jobs = result.profit_error - result.profit
    return [
        replace(at_most(1, f"{name}, jobs (upper end)", "its target", jobs, most, ""), note=note),
        at_least(1, f"{name}, certified", "its target", -result.upper_bound, least, ""),
        at_most(1, f"{name}, time", "its budget", seconds, SECONDS, "s"),
    ]


def in_ciw(classes: int) -> tuple[float, float]:
    """Events made and mean jobs, under last buffer first with service that can be interrupted."""
    stations, names = classes // 3, [f"q{k + 1}" for k in range(classes)]
    nexts = [following(k, classes) for k in range(classes)]

    def change(name: str) -> dict[str, float]:
        after = nexts[names.index(name)]
        return {other: float(other == (name if after is None else names[after])) for other in names}

    # Ciw routes a job by its new class. One that keeps its class leaves.
    def routed(k: int) -> list[list[float]]:
        origins = {j // 3 for j in range(classes) if nexts[j] == k}
        return [
            [float(at in origins and to == k // 3) for to in range(stations)]
            for at in range(stations)
        ]

    network = ciw.create_network(
        arrival_distributions={
            name: [
                ciw.dists.Exponential(ARRIVALS) if k in (0, 2) and not at else None
                for at in range(stations)
            ]
            for k, name in enumerate(names)
        },
        service_distributions={
            name: [ciw.dists.Exponential(1 / MEAN_SERVICES[k % 6])] * stations
            for k, name in enumerate(names)
        },
        routing={name: routed(k) for k, name in enumerate(names)},
        class_change_matrices=[{name: change(name) for name in names}] * stations,
        priority_classes=(
            {name: 2 - k % 3 for k, name in enumerate(names)},
            ["resample"] * stations,
        ),
        number_of_servers=[1] * stations,
    )
    ciw.seed(0)
    run = ciw.Simulation(network, tracker=ciw.trackers.SystemPopulation())
    run.simulate_until_max_time(CIW_TIME)
    shares = run.statetracker.state_probabilities()
    served = sum(record.record_type == "service" for record in run.get_all_records())
    return served + run.nodes[0].number_of_individuals, sum(n * p for n, p in shares.items())


def simulator() -> list[Comparison]:
    process = reentrant(6)

    def ours() -> tuple[float, float]:
        run = adp.simulate(process, "last-buffer-first", events=5e7, workers=1)
        return run.events, -run.profit

    def market() -> tuple[float, float]:
        return adp.simulate("three-regions", "fluid", buffer=10, events=1e8, workers=1).events, 0

    timings = time_in_turns(ours, lambda: in_ciw(6), market, repeats=3)
    own, peer, markets = (timing.answer[0] / timing.seconds / 1e6 for timing in timings)
    jobs, theirs = timings[0].answer[1], timings[1].answer[1]
    # Ciw's run is short, so its mean is only a rough check that both simulate the same network.
    assert abs(theirs / jobs - 1) < 0.35, (jobs, theirs)
    work = "Simulator, reentrant-6"
    return [
        at_least(round(10 / 35, 3), work, "the market simulator", own, markets, "M/s"),
        at_least(100, work, "Ciw", own, peer, "M/s"),
    ]


def growth() -> list[Comparison]:
    """How the cost of an event, and of `solve`, grows with the network."""

    def events(classes: int) -> int:
        return adp.simulate(reentrant(classes), "last-buffer-first", events=5e7, workers=1).events

    few, many = time_in_turns(lambda: events(6), lambda: events(48), repeats=3)
    small, large = time_in_turns(
        lambda: adp.solve(reentrant(5), workers=2),
        lambda: adp.solve(reentrant(50), workers=2),
        repeats=1,
    )
    return [
        at_most(2, "Simulator, 48 classes", "6 classes", many.seconds, few.seconds, "s"),
        at_most(12, "solve, 50 classes", "5 classes", large.seconds, small.seconds, "s"),
    ]


def optima() -> list[Comparison]:
    """The two heavy cases of criss-cross. The lighter ones are among the tests."""
    found = []
    for third, printed in ((1.5, 9.97), (1.0, 15.228)):
        jobs = -adp.exact(criss_cross(0.9, third)).profit
        work = f"exact, criss-cross with a third rate of {third}"
        found.append(at_most(1.001, work, "the printed optimum", jobs, printed, "jobs"))
    return found


def measure() -> list[Comparison]:
    networks = [row for classes in TARGETS for row in solved(classes)]
    return [*simulator(), *growth(), *optima(), *networks]
