"""The master LP of a polynomial basis, on a box of states or on sampled ones."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from adp.core.generation.oracle import Oracle
from adp.core.generation.tightening import BOX_WARNING, Problem, tighten
from adp.core.sampled_lp import TailOracle, fit_sample
from adp.errors import InputError
from adp.markets.methods.method import Method
from adp.markets.simulator.evaluation import TUNING
from adp.models.arrays import Floats, Ints
from adp.models.dynamics.process import Process
from adp.models.figures import count
from adp.models.programs.master import master_lp
from adp.models.programs.sampled import sampled_lp
from adp.processes.basis import Basis
from adp.processes.box import Box, box_size, most_states
from adp.processes.evaluation import pilot
from adp.processes.features import Feature
from adp.processes.kernel import Sample
from adp.processes.oracles import ExhaustiveOracle, GradientOracle, SampledGreedy
from adp.processes.rule import Rule
from adp.processes.walk import joined, part_of
from adp.runtime import clock
from adp.runtime.job import Job
from adp.runtime.progress import Step, steps_from_table, steps_table

#: States times features and jumps, for the exhaustive oracle by default and on request.
_QUICK_WORK, _MOST_WORK = 4e6, 6e7
_SAMPLES, _MOST_ENTRIES = 2000, 2e7
_TAIL, _PASSES = 0.8, 2
_PILOT_STEPS = 1e6
_WEIGHTS_BOX = 1e4
_LEAST_LIMIT, _LAG = 4, 300


@dataclass(frozen=True, eq=False)
class Fit:
    """One LP's greedy rule. Its `bound`, infinite if there is none, is for queues up to `caps`."""

    name: str
    rule: Rule
    status: str
    history: tuple[Step, ...]
    bound: float = math.inf
    caps: Ints | None = None
    warning: str | None = None


def fit_basis(
    process: Process, method: Method, own: Sequence[Feature], start: Rule, job: Job
) -> list[Fit]:
    """The fits that `method` asks for. The states that `start` visits set the box."""
    sample = _visited(process, start, 0, job)
    basis = Basis(process, method.degree or 2, own, process.caps)
    work = basis.size + len(process.jumps)
    if not (process.is_finite and box_size(process.caps) * work <= _QUICK_WORK):
        highest = np.quantile(sample.states, 0.995, axis=0) * 1.25
        least = _LEAST_LIMIT * np.maximum(process.windows[0], process.steps).max(axis=0).clip(1)
        basis.limits = np.minimum(np.maximum(highest.astype(np.int64), least), process.caps)
    pace = np.average(sample.flows.sum(axis=1), weights=sample.spans) or 1.0
    spread = np.random.default_rng(0).integers(0, basis.limits + 1, (100, len(basis.limits)))
    sizes = np.abs(basis.changes(np.vstack([sample.states[:200], spread]))).max(axis=1).mean(axis=0)
    basis.scales = pace * np.where(sizes > 0, sizes, 1.0)
    unit = float(np.abs(sample.rewards).mean()) or 1.0
    is_small = box_size(basis.limits) * work <= _QUICK_WORK
    on_box = method.states == "box" or method.oracle != "auto"
    fits = []
    if on_box or (method.states == "auto" and is_small):
        exhaustive = method.oracle == "exhaustive" or (method.oracle == "auto" and is_small)
        fits.append(_on_box(basis, exhaustive, unit, sample, job.share(1 if on_box else 0.5)))
    for number in range(0 if on_box else _PASSES):
        if fits and job.deadline.status:
            break
        fits.append(_on_sample(basis, unit, sample, number, job.share(1 / (_PASSES - number))))
        # Far out, an unstable policy's states would swamp those that matter.
        fresh = _visited(process, fits[-1].rule, 1 + number, job)
        near = np.asarray((fresh.states <= 2 * basis.limits).all(axis=1))
        sample = joined([sample, part_of(fresh, near)])
    return fits


def _visited(process: Process, rule: Rule, number: int, job: Job) -> Sample:
    steps = max(_PILOT_STEPS * min(job.effort, 1), 1e5)
    return pilot(process, rule, (job.seed, TUNING, 100 + number), steps)[0]


def _on_box(basis: Basis, exhaustive: bool, unit: float, sample: Sample, job: Job) -> Fit:
    process, states = basis.process, box_size(basis.limits)
    capped = process.capped(basis.limits)
    oracle: Oracle = GradientOracle(basis, capped, unit, job.seed)
    if exhaustive:
        if states * basis.size > _MOST_WORK or states > most_states(process):
            raise InputError(
                f"{process.name}: a box of {count(states)} states is too large to search with "
                f"{basis.size} features. Give --queue-cap, or leave out --oracle exhaustive."
            )
        box = Box(capped, basis.limits)
        oracle = ExhaustiveOracle(box, basis.at(box.states), unit)
    name = f"degree {basis.degree}, on a box"
    job.progress.say(f"Fitting {name} of {count(states)} states")
    tolerance = 1e-6 if exhaustive else 1e-3
    problem = Problem(name, lambda: master_lp(basis.size), oracle, 0.0, unit, exhaustive, tolerance)
    found = tighten(problem, basis.size, job)
    rule = basis.rule(found.weights * unit, sample.states[:_SAMPLES])
    warning = BOX_WARNING if found.box_binds else None
    return Fit(name, rule, found.status, found.history, found.bound, basis.limits, warning)


def _on_sample(basis: Basis, unit: float, sample: Sample, number: int, job: Job) -> Fit:
    process, name = basis.process, f"degree {basis.degree}, on sampled states, pass {number + 1}"
    job.progress.say(f"Fitting {name}")
    size = int(min(_SAMPLES, _MOST_ENTRIES / (basis.size * len(process.jumps))))
    random = np.random.default_rng((job.seed, number))
    chosen = random.choice(len(sample.spans), size, p=sample.spans / sample.spans.sum())
    states = sample.states[chosen]

    def restored(entry: dict[str, Any]) -> tuple[Floats, tuple[Step, ...], str]:
        history = tuple(steps_from_table(entry["history"]))
        return entry["weights"].reshape(basis.size), history, "converged"

    if (saved := job.checkpoint.read(name, restored)) is None:
        changes = basis.changes(states)
        # The weights that evaluate the policy which visited these states are the start.
        drifts = np.einsum("nj,njf->nf", sample.flows[chosen], changes)
        tests = basis.at(states) - _LAG * sample.spans.mean() * drifts
        tests -= tests.mean(axis=0)
        start = np.linalg.lstsq(tests.T @ drifts, -sample.rewards[chosen] @ tests / unit, 1e-10)[0]
        oracle = TailOracle(SampledGreedy(process, states, changes, unit), _TAIL, unit)
        with clock.paused():
            model = sampled_lp(basis.size, box=_WEIGHTS_BOX)
        fit = fit_sample(model, oracle, start.clip(-_WEIGHTS_BOX, _WEIGHTS_BOX), job)
        saved = fit.weights, fit.history, fit.status
        if fit.status == "converged":
            job.checkpoint.put(name, {"weights": fit.weights, "history": steps_table(fit.history)})
    return Fit(name, basis.rule(saved[0] * unit, states), saved[2], saved[1])
