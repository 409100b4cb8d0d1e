"""The audit's margins, against closed forms and against SciPy's orbits from the initial state."""

import math
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicHermiteSpline
from scipy.optimize import brentq

from function_spaces import Function, InputError
from studies import Study
from studies.analyses.audit.analysis import Audit
from tests.support import REFERENCE, ROOT

QUIET = {"workers": 1, "progress": False}
FAULTS = ROOT / "tests" / "faults" / "audit"


def audit(equations, initial, parameters=None, **keys):
    model = {"equations": equations, **({"initial": initial} if initial else {})}
    return Study(model=model, parameters=parameters or {}).audit(**QUIET, **keys)


def fault(name, **keys):
    return Study.load(FAULTS / f"{name}.toml").audit(**QUIET, **keys)


def row_of(result, term):
    return result.table[result.table["term"] == term].iloc[0]


def example_of(result, term):
    """Return a term's example, and its altered function as SciPy's interpolant of the table."""
    examples = result.tables["examples"]
    example = examples[examples["term"] == term].iloc[0]
    curve = result.tables["counterexamples"].query(f"example == {example['example']}")
    return example, CubicHermiteSpline(curve["argument"], curve["value"], curve["slope"]), curve


def late_swing(rates, start, duration):
    times = np.linspace(0.9, 1, 4000) * duration
    late = solve_ivp(rates, (0, duration), start, "LSODA", times, rtol=1e-9, atol=1e-12).y
    return (np.ptp(late, axis=1) / late.max(axis=1)).max()


@pytest.fixture(scope="module")
def plain():
    return Study.load(REFERENCE / "plain_model.toml").audit(**QUIET)


def test_reference_local_margins(plain):
    for term, margin in pd.read_csv(REFERENCE / "plain_model.audit.csv").to_numpy():
        row = row_of(plain, term)
        assert row["local_margin"] == pytest.approx(margin, rel=0.01)
        assert row["local_change"] == row["change"] == "oscillates"
        assert row["local_margin"] < row["margin"] < 2 * row["local_margin"]
    # The prey settles where 0.95·x/(1 + x) = 1/2.
    assert row_of(plain, "x/(1 + x)")["scale_effect"] == pytest.approx(1 / 9)
    assert plain.tables["joint"]["margin"][0] < plain.table["margin"].min()
    assert not (plain.table["margin"] > plain.table["scale_margin"]).any()


def test_a_constant_multiple_needs_the_hopf_point(plain):
    # With c·x/(1 + x) the prey settles at 1/(2c − 1), which is (K − 1)/2 at c = 7/6.
    row = row_of(plain, "x/(1 + x)")
    assert 1 / 6 < row["scale_margin"] < 1.05 / 6 and row["factor"] > 1
    assert np.isnan(row_of(plain, "x*(1 - x/K)")["scale_margin"])


def test_the_counterexample_oscillates_in_scipy_and_has_the_one_margin(plain):
    example, f, curve = example_of(plain, "x/(1 + x)")

    def rates(t, state):
        x, y = state
        return [x * (1 - x / 2.5) - f(x) * y, (f(x) - 0.5) * y]

    assert late_swing(rates, [1, 1], example["duration"]) >= 0.1
    margin = row_of(plain, "x/(1 + x)")["margin"]
    assert example["band"] == margin >= np.abs(curve["multiplier"] - 1).max() - 1e-12
    assert f"{100 * margin:.3g}%" in " ".join(plain.summary)
    first = plain.tables["orbits"].query("time == 0")
    assert (first["written"] == 1).all() and (first["altered"] == 1).all()


def test_the_study_that_goes_deeper_finds_the_same_margins_and_admits_the_counterexample(plain):
    example, _, curve = example_of(plain, "x/(1 + x)")
    study = Study(**tomllib.loads(Audit.attachments(plain)[f"{example['file']}.toml"]))
    row = row_of(plain, "x/(1 + x)")
    assert study.margin(**QUIET).table["margin"][0] == pytest.approx(row["local_margin"], rel=0.02)
    again = row_of(study.audit(**QUIET), "f(x)")
    assert again["margin"] == pytest.approx(row["margin"], rel=0.05)
    f = Function.from_values(curve["argument"], curve["value"], curve["slope"], curve["curvature"])
    study = study.replace(functions={"f": {"domain": [0.01, f.domain[1]]}})
    assert study.family("f").contains(f, 1e-3)


