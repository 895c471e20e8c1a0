"""The master LP on sampled states, and the policies of its bases."""

import json
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from markets import NETWORKS, random_market, reference, ring, shared_market
from support import ROOT

import adp
from adp.core.estimates import Estimate
from adp.markets.fluid.solving import quick_fluid
from adp.markets.methods.effort import effort
from adp.markets.methods.refinement import Refinement
from adp.markets.methods.request import RADII, MarketRequest
from adp.markets.methods.search import search
from adp.markets.oracles.sampled import SampledStates, mean_loss_rate
from adp.markets.policies.policy import Part, Policy
from adp.markets.policies.rules.neighbourhood import NeighbourhoodRule
from adp.markets.simulator.control import controlled
from adp.markets.simulator.enumeration import exact_averages
from adp.markets.simulator.evaluation import evaluate
from adp.markets.simulator.ledger import losses
from adp.markets.simulator.replication import Run, Setup, replicate
from adp.models.bases.windowed import neighbourhood_basis
from adp.runtime.job import Job
from adp.runtime.workers import open_workers


def fitted(market, job=None, **method):
    findings = search(quick_fluid(market), MarketRequest.of(**method), job or Job(effort=0.05))
    return findings, evaluate(findings.policy, Job(effort=0.02))


def bias(rule, queues):
    """The rule's h, less d·q, summed the long way."""
    sets, total = rule.sets, rule.linear_weights @ queues
    imbalances = sets.matrix(len(queues)) @ (rule.fluid.market.sides * queues)
    for n, z in enumerate(imbalances.astype(int).tolist()):
        steps = np.clip(np.arange(min(z, 0), max(z, 0)), sets.lows[n], sets.highs[n])
        total += np.sign(z) * rule.increments[sets.firsts[n] - sets.lows[n] + steps].sum()
    return total


@pytest.mark.parametrize("seed", range(4))
def test_the_oracle_gives_the_rate_of_gain_of_the_policy_that_is_served(seed):
    market = random_market(seed, 3, 3, queue_cap=None)
    fluid = quick_fluid(market.changed(holding_cost=0.05))
    fluid = fluid.part(fluid.trading)
    basis, random = neighbourhood_basis(fluid, 2, RADII), np.random.default_rng(seed)
    rule, size = NeighbourhoodRule.greedy(basis), len(fluid.rates)
    policy, market = Policy(fluid, (Part(np.arange(size), rule),), "test"), fluid.market
    states = random.integers(0, 4, (10, size), np.int32)
    gains, _ = SampledStates(rule, list(basis.table.T.toarray()), states)(basis.start)
    slack = dict(zip(map(tuple, market.graph.ends.tolist()), fluid.slack, strict=True))
    for state, gain in zip(states, gains, strict=True):
        rates = policy.rates(state)
        expected = -fluid.regrets(rates).sum() - state @ market.holding_costs
        for k, after in enumerate(state + np.eye(size, dtype=int)):
            for pair in policy.match(after, k):
                after[list(pair)] -= 1
                expected -= rates[k] * slack[pair]
            expected += rates[k] * (bias(rule, after) - bias(rule, state))
        assert gain == pytest.approx(expected)


def test_degree_2_nearly_solves_a_link_and_keeps_the_bound_of_its_box():
    result = adp.solve("link-linear", degree=2, hindsight=False)
    assert 0.19985 < result.loss <= 0.202
    assert result.upper_bound == pytest.approx(3.08509, abs=1e-5)
    z = np.array([3.0, 4.0])
    worth = np.diff(np.polyval([*result.coefficients["customer riders"][::-1], 0], z))[0]
    assert result.window > 4
    assert result.policy.rates([0, 3])[1] == pytest.approx((5 + worth) / 2)


def test_the_value_of_a_sampled_lp_is_never_a_bound():
    result = adp.solve("link-linear", degree=2, states="sampled", hindsight=False, time_limit=3)
    assert result.master_value < result.upper_bound == result.fluid_bound
    assert result.rounds > 0


def test_degree_1_is_fluid_prices_with_a_tuned_buffer():
    result = adp.solve("link-linear", degree=1, hindsight=False)
    assert result.profit == pytest.approx(result.baselines["fluid"])


@pytest.mark.slow
@pytest.mark.parametrize("name", NETWORKS)
def test_degree_4_neighbourhoods_come_near_the_optimum_of_a_small_network(name):
    findings, run = fitted(shared_market(name), Job(), basis="neighbourhood", degree=4)
    assert run.loss <= 1.04 * (findings.fluid.value - reference()[name]["optimum"])


@pytest.mark.parametrize("basis", ["polynomial", "ridge", "neighbourhood"])
def test_no_named_basis_is_ruinous_on_a_market_too_large_for_a_box(basis):
    market = ring(10)
    _, run = fitted(market, basis=basis)
    assert run.settled
    assert run.loss < adp.simulate(market, "two-price", threshold=1, cut=0.3, events=1e6).loss


@pytest.mark.parametrize("cost", [0.1, 1.0], ids=["even", "uneven"])
def test_refining_keeps_every_function_concave_however_wild_the_step(cost):
    market = ring(6).changed(holding_cost=0.1)
    market = replace(market, customers=[replace(c, holding_cost=cost) for c in market.customers])
    basis = neighbourhood_basis(quick_fluid(market), 2, RADII)
    refinement, random = (
        Refinement(basis, NeighbourhoodRule.greedy(basis)),
        np.random.default_rng(0),
    )
    point = refinement.origin
    for _ in range(5):
        states = random.poisson(random.uniform(0, 9, 12), (40, 12)).astype(np.int32)
        point = refinement.improved(point, [refinement.moments(point, states)], 1.0)
        rule = refinement.rule(point)
        assert (np.diff(rule.increments)[np.diff(basis.sets.owners) == 0] <= 1e-12).all()
    assert point.any()


