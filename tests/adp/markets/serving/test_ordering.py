"""Late events, wrong times, changes of the clocks, and one writer for each file."""

import json
from datetime import datetime, timedelta
from functools import cache

import numpy as np
import pytest

import adp
from adp.markets.fluid.solving import quick_fluid
from adp.markets.methods.baselines import two_price_policy
from adp.markets.schedules.baselines import two_prices
from adp.markets.schedules.environment import Environment
from adp.markets.serving.stream import answers
from adp.runtime.job import Job

START = datetime(2025, 6, 2, 8)


@cache
def steady():
    market = adp.load_market("link-linear").changed(time_unit="hour").with_volumes(20)
    return two_price_policy(quick_fluid(market), Job(), threshold=0, cut=0.5)


@cache
def scheduled():
    return two_prices(
        Environment.of(adp.load_market("rush-hour"), Job()), Job(), threshold=1, cut=0.1
    )


def at(**later):
    return (START + timedelta(**later)).isoformat()


def send(desk, *events):
    return list(answers(desk, [json.dumps(event) for event in events]))


def riders(desk, *times):
    return send(desk, *({"type": "riders", "id": time, "time": time} for time in times))


def restarted(desk, path):
    desk.close()
    again = adp.Dispatcher.load(path)
    again.save(path, follow=True)
    return again


def test_an_event_within_the_allowance_is_taken_once_and_leaves_the_clock_alone():
    desk = adp.Dispatcher(steady())
    desk.arrive("drivers", at(), "car")
    now = desk.time
    assert desk.arrive("riders", at(milliseconds=-50), "Ann") == [("car", "Ann")]
    assert desk.time == now
    with pytest.raises(adp.InputError, match="repeated"):
        desk.arrive("riders", at(milliseconds=-50), "Ann")
    assert desk.arrive("drivers", at(seconds=1), "car") == []


def test_a_later_event_is_refused_in_the_callers_own_words():
    error = riders(adp.Dispatcher(steady()), at(), at(seconds=-61))[1]["error"]
    assert f"from {at()} to {at(seconds=-61)}" in error
    assert "--lateness" in error
    assert "error" not in riders(adp.Dispatcher(steady(), lateness=0.1), at(), at(seconds=-61))[1]
    with pytest.raises(adp.InputError, match="lateness is -1"):
        adp.Dispatcher(steady(), lateness=-1)


@pytest.mark.parametrize("hours", [0.2, 1, 24, 27 * 8766])
@pytest.mark.parametrize("snapshot", [False, True])
def test_one_wrong_time_is_survived_even_across_a_restart(hours, snapshot, tmp_path):
    desk, path = adp.Dispatcher(steady(), adapt=True), tmp_path / "desk.json"
    desk.save(path, follow=True)
    riders(desk, at(), at(hours=hours))
    if snapshot:
        desk.save(path)
    desk = restarted(desk, path)
    first, second = riders(desk, at(minutes=1), at(minutes=2))
    assert at(hours=hours) in first["warning"]
    assert second.keys() == {"line", "events", "matches", "prices"}
    assert len(restarted(desk, path).waiting("riders")) == 4


def test_a_wrong_first_time_is_survived():
    assert "error" not in riders(adp.Dispatcher(steady()), at(days=9000), at())[1]


def test_a_pause_of_days_is_believed_and_old_events_stay_refused():
    desk = adp.Dispatcher(steady())
    times = [at(), at(minutes=2), *(at(days=3, seconds=n) for n in range(100))]
    for number, time in enumerate(times):
        desk.arrive(number % 2, time, number)
    for number, time in enumerate(times):
        with pytest.raises(adp.InputError, match=r"backwards|repeated"):
            desk.arrive(number % 2, time, number)
    with pytest.raises(adp.InputError, match="backwards"):
        desk.arrive(0, at(days=1), "stray")


def test_a_clock_event_ends_a_run_of_wrong_times(tmp_path):
    desk, path = adp.Dispatcher(steady()), tmp_path / "desk.json"
    desk.save(path, follow=True)
    refused = riders(desk, at(), *(at(hours=1, seconds=n) for n in range(5)), at(minutes=1))[-1]
    assert '"clock" event' in refused["error"]
    send(desk, {"event": "clock", "time": at(minutes=1)})
    assert "error" not in riders(restarted(desk, path), at(minutes=1))[0]


