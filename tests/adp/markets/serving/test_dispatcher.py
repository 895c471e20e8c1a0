import json
import subprocess
import sys
from collections import Counter
from functools import cache

import numpy as np
import pytest
from markets import random_market, ring

import adp
from adp.markets.fluid.solving import quick_fluid
from adp.markets.methods.baselines import fluid_policy, two_price_policy
from adp.markets.policies.policy import Part
from adp.markets.policies.rules.neighbourhood import NeighbourhoodRule
from adp.markets.schedules.baselines import two_prices
from adp.markets.schedules.environment import Environment
from adp.markets.simulator.kernel import Tally
from adp.markets.simulator.replication import Setup, Walk
from adp.models.bases.windowed import neighbourhood_basis
from adp.runtime.job import Job


def neighbourhood(market):
    fluid = quick_fluid(market)
    rule = NeighbourhoodRule.greedy(neighbourhood_basis(fluid.part(fluid.trading), 2, (0, 1)))
    return adp.Policy(fluid, (Part(fluid.trading, rule),), "neighbourhood")


@cache
def policy_named(name):
    return {
        "link": lambda: fluid_policy(quick_fluid(adp.load_market("link-linear")), Job(), 50),
        "neighbourhood": lambda: neighbourhood(ring(6)),
        "impatient": lambda: neighbourhood(ring(5).changed(patience=20)),
        "two-price": lambda: two_price_policy(quick_fluid(ring(5)), Job(), 1, 0.5),
        "tabular": lambda: adp.exact(random_market(3)).policy,
        "tabular, impatient": lambda: adp.exact(random_market(3).changed(patience=30)).policy,
    }[name]()


def traffic(desk, seed, count, start=0):
    """Arrivals of any type, and now and then a departure. Yields each event's matches."""
    for number in range(start, start + count):
        random = np.random.default_rng([seed, number])
        k = int(random.integers(len(desk.queues)))
        if random.random() < 0.1 and desk.waiting(k):
            yield desk.leave(desk.waiting(k)[-1], number / 10)
        else:
            yield desk.arrive(k, number / 10, number)


@pytest.mark.parametrize(
    "name", ["neighbourhood", "impatient", "two-price", "tabular", "tabular, impatient"]
)
def test_matches_and_rates_are_the_simulators_on_the_same_events(name):
    policy = policy_named(name)
    [part] = policy.parts
    walk, desk, kinds = Walk(Setup.of(part.rule), (7,)), adp.Dispatcher(policy), {}
    ends, size, matched = part.rule.fluid.market.graph.ends, len(part.types), 0
    for tick in range(2500):
        before, rates = walk.queues.copy(), desk.rates()[part.types]
        tally = walk.advance(1, Tally.blank(size, len(ends)))
        links = np.repeat(np.arange(len(ends)), tally.matches[1:])
        gone = np.bincount(ends[links].ravel(), minlength=size) + tally.departures
        pairs = []
        for k in np.repeat(part.types, tally.departures).tolist():
            pairs += desk.leave(desk.waiting(k)[0], tick)
        for k in np.repeat(part.types, walk.queues - before + gone).tolist():
            kinds[tick] = k
            pairs += desk.arrive(k, tick, tick)
        ours = Counter((kinds[server], kinds[customer]) for server, customer in pairs)
        assert ours == Counter(map(tuple, part.types[ends[links]].tolist()))
        assert desk.queues[part.types].tolist() == walk.queues.tolist()
        if not tally.departures.any():
            drawn = tally.rates > 0
            assert rates[drawn] == pytest.approx(tally.rates[drawn])
        matched += len(pairs)
    assert matched > 200


def test_each_type_is_served_first_come_first_served():
    desk = adp.Dispatcher(policy_named("link"))
    for time, rider in enumerate("abc"):
        assert desk.arrive("riders", time, rider) == []
    assert desk.leave("a", 3) == []
    assert desk.arrive("drivers", 4, 1) == [(1, "b")]
    assert (desk.waiting("riders"), desk.queues.tolist(), desk.events) == (["c"], [0, 1], 5)