@pytest.mark.parametrize("changes", [{}, {"min_price": 1.4}], ids=["even", "with a pay floor"])
def test_refining_steadies_the_rate_of_gain_and_lowers_the_loss(changes):
    market = ring(3)
    market = replace(market, servers=[replace(kind, **changes) for kind in market.servers])
    basis = neighbourhood_basis(
        quick_fluid(market.changed(queue_cap=3, holding_cost=0.3)), 2, RADII
    )
    start = NeighbourhoodRule.greedy(basis, 4 * basis.start)
    refinement = Refinement(basis, start)
    point = refinement.origin
    for number in range(6):
        run = Run(Setup.of(refinement.rule(point)), (number,), 60_000, states=3000)
        states = replicate(run).states
        point = refinement.improved(point, [refinement.moments(point, states)], 0.7)
    rules = start, refinement.rule(point)
    spreads = [np.std([mean_loss_rate(r, state[None]) for state in states[::15]]) for r in rules]
    before, after = (losses(r.fluid, exact_averages(r, 5000)).sum() for r in rules)
    least = basis.fluid.value - adp.exact(basis.fluid.market).profit
    assert spreads[1] < 0.3 * spreads[0]
    assert least <= after < least + 0.35 * (before - least)


def test_the_number_of_workers_changes_nothing():
    with open_workers(2) as workers:
        shared = fitted(ring(8), Job(workers=workers, effort=0.02))[1]
    assert shared.loss == fitted(ring(8), Job(effort=0.02))[1].loss


def test_a_saved_policy_quotes_the_same_and_a_resumed_run_fits_nothing_again(tmp_path, monkeypatch):
    monkeypatch.setattr("adp.markets.problem.effort", lambda *_: 0.02)
    first = adp.solve(ring(8), hindsight=False, out=tmp_path)
    queues = np.arange(16) % 3
    saved = adp.load_policy(tmp_path / "policy.json")
    assert (saved.name, saved.prices(queues).tolist()) == (
        "neighbourhood",
        first.policy.prices(queues).tolist(),
    )
    monkeypatch.setattr("adp.markets.methods.sampled.replicate", None)
    assert adp.solve(ring(8), hindsight=False, out=tmp_path, resume=True).profit == first.profit


def test_more_time_never_buys_less_work_and_the_defaults_time_buys_the_default():
    for types in (6, 80):
        efforts = [effort(types, seconds) for seconds in (0.1, 1, 5, 30, 60, 600, 1e9)]
        assert efforts == sorted(efforts)
        assert efforts[0] < efforts[3] == effort(types, None) < efforts[-1]


def test_a_checkpoint_of_the_smoothed_tuner_keeps_its_rows_and_drops_its_trials(tmp_path):
    folder = ROOT / "tests/fixtures/version-1"
    stored = json.loads((folder / "tuning.json").read_text())
    (tmp_path / "checkpoint.json").write_text(json.dumps(stored))
    options = {"basis": "cluster", "hindsight": False, "time_limit": 2}
    result = adp.solve(folder / "market.toml", out=tmp_path, resume=True, **options)
    kept = json.loads((tmp_path / "checkpoint.json").read_text())["entries"]
    assert any("trials" in warning and "dropped" in warning for warning in result.warnings)
    assert {key for key in stored["entries"] if "clusters" in key} <= kept.keys()
    assert not any("smoothed" in key for key in kept)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"radii": "1,x"}, "0,1,2,inf"),
        ({"basis": "ridge", "radii": [1]}, "no radii"),
        ({"basis": "cluster", "states": "box"}, "not fitted on a box"),
        ({"states": "sampled", "oracle": "gradient"}, "oracle of their own"),
    ],
)
def test_options_that_do_not_go_together_are_named(options, cause):
    with pytest.raises(adp.InputError, match=cause):
        adp.solve("link-linear", **options)


def test_the_bias_as_a_control_variate_keeps_the_mean_and_cuts_the_noise():
    market = adp.load_market("link-linear", queue_cap=None)
    market = replace(market, customers=[replace(market.customers[0], patience=30)])
    rule = NeighbourhoodRule.greedy(neighbourhood_basis(quick_fluid(market), 2, RADII))
    runs = [Run(Setup.of(rule), (n,), 50_000) for n in range(30)]
    plain, steady = (
        Estimate.of(np.array([losses(rule.fluid, one(run)).sum() for run in runs]))
        for one in (replicate, partial(controlled, rule))
    )
    exact = losses(rule.fluid, exact_averages(rule, 1000)).sum()
    assert abs(steady.mean - exact) < 1.5 * steady.error < plain.error


@pytest.mark.parametrize(("money", "time"), [(1e6, 1e-6), (1e-6, 1e6), (1e6, 1)])
def test_other_units_only_rescale_the_loss(money, time):
    plain, other = (
        fitted(random_market(2, money=m, time=t), basis="neighbourhood")[1]
        for m, t in ((1, 1), (money, time))
    )
    assert other.loss == pytest.approx(plain.loss * money * time, rel=0.01)
