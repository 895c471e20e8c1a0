"""Any schedule that passes `check` solves, and its policy can be saved and served."""

from dataclasses import replace

import numpy as np
import pytest
from markets import linear_link, whole_number_market

import adp
from adp.markets.schedules.baselines import two_prices
from adp.markets.schedules.environment import Environment
from adp.runtime.job import Job


def rows(*periods):
    """Each period is a start, the servers' volume and the customers'."""
    return [
        adp.Period(start, side, volume)
        for start, *volumes in periods
        for side, volume in zip(("server", "customer"), volumes, strict=True)
    ]


def round_schedule(seed):
    """A small market in whole numbers, with volumes such as 0 and any of the other keys."""
    random = np.random.default_rng([seed, 2])

    def pick(*options):
        return options[random.integers(len(options))]

    market = whole_number_market(
        seed,
        most=pick(1, 2, 3),
        limits=pick(False, True),
        holding_cost=pick(0.05, 0.5, 1, 10),
        queue_cap=pick(None, 1, 3, 10),
        patience=pick(None, None, 0.5, 2),
        reprice_every=pick(None, None, None, 0.25, 5),
    )
    cycle = pick(1, 24, 24, 168)
    periods = []
    for start in random.choice(24, pick(1, 2, 3, 5), replace=False) * cycle / 24:
        servers = pick(0, 0, 0.5, 1, 2, 10)
        periods += rows((start, servers, pick(servers, servers, 0, 1, 2)))
        if pick(False, True):
            periods.append(adp.Period(start, pick("server", "customer"), pick(0, 1, 3), "t0"))
    return replace(market, cycle=cycle, periods=periods)


def assert_solves(market, folder, time_limit=0.5):
    adp.check(market)
    result = adp.solve(market, time_limit=time_limit, workers=1, out=folder)
    noise = 4 * result.profit_error + 1e-6
    assert result.upper_bound <= result.fluid_bound + 1e-9
    assert result.profit <= result.upper_bound + noise or not result.evaluation.settled
    for name, trial in result.compared.items():
        is_better = trial.evaluation.settled and trial.evaluation.clearly_beats(result.evaluation)
        assert name == "today" or not is_better
    desk = adp.Dispatcher(folder)
    for number, time in enumerate(np.linspace(0, 2 * market.cycle, 9).tolist()):
        assert (np.isnan(desk.prices(time)) == (desk.rates(time) == 0)).all()
        desk.arrive(number % len(market.types), time, number)
    return result


def link(*periods, **keys):
    return linear_link(cycle=24, periods=rows(*periods), **{"queue_cap": 4} | keys)


@pytest.mark.slow
def test_a_closed_night_earns_no_more_than_the_day_allows(tmp_path):
    result = assert_solves(link((6, 1, 1), (22, 0, 0)), tmp_path, time_limit=None)
    steady = adp.exact(linear_link(queue_cap=4)).profit
    assert result.fluid_bound == pytest.approx(3.125 * 16 / 24, rel=1e-4)
    assert result.profit == pytest.approx(steady * 16 / 24, rel=0.03)


def test_two_sides_with_one_profile_have_the_mean_market_s_fluid_value():
    environment = Environment.of(link((7, 2, 2), (22, 0.5, 0.5)), Job())
    assert environment.value == pytest.approx(3.125 * (15 * 2 + 9 * 0.5) / 24, rel=1e-6)
    assert (environment.plan.widths > 0).all()


def test_a_schedule_on_which_no_trade_pays_closes(tmp_path):
    market = replace(link((0, 1, 2), (12, 2, 1)), links=[adp.Link("s", "c", 6)])
    result = assert_solves(market, tmp_path)
    assert (result.profit, result.upper_bound) == (0, 0)
    assert adp.simulate(market, "two-price", adapt=True).profit == 0


def test_many_periods_borrow_two_price_s_settings_from_a_few():
    market = link(*((hour, 1 + hour / 24, 2 - hour / 24) for hour in range(24)), queue_cap=30)
    environment = Environment.of(market, Job())
    policy = two_prices(environment, Job(effort=0.01))
    assert 1 < len(set(policy.parameters["theta"])) <= 6
    for hour, fluid in enumerate(environment.periods.fluids):
        assert policy.at(hour).prices({}) == pytest.approx(fluid.prices)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_a_schedule_in_round_numbers_solves(seed, tmp_path):
    assert_solves(round_schedule(seed), tmp_path)
