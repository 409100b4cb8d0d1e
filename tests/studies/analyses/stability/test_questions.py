import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

from function_spaces import Function
from studies import Study
from tests.support import REFERENCE

QUIET = {"workers": 1, "progress": False}


def tabulated(rows):
    return Function.from_values(rows["argument"], rows["value"], rows["slope"], rows["curvature"])


def epidemic(**parameters):
    """R0 is f′(0), which the band holds within eps of beta."""
    return Study(
        model={
            "equations": "S' = 0.1 R - f(I) S\nI' = f(I) S - I\nR' = I - 0.1 R",
            "initial": {"S": 0.99, "I": 0.01, "R": 0},
        },
        parameters={"beta": 1.0, "eps": 0.1, **parameters},
        functions={
            "f": {"base": "beta I/(1 + I)", "band": {"relative": "eps"}, "shape": ["like base"]}
        },
    )


@pytest.mark.parametrize("name", ["budworm", "toggle"])
def test_reference_alternatives(name):
    table = Study.load(REFERENCE / f"{name}.toml").verdict(**QUIET).table
    expected = pd.read_csv(REFERENCE / f"{name}.verdict.csv")
    assert table["alternatives"].tolist() == expected["alternatives"].tolist()


@pytest.mark.parametrize("measure", ["projection", "smooth"])
def test_the_degree_alone_does_not_reassure_falsely(measure):
    study = Study.load(REFERENCE / "budworm.toml")
    result = study.degree(measure=measure, sweep={"r": [0.15, 0.38]}, **QUIET)
    assert (result.table["degree"] == 0).all()
    assert "disagree on whether there are alternative stable states at r = 0.38." in " ".join(
        result.summary
    )
    assert "alternative" in result.plot().get_suptitle()


def test_counterexamples_on_alternatives_have_their_numbers_of_crossings():
    study = Study.load(REFERENCE / "budworm.toml")
    result = study.verdict(sweep={"r": [0.38, 0.57]}, counterexamples=True, **QUIET)
    s = np.linspace(1e-3, 12, 20_000)
    groups = result.tables["witnesses"].groupby(["r", "answer"])
    for (r, answer), rows in groups:
        f = tabulated(rows)
        falls = np.diff(np.sign(r * s * (1 - s / 10) - f(s))) < 0
        assert study.family("f").contains(f, 1e-5) and falls.sum() == 1 + answer
    assert len(groups) == 4 and "verdict_witness_2" in result.figures()


def test_classes_of_stable_states():
    study = Study.load(REFERENCE / "budworm.toml")
    result = study.degree(outcome="stable_states", sweep={"r": [0.15, 0.38, 0.47]}, **QUIET)
    shares = result.tables["classes"].pivot(index="r", columns="class", values="share").fillna(0)
    assert shares["2"].iloc[[0, 2]].tolist() == [0, 1] and 0.05 < shares["2"].iloc[1] < 0.95
    assert result.table["degree"].tolist() == pytest.approx(
        (4 * shares["1"] * shares["2"]).tolist()
    )
    assert "smooth" in result.summary[0] and result.plot().axes


def test_an_allee_effect_gives_alternatives_wherever_the_interior_is_stable():
    # h(0) = 0, so the state without predators is stable for every function.
    sweep = {"beta": np.linspace(0.4, 2.2, 14), "m": np.linspace(1, 2.6, 14)}
    table = Study.load("predator_allee").verdict(sweep=sweep, **QUIET).table
    expected = table["verdict"].map({"sensitive": "sometimes"}).fillna("never")
    expected = expected.mask(table["verdict"] == "stable", table["exists"])
    assert table["alternatives"].tolist() == expected.tolist() and expected.nunique() == 3


def test_the_epidemic_threshold():
    result = epidemic().verdict(sweep={"beta": [0.5, 1.0, 2.0]}, counterexamples=True, **QUIET)
    assert result.table["invades"].tolist() == ["never", "sometimes", "always"]
    assert result.table["exists"].tolist() == ["never", "sometimes", "always"]
    assert set(result.table["alternatives"]) == {"never"}
    rates = result.tables["invasion"]
    for column, factor in (("least", 0.9), ("greatest", 1.1)):
        # R is absent too, and fades more slowly, but it only drains I.
        leading = factor * rates["beta"] - 1
        assert rates[column].tolist() == pytest.approx(leading.tolist(), abs=3e-3)
    for answer, rows in result.tables["witnesses"].query("question == 'invades'").groupby("answer"):
        assert (rows["slope"].iloc[0] > 1) == answer


