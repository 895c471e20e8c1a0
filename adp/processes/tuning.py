"""Approximate policy iteration on a rule's scores, with small steps.

Each pass explores around the rule, and so measures the error of its scores where decisions are
close. A regression of that on the ramps gives a correction: a natural policy gradient. The step is
held to a share of the noise. From stage to stage the noise falls and later steps count for longer.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from adp.core.evaluation import TUNING
from adp.models.arrays import Flags, Floats
from adp.models.dynamics.process import Process
from adp.processes.critic import Moments, fit_critic, moments, quadratic_scores
from adp.processes.evaluation import pilot
from adp.processes.exploration import Exploration, ExploringRun, JumpGroup, blocks_of, explore
from adp.processes.kernel import Sample
from adp.processes.load import marginal_values
from adp.processes.rule import Additive, Ramps, ScoreRule, usual_levels
from adp.runtime.job import Job


@dataclass(frozen=True)
class Stage:
    """`noise` is a share of a clock's usual gain. Later steps count for `memory` steps or so."""

    noise: float
    memory: float
    share: float


STAGES = (
    Stage(0.025, 50, 0.1),
    Stage(0.02, 100, 0.2),
    Stage(0.016, 150, 0.3),
    Stage(0.012, 200, 0.4),
)

#: A fixed number of runs side by side, so that the result does not depend on the workers.
_STREAMS = 2
#: A pass moves close decisions by at most this share of what the noise does.
_STEP = 0.2
#: The ridge on the ramps of the queues near a clock, and of the others, which matter far less.
_NEAR_RIDGE = 0.1
_FAR_RIDGE = 3.0
#: The weight of earlier passes in the critic's sums, and in the regression's matrix.
_CRITIC_MEMORY = 0.9
_GRAM_MEMORY = 0.85
#: The steps of all stages: for each weight, at the least, and times the jumps at the most, which
#: takes about a minute.
_STEPS_A_WEIGHT = 2e5
_LEAST_STEPS = 3e6
_MOST_WORK = 2e9
#: The passes of a stage, and the fewest steps of one run: in all, and for each pair of queues.
_MOST_PASSES = 30
_LEAST_STEPS_A_PROBE = 30_000
_STEPS_A_PAIR = 60
#: A pass is dropped if its queues are this many times their usual length.
_RUNAWAY = 6
#: The steps from which a stage's first critic is fitted.
_PILOT_STEPS = 1.5e6
#: The weight of the rule itself beside its fitted bias, in a step of policy iteration.
_CAUTIONS = (0.0, 0.5, 2.0)
#: Between events that follow each other in a usual rule, as a share of their usual gain.
_GAP = 0.03
#: What serving gains over idling in a rule that never idles, in units of a clock's usual gain.
_EAGERNESS = 1e5


def is_tunable(process: Process) -> bool:
    """Whether the controller has any say, and the scores have few enough weights."""
    has_decisions = any(event.is_controlled for event in process.events)
    return has_decisions and usual_levels(process) > 0


def tuning_steps(process: Process, effort: float) -> float:
    """How many steps all the stages make together."""
    free = sum(event.is_controlled for event, _ in process.jumps)
    wanted = _STEPS_A_WEIGHT * free * Ramps(len(process.queues)).size
    wanted *= min(1, free * len(process.queues) / 36)
    return effort * min(max(wanted, _LEAST_STEPS), _MOST_WORK / len(process.jumps))


def max_pressure(process: Process) -> ScoreRule:
    """The greedy rule of −Σ q² and the marginal values, which is stable if a scheduling rule is."""
    pace = np.mean([event.top_rate for event in process.events])
    cost = (
        float(np.abs(process.holding_costs).mean()) or 0.01 * np.abs(process.rewards).max() * pace
    )
    square = -np.eye(len(process.queues)) * (cost or 1.0) / pace
    return ScoreRule(quadratic_scores(process, marginal_values(process), square))


def improvements(process: Process, rule: ScoreRule, job: Job) -> Iterator[list[ScoreRule]]:
    """Starts for the tuning: ever more cautious steps of policy iteration from a usual rule.

    The first of each list keeps the rule's order of service, and never lets a resource idle.
    """
    sample, _, critic = pilot(process, rule, (job.seed, TUNING, 0), _pilot_steps(job))
    units = _noise_units(process, sample, critic)
    own = _noise_units(process, sample, rule.additive).mean()
    simple = [all(not (e.per or e.curve) for e in clock) for clock in process.clocks]
    serves = np.repeat(simple, np.diff(process.first_jumps)) & process.windows[0].any(axis=1)
    serves &= [event.resource is not None for event, _ in process.jumps]
    eager = Additive.affine(_EAGERNESS * units * serves, 0 * process.steps.T)
    ordered = _in_order(process, rule.additive, sample, units)
    for caution in _CAUTIONS:
        mixed = ScoreRule(critic).plus(rule.additive, caution * units.mean() / own)
        # On a long line the bias's greedy order is far worse than the usual rule's, so that stays.
        kept = (np.where(serves, a, b) for a, b in zip(ordered, mixed.additive, strict=True))
        yield [ScoreRule(Additive(*kept)).plus(eager), mixed] if serves.any() else [mixed]


def _in_order(process: Process, scores: Additive, sample: Sample, units: Floats) -> Additive:
    """Scores that keep each clock's order of events, with gaps that the noise can bridge."""
    rates = np.array([event.rate for event, _ in process.jumps])
    gains = (scores.at(sample.states) + process.rewards) * rates
    factors = np.ones(len(rates))
    for first, end in pairwise(process.first_jumps):
        gap = np.diff(np.sort(gains[:, first:end]), axis=1).sum(axis=1).mean() / max(
            end - first - 1, 1
        )
        factors[first:end] = _GAP * (units * rates)[first:end].max() / gap if gap > 0 else 1.0
    return Additive(
        (scores.base + process.rewards) * factors - process.rewards, scores.steps * factors
    )


