"""The sampled bound: its flow, its penalty, and that it never cuts below a known optimum."""

from dataclasses import replace

import numpy as np
import pytest
from markets import random_market, ring, shared_market
from scipy.stats import binom

import adp
from adp.core.estimates import Estimate
from adp.markets.fluid.solving import quick_fluid
from adp.markets.hindsight import sampled_bound
from adp.markets.hindsight.flow import best_plan, plan_cost
from adp.markets.hindsight.foresight import cost_slopes
from adp.markets.hindsight.network import NONE, Arrivals, network
from adp.markets.hindsight.relaxation import PenalisedRegion
from adp.models.market.graph import groups
from adp.runtime.deadline import Deadline
from adp.runtime.job import Job
from adp.runtime.workers import open_workers
from benchmarks.flows import by_highs, circulation


def varied_market(seed):
    """By turns plain, with tiny holding costs, impatient, with price limits, and with both."""
    random, kind = np.random.default_rng(seed), seed % 5
    market = random_market(seed, 1 + seed % 2, 2, queue_cap=int(random.integers(2, 9)))
    types, rates = list(market.types), quick_fluid(market).rates
    for k, price in enumerate(market.curves.price(rates * random.uniform(0.7, 1)).tolist()):
        keys = {"holding_cost": 1e-4} if kind == 1 else {}
        if kind in (2, 4) and random.random() < 0.8:
            keys |= {"patience": random.uniform(0.5, 20), "abandonment_cost": random.uniform(0, 1)}
        if kind in (3, 4) and rates[k] > 0 and price > 0:
            limit = random.choice(["min_price", "max_price", "fixed_price"])
            keys[str(limit)] = price
        types[k] = replace(types[k], **keys)
    servers = len(market.servers)
    return replace(market, servers=types[:servers], customers=types[servers:])


def relaxed(market):
    fluid = quick_fluid(market)
    trading = fluid.part(fluid.trading)
    return PenalisedRegion.of(trading, np.arange(len(trading.duals)))


def sample(relaxation, arrivals, seed):
    drawn = relaxation.arrivals(arrivals / relaxation.rate, (seed,))
    return network([(relaxation.terms, drawn)]), drawn


def least_cost(terms, *stages):
    made = network([(terms, drawn) for drawn in stages])
    return plan_cost(made, best_plan(terms, made, Deadline()))


def mean_loss(relaxation, arrivals=3000, samples=8):
    length = arrivals / relaxation.rate
    drawn = (relaxation.arrivals(length, (seed,)) for seed in range(samples))
    return Estimate.of(np.array([least_cost(relaxation.terms, one) / length for one in drawn]))


def with_penalty(relaxation, **changes):
    penalty = relaxation.shapes.within_limits(relaxation.penalty._replace(**changes))
    return replace(relaxation, penalty=penalty)


def impatient_link(patience, **changes):
    market = adp.load_market("link-linear", queue_cap=9, **changes)
    servers, customers = ([replace(kind, patience=patience)] for kind in market.types)
    return replace(market, servers=servers, customers=customers)


def with_lists(market):
    servers = [replace(market.servers[0], prices=(1, 1.25, 1.5))]
    customers = [replace(market.customers[0], prices=(3.5, 3.75, 4, 4.5))]
    return replace(market, servers=servers, customers=customers)


@pytest.mark.parametrize("seed", range(10))
def test_the_flow_costs_what_an_lp_solver_finds(seed):
    relaxation = relaxed(varied_market(seed) if seed else ring(5))
    made, drawn = sample(relaxation, 400, seed)
    expected = by_highs(circulation(relaxation.terms, made))
    assert least_cost(relaxation.terms, drawn) == pytest.approx(expected, rel=1e-6)


def test_the_duals_prove_the_plan_of_a_long_sample_the_cheapest():
    relaxation = relaxed(adp.generate_city(12))
    made, _ = sample(relaxation, 30_000, 0)
    plan = best_plan(relaxation.terms, made, Deadline())
    duals, waits = plan.duals, made.later != NONE
    assert (made.costs + duals[made.partners] + duals[made.partners[made.twins]]).min() > -1e-9
    assert (made.holds + duals - duals[made.later])[waits].min() > -1e-9
    assert (made.exits + duals).min() > -1e-9 < -duals[: len(plan.stocks)].max()
    value = (np.maximum(made.values, 0) - np.maximum(made.values + duals, 0)).sum()
    assert plan_cost(made, plan) == pytest.approx(value)


def test_a_small_sample_is_priced_as_by_hand():
    """A server comes at time 1 and a customer at time 4. A unit waits for 0.1, without penalty."""
    relaxation = relaxed(adp.load_market("link-linear", holding_cost=0.1))
    terms = with_penalty(relaxation, scales=np.zeros(2)).terms
    terms = terms._replace(disposal=np.full(2, np.inf), giving_up=np.array([0.02, 0.0]))

    def cost(patience=np.inf, **changes):
        columns = [1.0, 4.0], [0, 1], [5.0, 5.0], [1.0, 1.0], [patience, np.inf]
        return least_cost(terms._replace(**changes), Arrivals(50.0, *map(np.array, columns)))

    assert cost() == pytest.approx(0.3)
    assert cost(slack=np.array([0.05])) == pytest.approx(0.35)
    # The server gives up, and the customer takes one of the starting stock, who waited from 0.
    assert cost(patience=0.5, holding=np.array([0.1, 1.0])) == pytest.approx(0.3)
    assert cost(patience=0.5, slack=np.array([20.0])) == pytest.approx(0.05 + 0.02 + 4.6)
    assert cost(disposal=np.array([0.1, 0.15])) == pytest.approx(0.25)


