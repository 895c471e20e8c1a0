"""The smoothed master LP of `core/sampled_lp.py`, on a model's sampled states."""

from __future__ import annotations

import numpy as np

from adp.core.sampled_lp import fit_rows
from adp.mdp.model.basis import Bias, Sample
from adp.mdp.model.dynamics import ModelDynamics
from adp.mdp.model.least_squares import linear_parts
from adp.mdp.model.transitions import States
from adp.runtime.job import Job

#: Between the share that suits a rich basis, 0.2, and the one that suits a poor one, 0.8.
_TAIL = 0.5


def fit_lp(
    dynamics: ModelDynamics, bias: Bias, sample: Sample, starts: States | None, job: Job
) -> Bias:
    """The LP's bias, sought from `bias` on. `starts` may stand for the model's first state."""
    basis = bias.basis
    rewards = []
    drifts = []
    counts = []
    for states, time in sample:
        choices, outcomes = dynamics.expand(states, time)
        constants, onward = linear_parts(dynamics, basis, outcomes, time)
        rewards.append(constants)
        drifts.append(onward - basis.matrix(states, time)[choices.owners])
        counts.append(np.diff(choices.first))
    rows = np.vstack(drifts)
    criterion = dynamics.model.criterion
    if criterion.name != "average":
        # As an average reward: this share of the steps begins a new run.
        first = basis.matrix(dynamics.start if starts is None else starts).mean(axis=0)
        rows += first / (criterion.horizon or criterion.duration)
    found = fit_rows(
        np.concatenate(rewards), rows, np.concatenate(counts), bias.weights, _TAIL, job
    )
    return Bias(basis, found.weights)
