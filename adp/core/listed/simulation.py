"""Simulating a policy on listed states, as a check on its exact value."""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from adp.core.criterion import Criterion
from adp.core.evaluation import REPLICATIONS, Evaluation
from adp.core.listed.exact import actions_at
from adp.core.operator import Moves, Operator
from adp.models.arrays import Floats, Ints
from adp.runtime.job import Job

#: A discounted run ends when money is worth this little.
_NEGLIGIBLE_WEIGHT = 1e-9
#: The share of a long run that is left out, since it remembers the start.
_WARM_UP = 0.1


def simulate(
    operator: Operator, criterion: Criterion, actions: Ints, events: int, purpose: int, job: Job
) -> Evaluation:
    """About so many steps, in runs that all move together."""
    if criterion.name == "average":
        length = math.ceil(events / REPLICATIONS)
        weights = (np.arange(length) >= int(_WARM_UP * length)) / (length - int(_WARM_UP * length))
    else:
        length = int(
            criterion.horizon or math.log(_NEGLIGIBLE_WEIGHT, criterion.discount or 0.5) + 1
        )
        weights = criterion.weight(np.arange(length))

    @cache
    def chain(time: int) -> tuple[Moves, Floats]:
        moves = operator.moves(actions_at(actions, time), time)
        assert moves is not None
        return moves, np.append(0.0, np.cumsum(moves.rates.data))

    random = np.random.default_rng((job.seed, purpose))
    states = np.full(max(events // length, REPLICATIONS), operator.start)
    totals = np.zeros(len(states))
    for time, weight in enumerate(weights):
        if job.deadline.status:
            return Evaluation(
                "unsettled", math.nan, profit_error=math.inf, events=time * len(states)
            )
        (rewards, rates), cumulative = chain(time if criterion.horizon else 0)
        totals += weight * rewards[states]
        drawn = cumulative[rates.indptr[states]] + random.random(len(states))
        entries = np.searchsorted(cumulative, drawn, "right") - 1
        leaves = entries < rates.indptr[states + 1]
        states[leaves] = rates.indices[entries[leaves]]
    if criterion.horizon:
        totals += criterion.weight(length) * operator.final()[states]
    return Evaluation.of_runs(totals, length * len(states))