def test_a_unit_that_the_penalty_pays_to_wait_may_be_admitted_only_to_give_up():
    """The server's account fills while it waits, and the customer's arrival pays out 0.5 of it."""
    terms = with_penalty(relaxed(adp.load_market("link-linear")), scales=np.zeros(2)).terms
    terms = terms._replace(
        holding=np.array([0.1, 0.1]),
        slack=np.array([9.0]),
        disposal=np.full(2, np.inf),
        jumps=np.array([[0.0, 0.0], [-0.5, 0.0]]),
        ceilings=np.ones(2),
        reserves=np.full(2, 0.5),
    )
    columns = [10.0, 11.0], [0, 1], [-0.1, -5.0], [1.0, 1.0], [2.0, np.inf]
    assert least_cost(terms, Arrivals(99.0, *map(np.array, columns))) == pytest.approx(
        0.1 + 0.2 - 0.5
    )


def test_the_interval_is_that_of_the_samples(monkeypatch):
    fluid, losses = quick_fluid(ring(3)), [0.1, 0.3, 0.2, 0.6]
    monkeypatch.setattr("adp.markets.hindsight.bound.Sampler.losses", lambda _: (losses, True))
    found = sampled_bound(fluid, Job())
    assert fluid.value - found.bound == pytest.approx(0.3)
    assert found.error == pytest.approx(3.18245 * np.std(losses, ddof=1) / 2, rel=1e-4)


def test_a_resumed_bound_solves_nothing_again(tmp_path, monkeypatch):
    options = {"hindsight": True, "out": tmp_path, "time_limit": 600}
    monkeypatch.setattr("adp.markets.hindsight.bound.allowed_work", lambda *_: 0.05)
    first = adp.solve(impatient_link(3.0), **options)
    monkeypatch.setattr("adp.markets.hindsight.sampling.network", None)
    again = adp.solve(impatient_link(3.0), resume=True, **options)
    assert again.sampled_bound == first.sampled_bound is not None


def test_a_sample_in_stages_costs_what_it_does_whole():
    relaxation = with_penalty(relaxed(impatient_link(3.0)), scales=np.zeros(2))
    drawn = relaxation.arrivals(200.0, (0,))
    early = drawn.times < 80
    first = Arrivals(80.0, *(column[early] for column in drawn[1:]))
    second = Arrivals(120.0, *(column[~early] for column in drawn[1:]))
    staged = least_cost(relaxation.terms, first, second._replace(times=second.times - 80))
    assert staged == pytest.approx(least_cost(relaxation.terms, drawn))


def test_the_penalty_has_mean_zero_without_foresight_and_pays_with_it():
    market = ring(4)
    market = replace(market, servers=[replace(kind, min_price=1.1) for kind in market.servers])
    relaxation, blind, seeing = relaxed(market), [], []
    for seed in range(40):
        made, drawn = sample(relaxation, 5000, seed)
        times = np.concatenate([np.zeros(len(market.types)), drawn.times])
        spells = np.where(made.later == NONE, drawn.length, times[made.later]) - times
        charges = made.holds - relaxation.terms.holding[made.types] * spells
        # One keeps each customer worth having until the type's next; the other peeks at the charge.
        blind.append(charges[(made.values > 0) & (market.sides[made.types] > 0)].sum())
        seeing.append(charges[charges < 0].sum())
    blind, seeing = Estimate.of(np.array(blind)), Estimate.of(np.array(seeing))
    assert abs(blind.mean) < 1.5 * blind.error < 0.1 * -seeing.mean


def test_no_wait_earns_more_than_its_ceiling_nor_anything_from_the_start():
    relaxation = relaxed(ring(3))
    terms = with_penalty(relaxation, scales=np.full(6, 30.0)).terms
    terms = terms._replace(ceilings=3 * terms.reserves)
    made = network([(terms, relaxation.arrivals(300.0, (0,)))])
    for k, ceiling in enumerate(terms.ceilings):
        costs = np.cumsum(made.holds[made.types == k])
        assert costs.min() > -1e-9
        assert 0.3 * ceiling < (np.maximum.accumulate(costs) - costs).max() <= ceiling * (1 + 1e-9)


def test_an_arrival_that_is_not_drawn_costs_its_partner_no_less_than_disposal():
    relaxation = relaxed(adp.load_market("link-linear", holding_cost=0.001))
    terms, drawn = relaxation.terms, relaxation.arrivals(5000.0, (0,))
    depths = np.array([-drawn.values[drawn.types == k].min() for k in range(2)])
    assert terms.disposal[::-1] == pytest.approx(depths - terms.ceilings, abs=0.005)
    assert (terms.disposal > 0).all()


