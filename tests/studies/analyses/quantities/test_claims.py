import math

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from function_spaces import Function, InputError, StructsensWarning
from function_spaces.expressions.parser import parse
from studies import Study
from tests.support import REFERENCE

QUIET = {"workers": 1, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore:.*Raise draws")


def harvest(**keys):
    """B = 1000·(1 − F/(0.4·m)), where m is the growth law's ratio to its base there."""
    study = Study.load(REFERENCE / "harvest.toml")
    functions = {"g": {"band": {"relative": "eps"}}}
    return study.replace(
        **{"parameters": {"eps": 0.1}, "functions": functions, "decide": None} | keys
    )


def tabulated(rows):
    return Function.from_values(*(rows[key] for key in ("argument", "value", "slope", "curvature")))


@pytest.mark.parametrize(("name", "within"), [("step_response", 0.002), ("held_total", 0.0007)])
def test_reference_ranges(name, within):
    table = Study.load(REFERENCE / f"{name}.toml").range(draws=100, **QUIET).table
    expected = pd.read_csv(REFERENCE / f"{name}.range.csv").set_index("quantity")
    assert table[expected.columns].to_numpy() == pytest.approx(expected.to_numpy(), rel=within)


def test_the_margin_of_a_claim_has_a_counterexample_that_another_integrator_confirms():
    study = Study.load(REFERENCE / "capacity.toml")
    result = study.margin(**QUIET)
    margin = result.table["margin"][0]
    assert margin == pytest.approx(
        pd.read_csv(REFERENCE / "capacity.margin.csv")["margin"][0], 3e-3
    )
    f = tabulated(result.tables["functions"])
    assert study.replace(parameters={"eps": margin}).family("f").contains(f, 1e-5)
    rates = study.model.right_hand_side({}, {"f": f})
    orbit = solve_ivp(rates, (0, 40), [0.999, 0.001], rtol=1e-10, atol=1e-13, max_step=0.01)
    assert orbit.y[1].max() == pytest.approx(0.18, abs=1e-4)
    assert "not a proof" in " ".join(result.summary) and result.plot().axes


def test_margins_of_claims_that_fail_as_written_or_are_never_broken():
    keys = {"question": "healthy", "parameter": "eps", "range": [0, 0.2]}
    result = harvest().margin(**keys, sweep={"F": [0.05, 0.17, 0.2]}, **QUIET)
    table = result.table
    assert table["status"].tolist() == ["none_found", "ok", "fails_as_written"]
    assert table["margin"][1] == pytest.approx(1 - 0.17 / 0.18, rel=3e-3)
    assert table["holds_from"][2] == pytest.approx(0.2 / 0.18 - 1, rel=3e-3)
    assert result.summary[2].startswith("At F = 0.2, 'healthy' fails as written")


def test_the_threshold_of_a_claim():
    row = harvest().threshold(question="healthy", parameter="F", range=[0.1, 0.3], **QUIET).table
    assert row[["low", "base", "high"]].to_numpy()[0] == pytest.approx([0.162, 0.18, 0.198], 2e-3)


def test_a_claim_is_an_outcome():
    study = harvest(parameters={"eps": 0.1, "F": 0.18})
    row = study.degree(outcome="healthy", draws=500, **QUIET).table.iloc[0]
    assert row["p_true_low"] < 0.5 < row["p_true_high"]
    keys = {"outcome": "healthy", "measurement_error": 0.1, "candidates": [50, 550], "draws": 500}
    assert study.measure_next(**keys, **QUIET).table["best"].tolist() == [False, True]
    factors = {"g": "smooth", "F": [0.05, 0.3]}
    table = study.sobol(factors=factors, outcomes=["healthy"], samples=256, **QUIET).table
    assert table["total"][1] > 0.9 > 0.3 > table["total"][0] > 0


def test_values_for_the_base_and_for_forms_fitted_to_it():
    study = Study.load(REFERENCE / "step_response.toml").replace(claims={"strong": "fold > 2.9"})
    result = study.values(**QUIET)
    assert result.table["value"].tolist() == pytest.approx([1 / 3, 3, 1, 1], rel=1e-6)
    assert "'strong' holds" in result.summary[0] and result.plot().axes
    result = study.replace(functions={"f": {"forms": ["holling2", "tanh"]}}).values(**QUIET)
    folds = result.table.query("quantity == 'fold'").set_index("f")["value"]
    plateau = parse(result.settings["_fitted"]["tanh: f(s)"], "").evaluate({"s": 1e9})
    assert folds["holling2"] == pytest.approx(3, rel=1e-4)
    assert folds["tanh"] == pytest.approx(np.arctanh(1 / plateau) / np.arctanh(0.5 / plateau))


def test_the_reference_decision():
    result = Study.load(REFERENCE / "harvest.toml").decide(**QUIET)
    expected = pd.read_csv(REFERENCE / "harvest.decide.csv")
    pd.testing.assert_frame_equal(result.table[expected.columns], expected, rtol=2e-3)
    assert "price of safety is 2.6" in " ".join(result.summary) and result.plot().axes


def test_a_decision_among_scenarios_and_on_average():
    efforts = {"light": 0.1, "firm": 0.168, "hard": 0.179, "ruin": 0.3}
    scenarios = {name: {"parameters": {"F": effort}} for name, effort in efforts.items()}
    keys = {"choose": list(efforts), "minimise": "-F*B", "subject_to": "healthy"}
    result = harvest(scenarios=scenarios).decide(**keys, measure="smooth", confidence=0.8, **QUIET)
    assert result.table["scenario"].tolist() == ["hard", "light", "firm"]
    assert result.table["worst"][1] == pytest.approx(-100 * (1 - 0.1 / 0.36))
    assert result.plot().axes


def test_a_decision_on_two_parameters_and_one_that_cannot_be_safe():
    model = {"equations": "B' = g(B) - (F + G)*B", "initial": {"B": 500}}
    study = harvest(model=model, parameters={"eps": 0.1, "G": 0})
    keys = {"choose": {"F": [0, 0.15], "G": [0, 0.15]}, "maximise": "sqrt(F*G)"}
    table = study.decide(**keys, subject_to="healthy", **QUIET).table
    assert table[["F", "G"]].to_numpy() == pytest.approx(np.outer([0.09, 0.081], [1, 1]), rel=0.02)
    keys = {"choose": {"F": [0.17, 0.3]}, "maximise": "F*B", "subject_to": "healthy"}
    result = study.decide(**keys, **QUIET)
    assert result.table["status"].tolist() == ["ok", "none_found"] and result.plot().axes


@pytest.mark.filterwarnings("ignore:.*left out")
def test_held_values_restrict_the_functions_when_nothing_is_adjusted():
    # With ∫f fixed, ∫x·f is greatest where f is lowest below x = 1 and highest above it.
    study = Study.load(REFERENCE / "held_total.toml").replace(
        calibration={"hold": ["final(z)"]},
        functions={"f": {"band": {"absolute": 0.1}, "shape": ["-500 <= f'' <= 500"]}},
    )
    table = study.range(quantities=["moment", "final(z)"], draws=200, **QUIET).table
    assert table.loc[0, ["least", "greatest"]].tolist() == pytest.approx(
        [14 / 3 - 0.1, 14 / 3 + 0.1], abs=1e-3
    )
    ends = table.loc[1, ["least", "greatest", "least_draw", "greatest_draw"]]
    assert ends.tolist() == pytest.approx([4] * 4, rel=1e-6)
    assert table["greatest_draw"][0] - table["least_draw"][0] > 0.05


def test_every_draw_is_retuned_and_failures_are_counted():
    study = harvest(calibration={"hold": "B", "adjust": "F"})
    table = study.envelope(duration=200, points=3, draws=100, **QUIET).table
    assert table.iloc[-1][["least", "low", "high", "greatest"]].tolist() == pytest.approx([750] * 4)
    assert study.degree(outcome="F > 0.1", draws=500, **QUIET).table["p_true"][0] == pytest.approx(
        0.5, abs=0.1
    )
    # The supply is at most 1.02 times the base's removal, so the higher draws cannot be matched.
    capped = Study(
        model={"equations": "x' = 1.02*u/(1 + u) - f(x)", "initial": {"x": 0.5}},
        parameters={"u": 50},
        functions={"f": {"base": "x", "band": {"relative": 0.1}, "shape": "like base"}},
        calibration={"hold": "x", "adjust": "u"},
    )
    with pytest.warns(StructsensWarning) as caught:
        row = capped.degree(measure="smooth", draws=200, **QUIET).table.iloc[0]
    assert 30 < row["draws_failed"] < 110
    assert any(f"For {row['draws_failed']} of 200 functions" in str(one.message) for one in caught)


def test_a_state_is_the_equilibrium_that_the_start_leads_to_in_a_range():
    study = Study(
        model={"equations": "x' = 0.05 + f(x) - x", "initial": {"x": 0}},
        functions={
            "f": {"base": "2.5*x^2/(1 + x^2)", "band": {"relative": 0.05}, "shape": "like base"}
        },
    )
    row = study.range(quantities="x", draws=100, **QUIET).table.iloc[0]
    for end, factor in {"least": 2.375, "greatest": 2.625}.items():
        assert row[end] == pytest.approx(np.roots([1, -0.05 - factor, 1, -0.05]).real.min(), 1e-4)


def test_a_range_reaches_the_bands_edges_and_no_further():
    ricker = Study(
        model={"equations": "S[t+1] = 0.3*R(S[t])", "initial": {"S": 500}},
        functions={
            "R": {"base": "4*S*exp(-0.001*S)", "band": {"relative": 0.1}, "shape": "like base"}
        },
    )
    table = ricker.range(quantities=["S", "R(1e-8)/1e-8"], draws=100, **QUIET).table
    assert table["least"].tolist() == pytest.approx([1000 * math.log(1.08), 3.6], rel=1e-5)
    assert table["greatest"].tolist() == pytest.approx([1000 * math.log(1.32), 4.4], rel=1e-5)
    assert (table["status"] == "ok").all()


@pytest.mark.parametrize(
    ("changes", "table", "words"),
    [
        ({"claims": {"a": "B"}}, "values", "no condition"),
        (
            {"calibration": {"hold": ["B", "F*B"], "adjust": "F"}},
            "values",
            "one parameter for each",
        ),
        ({"calibration": {"hold": "B", "adjust": "eps"}}, "values", "do not move"),
        ({"calibration": {"hold": "period", "adjust": "F"}}, "values", "no cycle"),
        (
            {"margin": {"question": "helthy", "parameter": "eps", "range": [0, 1]}},
            "margin",
            "healthy",
        ),
        ({"decide": {"choose": ["F"], "maximise": "B"}}, "decide", "its range"),
        ({"decide": {"choose": {"F": [0, 1]}}}, "decide", "one objective"),
        ({"decide": {"choose": {"eps": [0, 1]}, "maximise": "B"}}, "decide", "after the function"),
        (
            {"quantities": {"a": "under(s, final(B))"}, "scenarios": {"s": {}}},
            "range",
            "scenario 's'",
        ),
    ],
)
def test_bad_studies(changes, table, words):
    with pytest.raises(InputError, match=words):
        getattr(harvest(**changes), table)(**QUIET)


@pytest.mark.parametrize("end", [2200, 2300, 2500])
def test_a_band_that_is_pinched_inside_its_domain_has_draws(end):
    study = harvest(functions={"g": {"domain": [0, end]}})
    assert study.degree(outcome="B > 750", draws=200, **QUIET).table["status"][0] == "ok"


def test_an_epidemic_that_is_introduced_at_rest_beside_a_running_total():
    study = Study(
        model={
            "equations": "S' = 0.1 - f(I) S - 0.1 S\nI' = f(I) S - I\nC' = f(I) S",
            "initial": {"S": 0.5, "I": 0, "C": 0},
        },
        functions={"f": {"base": "2 I"}},
        scenarios={"free": {}, "seeded": {"after": "free", "initial": {"I": 0.001}}},
    )
    asked = ["under(seeded, at(S, 0))", "under(seeded, I)", "stable_states", "under(seeded, C)"]
    table = study.values(quantities=asked, **QUIET).table
    assert table["value"][:3].tolist() == pytest.approx([1, 0.05, 1])
    assert table["status"][3] == "no_equilibrium"
