import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from function_spaces import InputError, StructsensWarning
from sensitivity.verdicts import witnesses
from studies import Study
from tests.lens import feedback_loop, loop_gain, oscillator, planar
from tests.support import REFERENCE

LIMITS = REFERENCE / "predator_allee_limits.toml"
# The lens of `oscillator` reaches the slopes ±√(2·4·0.02).
REACH = 0.4


def expected(table):
    return pd.read_csv(REFERENCE / f"predator_allee_limits.{table}.csv")


def test_reference_verdicts():
    wanted, table = expected("verdict"), Study.load(LIMITS).verdict().table
    pd.testing.assert_frame_equal(table[wanted.columns], wanted, check_dtype=False)
    assert (table["status"] == "ok").all()
    assert table["tolerance"].between(1e-4, 0.02).all()


def test_reference_margins():
    wanted, table = expected("margin"), Study.load(LIMITS).margin(workers=1).table
    np.testing.assert_allclose(table["margin"], wanted["margin"], rtol=0.02)
    assert np.all(np.abs(table["margin"] - wanted["margin"]) <= table["error"])


def test_reference_thresholds():
    wanted, table = expected("threshold"), Study.load(LIMITS).threshold(workers=1).table
    misses = np.abs(table[["low", "high"]] - wanted[["low", "high"]]).max(axis=1)
    assert misses.max() <= 0.002
    assert np.all(misses <= table["error"] + 5e-5)
    np.testing.assert_allclose(table["base"], 0.982, atol=5e-4)


def test_a_sliver_too_thin_for_a_sample_is_found():
    result = oscillator().verdict(sweep={"k": REACH * np.array([-1.01, -0.99, 0.99, 1.01])})
    assert result.table["verdict"].tolist() == ["unstable", "sensitive", "sensitive", "stable"]
    assert (result.table["exists"] == "always").all()
    assert oscillator(k=0.99 * REACH).degree().table["p_stable"][0] > 0.9998


def test_a_sliver_between_the_steps_along_the_curve_is_found():
    # The damping dips below every slope only within 1e-5 of x = 0.0123.
    study = oscillator("0.1 + 1e9*(x - 0.0123)^2")
    assert study.verdict().table["verdict"].tolist() == ["sensitive"]


@pytest.mark.parametrize("states", [3, 6])
def test_verdicts_with_more_states(states):
    gains = loop_gain(states) + REACH * np.array([-1.02, -0.98, 0.98, 1.02])
    table = feedback_loop(states, 1).verdict(sweep={"c": gains}).table
    assert table["verdict"].tolist() == ["stable", "sensitive", "sensitive", "unstable"]


def two_oscillating_functions():
    study = oscillator()
    second = {**study.verdict().study["functions"]["f"], "shape": ["-1 <= g'' <= 1"]}
    equations = ["x' = y", "y' = -x - k*y + f(y) + g(y)"]
    model = {"equations": equations, "states": {"x": [-2, 2], "y": [-2, 2]}}
    return study.replace(model=model, functions={"g": second})


def test_verdicts_with_two_functions():
    dampings = 0.6 * np.array([-1.02, -0.98, 0.98, 1.02])
    table = two_oscillating_functions().verdict(sweep={"k": dampings}).table
    assert table["verdict"].tolist() == ["unstable", "sensitive", "sensitive", "stable"]
    assert (table["exists"] == "always").all()


def test_existence_follows_the_band():
    # There is a non-saddle equilibrium where f(x) − x² − k turns negative, if it ever is positive.
    study = planar("x' = y", "y' = f(x) - x^2 - k - y", k=0)
    table = study.verdict(sweep={"k": [-0.03, -0.01, 0.01, 0.03]}).table
    assert table["exists"].tolist() == ["always", "sometimes", "sometimes", "never"]
    assert table["verdict"].tolist() == ["stable", "stable", "stable", "no_equilibrium"]


def test_a_boundary_equilibrium_where_the_band_closes_is_not_interior():
    # With incidence k·I²·S there is an endemic state only if 1.1·k·I·S can reach 1.001.
    incidence = {"variable": "I", "domain": [0, 1], "base": "k*I^2", "band": {"relative": 0.1}}
    study = Study(
        model={
            "equations": [
                "S' = 0.001*(1 - S) - g(I)*S + 0.02*(1 - S - I)",
                "I' = g(I)*S - 1.001*I",
            ],
            "states": {"S": [0, 1], "I": [0, 1]},
        },
        parameters={"k": 1},
        functions={"g": incidence | {"shape": ["g(0) = 0", "increasing", "-3*k <= g'' <= 3*k"]}},
    )
    least = 1.001 * 4 * (1.021 / 0.021) / 1.1
    table = study.verdict(sweep={"k": [30, 112, 0.99 * least, 1.01 * least]}).table
    assert table["exists"].tolist() == ["never", "never", "never", "sometimes"]
    assert (table["status"] == "ok").all()


def test_an_equilibrium_that_can_merge_with_the_boundary_does_not_always_exist():
    # Harvest near the growth rate: f'(0) may be above 1, and then no interior state is left.
    harvest = {"variable": "x", "domain": [0, 2], "base": "e*x", "band": {"relative": 0.1}}
    study = Study(
        model={"equations": ["x' = x*(1 - x) - f(x)"], "states": {"x": [0, 2]}},
        parameters={"e": 1},
        functions={"f": harvest | {"shape": ["-1 <= f'' <= 1"]}},
    )
    table = study.verdict(sweep={"e": [0.8, 0.95, 1.05, 1.2]}).table
    assert table["exists"].tolist() == ["always", "sometimes", "sometimes", "never"]
    assert (table["status"] == "ok").all()


