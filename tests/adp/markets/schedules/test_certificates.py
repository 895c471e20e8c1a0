"""Each certificate of a schedule, against the Bellman inequality worked out state by state."""

import numpy as np
import pytest
from markets import linear_link, link_day

import adp
from adp.core.generation.master import Candidate
from adp.markets.oracles.separable import SeparableOracle
from adp.markets.schedules.environment import Environment
from adp.markets.schedules.periods import leaving_costs
from adp.markets.schedules.plan import PlanSection
from adp.markets.schedules.ramps import RampOracle
from adp.markets.schedules.stocks import StockProgram
from adp.markets.schedules.tables import _Sweeper, tabulate
from adp.models.bases.clusters import ClusterBasis, merged_pools
from adp.runtime.deadline import Deadline
from adp.runtime.job import Job


def two_pools(**keys):
    """Two links, and a third between them that has a little slack."""
    servers = [adp.Type("a", adp.Linear(0, 1, 5)), adp.Type("b", adp.Linear(0, 1, 5))]
    customers = [adp.Type("a", adp.Linear(5, -1, 5)), adp.Type("b", adp.Linear(5, -1, 5))]
    links = [adp.Link("a", "a"), adp.Link("b", "b"), adp.Link("a", "b", 0.2)]
    return adp.Market(servers, customers, links, **keys)


def cluster_bias(basis, money, states):
    """H by cluster, for states in the last axis."""
    sides = basis.fluid.market.sides
    linear = basis.fluid.duals + money[: len(sides)]
    for cluster, types in enumerate(basis.members):
        z = np.arange(-500, 501)
        weights = money[basis.starts[cluster] : basis.starts[cluster + 1]]
        levels = np.append(0, np.cumsum(np.interp(z, basis.knots[cluster], weights)))
        own = states[..., types]
        yield own @ linear[types] + levels[own @ sides[types] + 500] - levels[500]


def worst_gain(basis, money, plan, ramps, longest):
    """∫ max_q [T + ∂h/∂t] less the plan's own value, by the trapezoid rule."""
    market = basis.fluid.market
    steps = np.eye(len(market.types), dtype=int)
    states = np.indices([longest] * len(steps)).reshape(len(steps), -1).T
    shares = np.pad(ramps.reshape(-1, len(basis.members)), ((1, 1), (0, 0)))

    def bias(knot, states):
        own = zip(shares[knot], cluster_bias(basis, money, states), basis.members, strict=True)
        duals = plan.duals[knot]
        return sum(s * h + (1 - s) * (states[..., k] @ duals[k]) for s, h, k in own)

    def right_side(knot):
        here = bias(knot, states)
        for ends, cost in zip(market.graph.ends, market.match_costs, strict=True):
            assert (bias(knot, states + steps[ends].sum(axis=0)) >= here - cost - 1e-9).all()
        rises, falls = (bias(knot, states[:, None] + s * steps) - here[:, None] for s in (1, -1))
        waiting = market.leaving_rates * (falls - leaving_costs(basis.fluid)) - market.holding_costs
        pricing = market.curves.value(rises) - market.curves.value(plan.duals[knot])
        return (pricing + states * waiting).sum(axis=1)

    total = 0.0
    for n, width in enumerate(plan.widths):
        change = bias(n + 1, states) - bias(n, states)
        total += sum((width * right_side(n + end) + change).max() for end in range(2)) / 2
    return total


def test_a_bias_that_peaks_between_two_knots_is_charged_for_its_peak():
    fluid = adp.fluid(linear_link(holding_cost=0.001))
    basis = ClusterBasis(fluid, merged_pools(fluid))
    (knots,) = basis.knots
    peak = np.mean(knots[knots.searchsorted(40) :][:2])
    money = np.append([0, 0], 1e-3 * (peak - knots))
    plan = PlanSection.of(fluid, np.array([1e-3, 1e3]), np.tile(fluid.duals, (3, 1)))
    # The first interval alone: in it the bias is built up at once, so its peak is what counts.
    oracle = RampOracle(basis, money, plan)
    found = oracle.separate(Candidate(np.ones(1), np.zeros(oracle.parts)))
    charged = oracle.unit * (found.rows.reward + found.rows.drift @ found.weights)[:2].sum()
    states = np.outer(np.arange(99), [0, 1])
    highest = (next(cluster_bias(basis, money, states)) - states @ fluid.duals).max()
    assert found.weights == pytest.approx([1])
    assert highest - 1e-4 <= charged < 1.1 * highest