def test_each_end_of_a_link_between_regions_may_leave_for_half_of_its_slack():
    fluid = quick_fluid(shared_market("n-redundant"))
    ends, link = fluid.market.graph.ends, int(fluid.slack.argmax())
    halves = [
        PenalisedRegion.of(fluid, pool).terms.disposal.min() for pool in groups(fluid.pool_labels)
    ]
    assert len(set(fluid.pool_labels[ends[link]])) == 2
    assert halves == pytest.approx([fluid.slack[link] / 2] * 2)


@pytest.mark.parametrize(("name", "scale"), [("scales", 0.1), ("giving_up", 0.0)])
def test_the_slopes_are_those_of_the_cost(name, scale):
    """With little penalty the accounts are full, and do not set its size.

    The slopes count waits in whole gaps between arrivals, which is coarse on one link.
    """
    start = {"scales": np.full(2, scale), "giving_up": np.full(2, 0.1)}
    relaxation = with_penalty(relaxed(impatient_link(3.0)), **start)
    made, drawn = sample(relaxation, 20_000, 0)
    plan = best_plan(relaxation.terms, made, Deadline())
    slopes = cost_slopes(relaxation, drawn, made, plan)
    slope = slopes.giving_up if name == "giving_up" else slopes.weights * relaxation.penalty.weights
    moved = with_penalty(relaxation, **{name: np.full(2, 0.101)}).terms
    rise = (least_cost(moved, drawn) - plan_cost(made, plan)) / drawn.length
    assert rise == pytest.approx(0.001 * slope.sum(), rel=0.25)


@pytest.mark.parametrize("seed", range(5))
def test_absurd_penalties_loosen_the_bound_and_never_break_it(seed):
    market, random = varied_market(seed), np.random.default_rng(seed)
    relaxation, least = relaxed(market), quick_fluid(market).value - adp.exact(market).profit
    usual = relaxation.penalty.weights
    for weights in (0 * usual, 50 * usual, -5 * usual, random.normal(0, 3, usual.shape)):
        giving_up = random.uniform(-1, 2, len(relaxation.outlets))
        loss = mean_loss(with_penalty(relaxation, weights=weights, giving_up=giving_up))
        assert loss.mean - 1.5 * loss.error <= least


@pytest.mark.parametrize(
    ("market", "share"),
    [
        (impatient_link(10.0), 0.8),
        (impatient_link(1.0), 0.6),
        (replace(impatient_link(10.0), objective="welfare"), 0.8),
        (with_lists(impatient_link(10.0)), 0.6),
        (replace(impatient_link(10.0), reprice_every=1.0), 0.8),
    ],
    ids=["patient", "impatient", "welfare", "lists", "held"],
)
def test_the_tuned_bound_lies_close_below_the_least_loss(market, share):
    fluid = quick_fluid(market)
    least = fluid.value - adp.exact(replace(market, reprice_every=None)).upper_bound
    found = sampled_bound(fluid, Job(effort=0.015))
    assert share * least < fluid.value - found.bound < least + found.error


@pytest.mark.slow
def test_on_200_markets_the_bound_cuts_below_the_optimum_no_more_often_than_chance():
    cuts, shares = 0, []
    for seed in range(200):
        market = varied_market(seed)
        fluid, optimum = quick_fluid(market), adp.exact(market).profit
        found = sampled_bound(fluid, Job(seed, effort=0.003))
        cuts += found.bound + found.error < optimum - 1e-9
        shares += [(fluid.value - found.bound) / (fluid.value - optimum)] if fluid.value else []
    assert cuts <= binom.ppf(0.95, 200, 0.025)
    assert np.median(shares) > 0.6


def test_solve_gives_it_on_request_and_never_in_place_of_the_certified_bound():
    plain, asked = adp.solve("link-linear"), adp.solve("link-linear", hindsight=True, workers=1)
    assert plain.sampled_bound is plain.sampled_gap is None
    assert 0.175 < asked.fluid_bound - asked.sampled_bound < 0.19985 + asked.sampled_bound_error
    assert (asked.upper_bound, asked.gap) == (plain.upper_bound, plain.gap)


def test_the_number_of_workers_changes_nothing():
    fluid = quick_fluid(ring(4))
    with open_workers(2) as workers:
        shared = sampled_bound(fluid, Job(workers=workers, effort=0.01))
    assert shared == sampled_bound(fluid, Job(effort=0.01))
    assert shared != sampled_bound(fluid, Job(seed=1, effort=0.01))


def test_with_no_time_left_it_is_left_out_with_a_warning():
    result = adp.solve(ring(12), time_limit=1e-6)
    assert result.sampled_bound is None
    assert "No time was left for the sampled bound." in result.warnings


@pytest.mark.slow
def test_tuning_doubles_the_certified_least_loss_of_a_city_with_impatience_and_limits():
    fluid = adp.fluid(shared_market("nyc/real"))
    found = sampled_bound(fluid, Job(effort=0.3))
    assert 7000 < fluid.value - found.bound - found.error < 11_600
