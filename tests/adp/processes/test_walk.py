"""The simulator of long runs, which decides again only where a jump can matter."""

import numpy as np
import pytest
from processes_by_hand import random_keys

import adp
from adp.models.dynamics.process_kernel import act
from adp.processes.neighbours import near_pairs
from adp.processes.priorities import priority_rule
from adp.processes.rule import Additive, ScoreRule, SeparableRule
from adp.processes.walk import ProcessWalk, blank_tally, wire


def rules(process, random):
    shape = Additive.zero(process).steps.shape
    rare = random.normal(size=shape) * (random.random(shape) < 0.15)
    rare[:, 2:] = 0
    first = 3 * np.arange(len(process.queues) + 1)
    yield priority_rule(process, "last-buffer-first", 2)
    yield ScoreRule(Additive(random.normal(size=shape[2]), rare))
    yield SeparableRule(np.zeros(1), first, random.normal(size=(1, first[-1])))


@pytest.mark.parametrize("seed", range(0, 40, 4))
def test_each_step_runs_what_a_fresh_decision_would(seed):
    process = adp.Process(**random_keys(seed))
    for rule in rules(process, np.random.default_rng(seed)):
        sample = ProcessWalk(process, wire(process, rule), None, [seed]).go(
            300, blank_tally(process), 300
        )
        flows, rewards = act(process.dynamics, sample.states, rule.scores(process, sample.states))
        assert len(sample.states) == 300
        assert np.allclose(sample.flows, flows)
        assert np.allclose(sample.rewards, rewards)


def test_a_long_line_has_the_queues_of_jacksons_formula():
    loads = np.linspace(0.1, 0.6, 30)
    queues = {f"q{k}": {"holding_cost": 1} for k in range(30)}
    events = {"in": {"rate": 1, "adds": "q0"}}
    for k, load in enumerate(loads):
        events[f"s{k}"] = {"rate": 1 / load, "takes": f"q{k}", "adds": {f"q{k + 1}": 1}}
    del events["s29"]["adds"]
    process = adp.Process(queues, events)
    run = adp.simulate(process, events=5e5, workers=1)
    lengths = run.evaluation.queue_lengths
    assert (np.abs(lengths.mean - loads / (1 - loads)) < 2.5 * lengths.error).all()
    assert abs(run.profit + (loads / (1 - loads)).sum()) < 2 * run.profit_error < 1
    first, second = near_pairs(process)
    assert {*zip(range(29), range(1, 30), strict=True)} < {*zip(first, second, strict=True)}
    assert (second - first).max() < 20
