"""Python as a way in: what help() says, what the jobs take, and how objects show themselves."""

import doctest
import inspect
import json
import re
from dataclasses import replace

import pytest
from support import ROOT, run

import adp
import adp.models
import adp.toolkit
from adp.cli.app import COMMANDS
from adp.files.atomic import json_text
from adp.models.display import Displayed

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (adp, adp.models, adp.toolkit)
    for name in module.__all__
}
#: Users are handed these and build none, so their constructors need no explaining.
HANDED = re.compile(r".*(Result|Solution|Error|Policy|\.MDP|\.Simulator)")
SLOW = re.compile(r"adp\.(compare|scale|scenarios|sweep|reproduce|fit|FitResult|build|replay)")
#: A stream of events is a `Dispatcher` in Python.
NO_KEYWORD = {"help", "json", "stream", "adapt", "state", "lateness"}
NAME = "<script>alert(1)</script>"


def section(text, title):
    found = re.search(rf"^{title}:\n((?: +.*\n?|\n(?= ))*)", text, re.MULTILINE)
    return found[1] if found else ""


def unexplained(function):
    explained = re.findall(r"^    \**(\w[\w, ]*):", section(inspect.getdoc(function), "Args"), re.M)
    wanted = set(inspect.signature(function).parameters) - {"self"}
    return wanted - set(", ".join(explained).split(", "))


@pytest.mark.parametrize("name", [name for name in PUBLIC if not HANDED.fullmatch(name)])
def test_help_explains_every_parameter_the_result_and_an_example(name):
    thing = PUBLIC[name]
    text = inspect.getdoc(thing)
    assert unexplained(thing) == set()
    assert ">>>" in section(text, "Example")
    if inspect.isfunction(thing) and inspect.signature(thing).return_annotation != "None":
        assert section(text, "Returns")


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * bool(SLOW.fullmatch(name))) for name in PUBLIC],
)
def test_the_examples_in_help_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    thing, runner = PUBLIC[name], doctest.DocTestRunner()
    examples = doctest.DocTestFinder(exclude_empty=False).find(thing, name, globs={})
    assert examples[0].docstring
    assert not any(runner.run(example).failed for example in examples)


@pytest.mark.parametrize("command", [name for name in COMMANDS if name in adp.__all__])
def test_keyword_arguments_have_the_names_of_the_flags(command):
    keywords = set(inspect.signature(getattr(adp, command)).parameters)
    listed = re.findall(r"^  (-[-\w]+(?:(?:, | / )-[-\w]+)*)", run(command, "--help").out, re.M)
    assert listed
    for spellings in listed:
        names = {flag.replace("-", "_") for flag in re.findall(r"--([-\w]+)", spellings)}
        assert names & (keywords | NO_KEYWORD), spellings


@pytest.mark.parametrize("job", [adp.solve, adp.exact, adp.simulate, adp.fluid, adp.check])
def test_a_job_takes_a_name_a_path_or_a_market_and_changes_it_as_the_flags_do(job, tmp_path):
    adp.save_market(adp.load_market("link-linear"), tmp_path / "link.toml")
    flags = ("--scale", 2, "--holding-cost", 0.3, "--queue-cap", 4)
    expected = run(job.__name__, "link-linear", *flags, "--json").json | {"seconds": 0}
    for source in ("link-linear", tmp_path / "link.toml", adp.load_market("link-linear")):
        result = job(source, scale=2, holding_cost=0.3, queue_cap=4)
        assert json.loads(json_text(result.to_json())) | {"seconds": 0} == expected
    assert job("link-linear").to_json() | {"seconds": 0} != result.to_json() | {"seconds": 0}


