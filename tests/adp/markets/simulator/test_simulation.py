import numpy as np
import plain
import pytest
from markets import linear_link, random_market, reference, ring, shared_market, with_every_key
from support import run

import adp
from adp.core.estimates import Estimate
from adp.markets.fluid.solving import quick_fluid
from adp.markets.methods.baselines import fluid_policy
from adp.markets.methods.boxed import BoxedBasis
from adp.markets.methods.request import RADII, MarketRequest
from adp.markets.policies.policy import Part, Policy
from adp.markets.policies.rules.neighbourhood import NeighbourhoodRule
from adp.markets.policies.rules.ridge import RidgeRule
from adp.markets.simulator.evaluation import evaluate
from adp.markets.simulator.replication import Setup, Walk
from adp.models.bases.windowed import neighbourhood_basis
from adp.runtime.job import Job


def buffered_loss(value, cost, buffer):
    return (value + cost * buffer * (buffer + 1)) / (2 * buffer + 1)


def erratum(eta, matching, **options):
    market, cut = shared_market("erratum").scaled(eta), eta ** (2 / 3) / 2 ** (1 / 3)
    return adp.simulate(market, "two-price", threshold=0, cut=cut, matching=matching, **options)


@pytest.mark.parametrize("buffer", [1, 7, 30])
def test_the_fluid_policy_meets_its_closed_form(buffer):
    market, expected = adp.load_market("link-linear"), buffered_loss(3.125, 0.05, buffer)
    exact = adp.simulate(market, "fluid", buffer=buffer)
    assert (exact.loss, exact.profit_error) == (pytest.approx(expected), 0)
    simulated = adp.simulate(market, "fluid", buffer=buffer, events=4e6)
    assert abs(simulated.loss - expected) <= 2 * simulated.profit_error < 0.1 * expected
    assert simulated.events == pytest.approx(4e6, rel=0.1)


def test_the_tuned_buffer_is_the_best_one():
    best = min(range(1, 50), key=lambda buffer: buffered_loss(3.125, 0.05, buffer))
    assert adp.simulate(adp.load_market("link-linear"), "fluid").policy.parameters["buffer"] == best


@pytest.mark.slow
def test_intervals_cover_the_truth():
    market, truth = adp.load_market("link-linear"), buffered_loss(3.125, 0.05, 8)
    runs = [
        adp.simulate(market, "fluid", buffer=8, events=1e5, seed=seed, workers=1)
        for seed in range(200)
    ]
    assert 180 <= sum(abs(run.loss - truth) <= run.profit_error for run in runs) < 200


@pytest.mark.slow
@pytest.mark.parametrize("eta", [10, 100, 1000])
def test_the_erratum_under_both_matching_rules(eta):
    known = reference()["erratum"]
    exact = known["modified_max_weight_loss_exact"][str(eta)]
    assert erratum(eta, "modified").loss == pytest.approx(exact, abs=1e-4)
    modified = erratum(eta, "modified", events=1e7)
    assert abs(modified.loss - exact) <= 2 * modified.profit_error
    published, error = known["max_weight_loss_published"][str(eta)]
    greedy = erratum(eta, "max-weight", events=1e7)
    assert abs(greedy.loss - published) <= 2 * (greedy.profit_error + error)


def test_an_unstable_policy_is_reported():
    done = run(
        "simulate", "erratum", "--policy", "two-price", "--threshold", 0, "--cut", 0, "--json"
    )
    assert (done.json["stable"], done.json["profit"]) == (False, None)
    assert "unstable" in done.err


def test_runs_too_short_for_a_slow_random_walk_are_reported():
    market = adp.load_market("link-linear", queue_cap=None).scaled(1e6)
    for seed in range(5):
        short = adp.simulate(market, "fluid", buffer=8000, events=1e6, seed=seed)
        assert (short.status, bool(short.warnings)) == ("unsettled", True)
    exact = adp.simulate(market, "fluid", buffer=100_000)
    assert exact.loss == pytest.approx(buffered_loss(3.125e6, 0.05, 100_000), rel=1e-2)


def test_queues_waits_and_match_rates_meet_their_closed_forms():
    market = adp.load_market("link-linear")
    for events, tolerance in ((None, 1e-9), (4e6, 0.03)):
        result = adp.simulate(market, "fluid", buffer=3, events=events)
        assert result.queue_lengths.mean == pytest.approx([6 / 7] * 2, rel=tolerance)
        assert result.match_rates.mean == pytest.approx([1.25 * 6 / 7] * 2, rel=tolerance)
        assert result.waiting_times.mean == pytest.approx([0.8] * 2, rel=tolerance)


def test_the_seed_decides_the_result_and_the_workers_do_not():
    def loss(**options):
        return adp.simulate(ring(9), "two-price", threshold=1, cut=0.4, events=2e5, **options).loss

    assert loss(seed=3, workers=1) == loss(seed=3, workers=3) != loss(seed=4, workers=1)