@pytest.mark.parametrize("policy", [steady, scheduled])
@pytest.mark.parametrize("snapshot", [False, True])
def test_a_restart_in_the_repeated_hour_takes_later_events_only(policy, snapshot, tmp_path):
    desk, path = adp.Dispatcher(policy()), tmp_path / "desk.json"
    desk.save(path, follow=True)
    riders(desk, "2025-11-02T01:49:00-04:00", "2025-11-02T01:50:00-04:00")
    for time in ("01:10:00-05:00", "01:11:00-05:00", "01:52:00-05:00", "01:53:00-05:00"):
        if snapshot:
            desk.save(path)
        desk = restarted(desk, path)
        assert "error" not in riders(desk, f"2025-11-02T{time}")[0]
    assert "backwards" in riders(desk, "2025-11-02T01:55:00-04:00")[0]["error"]
    if policy is scheduled:
        assert desk.time % 24 == pytest.approx(1 + 53 / 60)


def test_bare_times_of_day_run_on_past_midnight():
    desk = adp.Dispatcher(scheduled())
    assert not any("error" in answer for answer in riders(desk, "23:58", "00:01", "08:00"))
    assert desk.time == 32


def test_an_unknown_key_is_named():
    event = {"type": "riders", "id": 1, "time": 0, "destination": "Airport", "price": False}
    [answer] = send(adp.Dispatcher(steady()), event)
    assert answer["events"] == 1
    assert '"destination" is not used' in answer["warning"]
    assert 'Did you mean "prices"?' in answer["warning"]


def test_a_file_has_one_writer(tmp_path):
    first, path = adp.Dispatcher(steady()), tmp_path / "desk.json"
    (tmp_path / "link.json").symlink_to(path)
    first.save(path, follow=True)
    second = adp.Dispatcher.load(path)
    for name, follow in (("desk.json", True), ("desk.json", False), ("link.json", True)):
        with pytest.raises(adp.InputError, match="another dispatcher is using"):
            second.save(tmp_path / name, follow=follow)
    first.arrive("riders", 1, "Ann")
    first.close()
    with pytest.raises(adp.InputError, match="has changed since"):
        second.save(path)
    first.save(path)
    assert restarted(first, path).waiting("riders") == ["Ann"]


def test_a_file_has_version_2_only_while_version_1_would_be_misread(tmp_path):
    desk, path = adp.Dispatcher(steady()), tmp_path / "desk.json"
    desk.save(path, follow=True)
    versions = []
    for id, time in enumerate([1, 1, 2, 1.999]):
        desk.arrive(0, time, id)
        versions.append(json.loads(path.read_text().splitlines()[0])["version"])
    desk.close()
    assert versions == [1, 1, 1, 2]


def test_a_jammed_file_of_the_first_format_recovers(tmp_path):
    desk, path = adp.Dispatcher(steady()), tmp_path / "desk.json"
    riders(desk, at(), at(days=9000))
    desk.save(path)
    state = json.loads(path.read_text())
    del state["order"]
    path.write_text(json.dumps(state))
    late, good = riders(adp.Dispatcher.load(path), at(days=8999), at(minutes=1))
    assert "backwards" in late["error"]
    assert good["events"] == 3


@pytest.mark.parametrize("seed", range(4))
def test_whatever_is_sent_the_next_good_event_is_answered(seed, tmp_path):
    random, path = np.random.default_rng(seed), tmp_path / "desk.json"
    desk = adp.Dispatcher((steady, scheduled)[seed % 2](), adapt=seed > 1)
    desk.save(path, follow=True)
    now, sent = 1000.0, []

    def odd_event(number, hours):
        times = [now + hours, now - hours, now - 0.01, 1e29, -1e29, 1e300, "2052-01-01", "noon", {}]
        event = {"type": int(random.integers(3)), "id": f"odd {number}"}
        event["time"] = times[random.integers(len(times))]
        changes = [
            {},
            {},
            {},
            {"event": "leave", "id": number - 1},
            {"event": "prices"},
            {"id": []},
        ]
        return event | changes[random.integers(len(changes))]

    for number in range(120):
        if random.random() < 0.5:
            # One time that is hours wrong, or a few that are years wrong.
            burst = [10 ** random.uniform(0, 3)] if number % 2 else 10 ** random.uniform(4, 9, 3)
            send(desk, *(odd_event(number, float(hours)) for hours in burst))
        if sent and random.random() < 0.3:
            assert "error" in send(desk, sent[random.integers(len(sent))])[0]
        if random.random() < 0.05:
            queues, desk = desk.queues.tolist(), restarted(desk, path)
            assert desk.queues.tolist() == queues
        now += 72 if random.random() < 0.05 else random.exponential(0.02)
        sent.append({"type": int(random.integers(2)), "id": number, "time": now})
        assert "prices" in send(desk, sent[-1])[0]
        assert desk.time == pytest.approx(now, abs=0.4)
    desk.close()
