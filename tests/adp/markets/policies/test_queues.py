"""Labelled queues are read by their labels, in whatever order they come."""

import numpy as np
import pytest
from markets import ring

import adp
from adp.markets.policies.queues import TypeNames

pd, pl = pytest.importorskip("pandas"), pytest.importorskip("polars")

MARKET = ring(3)
QUEUES = [0, 1, 2, 3, 4, 5]
SERIES = pd.Series(QUEUES, MARKET.labels).sort_index()
LONG = {"side": ["customer"] * 3 + ["server"] * 3, "name": ["z0", "z1", "z2"] * 2}
LONG["queue"] = [3, 4, 5, 0, 1, 2]


def read(given, market=MARKET):
    return TypeNames(market).queues(given).tolist()


@pytest.mark.parametrize(
    "given",
    [
        SERIES,
        SERIES.astype(float),
        SERIES[SERIES > 0],
        SERIES.to_frame(),
        pd.Series(QUEUES),
        pd.Series(QUEUES)[::-1],
        pd.DataFrame(LONG),
        pl.DataFrame(LONG),
        pd.DataFrame(LONG).groupby(["name", "side"])["queue"].sum(),
    ],
)
def test_one_state(given):
    assert read(given) == QUEUES


@pytest.mark.parametrize(
    "given",
    [
        pd.DataFrame([SERIES, SERIES]),
        pl.DataFrame([SERIES.to_dict()] * 2),
        [SERIES, SERIES],
        pd.DataFrame(np.array([QUEUES] * 2)),
    ],
)
def test_a_batch(given):
    assert read(given) == [QUEUES] * 2


def test_a_zone_number_in_an_index_is_its_name():
    sides = [adp.Type("7", adp.Linear(0, 1, 5))], [adp.Type("0", adp.Linear(5, -1, 5))]
    market = adp.Market(*sides, [adp.Link("7", "0")], 1)
    assert read(pd.Series({0: 4, 7: 1}), market) == [1, 4]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (SERIES.rename({"server z1": "server z9"}), "no type 'server z9'"),
        (pd.Series({"z0": 1}), "names two types"),
        (pd.concat([SERIES, SERIES]), "given twice"),
        (SERIES.where(SERIES > 0), "whole number"),
    ],
)
def test_labels_that_do_not_fit_are_refused(given, cause):
    with pytest.raises(adp.InputError, match=cause):
        read(given)