@pytest.mark.parametrize("question", ["invades", "exists"])
def test_margin_and_threshold_of_another_question(question):
    margin = epidemic(beta=1.25).margin(
        parameter="eps", range=[0.001, 0.5], question=question, **QUIET
    )
    assert margin.table["margin"][0] == pytest.approx(0.2, rel=0.02)
    study = epidemic().replace(
        model={"equations": "I' = beta f(I) (1 - I) - I", "states": {"I": [0, 1]}},
        functions={"f": {"base": "I/(1 + I)"}},
    )
    result = study.threshold(parameter="beta", range=[0.5, 2], question=question, **QUIET)
    assert result.table[["low", "base", "high"]].iloc[0].tolist() == pytest.approx(
        [1 / 1.1, 1, 1 / 0.9], abs=0.005
    )
    assert result.plot().axes


def test_coexistence_needs_both_invasions():
    study = Study(
        model={
            "equations": "x' = x (1 - x - f(y))\ny' = y (1 - y - b x)",
            "states": {"x": [0, 2], "y": [0, 2]},
        },
        parameters={"a": 0.5, "b": 0.5},
        functions={"f": {"base": "a y"}},
    )
    cases = {
        "both": {"a": 0.5},
        "open": {"a": 1.0},
        "lost": {"a": 1.5},
        "priority": {"a": 1.5, "b": 1.5},
    }
    table = study.verdict(cases=cases, **QUIET).table
    assert table["invades"].tolist() == ["always", "sometimes", "never", "never"]
    assert table["alternatives"].tolist() == ["never", "never", "never", "always"]


def test_one_function_at_three_arguments_gets_a_margin_and_counterexamples():
    # A ring of three repressors oscillates once the slope at its symmetric state passes −2.
    study = Study(
        model={
            "equations": "u' = f(w) - u\nv' = f(u) - v\nw' = f(v) - w",
            "states": {name: [0, 3] for name in "uvw"},
        },
        parameters={"eps": 0.02},
        functions={
            "f": {
                "base": "2/(1 + s^3.6)",
                "domain": [0, 3],
                "band": {"absolute": "eps"},
                "shape": ["decreasing", "-12 <= f'' <= 12"],
            }
        },
    )
    result = study.verdict(sweep={"eps": [1e-4, 0.02]}, counterexamples=True, **QUIET)
    assert result.table["verdict"].tolist() == ["stable", "sensitive"]
    for outcome, rows in result.tables["counterexamples"].groupby("outcome"):
        f = tabulated(rows)
        assert (f(brentq(lambda s, f=f: f(s) - s, 0, 3), 1) > -2) == (outcome == "stable")
    margin = study.margin(parameter="eps", range=[1e-4, 0.02], **QUIET).table.iloc[0]
    assert 1e-4 < margin["margin"] < 0.02 and margin["error"] < 0.2 * margin["margin"]
    assert study.degree(draws=1000, **QUIET).table["measure"].tolist() == ["smooth"]


@pytest.mark.parametrize(("name", "point"), [("parasitoid", {"c": 3}), ("blowflies", {"tau": 1.2})])
def test_counterexamples_of_maps_and_delays_do_what_they_claim(name, point):
    study = Study.load(REFERENCE / f"{name}.toml").replace(parameters=point)
    result = study.verdict(counterexamples=True, **QUIET)
    assert result.table[["verdict", "invades"]].iloc[0].tolist() == ["sensitive", "always"]
    for (outcome, _), rows in result.tables["orbits"].groupby(["outcome", "state"]):
        away = (rows["value"] - rows["equilibrium"]).abs().to_numpy()
        tenth = len(away) // 10
        assert (away[-tenth:].max() < away[:tenth].max()) == (outcome == "stable")


def test_a_counterexample_in_a_thin_sliver():
    study = Study.load(REFERENCE / "minimal.toml").replace(
        parameters={"K": 2.5, "eps": 0.05},
        functions={"f": {"band": {"relative": "eps"}, "shape": ["like base"]}},
    )
    margin = study.margin(parameter="eps", range=[0.001, 0.05], **QUIET).table["margin"][0]
    result = study.replace(parameters={"eps": 1.03 * margin}).verdict(counterexamples=True, **QUIET)
    assert result.tables["equilibria"].set_index("outcome")["leading_real"]["unstable"] > 0


def test_questions_that_are_not_asked_are_left_out_and_the_summary_says_so():
    study, keys = Study.load(REFERENCE / "budworm.toml"), {"sweep": {"r": [0.15, 0.38]}, **QUIET}
    few = study.verdict(questions=["stability"], counterexamples=True, **keys)
    whole = study.verdict(**keys).table
    pd.testing.assert_frame_equal(few.table, whole.drop(columns=["alternatives", "invades"]))
    assert "alternative stable states was not asked" in " ".join(few.summary)
    assert not {"invasion", "witnesses"} & set(few.tables)
    assert few.plot().axes
