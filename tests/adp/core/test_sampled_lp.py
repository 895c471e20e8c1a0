"""Every solver on one sampled LP."""

import math

import numpy as np
import pytest
from markets import ring
from scipy.optimize import linprog

import adp
from adp.core.sampled_lp import TailOracle, fit_sample
from adp.markets.fluid.solving import quick_fluid
from adp.markets.methods.request import MarketRequest
from adp.markets.methods.search import search
from adp.markets.simulator.evaluation import evaluate
from adp.models.programs.sampled import sampled_lp
from adp.runtime.job import Job


def test_every_solver_reaches_the_value_of_the_lp_written_out_whole(solver):
    """The mean of a tail is min over t of t + Σ max(T − t, 0) / its size."""
    random, (states, actions, features), tail = np.random.default_rng(0), (200, 3, 4), 0.2
    rewards = random.normal(size=(states, actions))
    drifts = random.normal(size=(states, actions, features)) + rewards[..., None] / 2

    def greedy(weights):
        values = rewards + drifts @ weights
        return values.max(axis=1), lambda some: drifts[some, values.argmax(axis=1)[some]].mean(0)

    excess = np.repeat(np.eye(states), actions, axis=0)
    whole = linprog(
        np.r_[np.zeros(features), 1, np.full(states, 1 / (tail * states))],
        np.c_[drifts.reshape(-1, features), -np.ones(len(excess)), -excess],
        -rewards.ravel(),
        bounds=[(None, None)] * (features + 1) + [(0, None)] * states,
    )
    job = Job(solver=adp.Solver(solver))
    fit = fit_sample(sampled_lp(features), TailOracle(greedy, tail), np.zeros(features), job)
    attained, gap = np.sort(greedy(fit.weights)[0])[-40:].mean(), 1e-3 * (1 + whole.fun)
    assert fit.status == "converged"
    assert whole.fun - gap <= fit.history[-1].master_value <= whole.fun + 1e-7
    assert whole.fun - 1e-7 <= attained <= whole.fun + gap
    assert all(step.bound == math.inf for step in fit.history)


def on_a_ring(solver):
    """With a fixed effort and no time limit, so that the machine's speed changes nothing."""
    request = MarketRequest.of(basis="polynomial", degree=2, states="sampled")
    found = search(quick_fluid(ring(4)), request, Job(solver=adp.Solver(solver), effort=0.3))
    assert found.status == "converged"
    return evaluate(found.policy, Job())


@pytest.fixture(scope="module")
def by_highs():
    return on_a_ring("highs")


@pytest.mark.slow
def test_every_solver_gives_a_market_the_same_policy_within_noise(solver, by_highs):
    result = by_highs if solver == "highs" else on_a_ring(solver)
    noise = math.hypot(result.profit_error, by_highs.profit_error)
    assert abs(result.profit - by_highs.profit) <= 1.5 * noise
