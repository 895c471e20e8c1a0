"""Arrivals a second, beside stochastic-matching: static rates and longest-queue matching."""

from __future__ import annotations

import numpy as np
import stochastic_matching as peer
from comparison import Comparison, at_least, time_in_turns

import adp
from adp.models.arrays import Floats

SIZES = (4, 20, 60, 200)
OUR_ARRIVALS = 40_000_000
THEIR_ARRIVALS = 2_000_000
# Static rates let the queues wander, so neither side is given a buffer that they could reach.
BUFFER = 20_000


def ring(types: int) -> adp.Market:
    """Zones on a ring, each serving itself and its two neighbours."""
    zones = types // 2
    pairs = sorted({(n, (n + step) % zones) for n in range(zones) for step in (-1, 0, 1)})
    return adp.Market(
        [adp.Type(str(n), adp.Linear(0, 1, 4)) for n in range(zones)],
        [adp.Type(str(n), adp.Linear(4, -1, 4)) for n in range(zones)],
        [adp.Link(str(server), str(customer)) for server, customer in pairs],
        holding_cost=0.1,
    )


def compare(types: int) -> list[Comparison]:
    market = ring(types)
    policy = adp.simulate(market, "fluid", buffer=BUFFER, events=1000).policy
    incidence = np.zeros((types, len(market.links)), int)
    incidence[market.graph.ends.T, np.arange(len(market.links))] = 1
    model = peer.Model(incidence=incidence, rates=policy.fluid.rates)

    def ours(workers: int) -> tuple[int, Floats]:
        result = adp.simulate(market, policy, events=OUR_ARRIVALS, workers=workers)
        return result.events, result.flows.mean

    def theirs() -> tuple[int, Floats]:
        model.run("longest", n_steps=THEIR_ARRIVALS, max_queue=BUFFER, seed=1)
        return model.simulator.logs.steps_done, model.simulation

    timings = time_in_turns(lambda: ours(1), lambda: ours(2), theirs, repeats=5)
    for timing in timings:
        matched = market.graph.totals(timing.answer[1])
        np.testing.assert_allclose(matched, policy.fluid.rates, rtol=0.06)
    one, two, other = (timing.answer[0] / timing.seconds / 1e6 for timing in timings)
    return [
        at_least(8, f"Simulator, {types} types", "stochastic-matching", one, other, "M/s"),
        at_least(1.8, f"Simulator, {types} types, two cores", "one core", two, one, "M/s"),
    ]


def measure() -> list[Comparison]:
    return [comparison for types in SIZES for comparison in compare(types)]
