"""Known functions, against SciPy's interpolant and integrator."""

import tomllib

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import PchipInterpolator

from function_spaces.support.errors import InputError
from sensitivity.model.known import last_time
from studies import Study
from studies.results.model_text import study_text

QUIET = {"workers": 1, "progress": False}
DAYS, LIGHT = [0, 60, 120, 180, 270, 365], [20, 60, 140, 180, 100, 20]
TABLE = {"table": {"day": DAYS, "light": LIGHT}}


def algae(duration=365, period=None, **known):
    equation = "P' = 0.01*L(t)*P*(1 - P/5) - 0.3*g(P)"
    return Study(
        model={"equations": equation, "initial": {"P": 1}, "duration": duration, "period": period},
        functions={"L": {"known": True, "base": TABLE, **known}, "g": {"base": "P^2/(1 + P^2)"}},
    )


def test_a_table_forces_the_model_and_only_the_other_function_varies():
    light = PchipInterpolator(DAYS, LIGHT)

    def rates(t, state):
        P = state[0]
        return 0.01 * light(t) * P * (1 - P / 5) - 0.3 * P**2 / (1 + P**2), P / 365

    mean = solve_ivp(rates, (0, 365), [1, 0], rtol=1e-10, atol=1e-12).y[1, -1]
    result = algae().range(quantities=["mean(P)"], **QUIET)
    row = result.table.iloc[0]
    assert row["base"] == pytest.approx(mean, rel=1e-6)
    assert row["least"] < mean < row["greatest"]
    assert list(result.study["functions"]) == ["g"]
    assert Study(**result.study).model.description.known.keys() == {"L"}


def test_the_forcing_ends_where_its_table_does():
    functions = {"L": {"known": True, "base": TABLE}}
    shifted = Study(model={"equations": "x' = L(7*t + 15)"}, functions=functions)
    assert last_time(shifted.model) == pytest.approx(50)
    assert last_time(algae(period=365).model) == np.inf


def test_a_single_wet_day_is_not_stepped_over():
    rain = np.where(np.arange(1000) == 700, 50.0, 0.0)
    study = Study(
        model={"equations": "W' = R(t)", "initial": {"W": 1}, "duration": 999},
        functions={"R": {"known": True, "base": {"table": {"t": range(1000), "mm": rain}}}},
    )
    assert study.orbits(**QUIET).table["W"].iloc[-1] == pytest.approx(51, rel=1e-6)


@pytest.mark.parametrize("rows", [6, 5])
@pytest.mark.parametrize("where", ["function", "model"])
def test_a_table_repeats_with_its_period(rows, where):
    base = {"table": {"day": DAYS[:rows], "light": LIGHT[:rows]}}
    keys = {"known": True, "base": base, "period": 365 if where == "function" else None}
    model = {"equations": "x' = L(t)", "period": 365 if where == "model" else None}
    study = Study(model=model, functions={"L": keys})
    rates = study.model.right_hand_side()
    assert [rates(day + 730, [0])[0] for day in DAYS] == pytest.approx(LIGHT)
    assert study.model.period.value == 365
    written = Study(**tomllib.loads(study_text(study.model.description, "copy")))
    assert written.model.right_hand_side()(1000, [0]) == pytest.approx(rates(1000, [0]), rel=1e-12)


def test_a_known_formula_follows_its_parameters_and_has_exact_derivatives():
    functions = {
        "u": {"known": True, "base": lambda x, a: a * x**2},
        "v": {"known": True, "base": TABLE},
    }
    model = Study(model={"equations": "x' = u(x) + v(x)"}, parameters={"a": 1}, functions=functions)
    slope = 6 * 100 + PchipInterpolator(DAYS, LIGHT)(100, 1)
    assert model.model.jacobian({"a": 3})(0, [100])[0, 0] == pytest.approx(slope)


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: algae(400), "runs from 0 to 365, but is read from 0 to 400"),
        (lambda: algae().orbits(duration=400, **QUIET), "but is read from 0 to 400"),
        (lambda: algae(period=100), "longer than its period"),
        (lambda: algae(band={"relative": 0.1}), "no analysis varies"),
        (lambda: algae(known="yes"), "true or false"),
    ],
)
def test_what_cannot_be_right_is_refused(attempt, words):
    with pytest.raises(InputError, match=words):
        attempt()


def test_the_audit_does_not_vary_a_known_function():
    study = Study(
        model={"equations": "x' = u(x) - x/(1 + x)", "initial": {"x": 1}},
        functions={"u": {"known": True, "base": "1/(1 + x^2)"}},
    )
    assert study.audit(counterexamples=0, **QUIET).table["term"].tolist() == ["x/(1 + x)"]
