import math

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from function_spaces import Function, InputError, StructsensWarning
from studies import Study
from tests.support import REFERENCE

QUIET = {"workers": 1, "progress": False}


def decay(quantities, **keys):
    """x' = −f(x) with f within 10% of x, so that x lies between two exponentials."""
    return Study(
        model={"equations": "x' = -f(x)\ndouble = 2 x", "initial": {"x": 1}, "duration": 2},
        parameters={"k": 1.0},
        functions={"f": {"base": "k x", "band": {"relative": 0.1}, "shape": ["like base"]}},
        quantities=quantities,
        **keys,
    )


@pytest.mark.parametrize("name", ["outbreak_size", "weighted"])
def test_reference_ranges_are_attained_by_admissible_functions(name):
    study = Study.load(REFERENCE / f"{name}.toml")
    result = study.range(**QUIET)
    expected = pd.read_csv(REFERENCE / f"{name}.range.csv")
    width, table = expected["greatest"] - expected["least"], result.table
    for sense, end in ((-1, "least"), (1, "greatest")):
        short = sense * (expected[end] - table[end])
        assert (short > -1e-6).all() and (short < 0.01 * width).all()
        assert (short < table["error"] + 1e-6).all()
        assert (sense * (table[end] - table[f"{end}_draw"]) >= 0).all()
    assert table["base"].tolist() == pytest.approx(expected["base"].tolist(), abs=1e-6)
    for _, rows in result.tables["functions"].groupby(["quantity", "end"]):
        columns = (rows[key] for key in ("argument", "value", "slope", "curvature"))
        assert study.family("f").contains(Function.from_values(*columns), 1e-5)


def test_every_summary_has_its_closed_form():
    forms = {
        "final(x)": lambda k: math.exp(-2 * k),
        "at(double, 1)": lambda k: 2 * math.exp(-k),
        "integral(x)": lambda k: (1 - math.exp(-2 * k)) / k,
        "mean(x)": lambda k: (1 - math.exp(-2 * k)) / k / 2,
        "trough(x) + k": lambda k: math.exp(-2 * k) + 1,
        "first_time(x < 0.5)": lambda k: math.log(2) / k,
        "peak(t x)": lambda k: 1 / (k * math.e),
        "-log(q0)": lambda k: 2 * k,
    }
    study = decay({f"q{k}": text for k, text in enumerate(forms)})
    table = study.range(**QUIET).table
    for row, form in zip(table.itertuples(), forms.values(), strict=True):
        expected = sorted(map(form, (0.9, 1, 1.1)))
        assert [row.least, row.base, row.greatest] == pytest.approx(expected, rel=1e-4), row


def test_the_equilibrium_and_the_cycle_of_a_predator():
    study = Study(
        model={
            "equations": "x' = x(1 - x/K) - f(x) y\ny' = (f(x) - 0.5) y",
            "initial": {"x": 1, "y": 1},
        },
        parameters={"K": 5.0},
        functions={"f": {"base": "x/(1 + x)", "band": {"relative": 0.01}, "shape": ["like base"]}},
        quantities={"prey": "x", "lap": "period", "swing": "amplitude(x)"},
    )
    result = study.range(draws=500, **QUIET)
    table = result.table.set_index("quantity")
    assert table.loc["prey", ["least", "greatest"]].tolist() == pytest.approx(
        [0.5 / 0.51, 0.5 / 0.49], rel=1e-4
    )
    rows = result.tables["functions"].query("quantity == 'lap' and end == 'greatest'")
    f = Function.from_values(rows["argument"], rows["value"], rows["slope"], rows["curvature"])
    rates = study.model.right_hand_side(study.parameters, {"f": f})
    orbit = solve_ivp(
        rates, (0, 600), [1, 1], "DOP853", events=lambda _, x: x[0] - 2, rtol=1e-9, atol=1e-12
    )
    assert orbit.t_events[0][-1] - orbit.t_events[0][-3] == pytest.approx(
        table.loc["lap", "greatest"], rel=1e-4
    )
    assert (table["least"] < table["least_draw"]).all() and (
        table["greatest"] > table["greatest_draw"]
    ).all()


