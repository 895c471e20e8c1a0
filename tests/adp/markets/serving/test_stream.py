import io
import json
import sys
from functools import cache

import pytest
from support import run

import adp
from adp.markets.fluid.solving import quick_fluid
from adp.markets.methods.baselines import two_price_policy
from adp.runtime.job import Job

ANN = '{"event": "arrive", "type": "riders", "id": "Ann", "time": 2}'
CAR = '{"type": "drivers", "id": 7, "time": 3}'


@cache
def policy_text(**changes):
    """Both rates are 1.25, and 0.75 once anyone of the type waits."""
    market = adp.load_market("link-linear").changed(**changes)
    return two_price_policy(quick_fluid(market), Job(), threshold=0, cut=0.5).text()


@pytest.fixture
def stream(tmp_path, monkeypatch):
    def send(*lines, flags=(), **changes):
        (tmp_path / "policy.json").write_text(policy_text(**changes))
        data = b"\n".join(line if isinstance(line, bytes) else line.encode() for line in lines)
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
        done = run("quote", tmp_path / "policy.json", "--stream", *flags)
        assert done.code == 0, done.err
        return [json.loads(line) for line in done.out.splitlines()]

    return send


def test_each_event_gets_its_matches_and_the_new_prices(stream):
    first, second, asked = stream("\ufeff" + ANN + "\r", "", CAR, '{"event": "prices"}')
    assert first["matches"] == []
    assert first["prices"]["customers"]["riders"] == pytest.approx(4.25)
    assert (second["line"], second["matches"]) == (3, [{"server": 7, "customer": "Ann"}])
    assert second["prices"]["customers"]["riders"] == pytest.approx(3.75)
    assert (asked["matches"], asked["last_matches"]) == ([], second["matches"])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('{"type": "riders"', "not valid JSON"),
        (b"\xff\xfe", "not UTF-8"),
        ("[" * 100_000, "nests too deeply"),
        ("[1]", "Send an object"),
        ('{"id": 1, "time": 2}', '"event" is missing'),
        ('{"event": "arive"}', 'Did you mean "arrive"?'),
        ('{"event": ["leave"]}', "no event"),
        ('{"type": "riders", "ID": 1, "time": 2}', '"id" is missing'),
        ('{"type": "riders", "id": 1, "id": 2, "time": 2}', "twice"),
        ('{"type": "rider", "id": 1, "time": 9}', "no type"),
        ('{"type": {"a": 1}, "id": 1, "time": 9}', "type"),
        ('{"type": "riders", "side": "left", "id": 1, "time": 9}', "server or customer"),
        ('{"type": "riders", "id": "Ann", "time": 9}', "already waiting"),
        ('{"type": "riders", "id": [1], "time": 9}', "The id"),
        ('{"type": "riders", "id": 1, "time": 1}', "backwards"),
        ('{"type": "riders", "id": 1, "time": NaN}', "The time"),
        ('{"type": "riders", "id": 1, "time": "noon"}', "The time"),
        ('{"type": "riders", "id": 1, "time": "2025-11-03T08:00"}', "no time_unit"),
        ('{"event": "leave", "id": "Bo", "time": 9}', "Nobody"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_line_gets_an_error_and_changes_nothing(stream, line, cause):
    _, bad, after = stream(ANN, line, CAR)
    assert bad.keys() == {"line", "error"}
    assert cause in bad["error"]
    assert after == stream(ANN, CAR)[1] | {"line": 3}


def test_clock_times_keep_their_order_when_the_clocks_go_back(stream):
    times = ("2025-11-02T01:50:00-04:00", "2025-11-02T01:10:00-05:00", "2025-11-02T01:55:00-04:00")
    lines = (json.dumps({"type": "riders", "id": time, "time": time}) for time in times)
    assert ["error" in answer for answer in stream(*lines, time_unit="hour")] == [0, 0, 1]


def test_a_state_file_carries_the_queues_to_the_next_run(stream, tmp_path):
    flags = ("--state", tmp_path / "desk.json")
    stream(ANN, flags=flags)
    repeated, matched = stream(ANN, CAR, flags=flags)
    assert "already waiting" in repeated["error"]
    assert matched["matches"] == [{"server": 7, "customer": "Ann"}]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ((), "--queues FILE"),
        (("--adapt",), "needs --stream"),
        (("--stream", "--time", 1), "--time"),
    ],
)
def test_flags_that_do_not_go_together_are_refused(flags, cause):
    done = run("quote", "policy.json", *flags)
    assert done.code == 2
    assert cause in done.err
