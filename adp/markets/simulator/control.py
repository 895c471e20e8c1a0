"""A rule's own bias as a control variate (Henderson and Glynn's approximating martingale).

In the long run a bias does not drift, so the loss is also the mean of −T over the states visited.
A fitted bias makes T nearly constant, which removes the slow swings of the queues from the noise.
The estimate is unbiased however poor the fit.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from adp.markets.oracles.sampled import loss_rates
from adp.markets.policies.rules.neighbourhood import NeighbourhoodRule
from adp.markets.policies.rules.rule import Rule
from adp.markets.simulator.averages import Averages
from adp.markets.simulator.ledger import losses
from adp.markets.simulator.replication import Run, replicate

#: T is read once in this many ticks for each type, at about a third of their cost.
_TICKS_A_SAMPLE = 10
_FEWEST_SNAPSHOTS, _MOST_SAMPLES = 24, 2_000_000


def controlled(rule: Rule, run: Run) -> Averages:
    """A replication of the rule. The control, whose mean is 0, goes into the revenue losses."""
    rates = rule.fluid.rates
    wanted = min(run.ticks // _TICKS_A_SAMPLE, _MOST_SAMPLES) // len(rates)
    is_held = run.setup.held is not None  # Then the rates are not the bias's own.
    if not isinstance(rule, NeighbourhoodRule) or is_held or wanted < _FEWEST_SNAPSHOTS:
        return replicate(run)
    found = replicate(replace(run, snapshots=max(wanted, run.snapshots)))
    assert found.states is not None
    control = loss_rates(rule, found.states).sum(axis=1).mean() - losses(rule.fluid, found).sum()
    (offers,), step = found.offers, max(len(found.states) // run.snapshots, 1)
    kept = offers.rates[::step].copy()
    return replace(
        found,
        revenue_losses=found.revenue_losses + control * rates / rates.sum(),
        offers=(offers._replace(rates=kept, shares=np.full(len(kept), 1 / len(kept))),),
        states=found.states[::step].copy(),
    )
