"""A rule's own bias as a control variate (Henderson and Glynn's approximating martingale).

In the long run a bias does not drift, so the loss is also the mean of −T over the states visited.
A fitted bias makes T nearly constant, which removes the slow swings of the queues from the noise.
The estimate is unbiased however poor the fit.
"""

from __future__ import annotations

from dataclasses import replace

from adp.markets.oracles.sampled import mean_loss_rate
from adp.markets.policies.rules.neighbourhood import NeighbourhoodRule
from adp.markets.policies.rules.rule import Rule
from adp.markets.simulator.averages import Averages
from adp.markets.simulator.ledger import losses
from adp.markets.simulator.replication import Run, least_ticks, replicate

#: T is read once in this many ticks for each type, at about a fifth of their cost. Readings any
#: closer would be much the same.
_TICKS_A_READING = 3
_FEWEST_STATES = 24
_MOST_READINGS = 2_000_000
#: `least_ticks` allows for queues that wander freely. A fitted rule pulls them back, and its
#: control takes out most of what is left of the start, so it needs this share of that.
_SETTLING_SHARE = 1 / 3


def has_control(rule: Rule) -> bool:
    """Whether the rule follows a bias. Held prices do not."""
    return isinstance(rule, NeighbourhoodRule) and not rule.fluid.market.reprice_every


def settling_ticks(rule: Rule) -> float:
    """The shortest run under this rule that forgets its start."""
    return least_ticks(rule.fluid) * (_SETTLING_SHARE if has_control(rule) else 1)


def controlled(rule: Rule, run: Run) -> Averages:
    """A replication of the rule. The control, whose mean is 0, goes into the revenue losses."""
    rates = rule.fluid.rates
    wanted = min(run.ticks // _TICKS_A_READING, _MOST_READINGS) // len(rates)
    if not has_control(rule) or wanted < _FEWEST_STATES:
        return replicate(run)
    found = replicate(replace(run, states=wanted))
    assert isinstance(rule, NeighbourhoodRule)
    assert found.states is not None
    control = mean_loss_rate(rule, found.states) - losses(rule.fluid, found).sum()
    revenue_losses = found.revenue_losses + control * rates / rates.sum()
    return replace(found, revenue_losses=revenue_losses, states=None)
