"""One exploring run: wherever a decision was close, how much better was one side of it?"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from adp.models.arrays import Floats, Ints
from adp.models.dynamics.process import Process
from adp.models.dynamics.process_kernel import blank_decision
from adp.processes.critic import Moments, moments
from adp.processes.exploration_kernel import (
    NOISE_ROWS,
    SPAN,
    ExplorationState,
    Notes,
    explore_steps,
    gather,
)
from adp.processes.kernel import Sample
from adp.processes.neighbours import nearest_queues
from adp.processes.rule import LEVELS, Additive, Ramps, ScoreRule
from adp.processes.walk import blank_sample, joined, part_of, resting_sample

#: The notes, and the steps, of one call of the kernel.
_NOTES = 100_000
#: The states kept for the critic, and the notes of each clock kept for the regression's matrix.
_SAMPLES = 2000
_NOTES_KEPT = 1500
#: The most states times queues for the critic, whose sums would take longer than the run.
_SAMPLED_LENGTHS = 48_000
#: The most weights of one regression, whose cost grows with their cube.
_WIDEST_BLOCK = 1000


class JumpGroup(NamedTuple):
    """Some of a clock's `jumps`, whose scores are fitted together in the ramps of some `queues`."""

    clock: int
    jumps: slice
    queues: Ints


@dataclass(frozen=True, eq=False)
class ExploringRun:
    """One exploring run to be made, from `queues`."""

    process: Process
    blocks: list[JumpGroup]
    rule: ScoreRule
    critic: Additive
    gain: float
    noise: Floats
    memory: float
    queues: Ints
    seed: tuple[int, ...]
    steps: int


@dataclass(frozen=True, eq=False)
class Exploration:
    """What an exploring run found.

    Attributes:
        queues: Where it ended.
        level: The mean total of the queues.
        spread: That of its `Notes`.
        moments: For the critic.
        grams, rights: By block, both sides of the regression's normal equations.
    """

    queues: Ints
    level: float
    spread: float
    moments: Moments
    grams: list[Floats]
    rights: list[Floats]


def blocks_of(process: Process) -> list[JumpGroup]:
    """The blocks of all clocks that leave something to decide."""
    blocks = []
    for clock, (start, end) in enumerate(itertools.pairwise(process.first_jumps.tolist())):
        if process.clocks[clock][0].is_controlled:
            queues = nearest_queues(process, (process.steps[start:end] != 0).any(axis=0))
            width = max(_WIDEST_BLOCK // Ramps(len(queues)).size, 2)
            firsts = range(start, end, width)
            blocks += [JumpGroup(clock, slice(at, min(at + width, end)), queues) for at in firsts]
    return blocks


def explore(probe: ExploringRun) -> Exploration:
    """Make the run, and sum what the critic and the regression need."""
    process = probe.process
    firsts = process.first_jumps
    queues = probe.queues.copy()
    notes = _blank_notes(probe)
    by_level = np.zeros((len(process.jumps), len(queues), LEVELS + 1))
    beyond = np.zeros(by_level.shape[:2])
    samples = []
    kept = []
    for steps, sample in _stretches(probe, queues, notes):
        samples.append(sample)
        gather(notes, steps, 1 - 1 / probe.memory, firsts, by_level, beyond)
        kept.append(_thin(notes, len(firsts) - 1, steps / probe.steps))
    sample = joined(samples)
    if not len(sample.spans):
        sample = resting_sample(process, queues)
    level = np.average(sample.states.sum(axis=1), weights=sample.spans)
    clocks, states, contrasts = map(np.concatenate, zip(*kept, strict=True))
    grams = []
    rights = []
    for clock, jumps, near in probe.blocks:
        ramps = Ramps(len(near))
        columns = slice(jumps.start - firsts[clock], jumps.stop - firsts[clock])
        own = contrasts[clocks == clock, columns]
        design = own[:, None, :] * ramps.at(states[clocks == clock][:, near])[:, :, None]
        design = design.reshape(len(own), ramps.size * own.shape[1])
        grams.append(design.T @ design)
        rights.append(ramps.sums(by_level[jumps, near], beyond[jumps, near]).ravel())
    sums = moments(process, sample)
    return Exploration(queues, float(level), float(notes.spread[0]), sums, grams, rights)


def _stretches(probe: ExploringRun, queues: Ints, notes: Notes) -> Iterator[tuple[int, Sample]]:
    """Move the `queues` on. After each stretch: its steps and a sample, with `notes` filled in."""
    process = probe.process
    size = len(process.jumps)
    holding = Additive.affine(np.zeros(1), -process.holding_costs[:, None])
    critic = probe.critic._replace(base=probe.critic.base + process.rewards)
    parts = zip(probe.rule.additive, critic, holding, strict=True)
    values = Additive(*(np.concatenate(arrays, -1) for arrays in parts))
    table = probe.rule.table(process)
    seed = np.random.SeedSequence(probe.seed).generate_state(1, np.uint64)[0]
    room = np.zeros(size), np.zeros(size), blank_decision(process.dynamics, 2)
    samples = min(_SAMPLES, _SAMPLED_LENGTHS // len(queues))
    done = 0
    while done < probe.steps:
        count = min(_NOTES, probe.steps - done)
        sample = blank_sample(process, -(-samples * count // probe.steps))
        current = values.at(queues[None])[0]
        explorer = ExplorationState(queues, current, values.steps, process.blocks(queues), *room)
        notes.made[0] = 0
        made = explore_steps(process.dynamics, table, explorer, seed, done, count, sample, notes)
        done += made
        yield made, part_of(sample, sample.spans > 0)
        if not explorer.decision.rates.any():
            return


def _blank_notes(probe: ExploringRun) -> Notes:
    process = probe.process
    noise = np.random.default_rng(probe.seed).standard_normal((NOISE_ROWS, len(process.jumps)))
    return Notes(
        noise=noise * probe.noise,
        gain=probe.gain,
        errors=np.empty(_NOTES),
        made=np.zeros(1, np.int64),
        at=np.empty(_NOTES, np.int64),
        clocks=np.empty(_NOTES, np.int64),
        states=np.empty((_NOTES, len(process.queues)), np.int64),
        contrasts=np.empty((_NOTES, np.diff(process.first_jumps).max())),
        terms=np.empty((_NOTES, 3)),
        spread=np.zeros(1),
    )


def _thin(notes: Notes, clocks: int, share: float) -> tuple[Ints, Ints, Floats]:
    """The clock, state and contrasts of a few notes of each clock, weighted to stand for all."""
    rows = []
    weights = []
    for clock in range(clocks):
        own = np.flatnonzero(notes.clocks[: notes.made[0]] == clock)
        rows.append(own[:: max(int(len(own) / max(_NOTES_KEPT * share, 1)), 1)])
        weights.append(np.sqrt(notes.terms[rows[-1], SPAN] * len(own) / max(len(rows[-1]), 1)))
    chosen = np.concatenate(rows)
    contrasts = notes.contrasts[chosen] * np.concatenate(weights)[:, None]
    return notes.clocks[chosen], notes.states[chosen], contrasts
