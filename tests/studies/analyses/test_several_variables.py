"""Studies with functions of several variables, against references and one variable."""

import math

import numpy as np
import pandas as pd
import pytest

from structsens import InputError, Result, StructsensWarning, Study

pytestmark = pytest.mark.filterwarnings("ignore:The .* draws of f are worth")
QUICK = {"workers": 1, "progress": False}
CIRCLE = {
    "equations": ["x' = -(y - 1)", "y' = x - 1", "z' = f(x, y)*cos(2*t)"],
    "initial": {"x": 1.8, "y": 1, "z": 0},
    "duration": 2 * math.pi,
}


def predators(call, **function):
    equations = [f"x' = x*(1 - x/K) - {call}*y", f"y' = ({call} - 0.4)*y"]
    model = {"equations": equations, "initial": {"x": 1, "y": 1}, "duration": 10}
    model["states"] = {"x": [0, 6], "y": [0, 8]}
    return Study(model=model, parameters={"K": 2.4}, functions={"f": function})


@pytest.fixture(scope="module")
def circle():
    function = {
        "variables": ["x", "y"],
        "domain": {"x": [0, 2], "y": [0, 2]},
        "base": "(1 + x)/(2 + y)",
        "band": {"relative": 0.1},
        "shape": ["increasing in x", "decreasing in y", "-0.3 <= f_xx <= 0", "0 <= f_yy <= 1"],
    }
    study = Study(model=CIRCLE, functions={"f": function}, quantities={"total": "final(z)"})
    return study, study.range(draws=20, **QUICK)


def test_a_range_matches_a_linear_programme_on_a_fine_grid(circle):
    (row,) = circle[1].table.itertuples()
    assert (row.least, row.base, row.greatest) == pytest.approx((-0.2865, -0.0801, 0), abs=0.003)
    assert row.least - row.error <= -0.2864 and row.greatest + row.error >= 0


def test_an_extreme_is_stored_and_serves_as_a_base(circle, tmp_path):
    study, result = circle
    result.save(tmp_path)
    assert Result.load(tmp_path).figures().keys() == result.figures().keys()
    rows = pd.read_csv(tmp_path / "range_functions.csv")
    assert (rows["value"] >= rows["lower"] - 1e-9).all() and (rows["slope_2"] <= 1e-9).all()
    assert rows["curvature"].between(-0.3 - 1e-4, 1e-4).all()
    orbit = result.tables["orbits"]
    assert np.allclose(np.hypot(orbit["argument"] - 1, orbit["argument_2"] - 1), 0.8)
    base = {"table": str(tmp_path / "range_functions.csv"), "where": {"end": "least"}}
    given = study.replace(functions={"f": {"base": base, "shape": None}})
    assert given.values(**QUICK).table["value"][0] == pytest.approx(result.table["least"][0], 1e-3)
    rows[1:].to_csv(tmp_path / "range_functions.csv")
    with pytest.raises(InputError, match="each combination"):
        study.replace(functions={"f": {"base": base}})


def test_a_function_that_ignores_its_second_variable_is_one_of_one():
    one = predators("f(x)", base="x/(1 + x)", domain=[0, 6])
    with pytest.warns(StructsensWarning, match="does not depend on y"):
        two = predators("f(x, y)", base="x/(1 + x)", domain={"x": [0, 6], "y": [0, 8]})
        ranges = [s.range(quantities=["peak(y)"], draws=20, **QUICK).table for s in (one, two)]
        degrees = [s.degree(measure="smooth", draws=2000, **QUICK).table for s in (one, two)]
    for end in ("least", "greatest"):
        assert abs(ranges[0][end][0] - ranges[1][end][0]) < sum(r["error"][0] for r in ranges)
    assert 0.2 < degrees[0]["p_stable"][0] < 0.8
    difference = abs(degrees[0]["p_stable"][0] - degrees[1]["p_stable"][0])
    assert difference < math.hypot(*(table["error"][0] for table in degrees))


def test_rival_forms_and_partial_derivatives_in_quantities():
    forms = {"interfering": "x/(1 + x + y)", "alone": "x/(1 + x)"}
    study = predators("f(x, y)", forms=forms).replace(parameters={"K": 4})
    # Without interference the equilibrium is unstable beyond K = 7/3.
    assert study.degree(measure="forms", **QUICK).table["p_stable"][0] == 0.5
    values = study.values(quantities=["f_x(1, 2)", "f_xy(1, 2)"], **QUICK).table["value"]
    assert values.tolist() == pytest.approx([3 / 16, -1 / 32, 1 / 4, 0])


def test_a_named_form_is_fitted_to_a_base():
    study = predators("f(x, y)", base="2*x/(1 + x + y/2)", forms=["beddington_deangelis"])
    assert study.values(quantities=["f(3, 2)"], **QUICK).table["value"][0] == pytest.approx(
        1.2, 1e-4
    )


def test_python_functions_take_several_arguments():
    def rates(t, state, f):
        x, y = state
        return [1 - f(x, y), x - y]

    functions = {"f": {"base": lambda x, y, c: c * x * y}}
    model = {"function": rates, "initial": {"x": 1, "y": 1}}
    study = Study(model=model, parameters={"c": 0.25}, functions=functions)
    assert study.values(quantities=["x"], **QUICK).table["value"][0] == pytest.approx(2)


def test_an_inferred_domain_holds_the_orbit_and_keeps_given_ends():
    study = predators("f(x, y)", base="x/(1 + x + y/5)", domain={"x": [0, 7]})
    (x, y), orbit = study.family("f").domain, study.orbits(**QUICK).table
    assert x == (0, 7) and y[0] == 0 and np.max(orbit["y"]) < y[1] < math.inf


@pytest.mark.parametrize(
    ("call", "function", "message"),
    [
        ("f(0,5*x)", {"base": "x"}, "Check the commas"),
        ("f(x)", {"variables": ["x", "y"], "base": "x*y"}, "holds 1 arguments but takes 2"),
        ("f(x, y, x, y)", {"base": "x"}, "at most 3"),
        ("f(x, y)", {"variables": ["x", "x"], "base": "x"}, "different names"),
        ("f(x, y)", {"base": "x*y", "domain": [0, 1]}, "whose interval"),
        ("f(x, y)", {"base": "x*y", "domain": {"u": [0, 1]}}, "'u' is no variable"),
        (
            "f(x, y)",
            {"base": "x/y", "domain": {"x": [1, 2], "y": [0, 1]}},
            "undefined at x = 1, y = 0",
        ),
        ("f(x, y)", {"base": "x*y", "known": True}, "known function takes one"),
    ],
)
def test_mistakes_are_refused(call, function, message):
    with pytest.raises(InputError, match=message):
        predators(call, **function)


def test_the_projection_names_the_measure_that_serves():
    with pytest.raises(InputError, match="smooth"):
        Study.load("mutual_interference").degree(measure="projection", **QUICK)
