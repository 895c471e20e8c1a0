"""Goals on matches, waits and rates, against reference optima and an independent LP."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
from markets import linear_link, random_market
from scipy.optimize import linprog, minimize
from support import run

import adp
from adp import Linear, Link, Market, Period, Type
from adp.core.evaluation import TUNING
from adp.core.pipeline import Search, find_policy
from adp.markets.goals.floors import floored_fluid
from adp.markets.goals.goals import Goals
from adp.markets.goals.multipliers import MultiplierSearch
from adp.markets.goals.relaxation import relax
from adp.markets.opening import market_problem
from adp.markets.problem import optimum as solve_exactly
from adp.runtime.job import Job

LINK = adp.load_market("link-linear")
FARES = [2.5, 3, 3.5, 3.75, 4, 4.5]
PAY = [0.75, 1, 1.25, 1.5, 2, 2.5]


def constrained_optimum(market):
    """The LP over shares of time in each state and action, for a link with listed prices."""
    cap = market.queue_cap
    server_leaves, customer_leaves = market.leaving_rates
    pay_undone, fare_undone = adp.fluid(market).prices
    states = range(-cap, cap + 1)
    rewards, drifts, slacks = [], [], []
    for z, pay, fare in itertools.product(states, [0, *PAY], [5, *FARES]):
        servers, customers = max(-z, 0), max(z, 0)
        supply, demand = pay * (z > -cap), (5 - fare) * (z < cap)
        gone = server_leaves * servers, customer_leaves * customers
        reward = demand * fare - supply * pay - 0.05 * abs(z)
        rewards.append(reward + gone[0] * pay_undone - gone[1] * fare_undone)
        drift = np.zeros(2 * cap + 3)
        up, down = demand + gone[0], supply + gone[1]
        drift[z + cap : z + cap + 3] = down, -up - down, up
        drifts.append([*drift[1:-1], 1])
        slacks.append(
            [
                demand - gone[1] - (market.min_matches or 0),
                market.max_wait * demand - customers if market.max_wait else 0,
                *np.subtract([supply, demand], market.min_rates),
            ]
        )
    totals = np.eye(2 * cap + 2)[-1]
    best = linprog(-np.array(rewards), -np.array(slacks).T, [0] * 4, np.array(drifts).T, totals)
    return -best.fun


@pytest.mark.parametrize(
    ("goal", "optimum", "step"),
    [({"min_matches": 1.6}, 2.642384, 1e-3), ({"max_wait": 0.25}, 2.885881, -1e-3)],
)
def test_the_optimum_under_a_goal_and_its_price(goal, optimum, step):
    result = adp.solve(LINK, **goal)
    assert (result.profit, result.upper_bound) == pytest.approx((optimum, optimum), abs=2e-6)
    assert result.profit <= result.upper_bound <= result.fluid_bound
    ((name, target),) = goal.items()
    (row,) = result.evaluation.goals
    assert (row.name, row.target, row.met) == (name, target, True)
    assert 0 <= (row.achieved - target) / step < 1e-3
    tighter = adp.exact(LINK.changed(**{name: target + step}))
    assert row.price == pytest.approx((result.profit - tighter.profit) / abs(step), rel=0.02)
    assert tighter.lower_bound <= tighter.profit <= tighter.upper_bound < tighter.profit + 1e-5
    assert all(trial.meets_goals and trial.profit < optimum for trial in result.compared.values())


@pytest.mark.parametrize(
    ("server", "customer", "goals"),
    [
        ({}, {}, {"min_matches": 1.7}),
        ({}, {}, {"min_matches": 1.4, "max_wait": 0.2}),
        ({"patience": 4}, {"patience": 2}, {"min_matches": 1.2}),
        ({"patience": 4}, {"patience": 2}, {"max_wait": 0.05}),
        ({"patience": 4, "min_rate": 1.7}, {"patience": 2}, {}),
        ({}, {"patience": 2, "min_rate": 1.6}, {"max_wait": 0.1}),
    ],
)
def test_the_bound_is_the_optimum_of_the_constrained_lp(server, customer, goals):
    market = linear_link(server | {"prices": PAY}, customer | {"prices": FARES}, queue_cap=8)
    market = market.changed(**goals)
    optimum = constrained_optimum(market)
    result = adp.exact(market)
    run = result.problem.evaluate(result.policy, Job(), TUNING)  # It leaves out the cash.
    assert run.meets_goals
    assert optimum - 1e-9 <= result.upper_bound <= optimum + 2e-3
    # The LP may draw lots in a state, where a policy must choose, and so overshoot a goal.
    excess = sum(goal.price * abs(goal.achieved - goal.target) for goal in run.goals)
    assert optimum - excess - 2e-3 <= run.profit <= optimum + 1e-9


def test_a_goal_that_is_met_anyway_costs_nothing():
    result = adp.exact(LINK.changed(min_matches=1, max_wait=5))
    assert result.profit == pytest.approx(2.925150, abs=1e-6)
    assert [goal.price for goal in result.evaluation.goals] == [0, 0]
    assert not result.policy.market.has_shadows


def test_a_goal_never_raises_the_bound_where_units_leave():
    market = LINK.changed(patience=2, queue_cap=12)
    free = adp.exact(market)
    assert adp.exact(market.changed(min_matches=1.02 * free.matches)).upper_bound < free.lower_bound


def test_a_floor_makes_a_market_trade_at_a_loss():
    links = [Link("drivers", "riders", match_cost=6)]
    market = Market(
        [Type("drivers", Linear(0, 1, 5))], [Type("riders", Linear(5, -1))], links, 0.05
    )
    assert adp.fluid(market).value == 0
    market = market.changed(min_matches=1, queue_cap=30)
    assert adp.fluid(market).value == pytest.approx(4 - 1 - 6, abs=1e-5)
    result = adp.exact(market)
    assert result.matches == pytest.approx(1, abs=1e-5)
    assert result.profit == pytest.approx(result.upper_bound, abs=1e-5)
    assert result.profit < -3


def test_welfare_under_a_goal_is_bounded_and_its_profit_is_money():
    result = adp.exact(LINK.changed(objective="welfare", min_matches=2.8))
    run = result.evaluation
    assert float(run.welfare.mean) == pytest.approx(result.upper_bound, abs=1e-5)
    assert result.upper_bound < 5.997122
    assert result.profit == pytest.approx(result.revenue - result.pay - run.ledger.waiting.mean)


@pytest.mark.parametrize("seed", range(4))
def test_the_floored_fluid_value_is_that_of_a_general_optimiser(seed):
    market = random_market(seed, 3, 3)
    free = adp.fluid(market)
    market = free.market
    k = int(free.rates.argmax())
    types = list(market.types)
    types[k] = replace(types[k], min_rate=min(1.1 * free.rates[k], market.max_rates[k]))
    market = market.with_types(types).changed(min_matches=1.05 * free.flows.sum())
    totals = np.eye(len(types))[market.graph.ends].sum(axis=1).T

    def cost(flows):
        rates = np.clip(totals @ flows, 0, market.max_rates)
        return flows @ market.match_costs - market.curves.revenue(rates).sum()

    def slacks(flows):
        rates = totals @ flows
        floors = [flows.sum() - market.min_matches, *rates - market.min_rates]
        return np.append(floors, market.max_rates - rates)

    best = minimize(
        cost,
        1.1 * free.flows + 1e-3,
        bounds=[(0, None)] * len(free.flows),
        constraints={"type": "ineq", "fun": slacks},
        tol=1e-10,
    )
    floored = floored_fluid(market)
    assert -best.fun - 1e-6 <= floored.value == pytest.approx(-best.fun, rel=1e-4)
    assert slacks(floored.flows).min() > -1e-3 * market.min_matches


def test_a_reward_for_admission_never_pays_for_leaving():
    market = linear_link({"min_rate": 2, "patience": 0.5}, {}, queue_cap=8)
    relaxed = relax(Goals(market), np.array([0.0, 0.0, 50.0]), np.zeros(1))
    assert (relaxed.fluid.waiting_costs > 0).all()
    # The multiplier that is charged for the floor is the one that every admission earns.
    earned = -relaxed.market.abandonment_costs[0]
    assert relaxed.constant == pytest.approx(2 * earned)
    assert 0 < earned < 50


def test_a_wait_that_every_leaver_keeps_to_still_gives_a_bound():
    # Nobody waits longer than 0.5 on average, so every policy meets the goal.
    free = linear_link({}, {"patience": 0.5}, queue_cap=8)
    market = free.changed(max_wait=50)
    relaxed = relax(Goals(market), np.array([0.0, 0.2]), np.zeros(1), adp.fluid(free).prices)
    bound = solve_exactly(relaxed.fluid, Job()).upper_bound - relaxed.constant
    run = adp.exact(free).evaluation
    assert bound >= run.profit + 0.2 * Goals(market).slacks(run).mean[1]
    assert relaxed.constant < 0


@pytest.mark.parametrize(
    ("market", "words"),
    [
        (LINK.changed(min_matches=6), "min_matches is 6, but at most 5 matches"),
        (linear_link({"max_price": 1}, {"min_rate": 2}), "customer .* is 2, but at most 1 can"),
        (LINK.changed(min_matches=4.9, queue_cap=3), "has 4.28.*raise queue_cap"),
    ],
)
def test_a_goal_out_of_reach_is_refused_with_the_most_that_can_be_had(market, words):
    with pytest.raises(adp.InputError, match=words):
        adp.exact(market)


def test_floors_that_compete_for_the_same_servers_are_refused():
    riders = [Type(name, Linear(5, -1), min_rate=2) for name in "ab"]
    links = [Link("drivers", name) for name in "ab"]
    market = Market([Type("drivers", Linear(0, 1, 3))], riders, links, 0.05)
    with pytest.raises(adp.InputError, match="at most 75% of every min_rate"):
        adp.check(market)


def test_a_baseline_that_misses_a_goal_beats_nothing():
    market = LINK.changed(min_matches=1.6)
    met = adp.exact(market).evaluation
    missed = adp.simulate(market, adp.exact(LINK).policy).evaluation
    assert missed.profit > met.profit
    assert "misses the min_matches of 1.6" in missed.warnings[0]
    assert met.clearly_beats(missed)
    assert not missed.clearly_beats(met)


def test_a_saved_policy_earns_the_same_money_without_its_goals(tmp_path):
    done = run("solve", "link-linear", "--min-matches", "1.6", "--json", "--out", tmp_path)
    solved = json.loads(done.out)
    assert solved["goals"][0].keys() >= {"name", "target", "achieved", "price"}
    again = adp.simulate(LINK, tmp_path / "policy.json")
    assert again.profit == pytest.approx(solved["profit"])
    assert again.fluid_bound == pytest.approx(2.88, abs=1e-6)
    assert again.loss == pytest.approx(again.fluid_bound - again.profit)
    assert json.loads((tmp_path / "policy.json").read_text())["version"] == 3


def test_the_options_are_refused_where_they_cannot_apply():
    with pytest.raises(adp.InputError, match="has no observed"):
        adp.solve(LINK, min_matches="100%")
    with pytest.raises(adp.InputError, match="--fluid-prices"):
        adp.exact(LINK.changed(max_wait=1), fluid_prices=True)
    assert "not a list of numbers" in run("solve", "link-linear", "--price-multiples", "a").err


def test_the_search_finds_the_least_of_a_quadratic_with_an_idle_multiplier():
    curvature = np.array([[2.0, 1.0, 0.0], [1.0, 3.0, 1.0], [0.0, 1.0, 1.0]])
    answer = np.array([1.0, 0.0, 2.0])
    search = MultiplierSearch(np.eye(3), np.full(3, 100.0))
    point = np.zeros(3)
    for _ in range(20):
        search.record(point, curvature @ (point - answer) + [0, 1, 0])
        point = search.propose(np.zeros(3))
    assert point == pytest.approx(answer, abs=1e-4)


@pytest.mark.slow
def test_a_fitted_policy_is_steered_near_the_optimum():
    market = LINK.changed(min_matches=1.4, max_wait=0.3)
    optimum = adp.exact(market).upper_bound
    result = adp.solve(market, basis="neighbourhood", degree=4, hindsight=True)
    assert result.evaluation.meets_goals
    assert 0.99 * optimum < result.profit <= optimum + 1e-9 <= result.upper_bound
    assert optimum - result.sampled_bound_error < result.sampled_bound < result.fluid_bound


@pytest.mark.slow
def test_a_schedule_meets_a_floor():
    periods = [Period(0, "customer", 0.6), Period(6, "customer", 1.4)]
    market = LINK.changed(cycle=12, periods=periods, queue_cap=20, min_matches=1.5)
    job = Job(effort=0.1)
    problem = market_problem(market).prepare(job)
    search = Search(problem)
    run = problem.evaluate(find_policy(search, problem.request(), job), job)
    assert run.meets_goals
    assert run.matches.mean < 1.51
    assert 0.99 * search.tightest.bound < run.profit < search.tightest.bound + 2 * run.profit_error