def test_reference_start_beside_a_threshold():
    table = Study.load(REFERENCE / "near_threshold.toml").audit(**QUIET).table.set_index("kind")
    for kind, margin, scale in pd.read_csv(REFERENCE / "near_threshold.audit.csv").to_numpy():
        assert margin <= table.loc[kind, "margin"] == pytest.approx(margin, rel=0.05)
        assert table.loc[kind, "scale_margin"] == pytest.approx(scale, rel=0.05)
        assert table.loc[kind, "change"] == "dies_out"


@pytest.fixture(scope="module")
def switch():
    return audit("x' = 0.02 + 3 x^2/(1 + x^2) - x", {"x": 0.45})


def test_a_switch_is_where_the_rate_at_the_start_changes_sign(switch):
    row, exact = row_of(switch, "x^2/(1 + x^2)"), 1 - 0.43 * (1 + 0.45**2) / (3 * 0.45**2)
    assert row["change"] == "switches" and exact < row["margin"] < 1.05 * exact
    assert row["margin"] - row["error"] <= exact
    assert switch.tables["attractors"]["prediction"].tolist() == ["settles"]
    assert "From other starts" in " ".join(switch.summary)


def test_the_deeper_study_of_a_switch_gives_the_bistable_window(switch):
    example = example_of(switch, "x^2/(1 + x^2)")[0]
    study = Study(**tomllib.loads(Audit.attachments(switch)[f"{example['file']}.toml"]))
    folds = study.bifurcations(**QUIET).table.query("kind == 'fold'")["scale"]

    def scale(x):
        return (x - 0.02) * (1 + x**2) / (3 * x**2)

    ends = [
        brentq(lambda x: scale(x + 1e-7) - scale(x - 1e-7), *one) for one in [(0.5, 2), (0.03, 0.1)]
    ]
    assert sorted(folds) == pytest.approx([scale(x) for x in ends], rel=1e-4)


def test_a_level_that_drifts_steeply_does_not_switch():
    result = audit("x' = 1 - x\ny' = x^8/(1 + x^8) - y", {"x": 0, "y": 0})
    assert set(result.table["status"]) == {"robust"} and result.table["effect"].max() > 0.15
    assert "No change of behaviour was found" in " ".join(result.summary) and result.plot().axes


def test_a_start_near_the_edge_of_a_basin():
    row = row_of(fault("basin"), "X^2")
    assert row["margin"] <= 0.05 and row["status"] == "ok"


def test_a_bracket_of_gains_and_losses_is_opened():
    table = fault("bracket").table
    assert table["change"][0] == "dies_out"
    assert 0.03 / 1.03 < table["margin"][0] < 1.05 * 0.03 / 1.03


def test_one_function_in_many_patches_has_the_margin_of_one_patch():
    table = fault("patches", linear=False, counterexamples=0).table
    row = table[table["term"].str.startswith("f(")].iloc[0]
    assert row["local_margin"] == pytest.approx(0.0161, rel=0.02) and row["margin"] < 0.025


def test_one_function_in_unlike_patches_changes_its_shape_at_both():
    equations = [
        f"x{k}' = x{k} (1 - x{k}/{size}) - f(x{k}) y{k}\ny{k}' = f(x{k}) y{k} - {loss} y{k}"
        for k, size, loss in ((1, 2.5, 0.5), (2, 2.5, 0.7))
    ]
    model = {"equations": equations, "initial": {"x1": 1, "y1": 1, "x2": 1, "y2": 1}}
    result = Study(model=model, functions={"f": {"base": "s/(1 + s)"}}).audit(linear=False, **QUIET)
    row = result.table[result.table["term"].str.startswith("f(")].iloc[0]
    assert row["margin"] < 0.025 and row["local_status"] == "not_converged"


def test_a_counterexample_stops_the_cycle_from_the_initial_state():
    result = fault("still_cycles", linear=False, counterexamples=5)
    example, f, _ = example_of(result, "x/(1 + 2.68*x)")

    def rates(t, state):
        x, y = state
        return [x * (1 - x) - 3.05 * f(x) * y, (3.05 * f(x) - 0.1) * y]

    assert example["change"] == "settles"
    assert late_swing(rates, [0.1, 0.8], example["duration"]) < 0.02


def test_a_counterexample_keeps_its_shape_short_of_a_pole():
    result = fault("pole", linear=False, up_to=0.15)
    curves = result.tables["counterexamples"].query(
        "term == '(1 - M)/(1.005 - M)' and argument <= 1"
    )
    assert len(curves) and curves["slope"].max() <= 1e-9 and curves["curvature"].max() <= 1e-6


