"""How often a policy changes what it posts."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from adp.core.estimates import Estimate
from adp.markets.policies.policy import Policy
from adp.markets.policies.rules.rule import Rule
from adp.markets.simulator.replication import Setup, Walk, least_ticks
from adp.markets.simulator.repricing import Held
from adp.models.arrays import Floats
from adp.runtime.job import Job

#: The figure is read to two digits, so a few short runs are enough.
_RUNS = 4
#: Each run works out about this many prices, but for at least so many posts.
_PRICES_A_RUN = 200_000
_LEAST_POSTS = 100
#: An interval, in ticks, that stands for a post after every event.
_AT_ONCE = 1e-9
#: A purpose for the seeds, apart from those of evaluation and tuning.
_COUNTING = 7


def price_changes(policy: Policy, job: Job) -> Estimate:
    """By type, how often in a unit of time its price changes, or it is opened or closed."""
    counts = np.zeros((_RUNS, len(policy.fluid.rates)))
    for number, part in enumerate(policy.parts):
        seeds = [(job.seed, _COUNTING, number, run) for run in range(_RUNS)]
        counts[:, part.types] = job.workers.map(partial(_count_changes, part.rule), seeds)
    return Estimate.of(counts)


def _count_changes(rule: Rule, seed: tuple[int, ...]) -> Floats:
    setup = Setup.of(rule, one_clock=True)
    walk = Walk(setup, seed)
    walk.advance(math.ceil(least_ticks(rule.fluid) / 5))
    if setup.held is None:
        walk.switch(replace(setup, held=Held.of(rule, _AT_ONCE)))
    assert walk.held is not None
    walk.advance(1)
    before = walk.held.changes.copy()
    posts = max(_PRICES_A_RUN / len(before), _LEAST_POSTS)
    ticks = math.ceil(min(posts * max(walk.held.interval, 1), 4 * least_ticks(rule.fluid) + posts))
    walk.advance(ticks)
    return np.asarray((walk.held.changes - before) / (ticks * setup.tick_lengths))
