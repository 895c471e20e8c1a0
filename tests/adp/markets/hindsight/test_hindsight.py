"""The sampled bound: its flow, its tax, and that it never cuts below a known optimum."""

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
from adp.markets.hindsight.network import NONE, network
from adp.markets.hindsight.relaxation import Relaxation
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
    return Relaxation.of(trading, np.arange(len(trading.duals)))


def sample(relaxation, terms, arrivals, seed):
    drawn = relaxation.arrivals(arrivals / relaxation.rate, (seed,))
    return network(terms, drawn), drawn


@pytest.mark.parametrize("seed", range(10))
def test_the_flow_costs_what_an_lp_solver_finds(seed):
    relaxation = relaxed(varied_market(seed) if seed else ring(5))
    terms = relaxation.terms(relaxation.shapes.mixed(), 3.0)
    made, _ = sample(relaxation, terms, 400, seed)
    cost = plan_cost(made, best_plan(terms, made, Deadline()))
    assert cost == pytest.approx(by_highs(circulation(terms, made)), rel=1e-6)


def test_the_tax_has_mean_zero_without_foresight_and_pays_with_it():
    relaxation = relaxed(ring(4))
    terms, blind, seeing = relaxation.terms(relaxation.shapes.mixed(), 0.0), [], []
    for seed in range(40):
        made, drawn = sample(relaxation, terms, 5000, seed)
        times = np.concatenate([np.zeros(len(terms.sides)), drawn.times])
        spells = np.where(made.later == NONE, drawn.length, times[made.later]) - times
        taxes = made.holds - terms.holding[made.types] * spells
        # One keeps each arrival worth having until its type's next; the other peeks at the tax.
        blind.append(taxes[made.values > 0].sum())
        seeing.append(taxes[taxes < 0].sum())
    blind, seeing = Estimate.of(np.array(blind)), Estimate.of(np.array(seeing))
    assert abs(blind.mean) < 1.5 * blind.error < 0.1 * -seeing.mean


@pytest.mark.parametrize("seed", range(5))
def test_absurd_taxes_loosen_the_bound_and_never_break_it(seed):
    market, random = varied_market(seed), np.random.default_rng(seed)
    relaxation, least = relaxed(market), quick_fluid(market).value - adp.exact(market).profit
    usual = relaxation.shapes.mixed()
    for tax in (0 * usual, 50 * usual, -5 * usual, random.normal(0, 3, usual.shape)):
        terms, losses = relaxation.terms(tax, random.uniform(0, 10)), []
        for stream in range(8):
            made, drawn = sample(relaxation, terms, 3000, stream)
            losses.append(plan_cost(made, best_plan(terms, made, Deadline())) / drawn.length)
        loss = Estimate.of(np.array(losses))
        assert loss.mean - 1.5 * loss.error <= least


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
def test_a_city_with_impatience_and_limits_is_bounded_better_than_by_its_certificate():
    fluid = adp.fluid(shared_market("nyc/real"))
    found = sampled_bound(fluid, Job(effort=0.3))
    assert 3648 < fluid.value - found.bound - found.error < 11_600
