"""Selling a stock before a deadline, as a user does it."""

import csv
import json
from itertools import pairwise

import numpy as np
import pytest
from processes_by_hand import optimum_by_hand, random_keys
from scipy.stats import binom

import adp
from adp.processes import episodes
from adp.processes.policy import ProcessPolicy
from adp.processes.rule import SeparableRule
from adp.processes.separable import baselines
from adp.processes.separable.bid_prices import BidPrices

PRODUCTS = [({"A": 1}, 100, 0.2), ({"B": 1}, 120, 0.2), ({"A": 1, "B": 1}, 300, 0.1)]
PRODUCTS += [({"A": 1, "B": 1}, 150, 0.3)]


def two_flights():
    events = {
        f"fare {fare}": {"rate": chance, "takes": seats, "reward": fare, "optional": True}
        for seats, fare, chance in PRODUCTS
    }
    return adp.Process({"A": {"start": 5}, "B": {"start": 4}}, events, clock="steps", horizon=20)


def one_flight():
    events = {"sell": {"rate": 0.3, "takes": "seats", "reward": 10, "optional": True}}
    return adp.Process({"seats": {"start": 4}}, events, clock="steps", horizon=12)


@pytest.fixture(autouse=True)
def few_replanned_runs(monkeypatch):
    monkeypatch.setattr(episodes, "TUNING", episodes.EpisodeTuning(most_replanned_runs=32))
    monkeypatch.setattr(baselines, "_TIE_RUNS", 16)


def read_rows(text):
    return list(csv.DictReader(text.splitlines()))


@pytest.mark.slow
def test_two_flights_have_one_optimum_as_a_process_and_as_a_model():
    def step(state, accepted, request):
        if request == len(PRODUCTS) or not accepted >> request & 1:
            return state, 0
        seats, fare, _ = PRODUCTS[request]
        left = (state[0] - seats.get("A", 0), state[1] - seats.get("B", 0))
        return (left, fare) if min(left) >= 0 else (state, 0)

    chances = {at: chance for at, (*_, chance) in enumerate(PRODUCTS)} | {len(PRODUCTS): 0.2}
    model = adp.Model(start=(5, 4), actions=range(16), noise=chances, step=step, horizon=20)
    assert adp.exact(two_flights()).profit == pytest.approx(adp.exact(model).profit, rel=1e-9)


@pytest.mark.slow
def test_compare_climbs_the_ladder(tmp_path):
    result = adp.compare(two_flights(), out=tmp_path)
    assert [(row.basis, row.degree) for row in result.rows] == [
        ("fluid", None),
        *(("separable", degree) for degree in (1, 2, 4, None)),
    ]
    bounds = [*(row.upper_bound for row in result.rows), result.optimum]
    assert bounds[0] == pytest.approx(2 * 300 + 3 * 100 + 2 * 120)
    assert all(tighter <= looser * (1 + 1e-6) for looser, tighter in pairwise(bounds))
    assert result.rows[-1].profit > 0.98 * result.optimum
    assert (tmp_path / "report.html").exists()


@pytest.mark.slow
@pytest.mark.parametrize("basis, degree", [("fluid", None), ("separable", 2), ("separable", None)])
def test_a_written_lp_has_the_bound_as_its_optimum(tmp_path, basis, degree):
    import highspy

    path = tmp_path / "rung.lp"
    result = adp.solve(two_flights(), basis=basis, degree=degree, write_lp=path)
    highs = highspy.Highs()
    highs.readModel(str(path))
    highs.run()
    if degree:  # Generated rows are in the LP's own units of money.
        assert highs.getNumRow() == result.rows
    else:
        assert highs.getObjectiveValue() == pytest.approx(result.upper_bound, rel=1e-4)