def test_prices_are_the_policys_for_those_who_wait():
    policy = policy_named("neighbourhood")
    desk = adp.Dispatcher(policy)
    for _ in traffic(desk, 0, 200):
        np.testing.assert_array_equal(desk.prices(), policy.prices(desk.queues))
        assert desk.rate(3) == desk.rates()[3]
    np.testing.assert_array_equal(desk.admissions(), policy.admissions(desk.queues))


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        (("arrive", "ridres", 6, "x"), "Did you mean"),
        (("arrive", 2, 6, "x"), "no type"),
        (("arrive", "drivers", 6, "Ann"), "already waiting"),
        (("arrive", "riders", 5, "Bo"), "repeated"),
        (("arrive", "riders", 4.9, "x"), "backwards"),
        (("arrive", "riders", float("nan"), "x"), "Give a number"),
        (("arrive", "riders", "6", "x"), "Give a number"),
        (("arrive", "riders", 6, 1.5), "text or a whole number"),
        (("leave", "Bo", 6), "Nobody"),
        (("leave", "Ann", 4), "backwards"),
    ],
)
def test_a_refused_event_changes_nothing(event, cause, tmp_path):
    desk = adp.Dispatcher(policy_named("link"))
    for kind, id in (("riders", "Bo"), ("drivers", "car"), ("riders", "Ann")):
        desk.arrive(kind, 5, id)
    desk.save(tmp_path / "before")
    with pytest.raises(adp.InputError, match=cause):
        getattr(desk, event[0])(*event[1:])
    desk.save(tmp_path / "after")
    assert (tmp_path / "before").read_bytes() == (tmp_path / "after").read_bytes()


@pytest.mark.parametrize("name", ["neighbourhood", "tabular"])
def test_a_reloaded_dispatcher_goes_on_as_the_first_does(name, tmp_path):
    desk = adp.Dispatcher(policy_named(name))
    list(traffic(desk, 1, 300))
    desk.save(tmp_path / "desk.json")
    again = adp.Dispatcher.load(tmp_path / "desk.json")
    assert list(traffic(again, 1, 300, 300)) == list(traffic(desk, 1, 300, 300))


def test_a_file_cut_at_any_byte_after_its_save_matches_nobody_twice(tmp_path):
    desk, path = adp.Dispatcher(policy_named("link")), tmp_path / "desk.json"
    earlier = list(traffic(desk, 2, 20))
    desk.save(path, follow=True)
    saved = len(path.read_bytes())
    answers = earlier + list(traffic(desk, 2, 20, 20))
    desk.close()
    whole = path.read_bytes()
    for end in range(saved, len(whole) + 1, 13):
        path.write_bytes(whole[:end])
        again = adp.Dispatcher.load(path)
        known = again.events
        assert known == 20 + whole[saved:end].count(b"\n")
        assert again.last_matches == answers[known - 1]
        assert list(traffic(again, 2, 40 - known, known)) == answers[known:]


def test_a_long_file_is_written_afresh(tmp_path, monkeypatch):
    monkeypatch.setattr("adp.markets.serving.journal._MOST_EVENTS", 10)
    desk, path = adp.Dispatcher(policy_named("link")), tmp_path / "desk.json"
    desk.save(path, follow=True)
    list(traffic(desk, 3, 35))
    desk.close()
    assert path.read_text().count("\n") == 6
    assert adp.Dispatcher.load(path).waiting(0) == desk.waiting(0)


@pytest.mark.slow
def test_a_killed_stream_carries_on_with_no_match_lost_or_repeated(tmp_path):
    policy, state = tmp_path / "policy.json", tmp_path / "desk.json"
    policy_named("neighbourhood").save(policy)
    kinds = np.random.default_rng(0).integers(12, size=900).tolist()
    events = [{"type": k, "time": n, "id": n, "prices": False} for n, k in enumerate(kinds)]
    words = [sys.executable, "-m", "adp", "quote", policy, "--stream", "--state", state]
    desk, heard = adp.Dispatcher(policy), {}
    expected = [desk.arrive(k, n, n) for n, k in enumerate(kinds)]
    for stop in (150, 520, 900):
        with subprocess.Popen(words, stdin=-1, stdout=-1, text=True) as child:
            # More is sent than is read, so the kill falls among events that are under way.
            child.stdin.write("".join(json.dumps(event) + "\n" for event in events[: stop + 150]))
            child.stdin.flush()
            for number in range(stop):
                if "error" not in (answer := json.loads(child.stdout.readline())):
                    assert number not in heard
                    heard[number] = [tuple(pair.values()) for pair in answer["matches"]]
            child.kill()
    assert len(heard) >= 600
    assert heard == {number: expected[number] for number in heard}
    assert adp.Dispatcher.load(state).queues.tolist() == desk.queues.tolist()


