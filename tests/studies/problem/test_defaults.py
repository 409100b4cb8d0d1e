"""Studies that leave things out: the defaults are the stated ones, and all of them are shown."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from function_spaces import InputError
from studies import Result, Study
from tests.support import REFERENCE
from tests.watched_runs import command

QUIET = {"workers": 1, "progress": False}
MINIMAL = REFERENCE / "minimal.toml"
SIR = {"equations": ["S' = -f(I)*S", "I' = f(I)*S - I", "R' = I"]}


@pytest.fixture(scope="module")
def minimal():
    return Study.load(MINIMAL).degree(**QUIET)


def assert_reference(result, name):
    expected = pd.read_csv(REFERENCE / f"{name}.degree.csv")
    np.testing.assert_allclose(result.table["p_stable"], expected["p_stable"], atol=0.005)


def test_the_least_that_a_user_can_write_gives_the_reference(minimal):
    assert_reference(minimal, "minimal")
    assert not minimal.warnings


def test_a_conserved_total_is_eliminated_and_named():
    result = Study.load(REFERENCE / "epidemic.toml").degree(**QUIET)
    assert_reference(result, "epidemic")
    assert any("S + I + R = 1" in sentence for sentence in result.summary)


def test_every_default_is_in_the_summary_and_the_report(minimal, tmp_path):
    minimal.save(tmp_path)
    loaded = Result.load(tmp_path, "degree")
    assert loaded.summary == minimal.summary
    for text in (" ".join(loaded.summary), (tmp_path / "report.html").read_text("utf-8")):
        for words in ("5% of the base", "like base", "bend = 1", "domain = [0,", "y in [0,"):
            assert words in text


def test_doubling_what_was_inferred_changes_no_answer(minimal):
    keys, filled = tomllib.loads(MINIMAL.read_text()), minimal.study
    states = filled["model"]["states"]
    keys["model"]["states"] = {name: 2 * np.array(ends) for name, ends in states.items()}
    keys["functions"]["f"]["domain"] = 2 * np.array(filled["functions"]["f"]["domain"])
    doubled = Study(**keys).degree(**QUIET).table
    change = (doubled["degree"] - minimal.table["degree"]).abs()
    assert (change <= doubled["error"] + minimal.table["error"]).all()


def test_the_study_that_check_prints_gives_the_same_numbers(minimal, tmp_path):
    outcome = command("check", MINIMAL, "--out", tmp_path)
    keys = tomllib.loads(outcome.stdout.partition(f"{MINIMAL} is valid")[0])
    assert {"variable", "domain", "band", "shape", "bend"} <= set(keys["functions"]["f"])
    again = Study(**keys).degree(**QUIET)
    assert not again.study["defaults"]
    np.testing.assert_allclose(again.table["p_stable"], minimal.table["p_stable"], atol=1e-9)


def test_an_infinite_end_is_inferred_and_a_finite_one_is_kept(minimal):
    keys = tomllib.loads(MINIMAL.read_text())
    keys["model"]["states"] = {"x": [0, float("inf")], "y": [0, 50]}
    keys["functions"]["f"]["domain"] = [0, "inf"]
    result = Study(**keys).degree(**QUIET)
    assert result.study["model"]["states"]["y"] == [0, 50]
    assert np.isfinite(result.study["functions"]["f"]["domain"]).all()
    assert_reference(result, "minimal")


def test_a_band_with_no_shape_gets_none():
    study = Study.load(MINIMAL).replace(functions={"f": {"band": {"relative": 0.1}}})
    assert not study.family("f").shape
    assert study.family("f").contains("x/(1 + x)*(1 + 0.09*sin(20*x))")
    assert not Study.load(MINIMAL).family("f").contains("x/(1 + x)*(1 + 0.04*sin(20*x))")


def test_a_parameter_follows_those_that_define_it():
    table = Study.load(MINIMAL).equilibria(sweep={"lifetime": [2, 3]}, **QUIET).table
    inside = table[table["y"] > 1e-9]
    # f(x) = m = 1/lifetime.
    np.testing.assert_allclose(inside["x"], 1 / (inside["lifetime"] - 1), rtol=1e-8)
    np.testing.assert_allclose(inside["eaten"], inside["y"] / inside["lifetime"], rtol=1e-8)
    assert len(inside) == 2


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (SIR, "conserves S \\+ I \\+ R.*initial"),
        ({"equations": "x' = sin(t) - f(x)"}, "autonomous.*time appears.*\\[orbits\\]"),
        ({"equations": "x' = if(x > 1, 1, 2) - f(x)"}, "smooth.*jump.*\\[orbits\\]"),
        (
            {"equations": "x' = 1 - f(x)", "events": [{"every": 7, "set": {"x": "x/2"}}]},
            "autonomous.*events.*\\[orbits\\]",
        ),
    ],
)
def test_an_analysis_names_what_it_needs_and_what_serves_instead(model, words):
    study = Study(model=model, functions={"f": {"base": "3*s/(1 + s)"}})
    with pytest.raises(InputError, match=words):
        study.degree(**QUIET)


def test_a_file_serves_as_the_model_and_the_study_overrides_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("prey.ode").write_text(
        "par K=9, m=0.5\nx'=x*(1-x/K)-y*x/(1+x)\ny'=y*x/(1+x)-m*y\ninit x=1, y=1\ndone\n"
    )
    study = Study(
        model={"file": "prey.ode"}, parameters={"K": 3}, functions={"f": {"replaces": "x/(1 + x)"}}
    )
    assert_reference(study.degree(sweep={"K": [2, 2.5, 3, 4]}, **QUIET), "minimal")
    assert study.parameters == {"K": 3, "m": 0.5}


def test_the_range_of_a_slow_state_holds_the_level_that_it_rises_to():
    # Over a turn x² averages about 2, which z takes some 30,000 units of time to reach.
    equations = ["x' = y", "y' = (1 - x^2)*y - x*(1 + 0.1*z)", "z' = 1e-4*(x^2 - z)"]
    study = Study(model={"equations": equations, "initial": {"x": 2, "y": 0, "z": 0.01}})
    completed = study.equilibria(**QUIET).study["model"]["states"]
    assert completed["z"][0] == 0
    assert 2.1 < completed["z"][1] < 20
