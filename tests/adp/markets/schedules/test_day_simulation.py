"""Simulation under a schedule or a wrong forecast, against chains solved directly."""

from dataclasses import replace

import numpy as np
import pytest
from markets import linear_link, link_day, ring
from scipy.linalg import block_diag, expm, null_space
from support import run

import adp

BUFFER = 3
#: Customers less servers waiting.
Z = np.arange(-BUFFER, BUFFER + 1)


def chain(servers, customers, leaving=0.0):
    """The generator and the rate of profit of a link at the fluid prices, 1.25 and 3.75."""
    ups, downs = customers * (Z < BUFFER), servers * (Z > -BUFFER)
    gone = leaving * np.maximum(-Z, 0), leaving * np.maximum(Z, 0)
    moves = np.diag((ups + gone[0])[:-1], 1) + np.diag((downs + gone[1])[1:], -1)
    profits = 3.75 * (ups - gone[1]) - 1.25 * (downs - gone[0]) - 0.05 * np.abs(Z)
    return moves - np.diag(moves.sum(axis=1)), profits


def periodic_profit(periods, length):
    # The last column of each exponential integrates the profit over the period.
    steps = [
        expm(length * np.block([[moves, profits[:, None]], [np.zeros(len(Z) + 1)]]))
        for moves, profits in periods
    ]
    whole = np.linalg.multi_dot(steps)
    shares = null_space(whole[:-1, :-1].T - np.eye(len(Z)), 1e-9)[:, 0]
    return shares @ whole[:-1, -1] / shares.sum() / (length * len(periods))


def static(market, **options):
    return adp.simulate(market, "fluid", buffer=BUFFER, events=400_000, **{"workers": 1} | options)


@pytest.mark.parametrize("patience", [None, 4])
def test_queues_carry_over_as_in_the_periodic_chain(patience):
    leaving = 1 / patience if patience else 0
    expected = periodic_profit([chain(1.875, 0.625, leaving), chain(0.625, 1.875, leaving)], 12)
    result = static(link_day(patience=patience))
    assert result.status == "ok"
    assert result.profit_error < 0.03
    assert result.profit == pytest.approx(expected, abs=2 * result.profit_error)
    assert result.cash_profit == pytest.approx(result.profit)
    assert result.losses.mean.sum() == pytest.approx(result.loss, abs=0.01)


def test_the_workers_change_nothing():
    assert static(link_day(), workers=2).profit == static(link_day()).profit


@pytest.mark.parametrize(
    ("riders", "rate"), [(adp.Linear(5, -1 / 1.2, 6), 1.5), (adp.Linear(4.5, -1, 4.5), 0.75)]
)
def test_the_old_prices_meet_the_actual_curve(riders, rate):
    forecast = linear_link(queue_cap=10)
    actual = replace(forecast, customers=[adp.Type("c", riders)])
    result = adp.simulate(forecast, "fluid", buffer=BUFFER, actual=actual, workers=1)
    assert result.profit == pytest.approx(periodic_profit([chain(1.25, rate)] * 2, 1), abs=1e-6)
    assert result.profit + result.loss == pytest.approx(adp.fluid(actual).value)
    assert result.to_json()["baselines"].keys() == {"fluid", "two-price"}


@pytest.mark.parametrize(
    ("actual", "cause"),
    [
        (ring(3), "Only one of them has the type"),
        (link_day(queue_cap=9), "The queue_cap is 40 in the forecast, and 9"),
        (link_day(cycle=12), "The cycle is 24"),
    ],
)
def test_another_market_is_refused(actual, cause):
    with pytest.raises(adp.InputError, match=cause):
        adp.simulate(link_day(), actual=actual)


def test_a_missing_actual_market_is_named():
    ran = run("simulate", "link-linear", "--actual", "nowhere.toml")
    assert ran.code == 2
    assert "nowhere.toml" in ran.err


def held_profit(volumes, length, interval):
    """Of a link that closes each side at a post that finds one of its units waiting."""
    steps = []
    for start in np.arange(0, 2 * length, length / 2):
        servers, customers = 1.25 * np.array(volumes[int(start // length)])
        # The state is z, and the z of the last post.
        blocks = [chain(servers * (seen >= 0), customers * (seen <= 0)) for seen in Z]
        moves = block_diag(*(block[0] for block in blocks))
        profits = np.concatenate([block[1] for block in blocks])
        step = expm(length / 2 * np.block([[moves, profits[:, None]], [np.zeros(len(moves) + 1)]]))
        post = np.eye(len(step))
        if start % interval == 0:
            post = post[[*np.tile(np.arange(len(Z)) * (len(Z) + 1), len(Z)), -1]]
        steps.append(post @ step)
    whole = np.linalg.multi_dot(steps)
    shares = null_space(whole[:-1, :-1].T - np.eye(len(whole) - 1), 1e-9)[:, 0]
    return shares @ whole[:-1, -1] / shares.sum() / (2 * length)


@pytest.mark.parametrize("interval", [1, 4])
@pytest.mark.slow
def test_held_prices_last_through_a_change_of_volumes(interval):
    market = link_day(cycle=4, queue_cap=BUFFER, reprice_every=interval)
    expected = held_profit([(1.5, 0.5), (0.5, 1.5)], 2, interval)
    result = adp.simulate(market, "fluid", buffer=1, events=400_000, workers=1)
    assert result.profit_error < 0.02
    assert result.profit == pytest.approx(expected, abs=2 * result.profit_error)


def test_welfare_in_another_market_is_the_area_under_its_curves():
    forecast = linear_link(queue_cap=10, objective="welfare")
    actual = replace(forecast, customers=[adp.Type("c", adp.Linear(4, -1, 4))])
    result = adp.simulate(forecast, "fluid", buffer=1, actual=actual, workers=1)
    # At the price 2.5, drivers come at the rate 2.5 and cost 1.25, and riders at 1.5, worth 3.25.
    shares = np.array([2.5 / 1.5, 1, 1.5 / 2.5]) / (2.5 / 1.5 + 1 + 1.5 / 2.5)
    welfare = 1.5 * shares[:2].sum() * (3.25 - 1.25) - 0.05 * (1 - shares[1])
    assert adp.fluid(actual).value - result.loss == pytest.approx(welfare)
