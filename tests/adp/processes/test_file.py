import openpyxl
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


def line(arrivals, buffers=(1,), **keys):
    """Machines of rate 1 in a row. Two, with room for n between them, carry n/(n + 1)."""
    queues = {f"q{k}": {"holding_cost": 1, "cap": cap} for k, cap in enumerate((None, *buffers))}
    events = {"arrive": {"rate": arrivals, "adds": "q0"}}
    for k, name in enumerate(queues):
        adds = {"adds": f"q{k + 1}"} if k < len(buffers) else {}
        events[f"work {k}"] = {"rate": 1, "takes": name, "resource": f"m{k}"} | adds
    return adp.Process(queues, events, **keys)


@pytest.mark.parametrize(("buffers", "most"), [((1,), 1 / 2), ((4,), 4 / 5), ((1, 1), 2 / 5)])
def test_a_line_is_refused_from_the_load_at_which_blocking_chokes_it(buffers, most):
    assert adp.check(line(0.999 * most, buffers)).loads["m0"] == pytest.approx(0.999 * most)
    assert adp.check(line(2 * most, buffers, discount=0.9)).loads == {}
    for factor, share in ((1, "100"), (1.04, "96")):
        with pytest.raises(adp.InputError, match=f'"arrive": "q1".* {share}.*without end'):
            adp.check(line(factor * most, buffers))


def test_too_few_cards_choke_a_line_too():
    def kanban(cards):
        events = {
            "arrive": {"rate": 0.6, "adds": "orders"},
            "make": {"rate": 1, "takes": {"orders": 1, "cards": 1}, "adds": "made"},
            "ship": {"rate": 1, "takes": "made", "adds": "cards"},
        }
        return adp.Process({"orders": {}, "cards": {"start": cards}, "made": {}}, events)

    adp.check(kanban(2))
    with pytest.raises(adp.InputError, match='"cards", "made" are so often full or empty'):
        adp.check(kanban(1))


def test_an_optimum_that_rests_on_its_chosen_caps_has_not_converged(monkeypatch):
    monkeypatch.setattr("adp.processes.load.check_blocking", lambda process: None)
    monkeypatch.setattr("adp.processes.exact._CHOSEN_STATES", {"policy-iteration": 500})
    result = adp.exact(line(0.52))
    assert result.status == "round_limit"
    assert "grow without end" in result.warnings[-1]


def crew(first, second, arrivals=(0.3, 0.3, 0.1), **keys):
    events = {f"in {q}": {"rate": rate, "adds": q} for q, rate in zip("abc", arrivals, strict=True)}
    for name, resource in zip("abc", (first, second, first), strict=True):
        events[f"do {name}"] = {"rate": 1, "takes": name, "resource": resource}
    return adp.Process({name: {"holding_cost": 1} for name in "abc"}, events, **keys)


def test_servers_share_a_load_but_no_event_has_two():
    two = {"servers": {"x": 2}}
    assert adp.check(crew("x", "x", (0.6, 0.6, 0.6), **two)).loads == pytest.approx({"x": 0.9})
    with pytest.raises(adp.InputError, match=r'resource "x": its load is 1\.05'):
        adp.check(crew("x", "x", (0.7, 0.7, 0.7), **two))
    with pytest.raises(adp.InputError, match=r'event "do b": its load is 1\.2'):
        adp.check(crew("x", "x", (0.1, 1.2, 0.1), **two))


@pytest.mark.parametrize(
    "twin",
    ["server 1", "Server_1", "Server1 ", "SERVER-01", "Sérver\u200b 1", "Sever 1", "Srever 1"],
)
def test_a_second_spelling_of_a_resource_is_pointed_out(twin):
    [warning] = adp.check(crew("Server 1", twin)).warnings
    assert f'event "do b": "{twin}" and "Server 1" count as two resources' in warning


@pytest.mark.parametrize(
    "names", [("m1", "m2"), ("desk A", "desk B"), ("picking", "packing"), ("1-11", "11-1")]
)
def test_names_that_differ_on_purpose_pass(names):
    assert not adp.check(crew(*names)).warnings


def test_an_event_that_no_cap_has_room_for_is_pointed_out():
    process = adp.Process({"a": {"cap": 2}}, {"fill": {"rate": 1, "adds": {"a": 3}}})
    assert '"fill": it can never happen' in adp.exact(process).warnings[0]


