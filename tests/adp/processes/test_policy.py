import json

import numpy as np
import pytest
from processes_by_hand import random_tables, single_queue, two_classes

import adp


def test_a_resource_serves_the_class_that_c_mu_prefers():
    policy = adp.exact(two_classes()).policy
    for queues, event in (([2, 3], "serve fast"), ([0, 3], "serve slow"), ([0, 0], None)):
        assert policy.actions(queues).serves == {"desk": event}
    assert policy.actions({"fast": 10**6, "slow": 10**6}).summary == "desk: serve fast"


def test_the_price_brings_the_rate_and_falls_as_the_shelf_fills():
    policy = adp.exact("priced-stock").policy
    empty, *rest = (policy.actions([stock]) for stock in range(12))
    assert empty.prices == {"sell": None}
    prices = np.array([action.prices["sell"] for action in rest])
    assert prices == pytest.approx([10 - 1.25 * action.rates["sell"] for action in rest])
    assert (np.diff(prices) < 0).all()
    assert (rest[0].decisions["make"], rest[-1].decisions["make"]) == ("on", "off")


@pytest.mark.parametrize("seed", range(3))
def test_a_saved_policy_answers_as_it_did(tmp_path, seed):
    process = adp.Process(*random_tables(seed)).scaled(1.5)
    policy = adp.exact(process).policy
    policy.save(tmp_path / "policy.json")
    again = adp.load_policy(tmp_path, process)
    for state in np.ndindex(*process.caps + 1):
        assert again.actions(state) == policy.actions(state)
    with pytest.raises(adp.InputError, match="was made for the process"):
        adp.load_policy(tmp_path, single_queue())


@pytest.mark.parametrize("key", ["base", "steps", "bias", "limits"])
def test_a_damaged_policy_is_refused(tmp_path, key):
    data = json.loads(adp.exact("help-desk").policy.text())
    data["rule"][key] = [1, 2, 3]
    (tmp_path / "policy.json").write_text(json.dumps(data))
    with pytest.raises(adp.InputError, match="damaged"):
        adp.load_policy(tmp_path)


@pytest.mark.parametrize(
    ("queues", "message"),
    [
        ({"senior": 1}, 'Did you mean "seniors"'),
        ([1], "2 queues in order"),
        ([[1], 2], "whole number|2 queues in order"),
        ("12", "2 queues in order"),
        ([1, -1], "from 0 to 20"),
        ([21, 0], "from 0 to 20"),
        ([0.5, 0], "whole number"),
    ],
)
def test_a_bad_state_is_refused(queues, message):
    with pytest.raises(adp.InputError, match=message):
        adp.exact("help-desk").policy.actions(queues)
