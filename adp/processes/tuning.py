"""Approximate policy iteration on a rule's scores, with small steps.

Each pass explores around the rule, and so measures the error of its scores where decisions are
close. A regression of that on the ramps gives a correction: a natural policy gradient. The step is
held to a share of the noise. From stage to stage the noise falls and the horizon lengthens.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from adp.models.arrays import Floats
from adp.models.dynamics.process import Process
from adp.processes.critic import Moments, fit_critic, moments, quadratic_scores
from adp.processes.evaluation import pilot
from adp.processes.exploration import Probe, Probed, blocks, explore, first_jumps
from adp.processes.kernel import SPREAD, TIME, Sample
from adp.processes.load import marginal_values
from adp.processes.rule import Additive, Ramps, Rule
from adp.runtime.job import Job
from adp.simulation.evaluation import TUNING


@dataclass(frozen=True)
class Stage:
    """`noise` is a share of a clock's usual gain. Later steps count for `horizon` steps or so."""

    noise: float
    horizon: float
    share: float


STAGES = (
    Stage(0.07, 15, 0.1),
    Stage(0.05, 50, 0.2),
    Stage(0.035, 120, 0.3),
    Stage(0.025, 200, 0.4),
)

#: A fixed number of runs side by side, so that the result does not depend on the workers.
_STREAMS = 2
_STEP, _RIDGE = 0.1, 0.1
_CRITIC_MEMORY, _GRAM_MEMORY = 0.9, 0.85
_STEPS_A_WEIGHT, _LEAST_STEPS, _MOST_WORK = 3e5, 3e6, 3e9
_MOST_PASSES, _LEAST_STEPS_A_PROBE = 30, 30_000
_PILOT_STEPS = 1.5e6
#: What serving gains over idling in a rule that never idles, in units of a clock's usual gain.
_EAGERNESS = 1e5


def has_decisions(process: Process) -> bool:
    """Whether the controller has any say."""
    return any(event.chosen or not event.is_forced for event in process.events)


def tuning_steps(process: Process, effort: float) -> float:
    """How many steps all the stages make together."""
    free = sum(event.chosen or not event.is_forced for event, _ in process.jumps)
    wanted = _STEPS_A_WEIGHT * free * Ramps(len(process.queues)).size
    wanted *= min(1, free * len(process.queues) / 36)
    return effort * min(max(wanted, _LEAST_STEPS), _MOST_WORK / len(process.jumps))


def max_pressure(process: Process) -> Rule:
    """The greedy rule of −Σ q² and the marginal values, which is stable if a scheduling rule is."""
    pace = np.mean([event.top_rate for event in process.events])
    cost = (
        float(np.abs(process.holding_costs).mean()) or 0.01 * np.abs(process.rewards).max() * pace
    )
    square = -np.eye(len(process.queues)) * (cost or 1.0) / pace
    return Rule(quadratic_scores(process, marginal_values(process), square))


def improvements(process: Process, rule: Rule, job: Job) -> Iterator[list[Rule]]:
    """Ever more cautious steps of policy iteration from a rule, without idling and with."""
    sample, _, critic = pilot(process, rule, (job.seed, TUNING, 0), _pilot_steps(job))
    units = _noise_units(process, sample, critic)
    own = _noise_units(process, sample, rule.additive).mean()
    simple = [all(not (e.per or e.curve) for e in clock) for clock in process.clocks]
    serves = np.repeat(simple, np.diff(first_jumps(process))) & process.windows[0].any(axis=1)
    serves &= [event.resource is not None for event, _ in process.jumps]
    eager = Additive.affine(_EAGERNESS * units * serves, 0 * process.steps.T)
    for caution in (0.0, 0.03, 0.3):
        mixed = Rule(critic).plus(rule.additive, caution * units.mean() / own)
        yield [mixed.plus(eager), mixed] if serves.any() else [mixed]