def test_a_total_is_no_term_and_an_output_law_is_one():
    table = fault("total_as_sum", counterexamples=0).table
    assert table["local_margin"].min() == pytest.approx(0.029, rel=0.05)
    assert row_of(fault("output_law"), "A/(1 + A)")["effect"] == pytest.approx(0.05, rel=1e-3)


@pytest.mark.parametrize("rest", [-1e-3, 1e-3])
def test_a_voltage_that_rests_beside_zero_has_the_local_margin_that_it_has_elsewhere(rest):
    def margin(at):
        equations = "V' = 0.7 exp((V - c)/18) - (V - c)/40 - w\nw' = 0.02 (0.7 + 0.1 (V - c) - w)"
        table = audit(
            equations, {"V": at, "w": 0.7}, {"c": at}, counterexamples=0, linear=False
        ).table
        return table["local_margin"].min()

    assert margin(rest) == pytest.approx(margin(-65), rel=0.02)


def test_a_root_below_zero_on_another_branch_is_no_death():
    """x is fed, so it cannot die out; once it can grow by itself, it rises steeply and smoothly."""
    table = audit("x' = 1e-5 + 0.94 x (1 - x) - x", {"x": 0.1}, counterexamples=0).table
    assert {*table["status"], *table["local_status"]} <= {"ok", "robust"}
    assert "dies_out" not in {*table["change"], *table["local_change"]}
    # Near 0 the level is 1e-5/(1 − 0.94c), which c = 1.05 multiplies by 0.06/0.013.
    assert row_of(audit("x' = 1e-5 + 0.94 x (1 - x) - x", {"x": 0.1}), "x*(1 - x)")[
        "effect"
    ] == pytest.approx(0.06 / 0.013 - 1, rel=0.1)


def test_margins_do_not_depend_on_units(plain):
    equations = "x' = r x (1 - x/K) - a x y/(h + x)\ny' = e a x y/(h + x) - m y"
    parameters = {"r": 1e-4, "K": 2.5e7, "h": 1e7, "a": 1e8, "e": 1e-12, "m": 0.5e-4}
    table = audit(equations, {"x": 1e7, "y": 1e-5}, parameters, counterexamples=0).table
    for column, tolerance in (("local_margin", 3e-3), ("margin", 0.04), ("scale_margin", 0.04)):
        found, expected = (sorted(one[column].dropna()) for one in (table, plain.table))
        assert found == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize(
    ("equations", "term", "change", "margin"),
    [
        ("x' = x (1 - x) - 0.2 x/(0.001 + x)\ny' = x - y", "x*(1 - x)", "dies_out", 0.2016),
        ("x' = 1 - x - x y\ny' = 1.5 y x/(1 + x) - y", "x/(1 + x)", "invaded", 1 / 3),
        ("x' = 1 - x - x y\ny' = 2.5 y x/(1 + x) - y", "x/(1 + x)", "dies_out", 0.2),
        ("x' = 0.7 - x/(1 + x)\ny' = x/(1 + x) - y", "x/(1 + x)", "grows", 0.3),
    ],
)
def test_each_change_has_its_closed_form(equations, term, change, margin):
    result = audit(equations, {"x": 1, "y": 1})
    row = result.table[result.table["term"].str.contains(term, regex=False)].iloc[0]
    assert row["change"] == change and margin <= row["margin"] <= 1.05 * margin


def test_a_map_enters_chaos_and_leaves_it():
    # Ricker's map is chaotic from r = 2.692, and a multiple c of its right side adds log c to r.
    periodic, chaotic = (audit(f"x[t+1] = x exp({r} (1 - x))", {"x": 0.5}) for r in (2.6, 2.75))
    assert set(periodic.table["change"]) == {"irregular"}
    assert math.expm1(0.092) < periodic.table["scale_margin"][0] < 0.2
    assert chaotic.tables["prediction"]["prediction"][0] == "chaos"
    assert chaotic.table["change"][0] == "regular"
    assert chaotic.table["scale_margin"][0] < 1.05 * -math.expm1(-0.058)