TABLES = {
    "queues": "Name,Start,Final value,Cap\nA-B,3,,\nB-C,2,1.5,unbounded\n2 cots,1,,1\n",
    "events": "name,rate,takes,adds,reward,optional,resource,chance,choice,notes\n"
    "local,0.2,A-B,,$100,yes,,,,cheap\n"
    "family,0.1,2 A-B; B-C + 2 cots,,450,TRUE,,,,\n"
    "cancel,5%,,A-B,-90,no,,0.75,,\n"
    ",,,B-C,-70,,,0.25,,\n"
    "any,0.1,A-B,,60,,agent,,first,\n"
    "any,0.1,B-C: 2,,65,,agent,,second,\n",
    "periods": "start;event;rate\n4;local;0,05\n4;family;0,3\n",
}
STATED = {
    "queues": {
        "A-B": {"start": 3},
        "B-C": {"start": 2, "final_value": 1.5},
        "2 cots": {"start": 1, "cap": 1},
    },
    "events": {
        "local": {"rate": 0.2, "takes": "A-B", "reward": 100, "optional": True},
        "family": {
            "rate": 0.1,
            "takes": {"A-B": 2, "B-C": 1, "2 cots": 1},
            "reward": 450,
            "optional": True,
        },
        "cancel": {
            "rate": 0.05,
            "outcomes": [
                {"adds": "A-B", "reward": -90, "chance": 0.75},
                {"adds": "B-C", "reward": -70, "chance": 0.25},
            ],
        },
        "any": {
            "rate": 0.1,
            "resource": "agent",
            "choices": [{"takes": "A-B", "reward": 60}, {"takes": {"B-C": 2}, "reward": 65}],
        },
    },
    "periods": {"start": [4, 4], "event": ["local", "family"], "rate": [0.05, 0.3]},
    "horizon": 10,
    "clock": "steps",
    "servers": {"agent": 2},
}


def from_tables(tmp_path, old="", new=""):
    for part, text in TABLES.items():
        (tmp_path / f"{part}.csv").write_text(text.replace(old, new) if old else text)
    names = "".join(f'{part} = "{part}.csv"\n' for part in TABLES)
    return loaded(tmp_path, f'{names}horizon = 10\nclock = "steps"\nservers = {{ agent = 2 }}')


def test_tables_state_the_same_process(tmp_path):
    assert from_tables(tmp_path) == adp.Process(**STATED)


@pytest.mark.parametrize("across", [False, True])
def test_a_workbook_states_the_same_process(tmp_path, across):
    book = openpyxl.Workbook()
    book.active.title = "Settings"
    settings = [("Horizon", 10), ("clock", "steps"), ("servers", "agent: 2")]
    for row in zip(*settings, strict=True) if across else [("setting", "value"), *settings]:
        book.active.append(row)
    for part, text in TABLES.items():
        sheet = book.create_sheet(part.title())
        for row in text.splitlines():
            sheet.append(row.split(";" if part == "periods" else ","))
    book["Events"]["F2"] = True
    book.save(tmp_path / "shop.xlsx")
    assert adp.check(tmp_path / "shop.xlsx").process == adp.Process(**STATED)


def test_a_row_can_hold_a_curve(tmp_path):
    (tmp_path / "e.csv").write_text(
        "event,takes,curve,side,intercept,slope\nsell,a,linear,customer,5,-1"
    )
    [event] = loaded(tmp_path, 'events = "e.csv"\nqueues = [{ name = "a", start = 2 }]').events
    assert (event.name, event.top_rate, event.side) == ("sell", 5, 1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2 cots,1,,1", "2 cots,2,,1", r'queues.csv, row 4, queue "2 cots": start is 2, above'),
        ("B-C,2,", "B-C,2.5,", r"queues.csv, row 3.*whole number"),
        ("Start", "Strat", r'queues.csv: unknown column "Strat". Did you mean "start"'),
        ("local,0.2,A-B", "local,0.2,AB", r'events.csv, row 2.*unknown queue "AB"'),
        ("local,0.2", "local,often", r"events.csv, row 2: rate[^\n]*$"),
        ("local,0.2", "local,0.9", r"shop.toml, line 5: the rates add to 1.15 in step 0"),
        ("family,0.1", "local,0.1", r'events.csv, row 3: "local" is there twice'),
        ("any,0.1,B", "any,0.2,B", r"events.csv, row 7: rate differs"),
        ("0.25", "0.5", r"events.csv, row 4.*add to 1.25"),
        ("yes", "maybe", r"events.csv, row 2.*true or false"),
        ("4;family", "4;famly", r'periods.csv, row 3.*Did you mean "family"'),
        ("4;family", "10;family", r"periods.csv, row 3.*until the horizon"),
        ("4;family", "4;local", r"periods.csv, row 3.*already has a rate"),
        ("start;", "from;", r'periods.csv: no column "start"'),
    ],
)
def test_a_fault_in_a_table_names_its_row(tmp_path, old, new, message):
    with pytest.raises(adp.InputError, match=message):
        from_tables(tmp_path, old, new)


def test_too_many_steps_are_refused():
    with pytest.raises(adp.InputError, match=r"horizon is 10001.*to 10,000"):
        adp.Process(**STATED | {"horizon": 10_001})
