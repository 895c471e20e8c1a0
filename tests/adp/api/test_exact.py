import numpy as np
import pytest
from markets import HOLDING_COSTS, LINKS, NETWORKS, random_market, reference, ring, shared_market
from support import run

import adp

ITERATIONS = ("policy-iteration", "value-iteration")
PLATFORMS = ("link-impatient", "link-limits", "link-fixed-wage", "n-impatient", "n-fixed-prices")


def assert_brackets(result, optimum, tolerance=1e-5):
    assert result.status == "converged"
    assert result.lower_bound <= result.profit <= result.upper_bound
    for figure in (result.lower_bound, result.upper_bound):
        assert figure == pytest.approx(optimum, abs=tolerance)


@pytest.mark.parametrize("method", ITERATIONS)
@pytest.mark.parametrize("name", LINKS)
def test_the_optimum_of_a_link_at_every_holding_cost(name, method):
    for cost in HOLDING_COSTS:
        result = adp.exact(shared_market(name, holding_cost=float(cost)), method=method)
        assert_brackets(result, reference()[name]["by_holding_cost"][cost]["optimum"])


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *((name, "policy-iteration") for name in (*NETWORKS, *PLATFORMS)),
        ("link-limits", "value-iteration"),
        pytest.param("n-costs", "value-iteration", marks=pytest.mark.slow),
    ],
)
def test_the_optimum_of_a_network(name, method):
    assert_brackets(adp.exact(shared_market(name), method=method), reference()[name]["optimum"])


@pytest.mark.parametrize("name", [*LINKS, *NETWORKS, "n-fixed-prices"])
def test_the_lp_agrees_with_policy_iteration(name):
    market = shared_market(name) if name in LINKS else shared_market(name, queue_cap=2)
    optimum, by_lp = adp.exact(market).profit, adp.exact(market, method="lp")
    assert_brackets(by_lp, optimum)
    assert by_lp.master_value == pytest.approx(optimum, abs=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_optimal_prices_rise_with_the_queue_on_one_link(seed):
    """Proposition 1, in z = customers − servers."""
    market = random_market(seed, 1, 1, queue_cap=40, kinds=5)
    z = np.arange(-20, 21)
    prices = adp.exact(market).policy.prices(np.maximum(np.column_stack([-z, z]), 0))
    steps = np.diff(prices, axis=0)
    assert np.nanmin(steps) >= -1e-9
    assert np.nanmax(steps) > 1e-3


def test_the_stationary_distribution_balances_and_earns_the_profit():
    result = adp.exact(shared_market("n-costs", queue_cap=4))
    (found,), policy, market = result.distributions, result.policy, result.market
    number = {tuple(state): at for at, state in enumerate(found.queues.tolist())}
    net, cash = np.zeros(len(number)), 0.0
    costs = {
        tuple(ends): cost
        for ends, cost in zip(market.graph.ends.tolist(), market.match_costs, strict=True)
    }
    for state, share in zip(found.queues, found.probabilities, strict=True):
        rates = policy.rates(state)
        cash += share * (
            np.nansum(market.sides * rates * policy.prices(state)) - state @ market.holding_costs
        )
        for k in np.flatnonzero(rates):
            after = state + (np.arange(4) == k)
            for pair in policy.match(after, k):
                after[list(pair)] -= 1
                cash -= share * rates[k] * costs[pair]
            net[number[tuple(state)]] -= share * rates[k]
            net[number[tuple(after)]] += share * rates[k]
    assert np.abs(net).max() < 1e-10
    assert cash == pytest.approx(result.profit, abs=1e-9)


@pytest.mark.parametrize("method", [*ITERATIONS, "lp"])
def test_at_fluid_prices_the_best_matching_lies_between_max_weight_and_the_optimum(method):
    market = shared_market("n-redundant", queue_cap=3)
    held = adp.exact(market, method=method, fluid_prices=True)
    assert held.max_weight.profit + 1e-3 < held.profit < adp.exact(market).profit
    assert held.upper_bound == pytest.approx(held.profit, abs=1e-5)
    assert held.policy.rates([0, 1, 0, 0]) == pytest.approx(held.policy.fluid.rates)


def test_an_unbounded_market_is_given_a_cap_and_says_so():
    done = run("exact", "link-linear", "--queue-cap", "none", "--json")
    assert done.json["capped"]
    assert f"capped at {done.json['queue_cap']}" in done.err
    assert done.json["profit"] == pytest.approx(2.92515, abs=1e-5)


def test_too_many_states_are_refused_with_their_number_and_the_way_out():
    with pytest.raises(adp.InputError, match=r"about 10\^80 states.*adp solve"):
        adp.exact(ring(20, queue_cap=100))
    done = run("exact", "three-regions", "--method", "lp")
    assert done.code == 2
    assert "117,649 states" in done.err
    assert "--method policy-iteration" in done.err


def test_a_market_with_a_schedule_is_refused():
    with pytest.raises(adp.InputError, match=r"has periods. Run `adp solve`"):
        adp.exact("rush-hour")


def test_a_time_limit_leaves_a_true_bracket():
    market = shared_market("n-pooled")
    result = adp.exact(market, method="value-iteration", time_limit=1e-9)
    assert result.status == "time_limit"
    assert result.warnings
    assert result.lower_bound < reference()["n-pooled"]["optimum"] < result.upper_bound


@pytest.mark.parametrize("seed", range(25))
def test_every_round_of_policy_iteration_brackets_the_optimum(seed):
    market = random_market(seed, queue_cap=3)
    for fluid_prices in (False, True):
        optimum = adp.exact(market, method="value-iteration", fluid_prices=fluid_prices)
        found = adp.exact(market, fluid_prices=fluid_prices)
        assert found.profit == pytest.approx(optimum.profit, abs=1e-6)
        for run_of_part, theirs in zip(found.runs, optimum.runs, strict=True):
            for step in run_of_part.history:
                assert step.master_value - 1e-7 <= theirs.lower <= step.bound


def test_the_lp_solves_unconnected_parts_of_one_size_apart():
    servers = [adp.Type(name, adp.Linear(0, slope)) for name, slope in (("a", 1), ("b", 3))]
    customers = [adp.Type(name, adp.Linear(top, -1)) for name, top in (("a", 5), ("b", 9))]
    market = adp.Market(servers, customers, [adp.Link(name, name) for name in "ab"], 0.1, 4)
    assert_brackets(adp.exact(market, method="lp"), adp.exact(market).profit)
