import math

import numpy as np
import pytest

import adp

LINK = adp.load_market("link-linear", holding_cost=1, queue_cap=None)
ETAS = [100, 1000, 10_000, 100_000]


def step(queue):
    return -1.0 if queue > 1 else 0.0


def smooth(queue):
    return -math.tanh(queue)


def test_rates_follow_equations_12_and_13_and_survive_saving(tmp_path):
    family = adp.Family(f=[smooth, step], g=lambda x: -min(x, 2))
    policy = adp.family_policy(adp.load_market("erratum"), family, eta=1000, alpha=1 / 3, beta=0.5)
    policy.save(tmp_path / "policy.json")
    for served in (policy, adp.load_policy(tmp_path / "policy.json")):
        for queues, changes in (
            ([0, 7, 25, 0], [0, -0.7, smooth(2.5), 0]),
            ([5000, 0, 0, 11], [-2, 0, 0, -1]),
        ):
            assert served.rates(queues) == pytest.approx(1000 + np.array(changes) * 1000**0.5)


def test_rates_stay_in_range_and_the_cap_closes_a_type():
    family = adp.Family(f=lambda x: 100 - 60 * x, g=lambda x: 0)
    policy = adp.family_policy(LINK.changed(queue_cap=4), family, eta=1, alpha=0, beta=0)
    assert policy.rates([[0, 0], [0, 2], [4, 0]]).tolist() == [[1.25, 5], [1.25, 0], [0, 5]]


def test_two_price_is_a_member():
    market, eta = LINK.scaled(500), 500
    member = adp.family_policy(LINK, adp.Family(step, step), eta=eta, alpha=1 / 3, beta=2 / 3)
    two_price = adp.simulate(market, "two-price", threshold=7, cut=eta ** (2 / 3))
    assert adp.simulate(market, member).loss == pytest.approx(two_price.loss, rel=1e-9)


@pytest.mark.parametrize("adjustment", [step, smooth])
def test_no_exponents_beat_one_third(adjustment):
    """Proposition 4 for the step, and Theorem 3 for a function that is no two-price policy."""
    family = adp.Family(adjustment, adjustment)
    result = adp.sweep(LINK, family, alphas=[0, 1 / 3], betas=[1 / 2, 2 / 3, 5 / 6], etas=ETAS)
    slopes = result.slopes
    assert min(slopes.values()) == slopes[1 / 3, 2 / 3] == pytest.approx(1 / 3, abs=0.01)
    # Queues of order η^(1 − β) below the best β; revenue of order η^(2β − 1) above it.
    assert slopes[0, 1 / 2] == pytest.approx(1 / 2, abs=0.02)
    assert slopes[0, 5 / 6] == pytest.approx(2 / 3, abs=0.04)
    assert "α = 0.333 and β = 0.667" in result.summary


def test_an_unstable_member_has_no_loss(tmp_path):
    flat = adp.Family(lambda x: 0, lambda x: 0)
    result = adp.sweep(LINK, flat, alphas=[0], betas=[0.5], etas=[1, 2])
    assert [(cell.status, cell.loss) for cell in result.cells] == [("unstable", None)] * 2
    assert result.slopes == {(0, 0.5): None}
    result.save(tmp_path)
    assert "policy appears unstable" in (tmp_path / "report.html").read_text("utf-8")


def test_resuming_with_another_function_reuses_nothing(tmp_path):
    def loss(adjustment, **settings):
        family = adp.Family(adjustment, adjustment)
        result = adp.sweep(LINK, family, alphas=[0.3], betas=[0.6], etas=[10, 100], **settings)
        return result.cells[0].loss

    saved = {"checkpoint": tmp_path / "checkpoint.json", "resume": True}
    assert loss(step, **saved) != loss(smooth, **saved) == loss(smooth)


@pytest.mark.parametrize(
    ("family", "settings", "cause"),
    [
        ({"f": "-x"}, {}, "f: give a Python function"),
        ({"g": [step, step]}, {}, r"one for each server type \(1 here\)"),
        ({"f": lambda x: 1 / x}, {}, r"f\(0\) failed"),
        ({"f": [lambda x: None]}, {}, r"f\[0\]\(0\) failed"),
        ({"g": lambda x: math.nan}, {}, r"g\(0\) is nan"),
        ({"matching": "modifed"}, {}, 'Did you mean "modified"'),
        ({"reach": 0}, {}, "reach is 0"),
        ({}, {"beta": 1.5}, "beta is 1.5"),
        ({}, {"eta": 1e9, "alpha": 1}, "Lower reach"),
        ({}, {"eta": -1}, "The scale is -1"),
    ],
)
def test_a_bad_family_is_refused(family, settings, cause):
    with pytest.raises(adp.InputError, match=cause):
        chosen = adp.Family(**{"f": step, "g": step} | family)
        adp.family_policy(LINK, chosen, **{"eta": 10, "alpha": 0.3, "beta": 0.6} | settings)
