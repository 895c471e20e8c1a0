"""Judging policies on common random numbers, which steadies their differences.

Run n of every policy sees the same candidate arrivals, and accepts each by the same draw.
"""

from __future__ import annotations

from functools import partial

from adp.core.evaluation import REPLICATIONS
from adp.markets.policies.policy import Policy
from adp.markets.policies.rules.neighbourhood import NeighbourhoodRule
from adp.markets.policies.rules.rule import Rule
from adp.markets.simulator.evaluation import MarketEvaluation, evaluate
from adp.markets.simulator.replication import Setup, least_ticks
from adp.models.bases.windowed import neighbourhood_basis
from adp.runtime.job import Job

_TICKS = 4e7


def judged(policy: Policy, job: Job) -> MarketEvaluation:
    """The policy's evaluation on ticks that depend on its market and the seed alone."""
    return evaluate(policy, job, pace=partial(_pace, job.effort))


def _pace(effort: float, rule: Rule) -> tuple[Setup, float]:
    """Candidates come at the ceilings that every rule fitted on sampled states keeps to."""
    fluid = rule.fluid
    ticks = max(_TICKS * effort, REPLICATIONS * least_ticks(fluid) * min(effort, 1))
    usual = NeighbourhoodRule.greedy(neighbourhood_basis(fluid, 2, (0.0,)))
    if (rule.ceilings > usual.ceilings).any():
        return Setup.of(rule), ticks
    return Setup.of(usual).under(rule), ticks
