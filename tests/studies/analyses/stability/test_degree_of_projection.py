import math
import warnings

import numpy as np
import pandas as pd
import pytest

from function_spaces import EmptyFamilyError, InputError, StructsensWarning
from studies import Study
from tests.lens import feedback_loop, loop_gain, oscillator, planar, share_above
from tests.support import REFERENCE


def assert_within_error(table, expected, most=0.003):
    assert (table["status"] == "ok").all()
    assert np.all(np.abs(table["p_stable"] - expected) <= table["error"])
    assert table["error"].max() <= most


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [
        ("predator_allee", 0.003),
        ("rosenzweig", 0.003),
        ("prey_growth", 0.003),
        ("chemostat", 0.003),
        ("two_functions", 0.005),
    ],
)
def test_reference_values(name, tolerance):
    expected = pd.read_csv(REFERENCE / f"{name}.degree.csv")
    table = Study.load(REFERENCE / f"{name}.toml").degree(workers=1).table
    np.testing.assert_allclose(table[expected.columns], expected, atol=tolerance, rtol=0)
    # The reference has four decimals, and is itself good to 1e-4.
    assert np.all(np.abs(table["p_stable"] - expected["p_stable"]) <= table["error"] + 1.5e-4)
    np.testing.assert_allclose(table["degree"], 4 * table["p_stable"] * (1 - table["p_stable"]))


def test_the_bundled_curve_is_good_to_three_thousandths_and_marks_the_base():
    result = Study.load("predator_allee").degree(workers=1)
    assert len(result.table) == 804
    assert result.table["error"].max() <= 0.003
    np.testing.assert_allclose(result.tables["base"]["beta"], 0.982, atol=5e-4)
    assert list(result.figures()) == ["degree", "degree_projection"]


def test_the_error_holds_against_a_closed_form_where_the_argument_is_fixed():
    values = np.linspace(1, 5, 41)
    table = Study.load(REFERENCE / "prey_growth.toml").degree(sweep={"b": values}).table
    # The trace is x(g' + g·b/(1 + bx)) at x = 0.3, with g = 0.7 + u and g' = −1 + excess.
    expected = [
        1 - share_above(lambda u, b=b: 1 - (0.7 + u) * b / (1 + 0.3 * b), 0.02, 4) for b in values
    ]
    assert_within_error(table, expected)


@pytest.mark.parametrize("states", [3, 4, 7, 20])
def test_feedback_loops_of_any_length(states):
    offsets = np.array([-0.5, -0.25, 0.0, 0.1, 0.3])
    table = feedback_loop(states, 1).degree(sweep={"c": loop_gain(states) + offsets}).table
    assert_within_error(table, [share_above(lambda u, at=at: at, 0.02, 4) for at in offsets])


def test_one_state_is_stable_wherever_it_is_no_saddle():
    study = oscillator().replace(model={"equations": ["x' = f(x) - k*x"], "states": {"x": [-2, 2]}})
    assert study.degree().table["p_stable"].tolist() == [1]


def test_rounding_does_not_make_a_centre_stable():
    study = planar("x' = 1.1*(1 + f(x))*y", "y' = -(0.7*x + 0.1*f(x))*1.3")
    assert study.degree().table["p_stable"].tolist() == [0]


def test_saddles_are_left_out():
    # det = 0.2 − f' and trace = f' + 0.1, so slopes under −0.1 are stable and over 0.2 saddles.
    table = planar("x' = y + f(x) + 0.1*x", "y' = f(x) - 0.2*x").degree().table
    above = [share_above(lambda u, at=at: at, 0.02, 4) for at in (-0.1, 0.2)]
    assert_within_error(table, (1 - above[0]) / (1 - above[1]))


def test_every_piece_of_the_curve_counts():
    # Foci at x = ±1 with dampings 0.25 and −0.05; the equilibrium between them is a saddle.
    study = planar("x' = y", "y' = x - x^3 - (0.1 + 0.15*x)*y + f(y)", eps=1e-4)
    study = study.replace(functions={"f": {"shape": ["-800 <= f'' <= 800"], "domain": [-0.1, 0.1]}})
    expected = np.mean([1 - share_above(lambda u, k=k: k, 0.02, 4) for k in (0.25, -0.05)])
    assert_within_error(study.degree().table, expected, 0.005)


