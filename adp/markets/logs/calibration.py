"""How many servers must come for today's prices to serve a log's trips.

A region alone at fixed prices is a birth-death chain, in customers waiting less servers waiting,
and has a closed form. Links let regions lend each other servers, so that fewer are needed. How many
fewer is found by simulating today's policy, the one that `solve` compares with.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from adp.markets.logs.fidelity import LARGE_SHARE
from adp.models.arrays import Floats
from adp.models.market.market import Market


@dataclass(frozen=True)
class Behaviour:
    """How today's market is taken to behave. Patience is the mean hours until one gives up."""

    served_share: float = 0.9
    patience: float = 1 / 6
    server_patience: float = 1.0

    @property
    def target(self) -> float:
        """The share to calibrate to. Serving all who may give up would take endless servers."""
        return min(self.served_share, 0.98)


@dataclass(frozen=True)
class _CalibrationTuning:
    #: Links can add no more trips than there are spare servers. Up to this share of the trips,
    #: half of those are taken off, which errs by half of it at most, and nothing is simulated.
    few_spare: float = 0.05
    #: The errors at which to stop, in all trips and in a region's: a fifth and a third of what
    #: `solve` accepts.
    total_error: float = 0.01
    region_error: float = 0.05
    #: Arrivals in a round, for a noise of 0.2% in all trips, and 2% in a hundredth of them.
    events: int = 600_000
    #: Both sides of a region's error gain this share of all trips, some 30 simulated ones, so that
    #: a region too thin to be measured does not chase noise.
    prior_share: float = 1e-4
    #: Neighbours may borrow a region's servers, but it gets at most this many times its need.
    most_extra: float = 3.0
    #: Most markets need three or four.
    most_rounds: int = 10


_TUNING = _CalibrationTuning()
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(40)


def served_rates(customers: Floats, servers: Floats, behaviour: Behaviour) -> Floats:
    """The rate of matches in a region alone, given the rates at which its two sides come."""
    # Relative to the chance that nobody waits: that servers do, and that customers do.
    idle = _log_tail(servers * behaviour.server_patience, customers * behaviour.server_patience)
    queued = _log_tail(customers * behaviour.patience, servers * behaviour.patience)
    total = np.logaddexp(0.0, np.logaddexp(idle, queued))
    return np.asarray(customers * np.exp(idle - total) + servers * np.exp(queued - total))


def servers_needed(
    customers: Floats, volumes: Floats, share: Floats, behaviour: Behaviour
) -> Floats:
    """The servers' rate at which each region alone serves this share of its customers.

    Both sides follow `volumes`, by [hour, region]. Each hour is taken to be in its steady state.
    """
    low = np.log(customers * share)
    # Bisection on the logarithm, to seven digits.
    high = np.log(2 * customers + 1e4 / behaviour.server_patience)
    for _ in range(28):
        middle = (low + high) / 2
        served = served_rates(customers * volumes, np.exp(middle) * volumes, behaviour).mean(axis=0)
        is_enough = served >= customers * share
        low = np.where(is_enough, low, middle)
        high = np.where(is_enough, middle, high)
    return np.asarray(np.exp(high))


def calibrate_servers(
    steady_market: Callable[[Floats], Market],
    customers: Floats,
    volumes: Floats,
    behaviour: Behaviour,
) -> Floats:
    """Each region's rate of servers. `steady_market` makes the market, unscheduled, for any."""
    target = np.full(len(customers), behaviour.target)
    needed = servers_needed(customers, volumes, target, behaviour)
    flat = np.ones((1, len(customers)))
    alone = servers_needed(customers, flat, target, behaviour)
    market = steady_market(alone)
    wanted = customers * target
    lends = market.graph.degrees[: len(customers)] > 1
    is_linked = lends | (market.graph.degrees[len(customers) :] > 1)
    spare = (alone - wanted) * lends
    if spare.sum() <= _TUNING.few_spare * wanted.sum():
        return np.asarray(needed * (1 - spare / 2 / alone))
    # The % more servers that 1% more trips take is this in a region alone, and 1 in a large pool.
    elasticities = np.log(servers_needed(customers, flat, 0.99 * target, behaviour) / alone)
    gains = np.sqrt(elasticities / np.log(0.99))
    prior = _TUNING.prior_share * wanted.sum()
    is_large = wanted >= LARGE_SHARE * wanted.sum()
    servers = alone
    for _ in range(_TUNING.most_rounds):
        served = todays_matches(market)
        errors = np.log(np.clip((served + prior) / (wanted + prior), 0.5, 2.0)) * is_linked
        if (
            abs(served.sum() / wanted.sum() - 1) <= _TUNING.total_error
            and np.abs(errors[is_large]).max(initial=0) <= _TUNING.region_error
        ):
            break
        servers = np.minimum(servers * np.exp(-gains * errors), _TUNING.most_extra * alone)
        market = steady_market(servers)
    return np.asarray(needed * servers / alone)


def todays_matches(market: Market) -> Floats:
    """The rate at which each customer type is served at today's prices."""
    from adp.markets.fluid.solving import quick_fluid
    from adp.markets.methods.baselines import todays_policy
    from adp.markets.simulator.evaluation import evaluate
    from adp.runtime.job import Job

    job = Job()
    policy = todays_policy(quick_fluid(market), job)
    assert policy is not None
    return np.asarray(evaluate(policy, job, _TUNING.events).match_rates.mean)[market.sides > 0]


def _log_tail(own: Floats, other: Floats) -> Floats:
    """log Σ_{n ≥ 1} Π_{k ≤ n} own / (other + k). Both are rates times the waiting side's patience.

    The sum equals own·∫₀¹ u^other·exp(own·(1 − u)) du. Quadrature around the peak of that costs
    less than loading SciPy's incomplete gamma function, and cannot underflow.
    """
    own, other = (rates[..., None] for rates in np.broadcast_arrays(own, other))
    peak = np.minimum(other / own, 1.0)
    # The integrand is under e^−25 of its peak beyond this distance.
    reach = 25 / np.maximum(np.maximum(own, other) / (1 + np.sqrt(other) / 2.5), other - own)
    low = np.maximum(peak - reach, 0.0)
    width = np.minimum(peak + reach, 1.0) - low
    points = low + width * (_NODES + 1) / 2
    exponents = other * np.log(points) + own * (1 - points)
    top = exponents.max(axis=-1)
    integral = (np.exp(exponents - top[..., None]) * own * width / 2) @ _WEIGHTS
    return np.asarray(top + np.log(integral))