def test_the_envelope_lies_between_the_edges_exponentials():
    result = decay({}).envelope(points=21, **QUIET)
    table = result.table
    for column, rate in {"least": 1.1, "base": 1, "greatest": 0.9}.items():
        assert table[column].to_numpy() == pytest.approx(np.exp(-rate * table["time"]), rel=1e-4)
    curves = table[["least", "low", "median", "high", "greatest"]].to_numpy()[1:]
    assert (np.diff(curves) > 0).all() and result.plot().axes


def test_a_condition_under_forms_has_its_exact_share():
    study = decay({"left": "final(x)"}).replace(
        functions={"f": {"forms": {"a": "x", "b": "2x", "c": "3x", "d": "4x"}}}
    )
    row = study.degree(measure="forms", outcome="left < 0.1", **QUIET).table.iloc[0]
    assert (row["p_true"], row["degree"]) == (0.75, 0.75)
    late = study.degree(measure="forms", outcome="first_time(x < 0.01) < 5", **QUIET)
    assert late.table["p_true"][0] == 0.5


def test_sobol_indices_of_a_quantity_and_of_the_bands_own_width():
    study = decay({"rate": "-log(final(x))/2"}).replace(
        parameters={"eps": 0.1, "idle": 1.0},
        functions={"f": {"band": {"relative": "eps"}, "domain": [0, 1]}},
    )
    factors = {"f": "smooth", "eps": [0.0, 0.2], "idle": [0, 1]}
    table = study.sobol(factors=factors, outcomes=["rate"], samples=1024, **QUIET).table.set_index(
        "factor"
    )
    # The change is about eps times a draw of mean 0, and E(eps)²/E(eps²) = 3/4.
    assert table.loc["f", "first_low"] < 0.75 < table.loc["f", "first_high"] < 0.9
    assert table.loc["eps", "total_low"] > 0.15 and abs(table.loc["eps", "first"]) < 0.1
    assert table.loc["idle", "total"] == 0


def test_a_quantity_that_some_functions_lack_is_flagged():
    with pytest.warns(StructsensWarning, match="covers only the others"):
        result = decay({"half": "first_time(x < 0.14)"}).range(**QUIET)
    assert result.table["status"].tolist() == ["undefined"]


@pytest.mark.parametrize(
    ("quantities", "words"),
    [
        ({"a": "peak(mean(x))"}, "inside another"),
        ({"a": "b", "b": "a + 1"}, "circle"),
        ({"a": "t x"}, "outside any summary"),
        ({"a": "at(x, x)"}, "not fixed"),
        ({"x": "final(x)"}, "another name"),
        ({"a": "peak(z)"}, "unknown name 'z'"),
        ({}, "0 quantities"),
    ],
)
def test_bad_quantities(quantities, words):
    with pytest.raises(InputError, match=words):
        decay(quantities).range(**QUIET)


def test_a_number_is_no_outcome_for_the_degree():
    with pytest.raises(InputError, match="no condition"):
        decay({"peak": "peak(x)"}).degree(outcome="peak", **QUIET)
    with pytest.raises(InputError, match='measure = "smooth"'):
        decay({}).degree(outcome="peak(x) > 1", measure="projection", **QUIET)


def test_the_forced_orbit_takes_the_equilibriums_place():
    # The orbit of x' = cos(2πt) − kx is stable for k > 0, and starts at k/(k² + 4π²).
    study = Study(
        model={
            "equations": "x' = cos(2 pi t) - f(x)",
            "initial": {"x": 0},
            "period": 1,
            "states": {"x": [-1, 1]},
        },
        functions={
            "f": {
                "domain": [-1, 1],
                "base": "x",
                "band": {"absolute": 0.01},
                "shape": ["-0.1 <= f'' <= 0.1"],
                "forms": {"a": "x", "b": "2x", "c": "3x", "d": "-x"},
            }
        },
        quantities={"start": "x"},
    )
    assert study.degree(measure="forms", **QUIET).table["p_stable"][0] == 0.75
    row = study.range(**QUIET).table.iloc[0]
    base = 1 / (1 + 4 * math.pi**2)
    assert [row["least"], row["base"], row["greatest"]] == pytest.approx(
        [base - 0.01, base, base + 0.01], abs=2e-4
    )
