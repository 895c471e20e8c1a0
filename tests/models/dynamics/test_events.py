"""Kernels that are specialised for speed, against the Bellman operator on the stated events."""

import numpy as np
import pytest
from markets import random_market, with_every_key

from adp.core.generation.master import Candidate
from adp.markets.exact.bellman import Bellman
from adp.markets.fluid.solving import quick_fluid
from adp.markets.oracles.exhaustive import ExhaustiveOracle
from adp.markets.oracles.pointwise import Pointwise
from adp.models.bases.boxed import ridge_basis


def operator(seed):
    fluid = quick_fluid(with_every_key(random_market(seed, queue_cap=3), seed))
    return Bellman(fluid.part(fluid.components[0]), 3)


@pytest.mark.parametrize("seed", range(6))
def test_the_pointwise_oracle_and_the_rows_of_both_oracles_give_t(seed):
    bellman = operator(seed)
    basis, queues = ridge_basis(bellman.fluid, 3), bellman.states.queues.astype(np.int64)
    weights = np.random.default_rng(seed).normal(0, 0.3, basis.features)
    bias, levels = basis.bias(weights, bellman.states), basis.table @ weights
    gains = bellman.price(bellman.close(bias).values, bias).gains

    found = Pointwise(basis).gains(levels, queues)
    # Its matches come from a local search, which may fall short where many wait.
    assert (found <= gains + 1e-9).all()
    few = queues.sum(axis=1) <= 1
    assert found[few] == pytest.approx(gains[few])
    rows = Pointwise(basis).rows(levels, queues)
    assert rows.violations(weights, np.zeros(1)) * basis.sizes.loss == pytest.approx(found)

    rows = ExhaustiveOracle(basis, bellman).separate(Candidate(weights, np.zeros(1))).rows
    largest = rows.violations(weights, np.zeros(1)).max() * basis.sizes.loss
    assert largest == pytest.approx(gains.max())
