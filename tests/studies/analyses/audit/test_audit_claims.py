"""Margins of the user's own claims, against references and closed forms."""

import math
import tomllib

import pandas as pd
import pytest
from scipy.optimize import brentq

from benchmarks.corpus_checks import roadrunner
from studies import Study
from studies.analyses.audit.analysis import Audit
from tests.support import REFERENCE, ROOT
from tests.watched_runs import command

QUIET = {"workers": 1, "progress": False}
DECAY = {"equations": "x' = a - k x", "initial": {"x": 0}, "duration": 30}


def rows(result, kind):
    table = result.tables["claims"]
    return table[table["kind"] == kind].set_index("term")


def test_reference_shape_matters_long_before_scale():
    result = Study.load(REFERENCE / "shape_not_scale.toml").audit(**QUIET)
    expected = pd.read_csv(REFERENCE / "shape_not_scale.audit_claims.csv").iloc[0]
    row = rows(result, "nonlinear").loc[expected["term"]]
    for column in ("margin", "scale_margin"):
        assert expected[column] <= row[column] == pytest.approx(expected[column], rel=0.05)
    assert result.summary[0] == "'small' holds as written."
    runner = roadrunner(Audit.attachments(result)["audit_claim_small.xml"])
    assert runner.simulate(0, 2, 2, ["y"])[-1, 0] < -0.04
    study = Study(**tomllib.loads(Audit.attachments(result)["audit_claim_small.toml"]))
    assert study.margin(**QUIET).table["margin"][0] == pytest.approx(row["margin"], rel=0.05)
    assert {"audit_claims", "audit_claim_small"} <= result.figures().keys()


def test_terms_parameters_and_all_at_once_have_their_closed_forms():
    keys = {"parameters": {"a": 1, "k": 1}, "claims": {"low": "final(x) < 1.25"}}
    result = Study(model=DECAY, **keys).audit(**QUIET)
    margins = {kind: rows(result, kind)["margin"].to_dict() for kind in ("parameter", "joint")}
    assert margins["parameter"] == pytest.approx({"k": 0.2, "a": 0.25}, rel=0.01)
    assert margins["joint"] == pytest.approx({"all terms": 1 / 9}, rel=0.01)
    assert rows(result, "linear")["scale_margin"].min() == pytest.approx(0.2, rel=0.01)


def test_scenarios_share_the_altered_function():
    # At rest x = a/k, so a change of scale moves both sides alike, and only a shape can reverse it.
    scenarios = {"fed": {"parameters": {"a": 1.2}}}
    claims = {"more": "under(fed, final(x)) > 1.15*final(x)"}
    study = Study(model=DECAY, parameters={"a": 1, "k": 1}, scenarios=scenarios, claims=claims)
    result = study.audit(**QUIET)
    row = rows(result, "linear").iloc[0]
    assert math.isnan(row["scale_margin"]) and row["status"] == "ok"
    # The multipliers at the two resting states must differ by the ratio 1.2/1.15.
    assert row["margin"] > 0.05 / 2.35
    assert set(result.tables["orbits"]["scenario"]) == {"", "fed"}


def test_a_claim_that_fails_as_written_says_so_first():
    claims = {"low": "final(x) < 2", "high": "final(x) > 2"}
    result = Study(model=DECAY, parameters={"a": 1, "k": 1}, claims=claims).audit(**QUIET)
    assert result.summary[0].startswith("'high' fails as written")
    table = result.tables["claims"]
    assert table.loc[table["claim"] == "high", "status"].tolist() == ["fails_as_written"]


def test_retuning_undoes_a_multiple_and_holding_forbids_it():
    keys = {"parameters": {"a": 1, "k": 1}, "claims": {"slow": "at(x, 1) < 0.68"}}
    free = rows(Study(model=DECAY, **keys).audit(counterexamples=0, **QUIET), "linear").iloc[0]
    exact = brentq(lambda c: -math.expm1(-c) / c - 0.68, 0.5, 1)
    assert free["scale_margin"] == pytest.approx(1 - exact, rel=0.01)
    calibration = {"hold": ["final(x)"], "adjust": ["a"]}
    retuned = Study(model=DECAY, calibration=calibration, **keys).audit(**QUIET)
    # With a = c the level stays 1, and the approach to it is 1 − exp(−c·t).
    assert rows(retuned, "linear")["scale_margin"].iloc[0] == pytest.approx(
        -math.log(0.32) - 1, rel=0.01
    )
    held = Study(model=DECAY, calibration={"hold": ["final(x)"]}, **keys).audit(**QUIET)
    row = rows(held, "linear").iloc[0]
    assert math.isnan(row["scale_margin"]) and row["margin"] >= 0.99 * free["margin"]
    for result in (retuned, held):
        runner = roadrunner(Audit.attachments(result)["audit_claim_slow.xml"])
        x = runner.simulate(0, 30, 31, ["x"])[:, 0]
        assert x[1] > 0.68 - 1e-6 and x[-1] == pytest.approx(1, abs=1e-4)


def test_the_command_takes_a_claim_without_a_study(tmp_path):
    model = ROOT / "tests" / "stored" / "models" / "predator.ode"
    ran = command("audit", model, "--claim", "x < 1.1", "--up-to", "0.06", "--out", tmp_path)
    assert ran.exit_code == 0 and "'claim' holds as written" in ran.output
    table = pd.read_csv(tmp_path / "audit_claims.csv").set_index("term")
    # The prey rests at 1/(2c − 1), which is 1.1 at c = 21/22.
    assert table.loc["x/(1 + x)", "scale_margin"] == pytest.approx(1 / 22, rel=0.01)
