"""The states that a rule visits when it sometimes takes another action, for a fit to learn from."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from adp.core.estimates import Estimate
from adp.mdp.model.basis import Sample, next_time
from adp.mdp.model.dynamics import ModelDynamics
from adp.mdp.model.rules import ModelRule
from adp.mdp.model.transitions import Outcomes, States
from adp.models.arrays import Flags, Floats
from adp.runtime.job import Job

#: The length of a run without a horizon: long enough to leave the start of most models behind.
_STEPS = 400
_FEWEST_RUNS = 8
_SHARE_FROM_START = 0.25
#: A smaller fall in the rewards, as a share of them, is a slow chain that is settling.
_LEAST_DECLINE = 0.15
#: Each further rank is this much less likely to be tried than the one above it.
_RANK_DECAY = 0.6


@dataclass(frozen=True, eq=False)
class Visit:
    """One step of some runs: their states, and the `outcomes` of the rule's own actions there.

    A run `follows` if it came here by the rule's own action in the visit before.
    """

    states: States
    time: int
    outcomes: Outcomes
    follows: Flags


#: For each batch of runs, its visits in order.
Walks = list[list[Visit]]


def explore(
    dynamics: ModelDynamics,
    rule: ModelRule,
    states: float,
    chance: float,
    seed: tuple[int, ...],
    job: Job,
    starts: States | None = None,
) -> Walks:
    """Visit about so many states. With this `chance`, a step takes an action of a lower rank.

    Most runs begin at one of `starts`, if those are given, and the others at the model's start.
    Under a discount they begin again half as often as it says.
    """
    model = dynamics.model
    length = model.horizon or int(min(_STEPS, max(states / _FEWEST_RUNS, 20)))
    runs = max(math.ceil(states / length), _FEWEST_RUNS)
    size = min(dynamics.batch, math.ceil(runs / 2))
    restart = 0.0 if model.horizon or not model.discount else (1 - model.discount) / 2

    def begin(count: int, random: np.random.Generator) -> States:
        states = np.repeat(dynamics.start, count, axis=0)
        if starts is not None:
            moved = random.random(count) > _SHARE_FROM_START
            states[moved] = random.choice(starts, moved.sum())
        return states

    def walk(first: int) -> list[Visit]:
        random = np.random.default_rng((job.seed, *seed, first))
        count = min(size, runs - first)
        here = begin(count, random)
        follows = np.zeros(count, bool)
        time = 0
        visits: list[Visit] = []
        while len(visits) < length and not (visits and job.deadline.status):
            ranking = rule.rank(dynamics, here, time)
            visits.append(Visit(here, time, ranking.outcomes(), follows))
            ranks = random.geometric(1 - _RANK_DECAY, count) * (random.random(count) < chance)
            taken = ranking.outcomes(ranks) if chance else visits[-1].outcomes
            here = taken.targets.take(taken.draw(random.random(count)), axis=0)
            restarts = random.random(count) < restart
            if restarts.any():
                here[restarts] = begin(restarts.sum(), random)
            follows = (ranks == 0) & ~restarts
            time = next_time(dynamics, time)
        return visits

    return job.workers.map(walk, range(0, runs, size))


def is_drifting(walks: Walks) -> bool:
    """Whether the runs' rewards were still clearly falling when they ended."""
    early, late = (
        np.concatenate([_mean_rewards(visits, quarter) for visits in walks]) for quarter in (1, 3)
    )
    decline = Estimate.of(early - late)
    return bool(decline.mean > max(decline.error, _LEAST_DECLINE * np.abs(early).mean()))


def _mean_rewards(visits: list[Visit], quarter: int) -> Floats:
    part = visits[quarter * len(visits) // 4 :][: len(visits) // 4 + 1]
    return np.asarray(np.mean([visit.outcomes.rewards for visit in part], axis=0))


def last_states(walks: Walks) -> States:
    """Where the runs ended."""
    return np.vstack([visits[-1].states for visits in walks])


def sample_of(walks: Walks, most: float = math.inf, batch: int = 0) -> Sample:
    """About `most` of the visited states, evenly spread, by time and in parts of `batch`."""
    by_time: dict[int, list[States]] = {}
    for visit in (visit for visits in walks for visit in visits):
        by_time.setdefault(visit.time, []).append(visit.states)
    share = min(most / sum(len(part) for parts in by_time.values() for part in parts), 1.0)
    random = np.random.default_rng(0)
    sample = []
    for time, parts in by_time.items():
        states = np.vstack(parts)
        states = states[random.random(len(states)) < share]
        size = batch or len(states) + 1
        sample += [(states[at : at + size], time) for at in range(0, len(states), size)]
    return sample
