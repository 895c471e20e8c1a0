"""One exploring run: wherever a decision was close, how much better was one side of it?"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from adp.models.arrays import Floats, Ints
from adp.models.dynamics.process import Process
from adp.processes.critic import Moments, moments
from adp.processes.kernel import NOISE_ROWS, SPAN, Notes, Tally, gather
from adp.processes.rule import LEVELS, Additive, Ramps, Rule
from adp.processes.walk import Walk, blank_notes, blank_tally, joined

_NOTES = 100_000
_SAMPLES = 2000
_NOTES_KEPT = 1500
_WIDEST_BLOCK = 1000


@dataclass(frozen=True, eq=False)
class Probe:
    """One exploring run to be made, from `queues`."""

    process: Process
    rule: Rule
    critic: Additive
    gain: float
    noise: Floats
    horizon: float
    queues: Ints
    seed: tuple[int, ...]
    steps: int


@dataclass(frozen=True, eq=False)
class Probed:
    """What it found: `right`, by feature and jump, and the `grams` of the regression's blocks."""

    queues: Ints
    tally: Tally
    moments: Moments
    right: Floats
    grams: list[Floats]


def first_jumps(process: Process) -> Ints:
    """Where each clock's jumps start, and the last one's end."""
    return process.dynamics.first_jump[process.dynamics.first_event].astype(np.int64)


def blocks(process: Process) -> list[tuple[int, int, int]]:
    """The clock, first jump and end of each group of jumps whose scores are fitted together."""
    widest = max(_WIDEST_BLOCK // Ramps(len(process.queues)).size, 2)
    return [
        (clock, first, min(first + widest, end))
        for clock, (start, end) in enumerate(itertools.pairwise(first_jumps(process).tolist()))
        for first in range(start, end, widest)
    ]


def explore(probe: Probe) -> Probed:
    """Make the run, and sum what the critic and the regression need."""
    process, size = probe.process, len(probe.process.jumps)
    ramps, firsts = Ramps(len(process.queues)), first_jumps(process)
    walk = Walk(process, probe.rule, probe.critic, probe.seed, probe.queues)
    noise = np.random.default_rng(probe.seed).standard_normal((NOISE_ROWS, size)) * probe.noise
    notes, tally = blank_notes(process, noise, probe.gain, _NOTES), blank_tally(process)
    by_level = np.zeros((size, len(process.queues), LEVELS + 1))
    beyond, samples, kept = np.zeros(by_level.shape[:2]), [], []
    while walk.steps < probe.steps:
        notes.made[0], before = 0, walk.steps
        count = min(_NOTES, probe.steps - before)
        samples.append(walk.go(count, tally, -(-_SAMPLES * count // probe.steps), notes))
        gather(notes, walk.steps - before, 1 - 1 / probe.horizon, firsts, by_level, beyond)
        kept.append(_thinned(notes, len(firsts) - 1, (walk.steps - before) / probe.steps))
        if walk.has_stopped:
            break
    climbed = np.cumsum(ramps.steps, axis=0) - ramps.steps
    by_ramp = by_level @ climbed + beyond[:, :, None] * ramps.steps[-1]
    right = np.column_stack([by_level[:, 0].sum(axis=1), by_ramp.reshape(size, -1)]).T
    clocks, states, tilts = map(np.concatenate, zip(*kept, strict=True))
    grams = []
    for clock, first, end in blocks(process):
        own = tilts[clocks == clock, first - firsts[clock] : end - firsts[clock]]
        design = own[:, None, :] * ramps.at(states[clocks == clock])[:, :, None]
        design = design.reshape(len(own), ramps.size * (end - first))
        grams.append(design.T @ design)
    return Probed(walk.queues, tally, moments(process, joined(samples)), right, grams)


def _thinned(notes: Notes, clocks: int, share: float) -> tuple[Ints, Ints, Floats]:
    """The clock, state and tilts of a few notes of each clock, weighted to stand for them all."""
    rows, weights = [], []
    for clock in range(clocks):
        own = np.flatnonzero(notes.clocks[: notes.made[0]] == clock)
        rows.append(own[:: max(int(len(own) / max(_NOTES_KEPT * share, 1)), 1)])
        weights.append(np.sqrt(notes.terms[rows[-1], SPAN] * len(own) / max(len(rows[-1]), 1)))
    chosen = np.concatenate(rows)
    tilts = notes.tilts[chosen] * np.concatenate(weights)[:, None]
    return notes.clocks[chosen], notes.states[chosen], tilts
