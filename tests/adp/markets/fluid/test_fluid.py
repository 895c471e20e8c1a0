from dataclasses import replace

import numpy as np
import pytest
from markets import LINKS, NETWORKS, random_curve, random_market, reference, shared_market
from scipy.optimize import minimize

import adp
from adp import Linear, Link, Logit, Market, Type
from adp.markets.fluid.solving import quick_fluid

NAMES = {name: name for name in (*LINKS, *NETWORKS, "erratum", "nyc/market", "nyc/pickup")} | {
    "ring-20": "ring-20/market",
    "ring-100": "ring-100/market",
}


@pytest.mark.parametrize("name", NAMES)
def test_the_fluid_value_matches_the_reference(name):
    value = adp.fluid(shared_market(NAMES[name])).value
    assert value == pytest.approx(reference()[name]["fluid"], rel=1e-6)


@pytest.mark.parametrize(("name", "pools"), [("n-pooled", 1), ("n-split", 2), ("n-tight", 2)])
def test_a_link_with_no_slack_joins_pools_only_if_it_can_carry_flow(name, pools):
    assert len(adp.fluid(shared_market(name)).pools) == pools


@pytest.mark.parametrize("seed", range(6))
def test_a_general_optimiser_finds_no_better_flows(seed):
    found = adp.fluid(random_market(seed, 3, 3, kinds=5))
    market = found.market

    def profit(flows):
        rates = np.minimum(market.graph.totals(flows), market.max_rates * (1 - 1e-9))
        return market.curves.revenue(rates).sum() - flows @ market.match_costs

    start = np.full(len(market.links), 0.1)
    theirs = minimize(lambda flows: -profit(flows), start, bounds=[(1e-9, None)] * len(start))
    assert profit(found.flows) == pytest.approx(found.value, rel=1e-9)
    assert -theirs.fun == pytest.approx(found.value, rel=1e-4)
    assert -theirs.fun <= found.value + 1e-9


def test_primal_meets_dual_when_rates_and_prices_lie_far_apart():
    for seed in range(60):
        random, market = np.random.default_rng(seed), random_market(seed, 4, 4)
        units = 10 ** random.uniform([-1.5, -4], [1.5, 4], (8, 2))
        curves = [
            random_curve(random, s, *u, kinds=4)
            for s, u in zip(market.sides, units.tolist(), strict=True)
        ]
        market = market.with_types(
            [replace(t, curve=c) for t, c in zip(market.types, curves, strict=True)]
        )
        found = quick_fluid(market)
        primal = market.curves.revenue(found.rates).sum() - found.flows @ market.match_costs
        assert primal == pytest.approx(found.value, abs=1e-8 * np.abs(found.values).sum() + 1e-12)


def test_a_rate_too_small_to_resolve_counts_as_none():
    servers, customers = [Type("s", Linear(1.5, 0.125))], [Type("c", Logit(3, -0.2, 45))]
    assert quick_fluid(Market(servers, customers, [Link("s", "c", 1200)], 1)).value < 1e-12
