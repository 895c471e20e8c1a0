"""The search for a model's best constant action."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from adp.core.evaluation import TUNING, Evaluation
from adp.mdp.model.dynamics import ModelDynamics
from adp.mdp.model.exploration import explore, sample_of
from adp.mdp.model.rules import ConstantRule, GreedyRule, ModelRule
from adp.mdp.model.simulation import SCREENING, Simulation
from adp.models.arrays import Floats
from adp.runtime.job import Job

#: Of more actions than this, so many are spread over them, and then so many around the best.
_TRIED_AT_ONCE = 24
#: The steps of a short look at an action, and the most time for it.
_EVENTS = 20_000
_SECONDS = 0.05
#: Short runs flatter an action that is slow to go wrong, so a few get a full evaluation.
_FINALISTS = 3


def best_constant(
    dynamics: ModelDynamics, evaluate: Callable[[ModelRule], Evaluation], is_cheap: bool, job: Job
) -> ConstantRule:
    """The best by `evaluate`. Unless that `is_cheap`, short simulations choose a few for it."""
    menu = _menu(dynamics, job)
    profits: dict[int, float] = {}

    def look(number: int) -> float:
        rule = ConstantRule(menu[number])
        if is_cheap:
            return evaluate(rule).profit
        events = min(_EVENTS, _SECONDS / rule.step_seconds(dynamics))
        run = Simulation(dynamics, rule, job, (TUNING,), tuning=SCREENING)
        return run.evaluate(events).profit

    tried = np.linspace(0, len(menu) - 1, _TRIED_AT_ONCE).round().astype(int)
    while new := [number for number in dict.fromkeys(tried.tolist()) if number not in profits]:
        for number in new:
            profits[number] = -np.inf if profits and job.deadline.status else look(number)
        best = max(profits, key=profits.__getitem__)
        tried = np.argsort(np.abs(menu - menu[best]).sum(axis=1), kind="stable")[:_TRIED_AT_ONCE]
    ranked = sorted(profits, key=profits.__getitem__, reverse=True)
    finalists = [ConstantRule(menu[number]) for number in ranked[:_FINALISTS]]
    if is_cheap or job.deadline.status:
        return finalists[0]
    return max(finalists, key=lambda rule: evaluate(rule).merit)


def _menu(dynamics: ModelDynamics, job: Job) -> Floats:
    """The model's actions; if a function gives them, those met on a random walk."""
    if not callable(actions := dynamics.model.actions):
        return np.array(actions, np.float64).reshape(-1, len(dynamics.form.kinds))
    sample = sample_of(explore(dynamics, GreedyRule(), 200, 1.0, (TUNING,), job))
    offered = [dynamics.choices(states, time).actions for states, time in sample]
    return np.unique(np.vstack(offered), axis=0)
