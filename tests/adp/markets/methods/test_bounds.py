"""Constraint generation over each basis: the bounds, and the policies that go with them."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from markets import (
    HOLDING_COSTS,
    LINKS,
    NETWORKS,
    random_market,
    reference,
    shared_market,
    with_every_key,
)

import adp
from adp.core.generation.master import Candidate
from adp.core.generation.tightening import MasterProblem, tighten
from adp.markets.exact.bellman import Bellman
from adp.markets.fluid.solving import quick_fluid
from adp.markets.methods.boxed import BoxedBasis
from adp.markets.methods.clustered import cluster_attempt, cluster_attempts, slack_allowances
from adp.markets.methods.request import MarketRequest
from adp.markets.oracles.separable import SeparableOracle
from adp.models.bases.clusters import ClusterBasis, cluster_basis, merged_pools
from adp.models.bases.regions import regions
from adp.models.dynamics.states import all_states
from adp.models.programs.cluster import cluster_lp
from adp.runtime.job import Job


def free_run(market, solver="highs", **method):
    box = BoxedBasis(quick_fluid(market), MarketRequest.of(**method))
    return box.solve("test", False, Job(solver=adp.Solver(solver)))


def boxed(market, **options):
    states = "box" if options.get("degree") or options.get("basis") == "ridge" else "auto"
    return adp.solve(market, states=states, hindsight=False, **options)


def cluster_bound(market):
    fluid = quick_fluid(market)
    return min(a.bound for a in cluster_attempts("test", fluid.part(fluid.trading), Job()))


@pytest.mark.parametrize("cost", HOLDING_COSTS)
@pytest.mark.parametrize("name", LINKS)
def test_polynomial_bounds_match_the_reference(name, cost):
    known = reference()[name]["by_holding_cost"][cost]
    for degree, expected in known["polynomial_bound"].items():
        found = free_run(shared_market(name, holding_cost=float(cost)), degree=int(degree))
        assert found.status == "converged"
        assert found.bound == pytest.approx(expected, abs=1e-4)
        assert found.master_value <= found.bound + 1e-9
        assert found.bound >= known["optimum"]


def test_the_degree_12_policy_avoids_the_trap_of_the_free_bias():
    assert boxed(shared_market("link-linear"), degree=12).profit >= 2.92


@pytest.mark.parametrize("name", [*LINKS, "n-pooled"])
def test_the_gradient_oracle_reaches_the_master_value_and_claims_no_bound(name):
    local = boxed(shared_market(name), degree=2, oracle="gradient")
    certain = free_run(shared_market(name), degree=2, oracle="exhaustive")
    assert local.master_value == pytest.approx(certain.master_value, abs=1e-3)
    assert local.upper_bound == local.fluid_bound
    assert "proves nothing" in " ".join(local.warnings)


@pytest.mark.parametrize("name", NETWORKS)
@pytest.mark.slow
def test_the_ridge_basis_comes_within_a_percent(name):
    result, optimum = boxed(shared_market(name), basis="ridge"), reference()[name]["optimum"]
    assert 0.99 * optimum <= result.profit <= optimum + 1e-6
    assert optimum - 1e-6 <= result.upper_bound <= 1.01 * optimum


@pytest.mark.parametrize("seed", range(8))
def test_policy_optimum_bound_and_fluid_value_are_in_order(seed):
    market = random_market(seed, 1 + seed % 2, 2, queue_cap=3)
    optimum = adp.exact(market).profit
    results = [boxed(market, degree=degree) for degree in (1, 2, 3)]
    results.append(boxed(market, basis="ridge"))
    for result in results:
        assert result.profit - 1e-9 <= optimum <= result.upper_bound <= result.fluid_bound
    for lower, higher in itertools.pairwise(results[:3]):
        assert higher.upper_bound <= lower.upper_bound + 1e-5


@pytest.mark.parametrize(("money", "time"), [(1e6, 1), (1e-6, 1), (1, 1e6), (1, 1e-6)])
@pytest.mark.slow
def test_other_units_only_rescale_the_answer(money, time):
    for seed, size in ((1, 1), (2, 2)):
        plain = random_market(seed, size, size)
        other, factor = random_market(seed, size, size, money=money, time=time), money * time
        for options in ({}, {"degree": 2}):
            ours, theirs = boxed(plain, **options), boxed(other, **options)
            assert theirs.upper_bound / factor == pytest.approx(ours.upper_bound, rel=1e-5)
            assert theirs.profit / factor == pytest.approx(ours.profit, rel=1e-3)
            for name, profit in ours.baselines.items():
                assert theirs.baselines[name] / factor == pytest.approx(profit, rel=1e-5)
        assert cluster_bound(other) / factor == pytest.approx(cluster_bound(plain), rel=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_the_cluster_bound_is_never_below_the_optimum(seed):
    market = random_market(seed, queue_cap=14)
    assert adp.exact(market).profit <= cluster_bound(market) < adp.fluid(market).value


@pytest.mark.parametrize("seed", range(12))
def test_the_separable_oracle_is_never_below_the_exhaustive_one_for_the_same_bias(seed):
    """At the LP's weights and at arbitrary ones, over the pools and over arbitrary clusters."""
    random, market = np.random.default_rng(seed), random_market(seed, queue_cap=None)
    fluid = quick_fluid(with_every_key(market, seed) if seed >= 4 else market)
    fluid = fluid.part(fluid.trading)
    labels = np.unique(random.integers(3, size=len(fluid.rates)), return_inverse=True)[1]
    basis, cap = ClusterBasis(fluid, labels) if seed % 2 else cluster_basis(fluid), 9
    oracle = SeparableOracle(basis)
    problem = MasterProblem(
        "test", lambda: cluster_lp(basis), oracle, 0.0, basis.loss, True, 1e-4, content=seed
    )
    solved = tighten(problem, basis.features, Job()).weights
    for weights in (solved, solved + random.normal(0, 0.05, basis.features)):
        bellman, money = Bellman(fluid, cap), oracle.repaired(weights)
        queues = all_states(fluid.market, cap).queues
        bias = queues @ money[: len(labels)]
        for cluster, types in enumerate(basis.members):
            z = np.arange(-4 * cap, 4 * cap)
            steps = np.interp(
                z, basis.knots[cluster], money[basis.starts[cluster] : basis.starts[cluster + 1]]
            )
            bias += np.append(0, np.cumsum(steps))[
                queues[:, types] @ fluid.market.sides[types] - z[0]
            ]
        gains = bellman.price(bellman.close(bias).values, bias).gains
        certified = oracle.separate(Candidate(weights, np.zeros(1))).value * basis.loss
        assert gains[queues.max(axis=1) < cap].max() <= certified + 1e-9