def test_a_closed_curve_that_the_base_misses_counts_with_multiplicity():
    # Equilibria lie on a circle in (x, f) that only dips into the band; half of it is saddles.
    study = planar("x' = y", "y' = 1e-4 - x^2/100 - (f(x) - 0.011)^2 - k*y", k=0.1)
    rows = study.degree(sweep={"k": [-0.1, 0.1]}).table
    assert rows["p_stable"].tolist() == [0, 1]
    assert study.equilibria().table["interior"].sum() == 0


@pytest.mark.parametrize(("size", "rate"), [(1e7, 1e-7), (1e-6, 1e4)])
def test_results_do_not_depend_on_units(size, rate):
    def study(size, rate):
        function = {
            "variable": "N",
            "domain": [0, 4 * size],
            "base": "a*N/(1 + b*N)",
            "band": {"absolute": 0.01 * rate},
            "shape": ["f(0) = 0", "increasing", "-A <= f'' <= 0"],
        }
        model = {
            "equations": ["dN/dt = r*N*(1 - N/K) - f(N)*P", "dP/dt = f(N)*P - m*P"],
            "states": {"N": [0, 4 * size], "P": [0, 20 * size]},
        }
        values = {"r": rate, "m": 0.1 * rate, "a": 3.05 * rate / size, "b": 2.68 / size}
        values |= {"K": 0.45 * size, "A": 20 * rate / size**2}
        return Study(model=model, parameters=values, functions={"f": function})

    scaled, plain = study(size, rate), study(1, 1)
    assert scaled.degree().table["p_stable"][0] == pytest.approx(
        plain.degree().table["p_stable"][0], abs=1e-6
    )
    ranges = [
        one.threshold(parameter="K", range=[0.1 * unit, 3 * unit]).table[["low", "high"]] / unit
        for one, unit in ((scaled, size), (plain, 1))
    ]
    np.testing.assert_allclose(*ranges, rtol=1e-4)


def test_the_function_may_be_called_on_any_expression():
    # At y = 0 the argument has slope 2, so the damping is met at f' = k/2.
    study = planar("x' = y", "y' = -x - k*y + f(2*y/(1 + y^2))", k=0.3)
    assert_within_error(study.degree().table, 1 - share_above(lambda u: 0.15, 0.02, 4))


def test_two_functions_against_a_closed_form():
    # Stable where f'(0) + g'(0) < k; the two lenses are independent.
    study = oscillator(k=0.15)
    second = {**study.degree().study["functions"]["f"], "shape": ["-1 <= g'' <= 1"]}
    study = study.replace(
        model={
            "equations": ["x' = y", "y' = -x - k*y + f(y) + g(y)"],
            "states": {"x": [-2, 2], "y": [-2, 2]},
        },
        functions={"g": second},
    )
    slopes = np.linspace(-0.2, 0.2, 81)
    density = 0.04 - slopes**2
    shares = [1 - share_above(lambda u, d=d: 0.15 - d, 0.02, 4) for d in slopes]
    assert_within_error(study.degree().table, density @ shares / density.sum(), 0.005)


def test_unusual_names_and_pasted_signs():
    study = Study(
        model={
            "equations": ["\ufeffS′ = I", "dI/dt = −E·S − (lambda + gamma + β)·I + ψ(I)\r\n"],
            "states": {"S": [-2, 2], "I": [-2, 2]},
        },
        parameters={"E": 1, "lambda": 0.05, "gamma": 0.02, "β": 0.03},
        functions={
            "ψ": {
                "variable": "N",
                "domain": [-2, 2],
                "base": "0",
                "band": {"absolute": 0.02},
                "shape": ["−4 ≤ ψ″ ≤ 4"],
            }
        },
    )
    assert_within_error(study.degree().table, 1 - share_above(lambda u: 0.1, 0.02, 4))