@pytest.mark.parametrize("seed", range(12))
def test_ramps_bound_every_state_whatever_their_weights(seed):
    random = np.random.default_rng(seed)
    keys = {"holding_cost": 0.3, "patience": [None, 2, 10][seed % 3]}
    fluid = adp.fluid(two_pools(**keys) if seed % 2 else linear_link(**keys))
    basis = ClusterBasis(fluid, merged_pools(fluid))
    size = len(fluid.duals)
    slopes = [-np.tanh(knots / 4) * random.uniform(0.2, 2) for knots in basis.knots]
    weights = np.concatenate([random.normal(0, 0.3, size), *slopes])
    money = SeparableOracle(basis).repaired(weights)
    widths = random.uniform(0.5, 6, 3)
    # The plan's prices wander by as much as the cost of waiting allows, and no link gains.
    level = np.append(0, np.cumsum(0.2 * widths * random.uniform(-1, 1, 3))).clip(-0.3, 0.3)
    duals = fluid.duals + level[:, None] * fluid.market.sides + random.uniform(0, 0.02, (4, size))
    plan = PlanSection.of(fluid, widths, duals)
    oracle = RampOracle(basis, money, plan)
    found = oracle.separate(Candidate(random.uniform(0.5, 1, oracle.features), np.zeros(1)))
    assert found.weights.any()
    gain = worst_gain(basis, money, plan, found.weights, 9 if seed % 2 else 60)
    assert gain <= oracle.unit * found.certified_bound + 1e-9 < np.inf


@pytest.mark.parametrize("cap", [None, 2])
@pytest.mark.parametrize("seed", range(4))
def test_any_marginal_values_are_mended_until_they_prove_their_value(seed, cap):
    random = np.random.default_rng(seed)
    mean = adp.fluid(two_pools(holding_cost=0.3, patience=0.5 if seed % 2 else None, queue_cap=cap))
    market = mean.market
    widths = random.uniform(0.2, 2, 5)
    volumes = random.uniform(0, 2, (4, 5))
    undone = leaving_costs(mean)[:, None] + random.normal(0, 1, (4, 5))
    given = mean.duals[:, None] + random.normal(0, 0.5 if cap else 2, (4, 5))
    value, duals = StockProgram(mean, widths, volumes, undone).certified_value(given)
    assert (duals[market.graph.ends].sum(axis=1).T + market.match_costs).min() >= -1e-12
    changes = np.roll(duals, -1, axis=1) - duals
    total = 0.0
    for share in (np.arange(50) + 0.5) / 50:
        now = (duals + share * changes).T
        costs = market.holding_costs + market.leaving_rates * (undone.T + now)
        gains = np.maximum((changes / widths).T - costs, 0)
        assert cap or gains.max() < 1e-9
        total += widths @ (volumes.T * market.curves.value(now) + (cap or 0) * gains).sum(axis=1)
    assert total / 50 / widths.sum() <= value < 1.3 * total / 50 / widths.sum()


@pytest.mark.parametrize("patience", [None, 3])
def test_tables_bound_their_own_policy_even_after_one_sweep(patience):
    market = link_day(0.8, 8, queue_cap=4, patience=patience, holding_cost=0.2)
    periods = Environment.of(market, Job()).periods
    done, hurried = (tabulate(periods, 4, deadline) for deadline in (Deadline(), Deadline(0)))
    earned = adp.simulate(market, done.policy, events=1_000_000, workers=1)
    assert hurried.status == "time_limit"
    assert earned.profit - 2 * earned.profit_error <= done.bound <= hurried.bound
    assert done.bound < 1.015 * earned.profit


def test_tables_are_charged_for_the_error_of_their_steps():
    periods = Environment.of(link_day(0.8, 8, queue_cap=4), Job()).periods
    sweeper = _Sweeper(periods, np.arange(2), 4, np.arange(2), np.full(2, 4.0))
    sweeper.converge(Deadline())
    operator = sweeper.operators[0]
    bias = np.zeros(len(operator.states.queues))
    for _ in range(30):
        later = bias - bias[0]
        bias, excess = sweeper._sweep(later)
    # Once the bias repeats, its gain is that of the steps, which take the later bias for granted.
    gain = (bias - later).mean() / 8
    assert excess > 1e-3
    assert sweeper.bound == pytest.approx(gain + excess, abs=excess / 4)


def test_waiting_costs_less_while_a_unit_s_value_rises():
    mean = adp.fluid(linear_link(holding_cost=0.5, patience=4))
    section = PlanSection.of(mean, np.array([2.0]), np.array([[2.5, -2.5], [3.3, -3.3]]))
    # At first each side loses a margin of 1.25 by leaving, and values move by 0.4 a unit of time.
    first = 0.5 + 1.25 / 4 + np.array([-0.4, 0.4])
    assert section.waiting_costs[0] == pytest.approx(
        np.array([first, first + np.array([0.2, -0.2])])
    )


def test_every_period_undoes_the_prices_of_the_mean_volumes():
    periods = Environment.of(link_day(patience=4), Job()).periods
    assert periods.trading_fluid(0).prices != pytest.approx([1.25, 3.75])
    assert periods.trading_fluid(0).undone_prices == pytest.approx([1.25, 3.75])
