"""Prices that are held for an interval."""

from dataclasses import replace

import numpy as np
import pytest
from markets import linear_link
from scipy.linalg import expm

import adp
from adp.markets.fluid.solving import quick_fluid
from adp.markets.methods.baselines import fluid_policy, two_price_policy
from adp.markets.simulator import replication
from adp.markets.simulator.evaluation import evaluate
from adp.markets.simulator.price_changes import price_changes
from adp.runtime.job import Job


def held_chain(policy, interval):
    """The profit and the changes of price on a capped link, from the chain seen at each post."""
    market = policy.market
    cap, leaving = market.queue_cap, market.leaving_rates
    queues = np.array([(max(-z, 0), max(z, 0)) for z in range(-cap, cap + 1)])
    posted, size = np.array([policy.rates(state) for state in queues]), len(queues)
    costs = market.holding_costs + leaving * market.sides * policy.fluid.undone_prices
    moves, money = np.zeros((size, size)), np.zeros(size)
    for start, rates in enumerate(posted):
        arriving = rates * (queues < cap)
        down, up = (arriving + (leaving * queues)[:, ::-1]).T
        generator = np.zeros((size + 1, size + 1))  # The last column gathers the money.
        generator[:-1, :-1] = np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)
        generator[:-1, -1] = market.curves.revenue(arriving).sum(axis=1) - queues @ costs
        *moves[start], money[start] = expm(interval * generator)[start]
    balance = moves - np.eye(size)
    balance[:, 0] = 1
    shares = np.linalg.solve(balance.T, np.eye(size)[0])
    differs = ~np.isclose(posted[:, None], posted)
    return shares @ money / interval, np.einsum("a,ab,abk->k", shares, moves, differs) / interval


@pytest.mark.parametrize(("interval", "patience"), [(0.3, None), (4.0, None), (2.0, 3.0)])
def test_held_prices_earn_and_change_as_their_chain_says(interval, patience):
    market = linear_link(queue_cap=6, reprice_every=interval, patience=patience)
    policy = two_price_policy(quick_fluid(market), Job(), threshold=1, cut=0.9)
    profit, changes = held_chain(policy, interval)
    run = evaluate(policy, Job(), events=1e6)
    assert abs(run.profit - profit) <= 2 * run.profit_error < 0.03 * run.loss
    assert price_changes(policy, Job()).mean == pytest.approx(changes, rel=0.1)


def test_a_buffer_closes_only_at_a_post():
    market = linear_link(queue_cap=8, reprice_every=3.0)
    policy = fluid_policy(quick_fluid(market), Job(), buffer=2)
    run = evaluate(policy, Job(), events=1e6)
    assert abs(run.profit - held_chain(policy, 3.0)[0]) <= 2 * run.profit_error
    assert len(run.waiting[0].mean) == 9


def test_prices_that_follow_the_queues_change_at_their_closed_form_rate():
    """A type is closed in one of 7 equally likely states, which is entered and left at 1.25."""
    policy = fluid_policy(quick_fluid(adp.load_market("link-linear")), Job(), buffer=3)
    assert price_changes(policy, Job()).mean == pytest.approx([2 * 1.25 / 7] * 2, rel=0.1)


@pytest.mark.slow
def test_the_policy_is_tuned_for_its_interval():
    live = adp.load_market("link-linear", queue_cap=30)
    held = live.changed(reprice_every=20.0)
    result = adp.solve(held, hindsight=False)
    profit = held_chain(result.policy, 20.0)[0]
    assert result.profit == pytest.approx(profit, abs=1e-8)
    untuned = replace(adp.exact(live).policy, fluid=quick_fluid(held))
    assert profit > max(held_chain(untuned, 20.0)[0] + 0.1, result.baselines["two-price"])


def test_an_event_that_the_kernel_does_not_know_is_refused(monkeypatch):
    policy = fluid_policy(quick_fluid(linear_link(patience=2)), Job(), buffer=3)
    events = replication.market_events(policy.fluid)
    in_pairs = events._replace(steps=np.array([1, 1, -2, -1]))
    monkeypatch.setattr(replication, "market_events", lambda _: in_pairs)
    with pytest.raises(NotImplementedError, match="two kinds of event"):
        evaluate(policy, Job(), events=100)
