"""Policies and checkpoints: old ones open, damaged ones are refused, and a killed run resumes."""

import json
import random
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from support import ROOT, run

import adp
from adp.markets.methods.boxed import BoxedBasis
from adp.markets.methods.request import MarketRequest
from adp.runtime.job import Job

FIXTURES = ROOT / "tests" / "fixtures" / "version-1"
KINDS = ("stepwise", "tabular", "listed", "ridge", "smoothed")


@pytest.mark.parametrize("kind", KINDS)
def test_a_version_1_policy_still_gives_its_prices_and_matches(kind):
    policy = adp.load_policy(FIXTURES / f"{kind}.json")
    expected = json.loads((FIXTURES / "quotes.json").read_text())[kind]
    assert policy.parts[0].rule.kind == kind
    prices = np.array(expected["prices"], float)
    assert policy.prices(expected["queues"]) == pytest.approx(prices, nan_ok=True, rel=1e-9)
    for queues, pairs in zip(expected["queues"], expected["matches"], strict=True):
        assert policy.match(queues, 0) == list(map(tuple, pairs))


@pytest.mark.slow
def test_a_version_1_checkpoint_spares_the_lps_that_it_holds(tmp_path, monkeypatch):
    shutil.copy(FIXTURES / "checkpoint.json", tmp_path)
    market = adp.load_market(FIXTURES / "market.toml")
    fresh = BoxedBasis(adp.fluid(market), MarketRequest.of(degree=2)).solve("test", False, Job())
    monkeypatch.setattr("adp.markets.methods.boxed.bias_lp", None)
    options = {"degree": 2, "workers": 1, "hindsight": False, "time_limit": 20}
    resumed = adp.solve(market, **options, checkpoint=tmp_path / "checkpoint.json", resume=True)
    assert resumed.upper_bound == pytest.approx(fresh.bound, abs=1e-5)


def test_a_checkpoint_of_another_run_is_refused(tmp_path):
    shutil.copy(FIXTURES / "checkpoint.json", tmp_path)
    done = run("solve", "link-linear", "--out", tmp_path, "--resume")
    assert done.code == 2
    assert "another market" in done.err
    assert (tmp_path / "checkpoint.json").read_bytes() == (
        FIXTURES / "checkpoint.json"
    ).read_bytes()


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda text: text[: len(text) // 2], "truncated"),
        (lambda text: "", "empty"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "newer release"),
        (lambda text: '{"profit": 1}', "not a policy file"),
    ],
)
def test_a_truncated_or_newer_policy_gives_a_clear_error(spoil, cause, tmp_path):
    (tmp_path / "policy.json").write_text(spoil((FIXTURES / "smoothed.json").read_text()))
    with pytest.raises(adp.InputError, match=f"policy.json.*{cause}"):
        adp.load_policy(tmp_path / "policy.json")


@pytest.mark.parametrize("kind", KINDS)
def test_an_altered_rule_is_refused_or_serves_safely(kind, tmp_path):
    chance, refused = random.Random(kind), 0
    for _ in range(60):
        document = json.loads((FIXTURES / f"{kind}.json").read_text())
        part = document["parts"][0]
        field = chance.choice(sorted(part))
        junk = chance.choice([None, -1, 10**7, 2.5, "x", [], {}])
        if isinstance(part[field], dict) and "values" in part[field] and chance.random() < 0.7:
            part[field]["values"][chance.randrange(len(part[field]["values"]))] = junk
        else:
            part[field] = junk
        (tmp_path / "policy.json").write_text(json.dumps(document))
        try:
            policy = adp.load_policy(tmp_path / "policy.json")
        except adp.InputError:
            refused += 1
        else:
            assert (policy.rates([1, 0, 0, 2]) >= 0).all()
    assert refused >= 30


def started(folder, *more):
    """A solve that has begun to save rows."""
    words = [
        "solve",
        "erratum",
        "--queue-cap",
        "5",
        "--basis",
        "ridge",
        "--json",
        "--out",
        str(folder),
    ]
    process = subprocess.Popen(
        [sys.executable, "-m", "adp", *words, *more],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    next(line for line in process.stderr if "master value" in line)
    return process, words


@pytest.fixture(scope="module")
def whole_bound():
    return adp.solve(adp.load_market("erratum", queue_cap=5), basis="ridge").upper_bound


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_bound(tmp_path, whole_bound):
    process, words = started(tmp_path)
    time.sleep(random.Random(0).uniform(0.5, 1.5))
    process.kill()
    process.communicate()
    assert json.loads((tmp_path / "checkpoint.json").read_text())["entries"]
    assert run(*words, "--resume").json["upper_bound"] == pytest.approx(whole_bound, abs=1e-5)


@pytest.mark.slow
def test_ctrl_c_saves_the_best_so_far_and_exits_130(tmp_path, whole_bound):
    process, words = started(tmp_path)
    process.send_signal(signal.SIGINT)
    printed, complaints = process.communicate()
    assert process.returncode == 130
    assert "Traceback" not in complaints
    saved = json.loads((tmp_path / "result.json").read_text())
    assert saved["status"] == json.loads(printed)["status"] == "interrupted"
    assert saved["upper_bound"] >= whole_bound - 1e-5
    assert adp.load_policy(tmp_path / "policy.json").parts
    assert run(*words, "--resume").json["upper_bound"] == pytest.approx(whole_bound, abs=1e-5)