@pytest.mark.parametrize(
    ("equations", "change"),
    [
        ("x' = x (1 - x/3.5) - x y/(1 + x)\ny' = x y/(1 + x) - y/2", "settles"),
        ("x[t+1] = x exp(1.9 (1 - x))\ny[t+1] = y/2 + x", "oscillates"),
        ("x' = 20 x(t - 1) exp(-x(t - 1)) - x\ny' = x - y", "oscillates"),
    ],
)
def test_cycles_maps_and_delays_agree_with_the_margin_table(equations, change):
    result = audit(equations, {"x": 1.2, "y": 1}, counterexamples=1, linear=False)
    study = Study(**tomllib.loads(Audit.attachments(result)["audit_term_1.toml"]))
    row = result.table.iloc[0]
    assert row["change"] == row["local_change"] == change
    assert study.margin(**QUIET).table["margin"][0] == pytest.approx(row["local_margin"], rel=0.03)
    if change == "settles":
        found = study.cycles(**QUIET).table["period"][0]
        assert result.tables["prediction"]["period"][0] == pytest.approx(found, rel=1e-3)
        assert set(result.table["quantity"]) == {"period"}


def test_a_forced_model_has_margins():
    # The infection persists while its rate, averaged over the year, exceeds that of recovery.
    result = audit(
        "I' = 1.1 (1 + 0.5 sin(6.283185307179586 t)) I - I^2 - I",
        {"I": 0.1},
        up_to=0.1,
        counterexamples=0,
    )
    row = result.table.iloc[0]
    assert (row["change"], row["local_status"]) == ("dies_out", "forced")
    assert row["margin"] - row["error"] <= 1 / 11 < row["margin"] < 0.1


def test_an_epidemic_gets_the_effect_on_its_peak():
    result = audit("S' = -2 S I\nI' = 2 S I - I\nR' = I", {"S": 0.999, "I": 0.001, "R": 0})

    def peak(r0):
        return 1 - (1 + math.log(r0 * 0.999)) / r0

    row = row_of(result, "S")
    assert (row["quantity"], row["local_status"]) == ("peak(I)", "not_isolated")
    assert row["effect"] == pytest.approx(1 - peak(1.9) / peak(2), rel=0.01)


def test_a_forced_model_with_quantities():
    model = {"equations": "x' = 1 + sin(t) - x^2", "initial": {"x": 1}, "duration": 40}
    row = row_of(Study(model=model, quantities={"load": "integral(x^2)"}).audit(**QUIET), "x^2")
    assert row["quantity"] == "load" and row["effect"] == pytest.approx(1 / 0.95 - 1, rel=0.03)


def test_without_an_initial_state_each_attractor_is_audited():
    result = audit(
        "x' = x (1 - x/4) - 0.99 tanh(1.48 x) y\ny' = 0.99 tanh(1.48 x) y - 0.1 y",
        None,
        counterexamples=0,
        linear=False,
    )
    assert sorted(result.tables["prediction"]["prediction"]) == ["cycles", "settles"]


def test_a_rival_that_predicts_otherwise_is_named(plain):
    rivals = plain.tables["rivals"].set_index("form")
    for form, row in rivals.iterrows():
        equations = [
            f"x' = x*(1 - x/2.5) - ({row['formula']})*y",
            f"y' = ({row['formula']} - 0.5)*y",
        ]
        rates = Study(model={"equations": equations}).model.right_hand_side({}, {})
        assert (late_swing(rates, [1, 1], 3000) > 0.01) == (row["prediction"] == "cycles"), form
    far = audit(
        "x' = x (1 - x/2.9) - x y/(1 + x)\ny' = x y/(1 + x) - 0.5 y",
        {"x": 2.9, "y": 0.1},
        up_to=0.001,
    )
    assert {"ivlev", "tanh"} <= set(rivals.index)
    assert far.tables["rivals"]["change"].notna().any() == (
        "The rival formula" in " ".join(far.summary)
    )


def test_work_that_runs_out_is_reported_and_is_never_robust():
    equations = [f"x{k}' = x{k - 1}/(1 + x{k - 1}) - x{k}" for k in range(1, 9)]
    result = audit(["x0' = 1 - x0", *equations], {f"x{k}": 0 for k in range(9)}, effort=0.002)
    assert "not_searched" in set(result.table["status"])
    assert set(result.table.loc[result.table["status"] == "robust", "searched"]) <= {"gradients"}
    assert "nothing was tried" in " ".join(result.summary)


def test_plain_words_for_a_centre_and_for_a_model_without_a_start():
    centre = audit("x' = x - x y\ny' = x y - y", {"x": 2, "y": 1}, counterexamples=0)
    assert "centre" in centre.summary[0] and "at all" not in " ".join(centre.summary)
    with pytest.raises(InputError, match="initial"):
        audit("x' = sin(t) - x", None)