@pytest.mark.parametrize(
    ("name", "scale", "least_loss"),
    [
        ("nyc/market", 1, 1750),
        ("nyc/pickup", 1, 2450),
        ("ring-100/market", 1, 0.92),
        ("ring-20/market", 100, 2.5),
    ],
)
@pytest.mark.slow
def test_the_cluster_bound_proves_a_loss_on_large_markets(name, scale, least_loss):
    market = shared_market(name).scaled(scale)
    simulated = {"ring-20/market": "ring-20 at scale 100", "ring-100/market": "ring-100"}
    achieved = reference()[simulated.get(name, name)]["smoothed_loss_simulated"]
    assert least_loss <= adp.fluid(market).value - cluster_bound(market) < achieved


@pytest.mark.slow
def test_the_cluster_bound_proves_a_loss_on_new_york_with_impatience_and_limits():
    market = shared_market("nyc/real")
    assert adp.fluid(market).value == pytest.approx(252456.436, abs=1e-3)
    assert 3500 < 252456.436 - cluster_bound(market) < 9000


@pytest.mark.parametrize("seed", range(4))
def test_regions_bounded_one_by_one_never_beat_the_whole_lp(seed):
    fluid = quick_fluid(adp.generate_city(12, seed))
    market = replace(
        fluid.market,
        links=[
            replace(link, match_cost=5.0 * (link.server != link.customer))
            for link in fluid.market.links
        ],
    )
    fluid = quick_fluid(market)
    labels = merged_pools(fluid)
    whole, split = (cluster_attempt("test", fluid, labels, Job(), most) for most in (24, 6))
    assert len(regions(fluid, labels, 6)) > 1
    assert whole.master_value - 1e-6 <= split.bound < (whole.bound + fluid.value) / 2


