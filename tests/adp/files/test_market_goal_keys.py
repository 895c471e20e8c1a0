"""The keys of format version 3: goals, lists of prices, zones and what a log observed."""

import json
from dataclasses import replace

import pytest

import adp
from adp.files.stored.market import market_data, market_from_data

OBSERVED = {"matches": 60, "revenue": 900, "pay": 630}
SETTINGS = {
    "objective": "welfare",
    "min_matches": 55.5,
    "max_wait": 0.25,
    "price_multiples": [0.9, 1, 1.1],
    "reprice_every": 0.25,
    "observed": OBSERVED,
}
OF_TYPES = {"prices": [14, 15.5, 1250], "min_rate": 20, "zones": ["74", "Harlem, East; North"]}


def town(riders=None, **settings):
    drivers = adp.Type("drivers", adp.Linear.through(60, 10, 1.2, max_rate=600))
    riders = adp.Type("riders", adp.Linear.through(60, 15, -2, max_rate=180), **riders or {})
    return adp.Market([drivers], [riders], [adp.Link("drivers", "riders")], 12, **settings)


def from_table(folder, cell, column="prices", head=""):
    (folder / "types.csv").write_text(
        f"name,side,curve,rate,price,elasticity,max_rate,{column}\n"
        f'drivers,server,linear,60,10,1.2,600,\nriders,customer,linear,60,15,-2,180,"{cell}"\n'
    )
    (folder / "m.toml").write_text(
        f'{head}\nholding_cost = 12\ntypes = "types.csv"\n'
        'links = [{ server = "drivers", customer = "riders" }]\n'
    )
    return adp.load_market(folder / "m.toml")


@pytest.mark.parametrize("suffix", ["toml", "xlsx"])
def test_every_key_survives_a_file(tmp_path, suffix):
    market = town(OF_TYPES, **SETTINGS)
    adp.save_market(market, tmp_path / f"m.{suffix}")
    assert adp.load_market(tmp_path / f"m.{suffix}") == market


def test_every_key_survives_the_stored_form():
    market = town(OF_TYPES, **SETTINGS)
    data = json.loads(json.dumps(market_data(market)))
    assert market_data(market_from_data(data)) == data == market_data(market)
    assert market_from_data(data).observed.pay == 630


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_every_key_survives_frames(library):
    market = town(OF_TYPES, **SETTINGS)
    frames = [market.to_frame(table, library=library) for table in ("types", "links")]
    assert adp.market_from_frames(*frames, holding_cost=12, **SETTINGS) == market


def test_only_a_new_key_makes_version_3():
    assert town().file_version == town({"zones": []}, objective="profit").file_version == 2
    assert market_data(town({"zones": []}, objective="profit")) == market_data(town())
    assert not (SETTINGS | OF_TYPES).keys() & {
        *market_data(town()),
        *market_data(town())["customers"][0],
    }
    assert {town(**{key: value}).file_version for key, value in SETTINGS.items()} == {3}
    assert {town({key: value}).file_version for key, value in OF_TYPES.items()} == {3}


@pytest.mark.parametrize(
    "cell",
    ["14; 15.5", "14, 15.5", "14 15.5", "[14, 15.5]", "14,0; 15,5", "$14 | $15.50", "15.5,14"],
)
def test_a_list_in_a_cell(tmp_path, cell):
    assert from_table(tmp_path, cell).price_lists == (None, (14, 15.5))


@pytest.mark.parametrize(("cell", "cause"), [("14,15", "one number or two"), ("14; x", "an entry")])
def test_a_doubtful_list_is_refused(tmp_path, cell, cause):
    with pytest.raises(adp.InputError, match=f"row 3.*{cause}"):
        from_table(tmp_path, cell)


def test_an_older_file_ignores_the_new_columns(tmp_path):
    with pytest.warns(UserWarning, match="marked version 2. Set version to 3"):
        assert not from_table(tmp_path, "14; 15", head="version = 2").has_price_lists


def test_shares_and_spans_of_time(tmp_path):
    head = (
        'time_unit = "hour"\nmin_matches = "95%"\nmax_wait = "3 min"\nreprice_every = "15 min"\n'
        "observed = { matches = 60, revenue = 900, pay = 630 }"
    )
    market = from_table(tmp_path, "74, 75", "zones", head)
    assert (market.min_matches, market.max_wait, market.reprice_every) == (57, 0.05, 0.25)
    assert market.indices["customer 75"] == market.indices["customer riders"] == 1
    assert market.changed(min_matches="100%").min_matches == 60


def test_a_zone_names_its_type_in_links_and_periods():
    market = town({"zones": ["74"]}).changed(
        links=[adp.Link("drivers", "74")], cycle=2, periods=[adp.Period(0, "customer", 2, "74")]
    )
    assert market.links[0].customer == market.periods[0].name == "riders"


def test_multiples_give_way_to_own_prices_and_to_limits():
    assert town({"max_price": 17}, price_multiples=[1.2, 1.1, 1]).price_lists == (
        (10, 11, 12),
        (15, 16.5),
    )
    assert town({"prices": [14]}, price_multiples=[1]).price_lists == ((10,), (14,))


def test_scaling_scales_floors():
    market = town(OF_TYPES, **SETTINGS).scaled(2)
    assert (market.min_matches, market.min_rates[1], market.observed.pay) == (111, 40, 1260)


@pytest.mark.parametrize(
    ("riders", "settings", "cause"),
    [
        ({}, {"objective": "revenue"}, '"profit" or "welfare"'),
        ({}, {"min_matches": "100%"}, "no observed"),
        ({}, {"min_matches": "many"}, "share of the observed"),
        ({}, {"min_matches": -1}, "negative"),
        ({}, {"max_wait": 0}, "positive"),
        ({}, {"price_multiples": [1, 0]}, "positive"),
        ({}, {"observed": {"matches": 60}}, "matches, revenue and pay"),
        ({"prices": []}, {}, "list of 1 to"),
        ({"prices": 3}, {}, "list of 1 to"),
        ({"prices": [20], "max_price": 16}, {}, "within the type's price limits"),
        ({"zones": "74"}, {}, "list of names"),
    ],
)
def test_a_faulty_key_is_refused(riders, settings, cause):
    with pytest.raises(adp.InputError, match=cause):
        town(riders, **settings)


def test_a_zone_belongs_to_one_type():
    market = town({"zones": ["74"]})
    with pytest.raises(adp.InputError, match='zone "74" also names'):
        market.changed(customers=[*market.customers, replace(market.customers[0], name="more")])