def test_points_without_an_answer_are_rows_with_a_status():
    study = Study.load("predator_allee").replace(
        functions={"h": {"shape": ["h(0) = 0", "increasing", "-D <= h'' <= 0"]}}
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StructsensWarning)
        table = study.degree(sweep={"D": [10, 200], "beta": [1, 3]}).table
    assert table["status"].tolist() == ["empty_family", "empty_family", "ok", "no_equilibrium"]
    assert table["p_stable"].isna().tolist() == [True, True, False, True]


def test_a_family_that_is_empty_everywhere_is_bad_input_that_names_the_way_out():
    study = Study.load("predator_allee").replace(
        functions={"h": {"shape": ["h(0) = 0", "increasing", "concave", "h'' >= -10"]}}
    )
    with pytest.raises(EmptyFamilyError, match=r"h'' >= -10.*relative = 0\.43"):
        study.degree()


def test_a_base_that_breaks_its_shape_is_warned_of():
    study = oscillator().replace(
        functions={"f": {"base": "0.001*s", "shape": ["-4 <= f'' <= 4", "f(1) = 0"]}}
    )
    with pytest.warns(StructsensWarning, match=r"the base breaks.*f\(1\) = 0"):
        assert study.degree().table["status"].tolist() == ["ok"]


def test_an_infinite_area_names_the_bound_to_add():
    with pytest.warns(StructsensWarning, match="bound on the curvature"):
        row = oscillator().replace(functions={"f": {"shape": []}}).degree().table.iloc[0]
    assert row["status"] == "unbounded"
    assert math.isnan(row["degree"])


def test_the_area_is_also_infinite_where_a_free_inflection_is_reached():
    def status(inflection):
        shape = [f"convex on [-2, {inflection}]", f"concave on [{inflection}, 2]"]
        study = planar("x' = 0.05*x + y", "y' = -f(x) - x")
        return study.replace(functions={"f": {"shape": shape}}).degree().table["status"][0]

    assert status(1) == "ok"
    with pytest.warns(StructsensWarning, match="bound on the curvature"):
        assert status(0.00123) == "unbounded"


def test_a_hard_family_is_resolved_further():
    # With a corner in the band, the usual resolution leaves an error of 0.004.
    function = {"base": "min(x, 0.32)", "band": {"relative": 0.1}, "shape": ["concave"]}
    study = Study.load(REFERENCE / "rosenzweig.toml").replace(functions={"f": function})
    assert study.degree(sweep={"K": [0.7, 1, 2], "m": [0.3]}).table["error"].max() <= 0.003


@pytest.mark.parametrize("high", [0.5, 0.86])
def test_an_argument_beyond_the_domain_is_reported(high):
    study = Study.load("predator_allee").replace(functions={"h": {"domain": [0, high]}})
    with pytest.warns(StructsensWarning, match="outside its domain"):
        assert study.degree(sweep={"beta": [1.1]}).table["status"].tolist() == ["outside_domain"]


def test_equilibria_that_are_not_isolated_are_named():
    study = planar("x' = f(x) + y - x", "y' = (1 + x^2)*(x - y - f(x))")
    with pytest.warns(StructsensWarning, match="conserved"):
        assert study.degree().table["status"].tolist() == ["degenerate"]


def test_two_arguments_of_one_function_point_to_the_smooth_measure():
    with pytest.raises(InputError, match='measure = "smooth"'):
        planar("x' = y + f(x)", "y' = -x + f(y)").degree(measure="projection")


@pytest.mark.parametrize(
    "sweep", [{}, {"k": [0, 0.1]}, {"k": np.linspace(0, 1, 9), "eps": np.geomspace(1e-3, 0.1, 9)}]
)
def test_every_kind_of_sweep_has_a_figure_that_names_the_measure(sweep):
    result = oscillator().degree(sweep=sweep, workers=1)
    texts = [
        text.get_text() for text in result.plot().findobj(lambda part: hasattr(part, "get_text"))
    ]
    assert any("projection" in text for text in texts)
    assert tuple(result.data["degree"].shape) == tuple(map(len, sweep.values()))