@pytest.mark.parametrize("seed", range(4))
def test_the_separable_oracle_repairs_any_weights_until_every_row_holds(seed):
    random = np.random.default_rng(seed)
    fluid = quick_fluid(with_every_key(random_market(seed, 3, 3, queue_cap=None), seed))
    fluid = fluid.part(fluid.trading)
    size = len(fluid.rates)
    basis = ClusterBasis(fluid, np.arange(size) % 2, random.uniform(0, 0.01, size))
    money = SeparableOracle(basis).repaired(random.normal(0, 3, basis.features))
    splines = np.split(money, basis.starts)[1:-1]
    assert all((np.diff(spline) <= 0).all() for spline in splines)
    # A leaving server raises the imbalance, and a leaving customer lowers it.
    rises = np.array(
        [
            (splines[cluster].max() if side < 0 else -splines[cluster].min()) - shift
            for cluster, side, shift in zip(basis.labels, fluid.market.sides, money, strict=False)
        ]
    )
    ends = fluid.market.graph.ends
    by_match = np.where(basis.crossing, rises[ends].sum(axis=1), -money[ends].sum(axis=1))
    assert (by_match <= fluid.slack + 1e-9).all()
    assert (rises <= basis.allowances + 1e-9).all()


def test_two_regions_share_out_the_slack_of_a_link_between_them():
    fluid = quick_fluid(shared_market("n-redundant"))
    link = int(fluid.slack.argmax())
    first, second = fluid.market.graph.ends[link]
    used = np.full(4, np.nan)

    def allowance(k):
        return slack_allowances(fluid, np.flatnonzero(labels == labels[k]), used).min()

    labels = fluid.pool_labels
    assert allowance(first) == pytest.approx(fluid.slack[link] / 2)
    used[labels == labels[first]] = 0.3 * fluid.slack[link]
    assert allowance(second) == pytest.approx(0.7 * fluid.slack[link])


def test_a_partition_that_cannot_win_is_given_up_with_a_bound_that_holds():
    fluid = quick_fluid(shared_market("n-redundant"))
    one_cluster = np.zeros(4, np.int64)
    whole = cluster_attempt("test", fluid, one_cluster, Job())
    brief = cluster_attempt("test", fluid, one_cluster, Job(), to_beat=whole.bound - 0.1)
    assert len(brief.history) < len(whole.history)
    assert brief.bound >= whole.master_value


def test_a_bound_from_a_box_is_not_claimed_for_unbounded_queues():
    result = boxed(shared_market("link-linear", queue_cap=None), degree=4)
    assert result.upper_bound == result.fluid_bound
    assert result.profit < result.capped_bound < result.fluid_bound
    assert result.capped_at > 10


def test_a_match_cost_on_one_link_leaves_the_bound_below_the_fluid_value():
    link = shared_market("link-linear", queue_cap=30)
    market = replace(link, links=[replace(link.links[0], match_cost=1.0)])
    result = boxed(market, degree=4)
    assert adp.exact(market).profit < result.upper_bound < result.fluid_bound - 0.01
    for z in (-3, -1, 0, 2):
        formulas = [
            float(price.subs(*price.free_symbols, z)) for price in result.price_formulas.values()
        ]
        assert formulas == pytest.approx(result.policy.prices([max(-z, 0), max(z, 0)]))


def test_a_box_too_large_to_visit_gives_a_policy_from_the_gradient_oracle_alone():
    market = shared_market("n-pooled", queue_cap=40)
    result = boxed(market, degree=2, time_limit=4)
    assert result.policy.parts[0].rule.kind == "ridge"
    assert result.upper_bound == result.fluid_bound
    assert 0.6 * result.fluid_bound < result.profit < result.fluid_bound
    with pytest.raises(adp.InputError, match="2,825,761 states"):
        boxed(market, degree=2, oracle="exhaustive")


@pytest.mark.parametrize("solver", ["gurobi", "glpk", "cbc"])
def test_backends_agree_on_the_fluid_master_and_exact_lps(solver):
    if not any(found.name == solver and found.installed for found in adp.available_solvers()):
        pytest.skip(f"{solver} is not installed")
    network, link = shared_market("n-costs"), shared_market("link-power", queue_cap=5)
    assert adp.fluid(network, solver=solver).value == pytest.approx(
        adp.fluid(network).value, abs=1e-7
    )
    ours, theirs = (free_run(link, name, degree=4) for name in ("highs", solver))
    assert theirs.bound == pytest.approx(ours.bound, abs=1e-5)
    by_lp = adp.exact(link, method="lp", solver=solver)
    assert by_lp.master_value == pytest.approx(adp.exact(link).profit, abs=1e-5)