def test_a_search_that_does_not_converge_gives_no_verdict(monkeypatch):
    climb = witnesses._climb
    monkeypatch.setattr(witnesses, "_climb", lambda *given: (*climb(*given)[:-1], False))
    with pytest.warns(StructsensWarning, match="did not converge"):
        row = two_oscillating_functions().verdict(sweep={"k": [1]}, workers=1).table.iloc[0]
    assert (row["status"], row["exists"]) == ("not_converged", "unknown")
    assert pd.isna(row["verdict"])


@settings(max_examples=6)
@given(st.sampled_from(["predator_allee", "chemostat", "two_functions"]), st.floats(0, 1))
def test_no_draw_contradicts_a_unanimous_verdict(name, shift):
    parameter, low, high = {
        "predator_allee": ("beta", 0.3, 2.1),
        "chemostat": ("D", 0.03, 0.08),
        "two_functions": ("m", 0.3, 0.9),
    }[name]
    sweep = {parameter: low + (high - low) * (np.arange(20) + shift) / 20}
    study = Study.load(REFERENCE / f"{name}.toml")
    verdicts = study.verdict(sweep=sweep, workers=1).table
    draws = study.degree(sweep=sweep, measure="smooth", draws=500, workers=1).table
    assert verdicts["verdict"].nunique() >= 3
    assert (draws["p_stable"][verdicts["verdict"].isin(["unstable", "no_equilibrium"])] == 0).all()
    assert (draws["p_absent"][verdicts["exists"] == "always"] == 0).all()
    stable = draws[verdicts["verdict"] == "stable"]
    np.testing.assert_allclose(stable["p_stable"] + stable["p_absent"], 1)


def test_margins_in_closed_form_and_outside_the_range():
    result = oscillator().margin(parameter="eps", range=[1e-3, 0.05], sweep={"k": [0.01, 0.3, 1]})
    table = result.table
    assert table["status"].tolist() == ["sensitive_from_start", "ok", "unanimous_throughout"]
    assert abs(table["margin"][1] - 0.3**2 / 8) <= table["error"][1] < 3e-4
    assert table["margin"].isna().tolist() == [True, False, True]
    assert len(result.summary) == 4 and "alternative stable states" in result.summary[3]
    assert result.plot().axes


@pytest.mark.parametrize(
    ("damping", "ends", "pieces", "statuses"),
    [
        ("k", [-1, 1], [(-0.4, 0.4)], ["ok"]),
        ("k", [0, 1], [(0, 0.4)], ["cut_off_low"]),
        ("k", [-1, 0.1], [(-0.4, 0.1)], ["cut_off_high"]),
        ("k", [-0.1, 0.1], [(-0.1, 0.1)], ["cut_off_both"]),
        ("k", [0.5, 1], [(np.nan, np.nan)], ["no_change"]),
        ("abs(k) - 1", [-2, 2], [(-1.4, -0.6), (0.6, 1.4)], ["several_pieces"] * 2),
        ("1000*(k - 0.123)", [-1, 1], [(0.1226, 0.1234)], ["ok"]),
    ],
)
def test_threshold_ranges_in_closed_form(damping, ends, pieces, statuses):
    result = oscillator(damping).threshold(parameter="k", range=ends)
    table = result.table
    assert table["status"].tolist() == statuses
    np.testing.assert_allclose(
        table[["low", "high"]], pieces, atol=np.nan_to_num(table["error"].max())
    )
    assert result.summary
    assert result.plot().axes


def test_the_threshold_is_shaded_on_the_figure_of_degree():
    study = oscillator().replace(threshold={"parameter": "k", "range": [-1, 1]})
    axes = study.degree(sweep={"k": np.linspace(-1, 1, 21)}).plot().axes[0]
    spans = [(patch.get_x(), patch.get_x() + patch.get_width()) for patch in axes.patches]
    np.testing.assert_allclose(spans, [(-REACH, REACH)], atol=2e-3)


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        ("margin", {"parameter": "alpha"}, "no band or shape uses 'alpha'.*eps"),
        ("margin", {"parameter": "delta"}, "no band or shape uses 'delta'"),
        ("margin", {"parameter": "epss"}, "Did you mean 'eps'"),
        ("margin", {"range": [0.1, 0]}, "reversed"),
        ("margin", {"range": [-0.1, 0.1]}, "margin.range: at eps = -0.1"),
        ("threshold", {"range": [2, 1]}, "reversed"),
        ("threshold", {"parameter": "eps"}, "both searched and swept"),
        ("verdict", {"counterexamples": "yes"}, "Write true"),
        ("verdict", {"counterexamples": {"bta": 1}}, "Did you mean 'beta'"),
        ("verdict", {"counterexamples": True, "sweep": {"m": range(300)}}, "the limit is 200"),
    ],
)
def test_wrong_requests(table, keys, message):
    with pytest.raises(InputError, match=message):
        getattr(Study.load(LIMITS), table)(**keys)


@pytest.mark.parametrize(
    "sweep",
    [
        {},
        {"k": [-1, 0, 1]},
        {"k": np.linspace(-1, 1, 30), "eps": [0.01, 0.02]},
        {"k": np.linspace(-1, 1, 9), "eps": np.linspace(0.01, 0.1, 9)},
    ],
)
def test_the_legend_names_the_verdicts_that_occur(sweep):
    result = oscillator().verdict(sweep=sweep, workers=1)
    words = {text.get_text().removeprefix("always ") for text in result.plot().legends[0].texts}
    assert words - {"the base changes stability"} == set(result.table["verdict"])