def test_out_saves_the_files_and_quiet_is_the_opposite_of_progress(tmp_path, capsys):
    adp.solve("link-linear", queue_cap=4, out=tmp_path / "a")
    assert capsys.readouterr().err == ""
    names = {"result.json", "policy.json", "prices.csv", "report.html", "checkpoint.json"}
    assert {path.name for path in (tmp_path / "a").iterdir()} == names
    for setting in ({"quiet": False}, {"progress": True}):
        adp.solve("link-linear", queue_cap=4, out=tmp_path / "a", resume=True, **setting)
        assert "Evaluating" in capsys.readouterr().err
    adp.fluid("link-linear", out=tmp_path / "b", write_lp=tmp_path / "fluid.lp")
    assert json.loads((tmp_path / "b/result.json").read_text())["value"] == pytest.approx(3.125)
    assert (tmp_path / "fluid.lp").exists()


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda: adp.solve("link-lineal"), adp.InputError, 'Did you mean "link-linear"'),
        (lambda: adp.solve({"servers": []}), adp.InputError, "is a dict. Give a Market"),
        (lambda: adp.solve("link-linear", timelimit=3), TypeError, 'Did you mean "time_limit"'),
        (lambda: adp.exact("link-linear", seed=3), TypeError, 'exact.. has no argument "seed"'),
        (lambda: adp.solve("link-linear", queue_cap=2.5), adp.InputError, "whole number"),
        (lambda: adp.solve("link-linear", holding_cost="1"), adp.InputError, "not a number"),
        (lambda: adp.solve("link-linear", time_limit="1"), adp.InputError, "time limit"),
        (lambda: adp.fluid("link-linear", solver_option=["a=1"]), adp.InputError, "mapping"),
        (lambda: adp.fluid("link-linear", solver_option={"a": 1}), adp.SolverError, "option"),
    ],
)
def test_a_bad_call_says_what_is_wrong(call, error, cause):
    with pytest.raises(error, match=cause):
        call()


@pytest.mark.parametrize(
    "make",
    [
        lambda market: market,
        lambda market: adp.solve(market).policy,
        lambda market: adp.quote(adp.solve(market).policy, [0, 1]),
        adp.solve,
        adp.exact,
        adp.simulate,
        adp.fluid,
        adp.check,
    ],
)
def test_objects_are_brief_in_a_terminal_and_escaped_in_a_notebook(make):
    link = adp.load_market("link-linear", queue_cap=4)
    servers, links = [replace(link.servers[0], name=NAME)], [adp.Link(NAME, "riders")]
    thing = make(replace(link, servers=servers, links=links, name=NAME, currency=NAME))
    assert len(repr(thing)) < 160
    assert "\n" not in repr(thing)
    page = thing._repr_html_()
    assert "<table" in page
    assert "&lt;script&gt;" in page
    assert "<script" not in page
    for table, rows in thing.tables.items():
        for library in ("pandas", "polars"):
            pytest.importorskip(library)
            assert len(thing.to_frame(table, library=library)) == len(rows)


@pytest.mark.parametrize("name", [name for name in adp.__all__ if name.endswith("Result")])
def test_every_result_has_a_summary_tables_and_a_repr_of_its_own(name):
    kind = getattr(adp, name)
    assert issubclass(kind, Displayed)
    assert inspect.unwrap(kind.__repr__).__code__.co_filename.endswith(".py")


def test_the_version_is_the_packages():
    assert run("--version").out == f"adp {adp.__version__}\n"
    assert re.fullmatch(r"\d+\.\d+\.\d+", adp.__version__)


def test_the_reference_names_every_flag_and_key():
    manual = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    words = set(re.findall(r"[-\w]+", " ".join(re.findall(r"`[^`\n]+`", manual))))
    for command in COMMANDS:
        assert set(re.findall(r"^  (--[-\w]+)", run(command, "--help").out, re.M)) - words == set()
    for job in (adp.solve, adp.exact, adp.simulate, adp.fluid, adp.check):
        keys = job("link-linear", queue_cap=2).to_json()
        assert {key.removesuffix("_error") for key in keys} - words == set()
