"""The master LP of a polynomial basis, on a box of states or on sampled ones."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from adp.core.evaluation import TUNING
from adp.core.generation.oracle import Oracle
from adp.core.generation.tightening import BOX_WARNING, MasterProblem, tighten
from adp.core.method import Attempt, Request
from adp.core.sampled_lp import SampleFit, TailOracle, fit_passes, fit_sample
from adp.errors import InputError
from adp.models.arrays import Floats
from adp.models.dynamics.process import Process
from adp.models.figures import count
from adp.models.programs.master import master_lp
from adp.models.programs.sampled import sampled_lp
from adp.processes.basis import ProcessBasis
from adp.processes.box import ProcessBox, box_size, most_states
from adp.processes.critic import LAG
from adp.processes.kernel import Sample
from adp.processes.oracles import ExhaustiveProcessOracle, GradientProcessOracle, SampledGreedy
from adp.processes.policy import ProcessPolicy
from adp.processes.proof import Proof
from adp.processes.rule import ScoreRule
from adp.processes.walk import ProcessRun, discounted_sample, joined, part_of, replicate, wire
from adp.runtime import clock
from adp.runtime.job import Job
from adp.runtime.progress import steps_from_table, steps_table

#: States times features and jumps, for the exhaustive oracle by default and on request.
_QUICK_WORK = 4e6
_MOST_WORK = 6e7
#: The steps of a run that samples states, and how many it keeps.
_PILOT_STEPS = 1e6
_VISITS = 15_000
#: Under a discount: the most runs from the start, and the steps beyond which one long run serves.
_MOST_EPISODES = 500
_LONGEST_EPISODE = 5000
#: The most states in the sampled LP, and states times features times jumps.
_SAMPLES = 2000
_MOST_ENTRIES = 2e7
#: The LP minimises the mean T of this worst share of the states. A third pass seldom gains.
_TAIL = 0.8
_PASSES = 2
#: The limit on the sampled LP's weights, whose features are scaled to about 1.
_WEIGHTS_BOX = 1e4
#: A box reaches at least this many jumps past the start.
_LEAST_LIMIT = 4


def fit_basis(process: Process, request: Request, start: ScoreRule, job: Job) -> list[Attempt]:
    """The fits that are asked for. The states that the rule `start` visits set the box."""
    sample = _visited(process, start, 0, job)
    basis = ProcessBasis(process, request.degree or 2, request.features, process.tops)
    work = basis.size + len(process.jumps)
    if not (process.is_finite and box_size(process.tops) * work <= _QUICK_WORK):
        highest = np.quantile(sample.states, 0.995, axis=0) * 1.25
        least = _LEAST_LIMIT * np.maximum(process.windows[0], process.steps).max(axis=0).clip(1)
        basis.limits = np.minimum(
            np.maximum(highest.astype(np.int64), least + process.start), process.tops
        )
    pace = np.average(sample.flows.sum(axis=1), weights=sample.spans) or 1.0
    spread = np.random.default_rng(0).integers(0, basis.limits + 1, (100, len(basis.limits)))
    sizes = np.abs(basis.changes(np.vstack([sample.states[:200], spread]))).max(axis=1).mean(axis=0)
    basis.scales = pace * np.where(sizes > 0, sizes, 1.0)
    unit = float(np.abs(sample.rewards).mean()) or 1.0
    is_small = box_size(basis.limits) * work <= _QUICK_WORK
    on_box = request.states == "box" or request.oracle != "auto"
    fits = []
    if on_box or (request.states == "auto" and is_small):
        exhaustive = request.oracle == "exhaustive" or (request.oracle == "auto" and is_small)
        fits.append(_on_box(basis, exhaustive, unit, sample, job.share(1 if on_box else 0.5)))
    if on_box or (fits and job.deadline.status):
        return fits
    return fits + _on_samples(basis, unit, sample, job)


def _visited(process: Process, rule: ScoreRule, number: int, job: Job) -> Sample:
    """States that a rule visits: in the long run, or under a discount soon after the start."""
    steps = int(max(_PILOT_STEPS * min(job.effort, 1), 1e5))
    run = ProcessRun(process, wire(process, rule), None, (job.seed, TUNING, 100 + number), steps)
    if process.discount:
        first = discounted_sample(replace(run, steps=_LONGEST_EPISODE), 1)
        pace = np.average(first.flows.sum(axis=1), weights=first.spans)
        length = 5 * math.ceil(1 + pace / process.criterion.restart_rate)
        if length < _LONGEST_EPISODE:
            runs = min(2 * _VISITS // length, _MOST_EPISODES)
            return discounted_sample(replace(run, steps=runs * length), runs)
    return replicate(replace(run, samples=min(_VISITS, steps // 20))).sample


def _on_box(
    basis: ProcessBasis, exhaustive: bool, unit: float, sample: Sample, job: Job
) -> Attempt:
    process = basis.process
    states = box_size(basis.limits)
    capped = process.capped(basis.limits)
    oracle: Oracle = GradientProcessOracle(basis, capped, unit, job.seed)
    content = basis.fingerprint(sample.states, unit)
    if exhaustive:
        if states * basis.size > _MOST_WORK or states > most_states(process):
            raise InputError(
                f"{process.name}: a box of {count(states)} states is too large to search with "
                f"{basis.size} features. Give --queue-cap, or leave out --oracle exhaustive."
            )
        box = ProcessBox(capped, basis.limits)
        content = basis.fingerprint(box.states, unit)
        oracle = ExhaustiveProcessOracle(
            box, basis.at(box.states), unit, process.criterion.restart_rate
        )
    name = f"degree {basis.degree}, on a box"
    job.progress.say(f"Fitting {name} of {count(states)} states")
    tolerance = 1e-6 if exhaustive else 1e-3
    total = unit * process.criterion.duration
    # Earlier checkpoints hold weights under `name`, in scales that they do not record.
    problem = MasterProblem(
        f"scaled {name}",
        lambda: master_lp(basis.size),
        oracle,
        0.0,
        total,
        exhaustive,
        tolerance,
        content=content,
    )
    found = tighten(problem, basis.size, job)
    policy = ProcessPolicy(
        process, basis.rule(found.weights * unit, sample.states[:_SAMPLES]), name
    )
    warnings = (BOX_WARNING,) if found.box_binds else ()
    fit = Attempt(name, found.status, found.bound, policy, None, found.history, warnings)
    if math.isinf(found.bound) or (basis.limits == process.tops).all():
        return replace(fit, details=Proof(states))
    return replace(fit, bound=math.inf, details=Proof(states, found.bound, basis.limits))


def _on_samples(basis: ProcessBasis, unit: float, first: Sample, job: Job) -> list[Attempt]:
    """Fit on the states of the rule so far, then on those of the fit's own greedy rule too."""
    process = basis.process
    attempts: list[Attempt] = []

    def sample(weights: Floats, number: int) -> Sample:
        if not number:
            return first
        # Far out, an unstable policy's states would swamp those that matter.
        fresh = _visited(process, attempts[-1].policy.rule, number, job)
        return part_of(fresh, np.asarray((fresh.states <= 2 * basis.limits).all(axis=1)))

    def fit(samples: Sequence[Sample], weights: Floats, number: int) -> SampleFit:
        name = f"degree {basis.degree}, on sampled states, pass {number + 1}"
        job.progress.say(f"Fitting {name}")
        drawn = _draw(basis, joined(samples), (job.seed, number))
        found = _fit_sample(basis, unit, drawn, name, job.share(1 / (_PASSES - number)))
        policy = ProcessPolicy(process, basis.rule(found.weights * unit, drawn.states), name)
        attempts.append(Attempt(name, found.status, policy=policy, history=found.history))
        return found

    for _ in fit_passes(np.zeros(basis.size), _PASSES, sample, fit, job):
        pass
    return attempts