def test_max_weight_gives_a_tie_to_the_link_listed_first():
    policy = adp.simulate(ring(5), "fluid", buffer=5, events=1000).policy
    assert policy.match([1, 0, 0, 0, 0, 2, 2, 0, 0, 2], 0) == [(0, 9)]
    assert policy.match([1, 0, 0, 0, 0, 2, 3, 0, 0, 2], 0) == [(0, 6)]


def neighbourhood(market):
    return NeighbourhoodRule.greedy(neighbourhood_basis(quick_fluid(market), 2, RADII))


def ridge(market):
    fluid = quick_fluid(market)
    box = BoxedBasis(fluid, MarketRequest.of(degree=2))
    levels, sets = box.basis.table @ box.solve("test", True, Job()).weights, box.basis.ridges
    return RidgeRule(fluid, box.cap, sets.starts, sets.members, levels)


RULES = {
    "neighbourhood": neighbourhood,
    "ridge": ridge,
    "tabular": lambda market: adp.exact(market).policy.parts[0].rule,
    "listed": lambda market: adp.exact(market, fluid_prices=True).policy.parts[0].rule,
    "stepwise": lambda market: adp.simulate(market, "two-price").policy.parts[0].rule,
}


@pytest.mark.parametrize("has_limits", [False, True])
@pytest.mark.parametrize("kind", RULES)
@pytest.mark.slow
def test_the_saved_policy_earns_what_the_simulator_reports(kind, has_limits, tmp_path):
    """Walk the chain through the public methods alone, and add up fares and costs."""
    market = random_market(5, queue_cap=3)
    rule = RULES[kind](with_every_key(market, 2) if has_limits else market)
    Policy(rule.fluid, (Part(np.arange(4), rule),), kind).save(tmp_path / "policy.json")
    policy = adp.load_policy(tmp_path / "policy.json")
    run = evaluate(policy, Job(), events=5_000_000)
    assert policy.parts[0].rule.kind == kind
    assert abs(plain.summed_profit(policy) - run.profit) <= 2 * run.profit_error < 0.02 * run.loss
    for ledger, profit in ((run.ledger, run.profit), (run.cash, run.cash_profit)):
        revenue, *costs = (term.mean for term in vars(ledger).values())
        assert revenue - sum(costs) == pytest.approx(profit)


def test_the_cash_profit_is_what_a_plain_simulation_collects():
    market = with_every_key(random_market(5, queue_cap=4), 2).changed(patience=0.7)
    policy = adp.exact(market).policy
    run = evaluate(policy, Job(effort=0.1))
    theirs = Estimate.of(np.array([plain.simulated_cash(policy, 12_000, n) for n in range(8)]))
    assert abs(theirs.mean - run.cash_profit) < 1.5 * theirs.error
    assert abs(theirs.mean - run.profit) > 2 * theirs.error


def test_shares_who_leave_or_are_turned_away_meet_their_closed_forms():
    """A wage of 2 brings 2 servers, of whom the fluid program admits 1.5. Nobody waits in twos."""
    market = linear_link({"fixed_price": 2}, patience=2, abandonment_cost=1, queue_cap=1)
    policy, shares = fluid_policy(quick_fluid(market), Job(), buffer=1), np.array([3, 4, 3]) / 10
    for events, tolerance in ((None, 1e-9), (500_000, 0.03)):
        run = evaluate(policy, Job(effort=0.01), events)
        assert run.abandoned.mean == pytest.approx(2 * shares[0] / 2, rel=tolerance)
        assert run.leaving_shares.mean == pytest.approx([0.15 / 1.05] * 2, rel=tolerance)
        assert run.turned_away.mean[0] == pytest.approx(1 - 1.05 / 2, rel=tolerance)
        assert run.ledger.pay.mean == pytest.approx(2 * 0.9, rel=tolerance)
        assert run.prices.mean == pytest.approx([2, 3.5])
        assert run.cash_profit == pytest.approx(run.profit)


def test_on_a_city_every_tick_of_the_simulator_is_what_rates_and_match_say():
    rule = neighbourhood(adp.generate_city(30))
    fluid, setup, size = rule.fluid, Setup.of(rule), len(rule.fluid.rates)
    policy = Policy(fluid, (Part(np.arange(size), rule),), "neighbourhood")
    walk, matched = Walk(setup, (1,)), 0
    queues = walk.queues
    walk.advance(1_000_000)
    for _ in range(3000):
        expected = queues.copy()
        tally = walk.advance(1)
        k = int(np.abs(tally.revenue_losses).argmax())
        lost = fluid.regrets(policy.rates(expected))[k]
        assert tally.revenue_losses[k] == pytest.approx(lost, abs=1e-9)
        if tally.matches.any():
            expected[k] += 1
            for pair in policy.match(expected, k):
                expected[list(pair)] -= 1
                matched += 1
        assert (queues == expected).all()
    assert matched > 800
