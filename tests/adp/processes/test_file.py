import pytest
from processes_by_hand import criss_cross, single_queue

import adp

HEAD = "[queues]\njobs = { holding_cost = 1 }\n[events]\narrive = { rate = 1, adds = 'jobs' }\n"


def loaded(tmp_path, text):
    (path := tmp_path / "shop.toml").write_text(text)
    return adp.load_process(path)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ("rate = 2, takes = 'job'", 'unknown queue "job". Did you mean "jobs"'),
        ("rate = -2, takes = 'jobs'", "rate is negative"),
        ("rate = nan, takes = 'jobs'", "rate"),
        ("takes = 'jobs'", "rate is missing"),
        ("rate = 2, take = 'jobs'", 'Did you mean "takes"'),
        ("rate = 2, takes = { jobs = 1.5 }", "whole number"),
        ("rate = 2, takes = 'jobs', optional = 'yes'", "true or false"),
        ("rate = 2, takes = 'jobs', outcomes = [{ chance = 0.5 }, { chance = 0.4 }]", "add to 0.9"),
        ("rate = 2, takes = 'jobs', choices = []", "no list of tables"),
        ("takes = 'jobs', curve = { curve = 'linear', intercept = 5, slope = -1 }", "side"),
        ("rate = 0.8, takes = 'jobs'", "its load is 1.25"),
        ("rate = 1, takes = 'jobs'", "its load is 1,"),
    ],
)
def test_a_fault_names_its_line_and_its_event(tmp_path, event, message):
    with pytest.raises(adp.InputError, match=f'shop.toml, line 5, event "serve".*{message}'):
        loaded(tmp_path, f"{HEAD}serve = {{ {event} }}\n")


def test_an_overload_names_the_resource():
    with pytest.raises(adp.InputError, match=r'resource "second": its load is 1\.125') as caught:
        adp.solve(criss_cross(0.9, 0.8))
    assert "first" not in str(caught.value)


def test_a_queue_without_a_way_out_names_the_event_that_fills_it(tmp_path):
    text = HEAD.replace("[events]", "done = {}\n[events]")
    with pytest.raises(adp.InputError, match=r'event "serve": it fills the queue "done"'):
        loaded(tmp_path, text + "serve = { rate = 2, takes = 'jobs', adds = 'done' }")


def test_a_cap_or_a_choice_lets_a_heavy_load_be_carried():
    assert adp.check(single_queue(3, cap=5)).loads == {}
    routed = adp.Process(
        {"a": {}, "b": {}},
        {
            "arrive": {"rate": 3, "choices": [{"adds": "a"}, {"adds": "b"}]},
            "a": {"rate": 1, "takes": "a", "resource": "left"},
            "b": {"rate": 3, "takes": "b", "resource": "right"},
        },
    )
    assert adp.check(routed).loads == pytest.approx({"left": 0.75, "right": 0.75})


def test_the_loads_count_rework():
    loads = {"lathe": 1.25 / 5 + 1 / 1.8, "booth": 1.25 / 2 + 1 / 6}
    assert adp.check("workshop").to_json()["loads"] == pytest.approx(loads)


@pytest.mark.parametrize(("queues", "events", "limit"), [(501, 1, "500"), (1, 10_001, "10,000")])
def test_a_process_beyond_the_limits_is_refused(queues, events, limit):
    with pytest.raises(adp.InputError, match=f"the limit is {limit}"):
        adp.Process(
            {f"q{k}": {} for k in range(queues)}, {f"e{k}": {"rate": 1} for k in range(events)}
        )


def test_a_newer_file_is_refused(tmp_path):
    with pytest.raises(adp.InputError, match="upgrade adp"):
        loaded(tmp_path, f"version = 9\n{HEAD}")
