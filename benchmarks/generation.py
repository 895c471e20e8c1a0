"""Degree-2 constraint generation on a link, which the paper reports at under 10 s."""

from __future__ import annotations

from comparison import Comparison, time_in_turns

import adp
from adp.markets.methods.boxed import BoxedBasis
from adp.markets.methods.request import MarketRequest
from adp.runtime.job import Job

PAPERS_SECONDS = 10


def measure() -> list[Comparison]:
    market = adp.load_market("link-linear")

    def generated() -> float:
        return (
            BoxedBasis(adp.fluid(market), MarketRequest.of(degree=2))
            .solve("link", False, Job())
            .bound
        )

    ours, iterated = time_in_turns(
        generated, lambda: adp.exact(market, method="value-iteration").upper_bound
    )
    assert iterated.answer < ours.answer < adp.fluid(market).value
    return [
        Comparison(
            "Degree-2 constraint generation",
            "our value iteration",
            ours.seconds,
            iterated.seconds,
            "s",
            f"under {PAPERS_SECONDS} s",
            ours.seconds / iterated.seconds,
            ours.seconds < PAPERS_SECONDS,
        )
    ]