def test_another_policy_takes_over_those_who_wait(tmp_path):
    desk, path = adp.Dispatcher(policy_named("link")), tmp_path / "desk.json"
    desk.arrive("riders", 1, "Ann")
    desk.save(path)
    other = fluid_policy(desk.policy.fluid, Job(), 1)
    again = adp.Dispatcher.load(path, policy=other)
    assert np.isnan(again.prices()[1])
    assert again.arrive("drivers", 2, "car") == [("car", "Ann")]
    with pytest.raises(adp.InputError, match="other types"):
        adp.Dispatcher.load(path, policy=policy_named("neighbourhood"))


@pytest.mark.parametrize(
    ("old", "new"), [('["Ann"]', '["Ann", "Ann"]'), ('"waiting"', '"wait"'), ("}\n", "}\nnot\n")]
)
def test_a_damaged_file_is_refused(old, new, tmp_path):
    desk, path = adp.Dispatcher(policy_named("link")), tmp_path / "desk.json"
    desk.arrive("riders", 1, "Ann")
    desk.save(path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(adp.InputError, match="damaged"):
        adp.Dispatcher.load(path)


def test_under_a_schedule_prices_follow_the_clock_and_the_queues_carry_over(tmp_path):
    environment = Environment.of(adp.load_market("rush-hour"), Job())
    policy = two_prices(environment, Job(), threshold=1, cut=0.1)
    desk, (first, last) = adp.Dispatcher(policy), policy.starts[[0, 1]]
    desk.arrive(0, first, "early")
    desk.save(tmp_path / "desk.json")
    desk = adp.Dispatcher.load(tmp_path / "desk.json")
    assert desk.prices(first).tolist() != desk.prices(last).tolist()
    for time in (first, last, policy.cycle + first):
        assert desk.prices(time).tolist() == policy.at(time).prices([1, 0]).tolist()
    assert desk.arrive(1, last, "late") == [("early", "late")]


def test_adapt_learns_the_volumes_from_arrivals_and_a_restart_forgets_nothing(tmp_path):
    def serve(desk, seed):
        random, time = np.random.default_rng(seed), max(desk.time, 0.0)
        for gap, k, draw in zip(
            random.exponential(1 / 8, 12_000).tolist(),
            random.integers(2, size=12_000).tolist(),
            random.uniform(0, 4, 12_000).tolist(),
            strict=True,
        ):
            time += gap
            if draw < (1.0, 1.4)[k] * desk.rate(k, time) / desk.volumes[k]:
                desk.arrive(k, time, desk.events)

    desk = adp.Dispatcher(neighbourhood(adp.load_market("link-linear")), adapt=True)
    serve(desk, 0)
    desk.save(tmp_path / "desk.json")
    again = adp.Dispatcher.load(tmp_path / "desk.json")
    serve(desk, 1)
    serve(again, 1)
    assert desk.volumes == pytest.approx([1.0, 1.4], rel=0.06)
    assert desk.at().prices({})[1] > desk.policy.prices({})[1] + 0.1
    assert (again.volumes.tolist(), again.waiting(1)) == (desk.volumes.tolist(), desk.waiting(1))


@pytest.mark.slow
def test_dispatching_with_adapt_loads_no_solver(tmp_path):
    policy_named("link").save(tmp_path / "policy.json")
    script = (
        "import sys, adp; desk = adp.Dispatcher(sys.argv[1], adapt=True)\n"
        "for n in range(3000): desk.arrive(n % 2, n / 5, n)\n"
        "print(desk.volumes.min() > 1.5, {'pyomo', 'highspy', 'sympy'} & set(sys.modules))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, tmp_path], text=True)
    assert printed == "True set()\n"
