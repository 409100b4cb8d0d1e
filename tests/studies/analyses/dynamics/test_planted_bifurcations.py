"""Normal forms and textbook models, whose bifurcations are known in closed form."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from function_spaces.support.errors import StructsensWarning
from studies import Study

UNIT = [-1, 1]


def planted(equations, over, box=(-2, 2), **parameters):
    names = [equation.split("'")[0] for equation in equations]
    states = box if isinstance(box, dict) else dict.fromkeys(names, box)
    study = Study(
        model={"equations": equations, "states": states},
        parameters=dict.fromkeys(over, 0.5) | parameters,
    )
    return study.bifurcations(over=over, cycles=False)


def rotation(growth, cubic):
    return [
        f"x' = ({growth})*x - w*y + ({cubic})*x*(x^2 + y^2)",
        f"y' = w*x + ({growth})*y + ({cubic})*y*(x^2 + y^2)",
    ]


@given(st.floats(-0.9, 0.9), st.floats(0.01, 50), st.sampled_from([-3, -0.01, 0.02, 5]))
def test_hopf_normal_form(place, frequency, cubic):
    table = planted(rotation("a - c", "k"), {"a": UNIT}, c=place, w=frequency, k=cubic).table
    (row,) = table.to_dict("records")
    assert row["kind"] == "hopf"
    assert abs(row["a"] - place) <= row["a_error"] < 1e-9
    assert row["omega"] == pytest.approx(frequency)
    assert row["l1"] == pytest.approx(2 * cubic / frequency)
    assert row["criticality"] == ("subcritical" if cubic > 0 else "supercritical")


def test_a_linear_centre_has_no_criticality():
    table = planted(rotation("a - c", "k"), {"a": UNIT}, c=0.2, w=1, k=0).table
    assert list(table["criticality"]) == ["degenerate"]


@given(st.floats(-0.8, 0.8), st.floats(-5, -2))
def test_two_hopf_points_closer_than_a_step(centre, exponent):
    gap = 10**exponent
    table = planted(rotation("g^2 - (a - c)^2", "-1"), {"a": UNIT}, c=centre, g=gap, w=1).table
    assert list(table["kind"]) == ["hopf", "hopf"]
    assert (abs(table["a"] - [centre - gap, centre + gap]) <= table["a_error"]).all()


def test_three_hopf_points_closer_than_a_step():
    table = planted(rotation("(a - 0.3)*((a - 0.3)^2 - 1e-6)", "-1"), {"a": UNIT}, w=1).table
    assert list(table["a"]) == pytest.approx([0.299, 0.3, 0.301], abs=1e-7)


def test_an_eigenvalue_that_only_touches_the_axis_is_no_bifurcation():
    assert planted(rotation("-(a - 0.3)^2", "-1"), {"a": UNIT}, w=1).table.empty


def test_a_neutral_saddle_is_no_hopf_point():
    result = planted(["x' = a*x + y", "y' = x + a*y"], {"a": [-0.5, 0.5]})
    assert result.table.empty
    assert not result.tables["curves"]["stable"].any()


def test_hopf_point_with_a_slaved_third_state():
    # On the centre manifold z = (x² + y²)/2, which adds 3/2 to the cubic coefficient.
    equations = [f"{e} + 3*{e[0]}*z" for e in rotation("a", "-1")] + ["z' = x^2 + y^2 - 2*z"]
    (row,) = planted(equations, {"a": UNIT}, w=4).table.to_dict("records")
    assert (row["kind"], row["criticality"]) == ("hopf", "subcritical")
    assert row["l1"] == pytest.approx(2 * 0.5 / 4)


@given(st.floats(-0.9, 0.9), st.floats(-1.5, 1.5), st.floats(-4, -1.1))
def test_an_isola_is_found_wherever_it_lies(centre, height, exponent):
    radius = 10**exponent
    result = planted(
        ["x' = r^2 - (x - h)^2 - (a - c)^2"], {"a": UNIT}, c=centre, h=height, r=radius
    )
    assert list(result.table["kind"]) == ["fold", "fold"]
    assert list(result.table["a"]) == pytest.approx([centre - radius, centre + radius], abs=1e-11)
    assert list(result.table["side"]) == ["above", "below"]
    assert result.tables["curves"]["curve"].nunique() == 1


def test_a_narrow_gap_between_two_folds_is_not_stepped_over():
    table = planted(["x' = (x - 0.5)^2 - (a - 0.3)*(a - 0.3001)"], {"a": UNIT}).table
    assert list(table["kind"]) == ["fold", "fold"]
    assert list(table["a"]) == pytest.approx([0.3, 0.3001], abs=1e-11)


@pytest.mark.parametrize(("power", "kind"), [(2, "transcritical"), (3, "pitchfork")])
def test_branch_points_away_from_the_axes(power, kind):
    equations = [f"x' = (a - b^2)*(x - 0.3*b) - (x - 0.3*b)^{power}"]
    table = planted(equations, {"a": UNIT}, b=0.5).table
    assert list(table["kind"]) == [kind]
    assert (table["a"][0], table["x"][0]) == pytest.approx((0.25, 0.15), abs=1e-7)
    curves = planted(equations, {"a": UNIT, "b": [-0.9, 0.9]}).tables["curves"]
    assert set(curves["kind"]) == {kind}
    assert np.allclose(curves["a"], curves["b"] ** 2, atol=1e-6)
    assert np.ptp(curves["b"]) > 1.7


@given(st.floats(1.5, 5), st.floats(0.3, 1))
def test_the_pitchfork_of_a_toggle_switch(power, unit):
    equations = ["u' = a/(1 + (v/k)^n) - u", "v' = k*a/(1 + u^n) - v"]
    table = planted(equations, {"a": [0.2, 8]}, box=(0, 10), n=power, k=unit).table
    (row,) = table.to_dict("records")
    level = (power - 1) ** (-1 / power)
    assert row["kind"] == "pitchfork"
    assert abs(row["a"] - level * (1 + level**power)) <= row["a_error"] < 1e-10


@given(st.floats(-0.8, 0.8), st.floats(-0.5, 0.5))
def test_a_branch_point_that_rounding_blurs(place, height):
    equations = ["x' = (a - c)*(x - h) + y/3 - 4*x^2/3 + 2*h*x - h^2", "y' = 3*(x^2 - y)"]
    (row,) = planted(equations, {"a": UNIT}, box=(-3, 3), c=place, h=height).table.to_dict(
        "records"
    )
    assert row["kind"] == "transcritical"
    assert abs(row["a"] - place) <= row["a_error"] < 1e-10


def test_a_hopf_point_beside_a_neutral_saddle():
    equations = [*rotation("a - b", "-1"), "u' = u - 1", "v' = 1 - v"]
    (row,) = planted(equations, {"a": UNIT}, b=0.3, w=2).table.to_dict("records")
    assert (row["a"], row["omega"], row["l1"]) == pytest.approx((0.3, 2, -1))
    curves = planted(equations, {"a": UNIT, "b": UNIT}, w=2).tables["curves"]
    assert np.allclose(curves["a"], curves["b"]) and np.ptp(curves["a"]) > 1.99


def test_two_pairs_that_cross_together_have_no_criticality():
    equations = [*rotation("a - 0.3", "-1"), "u' = (a - c)*u - 2*v + u^3", "v' = 2*u"]
    tables = [planted(equations, {"a": UNIT}, (-1, 1), w=1, c=c).table for c in (0.3, 0.300001)]
    assert list(tables[0]["criticality"]) == ["degenerate"]
    assert list(tables[1]["criticality"]) == ["supercritical", "subcritical"]


def test_a_feedback_loop_of_eight_states():
    equations = ["x0' = 2/(1 + x7^n) - x0", *(f"x{k}' = x{k - 1} - x{k}" for k in range(1, 8))]
    (row,) = planted(equations, {"n": [1, 9]}, box=(0, 50)).table.to_dict("records")
    angle = np.pi / 8
    assert (row["n"], row["omega"]) == pytest.approx((2 / np.cos(angle) ** 8, np.tan(angle)))


@pytest.mark.parametrize("seed", range(12))
def test_every_equilibrium_of_a_gene_network_in_a_generous_box(seed):
    rng = np.random.default_rng(seed)
    s, g, h, k = rng.uniform([1, 0.5, 0.1, 0.5], [3, 10, 1, 15])
    equations = [
        "x' = 6*a/(1 + w^3) + s*x^2/(1 + x^2) - x",
        "y' = g*x - y",
        "z' = k*y^2/(h + y^2) - z",
        "w' = 3*z - w + 0.01",
    ]
    result = planted(equations, {"a": [0.02, 1]}, box=(0, 60), s=s, g=g, h=h, k=k)
    # The equations give a as a function of x, so each x in the range is on exactly one branch.
    x = np.geomspace(1e-4, min(60 / g, 60), 4000)
    w = 3 * k * (g * x) ** 2 / (h + (g * x) ** 2) + 0.01
    a = (x - s * x**2 / (1 + x**2)) * (1 + w**3) / 6
    spans = result.tables["curves"].groupby("curve")["x"].agg(["min", "max"]).to_numpy()
    holders = ((spans[:, :1] <= x) & (x <= spans[:, 1:])).sum(axis=0)
    assert set(holders[(a > 0.0201) & (a < 0.999)]) == {1}
    states = dict.fromkeys("xyzw", (0, 60))
    parameters = {"a": 0.5, "s": s, "g": g, "h": h, "k": k}
    table = Study(model={"equations": equations, "states": states}, parameters=parameters)
    assert len(table.equilibria().table) == np.count_nonzero(np.diff(a > 0.5))


def test_a_total_that_is_not_linear_is_named_and_gives_no_false_branch():
    with pytest.warns(StructsensWarning, match="conserved"):
        result = planted(["x' = y*(a - x*y)", "y' = -x*(a - x*y)"], {"a": [0.1, 1]}, box=(0.1, 2))
    assert result.table.empty and result.tables["curves"].empty
    assert any("may be incomplete" in sentence for sentence in result.summary)


def test_a_branch_stays_where_an_eliminated_state_is_in_its_range():
    equations = ["S' = a*R - S", "R' = S - a*R"]
    states = {"S": [0, 0.75], "R": [0, 0.75]}
    model = {"equations": equations, "states": states, "initial": {"S": 0.5, "R": 0.5}}
    curves = Study(model=model, parameters={"a": 1}).bifurcations(over={"a": [0.1, 9]})
    # S = a/(1 + a) and R = 1/(1 + a).
    values = curves.tables["curves"]["a"]
    assert 1 / 3 - 1e-6 < values.min() < 0.45 and 2.6 < values.max() < 3 + 1e-6


def test_a_branch_that_runs_into_a_corner_of_the_box_is_listed_once():
    result = planted(["x' = x*(1 - x^0.7) - a*sqrt(x)"], {"a": [0, 1]}, box=(0, 2))
    assert result.tables["curves"].query("interior")["curve"].nunique() == 1


def test_a_line_of_equilibria_at_one_point_of_the_plane_is_no_fold_curve():
    equations = ["x' = x*(1 - x - a*y)", "y' = y*(1 - y - b*x)"]
    curves = planted(equations, {"a": [0, 2], "b": [0, 2]}, box=(0, 2)).tables["curves"]
    assert set(curves["kind"]) == {"transcritical"}


def test_a_frequency_is_invaded_at_both_of_its_ends():
    result = planted(["x' = x*(1 - x)*(a - 0.2 - b*x)"], {"a": [0, 1], "b": UNIT}, box=(0, 1))
    curves = result.tables["curves"]
    assert result.table.empty and set(curves["kind"]) == {"transcritical"}
    assert set(curves["x"].round(9)) == {0, 1}
    assert np.allclose(curves["a"], 0.2 + curves["b"] * curves["x"])


def test_cusp():
    result = planted(["x' = a - 0.1 + (b + 0.2)*x - x^3"], {"a": UNIT, "b": UNIT})
    assert list(result.table["kind"]) == ["cusp"]
    assert (result.table["a"][0], result.table["b"][0]) == pytest.approx((0.1, -0.2), abs=1e-10)
    curves = result.tables["curves"]
    assert np.allclose(27 * (curves["a"] - 0.1) ** 2, 4 * (curves["b"] + 0.2) ** 3, atol=1e-10)


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("extra", [[], ["z' = x^2 + y - 3*z"]], ids=["planar", "three states"])
def test_bogdanov_takens(sign, extra):
    equations = ["x' = y", "y' = a + b*x + x^2 + s*x*y", *extra]
    result = planted(equations, {"a": UNIT, "b": UNIT}, s=sign)
    (row,) = result.table.to_dict("records")
    assert (row["kind"], row["sign_ab"]) == ("bogdanov_takens", sign)
    assert (row["a"], row["b"]) == pytest.approx((0, 0), abs=1e-9)
    hopf = result.tables["curves"].query("kind == 'hopf'")
    assert hopf["b"].max() < 0 and hopf["b"].min() < -0.999
    assert set(hopf["criticality"]) == {row["criticality"]}


def test_bogdanov_takens_of_codimension_three():
    equations = ["x' = y", "y' = a + b*y + x^2 + (c - 0.2)*x*y + x^3*y"]
    table = planted(equations, {"c": UNIT, "a": UNIT, "b": UNIT}, box=(-0.7, 0.7)).table
    assert list(table["kind"]) == ["bogdanov_takens_codim3"]
    assert list(table.loc[0, ["c", "a", "b"]]) == pytest.approx([0.2, 0, 0], abs=1e-9)


def test_generalized_hopf_on_a_small_closed_curve():
    equations = rotation("1e-4 - (a - 0.21)^2 - (b - 0.13)^2", "b - 0.13")
    equations = [e.replace("x", "(x - 1)").replace("(x - 1)'", "x'") for e in equations]
    table = planted(equations, {"a": UNIT, "b": UNIT}, w=1).table
    assert list(table["kind"]) == ["generalized_hopf"] * 2
    assert np.allclose(table[["a", "b"]].to_numpy(float), [[0.2, 0.13], [0.22, 0.13]], atol=1e-9)


def test_a_pole_of_l1_is_no_generalized_hopf_point():
    # l1 changes sign where the third eigenvalue, 2z, passes through 0 on the Hopf curve z = −a.
    equations = [*rotation("a + z", "0"), "z' = b + z^2 + x^2 + y^2"]
    result = planted(equations, {"a": [-0.5, 0.5], "b": UNIT}, w=1)
    hopf = result.tables["curves"].query("kind == 'hopf'")
    assert {"subcritical", "supercritical"} <= set(hopf["criticality"])
    assert "generalized_hopf" not in set(result.table["kind"])


def test_lorenz():
    equations = ["x' = s*(y - x)", "y' = r*x - y - x*z", "z' = x*y - b*z"]
    s, b = 10, 8 / 3
    table = planted(equations, {"r": [0, 30]}, box=(-40, 40), s=s, b=b).table
    assert list(table["kind"]) == ["pitchfork", "hopf", "hopf"]
    assert list(table["r"]) == pytest.approx([1, *[s * (s + b + 3) / (s - b - 1)] * 2], rel=1e-10)
    assert set(table["criticality"][1:]) == {"subcritical"}


def test_epidemic_threshold_of_two_states_that_vanish_together():
    equations = [
        "S' = mu*(1e7 - S) - beta*S*I",
        "E' = beta*S*I - (mu + 0.2)*E",
        "I' = 0.2*E - (mu + g)*I",
    ]
    mu = 5e-5
    result = planted(equations, {"beta": [0, 1e-7], "g": [0.01, 0.5]}, box=(0, 1e7), mu=mu)
    curves = result.tables["curves"]
    assert set(curves["kind"]) == {"transcritical"}
    assert np.allclose(curves["beta"] * 1e7 * 0.2 / (mu + 0.2) / (mu + curves["g"]), 1, rtol=1e-9)
    assert np.ptp(curves["g"]) > 0.48


@given(st.integers(-7, 7), st.integers(-7, 7), st.integers(-7, 3), st.integers(0, 5))
def test_units_and_a_generous_box_change_nothing(prey, predator, time, slack):
    u, v, r = 10.0**prey, 10.0**predator, 10.0**time
    equations = [
        "x' = r*(x*(1 - x/K) - 3*x*y/v/(1 + 2*x/u))",
        "y' = r*(3*x/(u + 2*x) - 0.5)*y",
    ]
    box = {"x": [0, 4 * u * 10**slack], "y": [0, 4 * v * 10**slack]}
    table = planted(equations, {"K": [0, 3 * u]}, box=box, u=u, v=v, r=r).table
    assert list(table["kind"]) == ["transcritical", "hopf"]
    assert list(table["K"] / u) == pytest.approx([0.25, 1], rel=1e-9)
    assert table["criticality"][1] == "supercritical"


def test_a_centre_for_all_parameters_gives_no_bifurcation():
    equations = ["x' = a*x - x*y", "y' = x*y - m*y"]
    assert planted(equations, {"a": [0, 2]}, box=(0, 3), m=1).table.empty
    assert planted(equations, {"a": [0, 2], "m": [0, 2]}, box=(0, 3)).tables["curves"].empty


def test_a_branch_that_ends_says_where_and_keeps_what_was_found():
    with pytest.warns(StructsensWarning, match="stops at a = 0.3"):
        result = planted(["x' = 1 + sqrt(a - 0.3) - x"], {"a": UNIT}, box=(-3, 3))
    assert list(result.tables["stops"]["a"]) == pytest.approx([0.3], abs=1e-4)
    curves = result.tables["curves"]
    assert np.allclose(curves["x"], 1 + np.sqrt(curves["a"] - 0.3)) and curves["a"].max() > 0.999


def test_a_jump_of_the_eigenvalues_is_no_hopf_point():
    equations = ["x' = abs(x) - 0.2*x - y", "y' = x - a"]
    table = planted(equations, {"a": [-0.3, 0.3]}).table
    assert list(table["kind"]) == ["nonsmooth"]
    assert abs(table["a"][0]) <= table["a_error"][0] < 1e-6


def test_folds_far_below_a_states_range_are_found():
    switch = ["x' = a + (1e7*x)^2/(1 + (1e7*x)^2) - 0.55e7*x"]
    roots = np.roots([0.55, 0, 1.1, -2, 0.55])
    x = np.sort(roots[roots.imag == 0].real)[::-1]
    table = planted(switch, {"a": [0, 1]}, (0, 10)).table
    assert list(table["kind"]) == ["fold", "fold"]
    assert list(table["a"]) == pytest.approx(0.55 * x - x**2 / (1 + x**2), rel=1e-6)


def test_a_hopf_point_far_below_a_parameters_range_is_found():
    equations = ["x' = x*(1 - x/K - y/(1e-10 + x))", "y' = y*(x/(1e-10 + x) - 0.5)"]
    table = planted(equations, {"K": [0, 1]}, (0, 1.1)).table
    assert list(table["kind"]) == ["transcritical", "hopf"]
    assert list(table["K"]) == pytest.approx([1e-10, 3e-10], rel=1e-5, abs=0)
