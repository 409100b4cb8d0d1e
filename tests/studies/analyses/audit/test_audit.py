import math
import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest

from benchmarks.audit_checks import exported_changes
from function_spaces import Function, InputError
from studies import Study
from studies.analyses.audit.analysis import Audit
from tests.support import REFERENCE, ROOT
from tests.watched_runs import command

QUIET = {"workers": 1, "progress": False}
REACTIONS = """
model predator
  compartment c = 2; species x in c = 1, y in c = 1
  grow: -> x; c*x*(1 - x/K)
  eat: x -> y; c*x*y/(1 + x)
  die: y -> ; c*m*y
  K = 2.5; m = 0.5
end
"""


def audit(equations, initial, parameters=None, model=None, **keys):
    model = {"equations": equations, **({"initial": initial} if initial else {}), **(model or {})}
    return Study(model=model, parameters=parameters or {}).audit(**QUIET, **keys)


@pytest.fixture(scope="module")
def plain():
    return Study.load(REFERENCE / "plain_model.toml").audit(**QUIET)


def test_reference_margins(plain):
    expected = pd.read_csv(REFERENCE / "plain_model.audit.csv").sort_values("margin")
    assert plain.table["term"].tolist() == expected["term"].tolist()
    assert plain.table["margin"].tolist() == pytest.approx(expected["margin"].tolist(), rel=0.01)
    assert set(plain.table["change"]) == {"oscillates"}
    # The prey settles where 0.95·x/(1 + x) = 1/2.
    assert plain.table["effect"][1] == pytest.approx(1 / 9)
    assert plain.tables["joint"]["margin"][0] < plain.table["margin"].min()


def test_the_study_that_goes_deeper_finds_the_same_margin_and_admits_the_counterexample(plain):
    keys = tomllib.loads(Audit.attachments(plain)["audit_term_2.toml"])
    study = Study(**keys)
    assert study.margin(**QUIET).table["margin"][0] == pytest.approx(
        plain.table["margin"][1], rel=0.02
    )
    rows = plain.tables["counterexamples"].query("example == 2")
    f = Function.from_values(rows["argument"], rows["value"], rows["slope"], rows["curvature"])
    band = plain.tables["examples"]["band"][1]
    study = study.replace(
        parameters={"eps": band}, functions={"f": {"domain": [0.01, f.domain[1]]}}
    )
    assert study.family("f").contains(f, 1e-3)


@pytest.mark.parametrize("rest", [-1e-3, 1e-3])
def test_a_voltage_that_rests_beside_zero_has_the_margin_that_it_has_elsewhere(rest):
    def margin(at):
        equations = "V' = 0.7 exp((V - c)/18) - (V - c)/40 - w\nw' = 0.02 (0.7 + 0.1 (V - c) - w)"
        table = audit(equations, {"V": at, "w": 0.7}, {"c": at}, counterexamples=0).table
        return table["margin"][0]

    assert margin(rest) == pytest.approx(margin(-65), rel=0.02)


def test_a_root_below_zero_on_another_branch_is_no_death():
    """x is fed, so it cannot die out; once it can grow by itself, it leaps to a high level."""
    table = audit("x' = 1e-5 + 0.94 x (1 - x) - x", {"x": 0.1}, counterexamples=0).table
    assert "dies_out" not in set(table["change"])


def test_margins_do_not_depend_on_units(plain):
    equations = "x' = r x (1 - x/K) - a x y/(h + x)\ny' = e a x y/(h + x) - m y"
    parameters = {"r": 1e-4, "K": 2.5e7, "h": 1e7, "a": 1e8, "e": 1e-12, "m": 0.5e-4}
    table = audit(equations, {"x": 1e7, "y": 1e-5}, parameters, counterexamples=0).table
    assert table["margin"].tolist() == pytest.approx(plain.table["margin"].tolist(), rel=3e-3)


@pytest.mark.parametrize(
    ("equations", "initial", "term", "change", "margin"),
    [
        ("x' = x (1 - x) - 0.2 x/(0.001 + x)", {"x": 1}, "x*(1 - x)", "folds", 0.2),
        (
            "x' = 1 - x - x y\ny' = 1.5 y x/(1 + x) - y",
            {"x": 1, "y": 1},
            "x/(1 + x)",
            "invaded",
            1 / 3,
        ),
        (
            "x' = 1 - x - x y\ny' = 2.5 y x/(1 + x) - y",
            {"x": 1, "y": 1},
            "x/(1 + x)",
            "dies_out",
            0.2,
        ),
    ],
)
def test_each_change_has_its_closed_form(equations, initial, term, change, margin):
    result = audit(equations, initial)
    row = result.table[result.table["term"].str.contains(term, regex=False)].iloc[0]
    assert (row["change"], row["margin"]) == (change, pytest.approx(margin, rel=0.02))
    assert change in set(result.tables["examples"]["change"])


