"""The paper's Lemmas 1 and 2, measured on simulated two-price policies.

A type gives up revenue only while its queue exceeds τ, and then at a known rate. So its mean
revenue loss gives P[q_k > τ]. Both lemmas are stated in the `cut_shares` θ_k·P[q_k > τ].
"""

import numpy as np
import pytest

import adp

ETA = 20
# Two pools joined by a link with slack, and one pool of three links.
SPLIT = adp.load_market("erratum")
POOLED = SPLIT.changed(links=[adp.Link("s1", "c1"), adp.Link("s2", "c1"), adp.Link("s2", "c2")])
THETAS = np.array([0.5, 0.8, 1.0, 0.6])
SIGMA = ETA ** (2 / 3)


def simulated(market, threshold, matching="modified"):
    settings = {"threshold": threshold, "cut": THETAS * SIGMA, "matching": matching}
    run = adp.simulate(market.scaled(ETA), "two-price", events=5e6, workers=1, **settings)
    assert run.status == "ok"
    fluid = run.policy.fluid
    units = THETAS / fluid.regrets(fluid.rates - THETAS * SIGMA)
    return run, fluid, run.revenue_losses.mean * units, run.revenue_losses.error * units


@pytest.mark.parametrize("threshold", [0, 6])
@pytest.mark.parametrize("market", [SPLIT, POOLED], ids=["split", "pooled"])
def test_lemma_1_bounds_the_queues(market, threshold):
    run, fluid, cut_shares, _ = simulated(market, threshold)
    assert ((cut_shares > 0) & (cut_shares < THETAS)).all()
    bound = threshold * cut_shares.sum() + fluid.rates.sum() / SIGMA
    assert 0.2 * bound < THETAS @ (run.queue_lengths.mean + run.queue_lengths.error) < bound


@pytest.mark.parametrize("market", [SPLIT, POOLED], ids=["split", "pooled"])
def test_lemma_2_balances_the_two_sides(market):
    _, fluid, cut_shares, errors = simulated(market, 3)
    # Marginal revenue and marginal pay at the fluid rates: intercept + 2·slope·rate.
    curves = [kind.curve for kind in market.types]
    marginals = np.array(
        [c.intercept + 2 * c.slope * x / ETA for c, x in zip(curves, fluid.rates, strict=True)]
    )
    servers, customers = (marginals * cut_shares).reshape(2, 2).sum(axis=1)
    assert servers > 10 * (marginals @ errors)
    assert customers == pytest.approx(servers, abs=marginals @ errors)


def test_lemma_2_fails_by_the_slack_when_max_weight_uses_a_link_outside_the_fluid_solution():
    """This is the erratum's point."""
    run, fluid, cut_shares, _ = simulated(SPLIT, 3, "max-weight")
    servers, customers = (np.array([3, 2, 3, 2]) * cut_shares).reshape(2, 2).sum(axis=1)
    assert customers - servers == pytest.approx(run.flows.mean @ fluid.slack / SIGMA, rel=0.1)
    assert customers - servers > 0.05 * servers
