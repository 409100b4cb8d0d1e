"""Verdicts, margins and thresholds for functions of two and three variables."""

import numpy as np
import pytest
from scipy.interpolate import RectBivariateSpline
from scipy.optimize import brentq, fsolve

from function_spaces import InputError
from studies import Study

QUIET = {"workers": 1, "progress": False}
WORDS = ["verdict", "exists", "alternatives", "invades"]


def interference(keys=None, calls="f(x, y)", **parameters):
    equations = [f"x' = x*(1 - x/K) - {calls}*y", f"y' = {calls}*y - 0.4*y"]
    surface = {
        "variables": ["x", "y"],
        "domain": {"x": [0, 8], "y": [0, 8]},
        "base": "x/(1 + x + 0.1*y)",
        "shape": ["like base"],
    }
    return Study(
        model={"equations": equations, "states": {"x": [0, 8], "y": [0, 8]}},
        parameters={"K": 3, "eps": 0.01, **parameters},
        functions={"f": (keys or surface) | {"band": {"relative": "eps"}}},
    )


def beddington_trace(capacity):
    """At the equilibrium f = 0.4, so x = (2/3)(1 + 0.1y) and y = x(1 − x/K)/0.4."""
    x = brentq(lambda x: 1.5 * x - 1 - 0.25 * x * (1 - x / capacity), 0, capacity)
    y, total = x * (1 - x / capacity) / 0.4, x / 0.4
    return 1 - 2 * x / capacity - y * (1 + 0.1 * y + 0.1 * x) / total**2


def ring(variables, **keys):
    """The trace is f_x + f_y − k. In a band ε with |f″| ≤ D, a slope reaches √(2Dε)."""
    bounds = {"x": 4, "y": 1, "z": 1}
    equations = ["x' = y + f({0}) - k*x", "y' = -x + f({0})", "z' = -z + 0.1*x"]
    return Study(
        model={
            "equations": [one.format(", ".join(variables)) for one in equations[: len(variables)]],
            "states": {name: [-1, 1] for name in variables},
        },
        parameters={"k": 0.0, "eps": 0.02, **keys},
        functions={
            "f": {
                "variables": list(variables),
                "domain": {name: [-1, 1] for name in variables},
                "base": "0",
                "band": {"absolute": "eps"},
                "shape": [f"-{bounds[v]} <= f_{v}{v} <= {bounds[v]}" for v in variables],
            }
        },
    )


def test_the_outer_bound_is_the_sum_of_the_slices_reaches():
    result = ring("xy").threshold(parameter="k", range=[0.58, 1], **QUIET)
    row = result.table.iloc[0]
    # No function is steepest along both variables at once.
    assert row["status"] == "partly_unknown"
    assert row["high"] == pytest.approx(0.4 + 0.2, abs=row["error"] + 1e-3)
    assert "slices" in result.methods and result.plot().axes


def test_three_variables():
    table = (
        ring("xyz")
        .verdict(sweep={"k": [-0.62, 0.02, 0.62]}, questions=["stability"], **QUIET)
        .table
    )
    assert table["verdict"].tolist() == ["unstable", "sensitive", "stable"]
    assert set(table["exists"]) == {"always"}


def test_beddington_and_deangelis():
    hopf = brentq(beddington_trace, 2, 5)
    sweep = {"K": [0.5, 0.668, 1.5, hopf, 6]}
    result = interference().verdict(sweep=sweep, counterexamples={"K": hopf + 0.3}, **QUIET)
    table = result.table
    assert table["verdict"].tolist() == [
        "no_equilibrium",
        "stable",
        "stable",
        "sensitive",
        "unstable",
    ]
    # The predator invades where f(K, 0) = K/(1 + K), within 1%, is above 0.4.
    assert table["invades"].tolist() == ["never", "sometimes", "always", "always", "always"]
    assert table["exists"].tolist() == table["invades"].tolist()
    assert result.tables["base"]["K"].tolist() == pytest.approx([hopf], rel=1e-6)
    for outcome, rows in result.tables["counterexamples"].groupby("outcome"):
        grid = rows.pivot(index="argument", columns="argument_2", values="value")
        f = RectBivariateSpline(grid.index, grid.columns, grid)
        assert ((rows["value"] - rows["base"]).abs() <= 0.01 * rows["base"] + 1e-6).all()
        x, y = fsolve(
            lambda z, f=f: [f.ev(*z) - 0.4, z[0] * (1 - z[0] / (hopf + 0.3)) - 0.4 * z[1]],
            [0.7, 1.4],
        )
        trace = 1 - 2 * x / (hopf + 0.3) + y * (f.ev(x, y, dy=1) - f.ev(x, y, dx=1))
        assert (trace < 0) == (outcome == "stable")
    assert len(result.figures()["verdict_counterexample"].axes) == 8


def test_a_margin_brackets_the_closed_form():
    # The trace is f_x − k, so f_x must reach k: ε = k²/(2·4).
    study = ring("xy", k=0.3).replace(model={"equations": ["x' = y + f(x, y) - k*x", "y' = -x"]})
    row = study.margin(parameter="eps", range=[0.005, 0.02], **QUIET).table.iloc[0]
    assert abs(row["margin"] - 0.3**2 / 8) <= row["error"] < 0.1 * row["margin"]


def test_a_function_that_ignores_a_variable_has_the_answers_of_one():
    one = {"variable": "x", "domain": [0, 8], "base": "x/(1 + x)", "shape": ["like base"]}
    two = {"variables": ["y", "x"], "domain": {"x": [0, 8], "y": [0, 8]}, "base": one["base"]}
    two["shape"] = ["like base", "f_y = 0"]
    studies = interference(one, "f(x)", K=2), interference(two, "f(y, x)", K=2)
    keys = {"sweep": {"K": [0.5, 0.668, 1.5, 2.3, 6]}, "counterexamples": {"K": 2.5}, **QUIET}
    plain, wide = (study.verdict(**keys) for study in studies)
    assert wide.table[WORDS].equals(plain.table[WORDS]) and plain.table["verdict"].nunique() == 4
    assert (wide.tables["equilibria"]["leading_real"] > 0).tolist() == [False, True]
    margins = [
        one.margin(parameter="eps", range=[0, 0.1], **QUIET).table["margin"][0] for one in studies
    ]
    assert margins[1] == pytest.approx(margins[0], rel=1e-6)


def test_what_cannot_serve_says_so():
    with pytest.raises(InputError, match=r'f has 2 variables.*projection.*"smooth"'):
        interference().degree(measure="projection")
    with pytest.raises(InputError, match="f has 2 variables"):
        interference().measure_next(measurement_error=0.01)
    assert np.isfinite(interference().degree(draws=1000, **QUIET).table["degree"]).all()