@pytest.mark.parametrize(
    ("equations", "change", "period"),
    [
        ("x' = x (1 - x/3.5) - x y/(1 + x)\ny' = x y/(1 + x) - y/2", "settles", None),
        ("x[t+1] = x exp(1.9 (1 - x))\ny[t+1] = y/2 + x", "oscillates", math.nan),
        ("x' = 20 x(t - 1) exp(-x(t - 1)) - x\ny' = x - y", "oscillates", math.nan),
    ],
)
def test_cycles_maps_and_delays_agree_with_the_margin_table(equations, change, period):
    result = audit(equations, {"x": 1.2, "y": 1}, counterexamples=1)
    study = Study(**tomllib.loads(Audit.attachments(result)["audit_term_1.toml"]))
    assert result.table["change"][0] == change and len(result.tables["examples"])
    assert study.margin(**QUIET).table["margin"][0] == pytest.approx(
        result.table["margin"][0], rel=0.03
    )
    if period is None:
        found = study.cycles(**QUIET).table["period"][0]
        assert result.tables["prediction"]["period"][0] == pytest.approx(found, rel=1e-3)
        assert set(result.table["quantity"]) == {"period"}


def test_an_epidemic_gets_the_effect_on_its_peak():
    result = audit("S' = -2 S I\nI' = 2 S I - I\nR' = I", {"S": 0.999, "I": 0.001, "R": 0})

    def peak(r0):
        return 1 - (1 + math.log(r0 * 0.999)) / r0

    row = result.table[(result.table["term"] == "S")].iloc[0]
    assert (row["quantity"], row["status"]) == ("peak(I)", "not_isolated")
    assert row["effect"] == pytest.approx(1 - peak(1.9) / peak(2), rel=0.01)


def test_a_forced_model_with_quantities():
    model = {"equations": "x' = 1 + sin(t) - x^2", "initial": {"x": 1}, "duration": 40}
    study = Study(model=model, quantities={"load": "integral(x^2)"})
    row = study.audit(**QUIET).table.iloc[0]
    assert (row["status"], row["quantity"]) == ("forced", "load")
    assert row["effect"] == pytest.approx(1 / 0.95 - 1, rel=0.03)


def test_without_an_initial_state_each_attractor_is_audited():
    result = audit("N' = 0.47 N (1 - N/10) - N^2/(1 + N^2)", None)
    assert result.tables["prediction"]["attractor"].tolist() == [1, 2]
    assert set(result.table["change"].dropna()) == {"folds"}


def test_plain_words_where_there_is_nothing_to_find():
    result = audit("x' = 1 - x\ny' = x - y", {"x": 0, "y": 0})
    assert "no nonlinear term" in " ".join(result.summary) and "No term changes" in " ".join(
        result.summary
    )
    assert np.isnan(result.table["margin"]).all() and result.plot().axes
    assert "nothing to audit" in " ".join(audit("x' = 1", {"x": 0}).summary)
    with pytest.raises(InputError, match="initial"):
        audit("x' = sin(t) - x", None)


def test_the_altered_model_shows_its_change_in_another_simulator(tmp_path):
    (tmp_path / "predator.ant").write_text(REACTIONS)
    assert exported_changes(tmp_path / "predator.ant")[:2] == ("right", "oscillates")


def test_the_command_audits_a_file_and_a_folder(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "stored" / "models", tmp_path / "models")
    ran = command("audit", folder / "predator.ode", "--out", tmp_path / "one", "--up-to", "0.01")
    assert ran.exit_code == 0 and "0.85%" in ran.output and "1.6%" not in ran.output
    assert "coloured by their margins" in (tmp_path / "one" / "report.html").read_text("utf-8")
    assert command("audit", folder, "--out", tmp_path / "all", "--workers", "1").exit_code == 0
    table = pd.read_csv(tmp_path / "all" / "atlas.csv")
    assert table["status"].tolist() == ["refused", "ok"] and "noise" in table["reason"][0]
    assert table["margin"][1] == pytest.approx(0.00851, rel=0.01)


def test_a_model_past_its_time_is_given_up():
    table = Study().atlas(folder=ROOT / "tests" / "stored" / "models", limit=1e-3, **QUIET).table
    assert "timed_out" in set(table["status"])