def _draw(basis: ProcessBasis, sample: Sample, seed: tuple[int, int]) -> Sample:
    """As many states as the LP can take, each with a chance in proportion to its time."""
    size = int(min(_SAMPLES, _MOST_ENTRIES / (basis.size * len(basis.process.jumps))))
    chances = sample.spans / sample.spans.sum()
    return part_of(sample, np.random.default_rng(seed).choice(len(chances), size, p=chances))


def _fit_sample(basis: ProcessBasis, unit: float, sample: Sample, name: str, job: Job) -> SampleFit:
    def restore(entry: dict[str, Any]) -> SampleFit:
        history = tuple(steps_from_table(entry["history"]))
        return SampleFit("converged", entry["weights"].reshape(basis.size), history)

    key = f"{name}, {basis.fingerprint(sample.states, unit)}"
    if (saved := job.checkpoint.read(key, restore)) is not None:
        return saved
    changes = basis.changes(sample.states)
    restarts = basis.restarts(sample.states)
    # The weights that evaluate the policy which visited these states are the start.
    drifts = np.einsum("nj,njf->nf", sample.flows, changes) + restarts
    tests = basis.at(sample.states) - LAG * sample.spans.mean() * drifts
    tests -= tests.mean(axis=0)
    start = np.linalg.lstsq(tests.T @ drifts, -sample.rewards @ tests / unit, 1e-10)[0]
    greedy = SampledGreedy(basis.process, sample.states, changes, restarts, unit)
    with clock.paused():
        model = sampled_lp(basis.size, box=_WEIGHTS_BOX)
    start = start.clip(-_WEIGHTS_BOX, _WEIGHTS_BOX)
    fit = fit_sample(model, TailOracle(greedy, _TAIL, unit), start, job)
    duration = basis.process.criterion.duration
    history = tuple(
        replace(step, master_value=duration * step.master_value) for step in fit.history
    )
    if fit.status == "converged":
        job.checkpoint.put(key, {"weights": fit.weights, "history": steps_table(history)})
    return replace(fit, history=history)