@pytest.mark.slow
def test_a_separable_policy_sells_above_its_bid_prices_and_survives_saving(tmp_path):
    result = adp.solve(two_flights(), basis="separable", out=tmp_path)
    assert list(result.baselines) == ["first-come", "fluid-bid-prices"]
    assert result.profit > max(result.baselines.values())
    assert json.loads((tmp_path / "policy.json").read_text())["version"] == 3
    assert "Bid prices of A" in (tmp_path / "report.html").read_text("utf-8")
    policy = adp.load_policy(tmp_path)
    rows = read_rows((tmp_path / "bid_prices.csv").read_text())
    listed = {(int(r["time"]), r["queue"], int(r["stock"])): float(r["bid_price"]) for r in rows}
    assert len(listed) == 20 * (5 + 4)
    for time, a, b in [(0, 5, 4), (0, 1, 1), (12, 2, 3), (19, 1, 1)]:
        prices = policy.marginal_values([a, b], time=time)
        assert prices == result.policy.marginal_values([a, b], time=time)
        assert prices == pytest.approx({"A": listed[time, "A", a], "B": listed[time, "B", b]})
        rates = policy.actions([a, b], time=time).rates
        for seats, fare, chance in PRODUCTS:
            assert rates[f"fare {fare}"] == chance * (fare > sum(map(prices.get, seats)))


@pytest.mark.slow
def test_the_baselines_earn_their_closed_forms_and_are_saved(tmp_path):
    """With one fare, it is best to sell to all who come."""
    sold = binom(12, 0.3).expect(lambda requests: np.minimum(requests, 4))
    assert adp.simulate(one_flight(), "first-come").profit == pytest.approx(10 * sold)
    result = adp.simulate(one_flight(), "fluid-bid-prices", out=tmp_path)
    assert result.profit == pytest.approx(10 * sold, abs=2 * result.profit_error + 1e-6)
    policy = adp.load_policy(tmp_path)
    assert policy.parameters == {"solves": 5, "ties": "accepted"}
    # A seat is worth the fare while more requests are expected than there are seats.
    assert policy.marginal_values([2], time=3) == pytest.approx({"seats": 10})
    assert policy.marginal_values([2], time=8) == {"seats": 0}


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 9, 14])
def test_refitting_the_tables_brings_their_policy_near_the_optimum(seed):
    keys = random_keys(seed)
    result = adp.solve(adp.Process(**keys), basis="separable", time_limit=30)
    optimum = optimum_by_hand(**keys)
    assert optimum - 0.1 < result.profit < optimum + 2 * result.profit_error + 1e-3


def test_the_table_of_bid_prices_goes_straight_on_and_guards_its_names():
    events = {"sell": {"rate": 1, "takes": "=rooms", "reward": 9, "optional": True}}
    process = adp.Process({"=rooms": {"start": 3}, "none": {}}, events, horizon=2)
    values = np.array([[0, 8, 13, 0], [0, 4, 5, 0]], float)
    rule = SeparableRule(np.array([0, 0.5]), np.array([0, 3, 4]), values)
    prices = BidPrices.of(ProcessPolicy(process, rule, "by hand"))
    assert [tuple(row.values()) for row in read_rows(prices.files()["bid_prices.csv"])] == [
        (time, "'=rooms", str(stock), f"{price}.0")
        for time, own in (("0", (8, 5, 5)), ("0.5", (4, 1, 1)))
        for stock, price in enumerate(own, 1)
    ]
    headings = [section.heading for section in prices.sections()]
    assert headings == ["Bid prices of =rooms", "Bid prices at the start"]


@pytest.mark.slow
def test_an_exact_policy_says_where_the_other_queues_stand():
    policy = adp.exact(two_flights()).policy
    for row in read_rows(BidPrices.of(policy).files()["bid_prices.csv"])[::17]:
        other, stock = row["other_queues"].split("=")
        queues = {other: int(stock), row["queue"]: int(row["stock"])}
        value = policy.marginal_values(queues, int(row["time"]))[row["queue"]]
        assert float(row["bid_price"]) == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"basis": "fluid", "degree": 2}, "only the separable one takes a degree"),
        ({"basis": "separable", "features": ["A"]}, "takes no features"),
    ],
)
def test_options_of_other_bases_are_refused(options, cause):
    with pytest.raises(adp.InputError, match=cause):
        adp.solve(two_flights(), **options)


@pytest.mark.parametrize("name", ["airline", "hotel", "repair-shop", "fleet"])
def test_the_examples_are_sound(name):
    assert adp.check(name).process.start.any()