def tune(process: Process, rule: Rule, number: int, job: Job) -> Rule:
    """The mean of the rules in the second half of stage `number`, or in its last sound passes."""
    stage, seed = STAGES[number], (job.seed, TUNING, 1 + number)
    steps = stage.share * tuning_steps(process, job.effort) / _STREAMS
    # A pass has regressions to solve, which should not take longer than its runs.
    least = max(_LEAST_STEPS_A_PROBE, 2 * len(process.queues) ** 3)
    passes = int(np.clip(steps / least, 2, _MOST_PASSES))
    sample, gain, critic = pilot(process, rule, seed, min(_pilot_steps(job), steps))
    noise, sums = stage.noise * _noise_units(process, sample, critic), moments(process, sample)
    totals = sample.states.sum(axis=1)
    usual = sample.states[np.argsort(totals, kind="stable")[len(totals) // 2]]
    level, queues, rules = usual.sum(), [usual] * _STREAMS, [rule]
    grams: list[Floats] = []
    for done in range(passes):
        if job.deadline.status:
            break
        probe = Probe(process, rules[-1], critic, gain, noise, stage.horizon, queues[0], (), 0)
        probes = [
            replace(probe, queues=own, seed=(*seed, done, n), steps=math.ceil(steps / passes))
            for n, own in enumerate(queues)
        ]
        found = job.workers.map(explore, probes)
        if any(
            not 0 <= run.tally.queues.sum() < (6 * level + 20) * run.tally.sums[TIME]
            for run in found
        ):
            # The queues ran away or came to rest: go back, and on with less noise.
            rules, noise = rules[: max(len(rules) - 2, 1)], noise / 2
            queues = [usual] * _STREAMS
            continue
        queues, sums = [run.queues for run in found], _pooled(sums, found)
        gain, critic = fit_critic(process, sums)
        fresh = [np.sum(own, axis=0) for own in zip(*(run.grams for run in found), strict=True)]
        pairs = zip(grams or fresh, fresh, strict=True)
        grams = [_GRAM_MEMORY * old + (1 - _GRAM_MEMORY) * new for old, new in pairs]
        rules.append(rules[-1].plus(_correction(process, found, grams)))
    last = [own.additive for own in rules[len(rules) // 2 :]]
    means = (np.mean(arrays, axis=0) for arrays in zip(*last, strict=True))
    return replace(rule, additive=Additive(*means))


def _pilot_steps(job: Job) -> float:
    return max(_PILOT_STEPS * min(job.effort, 1), 1e5)


def _pooled(sums: Moments, found: Sequence[Probed]) -> Moments:
    for at, run in enumerate(found):
        sums = run.moments.after(sums, 1.0 if at else _CRITIC_MEMORY)
    return sums


def _noise_units(process: Process, sample: Sample, scores: Additive) -> Floats:
    """By jump: the change of its score that would move its clock's gain by its usual size."""
    worths = np.abs(scores.at(sample.states) + process.rewards) * sample.flows
    rates = np.zeros(len(process.jumps))
    gains = np.zeros(len(process.jumps))
    for first, end in pairwise(first_jumps(process)):
        running = max(sample.flows[:, first:end].any(axis=1).sum(), 1)
        gains[first:end] = worths[:, first:end].sum() / running
        rates[first:end] = sample.flows[:, first:end].sum() / running
    fixed = np.array([0 if event.per else event.rate for event, _ in process.jumps])
    units = gains / np.where(fixed > 0, fixed, rates).clip(1e-300)
    return np.where(units > 0, units, units.max() or 1.0)


def _correction(process: Process, found: Sequence[Probed], grams: Sequence[Floats]) -> Additive:
    """The regression's answer, shortened until it moves close decisions less than the noise did."""
    ramps, right = Ramps(len(process.queues)), np.sum([run.right for run in found], axis=0)
    weights, size = np.zeros_like(right), 0.0
    for (_, first, end), gram in zip(blocks(process), grams, strict=True):
        if not (diagonal := np.diag(gram)).any():
            continue
        # A ramp that is seldom climbed is held back by its jump's constant.
        ridge = _RIDGE * (diagonal + 0.1 * np.tile(diagonal[: end - first], ramps.size))
        matrix = gram + np.diag(ridge + 1e-12 * diagonal.max())
        step = np.linalg.solve(matrix, right[:, first:end].ravel())
        weights[:, first:end], size = step.reshape(ramps.size, -1), size + float(step @ gram @ step)
    spread = sum(run.tally.sums[SPREAD] for run in found)
    return ramps.additive(
        weights * min(1.0, _STEP * math.sqrt(spread / size)) if size > 0 else 0 * weights
    )
