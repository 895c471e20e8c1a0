"""Files that commit a930749 wrote still open whole. `answers.json` holds what it made of them."""

import json
import shutil

import numpy as np
import pytest
from support import ROOT

import adp

FIXTURES = ROOT / "tests" / "fixtures" / "version-2"
ANSWERS = json.loads((FIXTURES / "answers.json").read_text())


@pytest.mark.parametrize("name", ["market", "schedule"])
def test_a_market_is_saved_again_as_it_was_read(name, tmp_path):
    def entries(path):
        return [line for line in path.read_text().splitlines() if line and line[0] != "#"]

    adp.save_market(adp.load_market(FIXTURES / f"{name}.toml"), tmp_path / "again.toml")
    assert entries(tmp_path / "again.toml") == entries(FIXTURES / f"{name}.toml")


def test_a_built_market_keeps_its_curves_and_its_policy():
    market = adp.load_market(FIXTURES / "built.toml")
    assert adp.load_policy(FIXTURES / "built.json", market).market.labels == market.labels
    assert [kind.curve.today[0] for kind in market.types] == pytest.approx([30.05] * 4, rel=1e-4)


def test_a_policy_with_impatience_gives_its_prices():
    policy = adp.load_policy(FIXTURES / "impatient.json", adp.load_market(FIXTURES / "market.toml"))
    known = ANSWERS["impatient"]
    assert policy.prices(known["queues"]) == pytest.approx(np.array(known["prices"]), rel=1e-9)
    assert policy.admissions(known["queues"]).tolist() == known["admissions"]


def test_a_policy_with_a_schedule_gives_its_prices_at_each_time():
    market = adp.load_market(FIXTURES / "schedule.toml")
    policy = adp.load_policy(FIXTURES / "scheduled.json", market)
    known = ANSWERS["scheduled"]
    prices = np.array([policy.at(time).prices(known["queues"]) for time in known["times"]])
    assert prices == pytest.approx(np.array(known["prices"]), rel=1e-9)


@pytest.mark.parametrize("name", ["process-fitted", "process-exact", "process-rule"])
def test_a_policy_for_a_process_gives_its_actions_and_its_profit(name):
    process = adp.load_process(FIXTURES / "process.toml")
    policy = adp.load_policy(FIXTURES / f"{name}.json", process)
    known = ANSWERS[name]
    for queues, expected in zip(known["queues"], known["actions"], strict=True):
        actions = policy.actions(queues).to_json()
        assert actions["decisions"] == expected["decisions"]
        assert actions["rates"] == pytest.approx(expected["rates"], rel=1e-9)
    assert adp.simulate(process, policy, workers=1).profit == pytest.approx(known["profit"])


def test_a_dispatchers_state_and_journal_carry_on(tmp_path):
    desk = adp.Dispatcher.load(shutil.copy(FIXTURES / "dispatcher.json", tmp_path))
    known = ANSWERS["dispatcher"]
    assert desk.adapt
    assert desk.waiting("riders") == known["waiting"]
    assert desk.prices(0.7) == pytest.approx(known["prices"], rel=1e-9)
    assert desk.arrive("cars", 0.8, "c2") == list(map(tuple, known["matches"]))
    desk.close()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "checkpoint", "answer", "options"),
    [
        ("market", "checkpoint", "impatient", {"degree": 2, "hindsight": False}),
        ("schedule", "schedule-checkpoint", "scheduled", {"hindsight": False}),
        ("process", "process-checkpoint", "process-fitted", {"degree": 2}),
    ],
)
def test_a_checkpoint_resumes_to_a_bound_that_is_no_looser(
    name, checkpoint, answer, options, tmp_path
):
    path = shutil.copy(FIXTURES / f"{checkpoint}.json", tmp_path)
    source = FIXTURES / f"{name}.toml"
    resumed = adp.solve(source, checkpoint=path, resume=True, workers=1, **options)
    assert resumed.profit - 2 * resumed.profit_error <= resumed.upper_bound
    assert resumed.upper_bound <= ANSWERS[answer]["upper_bound"] * (1 + 1e-5)