def tune(process: Process, rule: ScoreRule, number: int, job: Job) -> ScoreRule:
    """The mean of the rules in the second half of stage `number`, or in its last sound passes."""
    stage = STAGES[number]
    seed = (job.seed, TUNING, 1 + number)
    blocks = blocks_of(process)
    steps = stage.share * tuning_steps(process, job.effort) / _STREAMS
    # A pass has regressions to solve, which should not take longer than its runs.
    least = max(_LEAST_STEPS_A_PROBE, _STEPS_A_PAIR * len(process.queues) ** 2)
    passes = int(np.clip(steps / least, 2, _MOST_PASSES))
    sample, gain, critic = pilot(process, rule, seed, min(_pilot_steps(job), steps))
    noise = stage.noise * _noise_units(process, sample, critic)
    sums = moments(process, sample)
    totals = sample.states.sum(axis=1)
    usual = sample.states[np.argsort(totals, kind="stable")[len(totals) // 2]]
    queues = [usual] * _STREAMS
    rules = [rule]
    grams: list[Floats] = []
    each = math.ceil(steps / passes)
    for done in range(passes):
        if job.deadline.status:
            break
        shared = process, blocks, rules[-1], critic, gain, noise, stage.memory
        probes = [
            ExploringRun(*shared, own, (*seed, done, n), each) for n, own in enumerate(queues)
        ]
        found = job.workers.map(explore, probes)
        if not all(run.level < _RUNAWAY * (usual.sum() + 3) for run in found):
            # The queues ran away: go back, and on with less noise.
            del rules[max(len(rules) - 2, 1) :]
            noise = noise / 2
            queues = [usual] * _STREAMS
            continue
        queues = [run.queues for run in found]
        sums = _pool(sums, found)
        gain, critic = fit_critic(process, sums)
        fresh = [np.sum(own, axis=0) for own in zip(*(run.grams for run in found), strict=True)]
        pairs = zip(grams or fresh, fresh, strict=True)
        grams = [_GRAM_MEMORY * old + (1 - _GRAM_MEMORY) * new for old, new in pairs]
        rules.append(rules[-1].plus(_correction(process, blocks, found, grams)))
    last = [own.additive for own in rules[len(rules) // 2 :]]
    means = (np.mean(arrays, axis=0) for arrays in zip(*last, strict=True))
    return replace(rule, additive=Additive(*means))


def _pilot_steps(job: Job) -> float:
    return max(_PILOT_STEPS * min(job.effort, 1), 1e5)


def _pool(sums: Moments, found: Sequence[Exploration]) -> Moments:
    for at, run in enumerate(found):
        sums = run.moments.after(sums, 1.0 if at else _CRITIC_MEMORY)
    return sums


def _noise_units(process: Process, sample: Sample, scores: Additive) -> Floats:
    """By jump: the change of its score that would move its clock's gain by its usual size."""
    worths = np.abs(scores.at(sample.states) + process.rewards) * sample.flows
    rates = np.zeros(len(process.jumps))
    gains = np.zeros(len(process.jumps))
    for first, end in pairwise(process.first_jumps):
        running = max(sample.flows[:, first:end].any(axis=1).sum(), 1)
        gains[first:end] = worths[:, first:end].sum() / running
        rates[first:end] = sample.flows[:, first:end].sum() / running
    fixed = np.array([0 if event.per else event.rate for event, _ in process.jumps])
    units = gains / np.where(fixed > 0, fixed, rates).clip(1e-300)
    return np.where(units > 0, units, units.max() or 1.0)


def _near(process: Process, clock: int) -> Flags:
    """By queue: whether the clock changes it, or it shares a clock with a queue so changed."""
    starts = process.first_jumps[:-1]
    changed = np.logical_or.reduceat(process.steps != 0, starts)[clock]
    served = np.logical_or.reduceat(process.windows[0] > 0, starts)
    return np.asarray(changed | served[(served & changed).any(axis=1)].any(axis=0))


def _correction(
    process: Process,
    blocks: Sequence[JumpGroup],
    found: Sequence[Exploration],
    grams: Sequence[Floats],
) -> Additive:
    """The regression's answer, shortened until it moves close decisions less than the noise did."""
    correction = Additive.zero(process)
    size = 0.0
    for at, ((clock, jumps, queues), gram) in enumerate(zip(blocks, grams, strict=True)):
        if not (diagonal := np.diag(gram)).any():
            continue
        ramps = Ramps(len(queues))
        width = jumps.stop - jumps.start
        # A ramp that is seldom climbed is held back by its jump's constant.
        ridge = diagonal + 0.1 * np.tile(diagonal[:width], ramps.size)
        by_queue = np.where(_near(process, clock)[queues], _NEAR_RIDGE, _FAR_RIDGE)
        by_ramp = np.append(_NEAR_RIDGE, np.repeat(by_queue, len(ramps.KNOTS) - 1))
        matrix = gram + np.diag(ridge * np.repeat(by_ramp, width) + 1e-12 * diagonal.max())
        weights = np.linalg.solve(matrix, np.sum([run.rights[at] for run in found], axis=0))
        size += float(weights @ gram @ weights)
        own = ramps.additive(weights.reshape(ramps.size, width))
        correction.base[jumps] = own.base
        correction.steps[queues, :, jumps] = own.steps
    spread = sum(run.spread for run in found)
    factor = min(1.0, _STEP * math.sqrt(spread / size)) if size > 0 else 0.0
    return Additive.zero(process).plus(correction, factor)
