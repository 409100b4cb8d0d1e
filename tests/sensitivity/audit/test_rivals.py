import numpy as np
import pytest
from scipy.optimize import brute

from function_spaces import FORMS, Function
from function_spaces.expressions.parser import parse
from function_spaces.fitting.nearest_form import Landmarks, nearest_form
from sensitivity.audit.rivals import fitted_rivals
from studies import Study


def function(formula, domain=(0, 500)):
    return Function("s", domain, parse(formula, "base"))


@pytest.mark.parametrize("name", [name for name in FORMS if FORMS[name].guesses])
def test_a_form_is_recovered_from_itself_in_any_units(name):
    form = FORMS[name]
    values = Landmarks(3e-5, 2e4, 0.6).coefficients(form) * 1.1
    target = form.function((0, 1e6), dict(zip(form.coefficients, values, strict=True)))
    found = nearest_form(form, target, np.array([0, 3.5e4]))
    assert found.distance < 1e-4


@pytest.mark.parametrize("name", ["ivlev", "tanh"])
def test_the_distance_is_near_the_least_possible(name):
    s = np.geomspace(1e-3, 10, 500)

    def distance(logs):
        a, h = np.exp(logs)
        return np.abs(
            FORMS[name].formula.evaluate({"a": a, "h": h, "s": s}) * (1 + s) / s - 1
        ).max()

    found = nearest_form(FORMS[name], function("s/(1 + s)"), np.array([0, 10]))
    least = brute(distance, [(-0.5, 0.5)] * 2, full_output=True)[1]
    assert found.distance == pytest.approx(
        distance(np.log([*found.coefficients.values()])), rel=0.01
    )
    assert 0.99 * least < found.distance < 1.2 * least


@pytest.mark.parametrize(
    ("formula", "domain", "visited", "present", "absent"),
    [
        ("3*s/(2 + s)", (0, 500), (0, 4), {"ivlev", "tanh"}, {"holling2"}),
        ("s/(1e4 + s)", (0, 256), (0, 1), {"ivlev", "tanh"}, {"holling2"}),
        ("1 - exp(-s)", (0, 500), (0, 4), {"holling2", "tanh"}, {"ivlev"}),
        ("s^2/(1 + s^2)", (0, 500), (0.4, 3), {"weibull", "sigmoid"}, {"hill", "holling3"}),
        ("1/(1 + s^3)", (0, 500), (0.1, 2), {"weibull_decreasing"}, {"hill_decreasing"}),
        ("exp(-s)", (0, 500), (0.1, 2), {"hill_decreasing"}, {"exponential"}),
        ("1 - 0.8*s/(2 + s)", (0, 500), (0, 5), {"ivlev"}, {"holling2"}),
        ("(1 - s)/(1.005 - s)", (0, 1), (0, 0.9), {"ivlev"}, {"holling2"}),
        (
            "1/(1 + exp(s/7 + 9) + exp(s/12 + 4))",
            (-500, 500),
            (-70, -30),
            {"boltzmann_decreasing"},
            set(),
        ),
    ],
)
def test_rivals_of_each_shape(formula, domain, visited, present, absent):
    base = function(formula, domain)
    rivals = fitted_rivals(base, np.array(visited, float))
    forms = {rival.form for rival in rivals}
    assert present <= forms and not absent & forms
    s = np.linspace(*visited, 2001)[1:]
    for rival in rivals:
        pasted = function(rival.formula)
        assert rival.distance == pytest.approx(np.abs(pasted(s) / base(s) - 1).max(), rel=0.03)
        everywhere = np.append(s, np.linspace(*rival.covers, 2001))
        altered = rival.multiplier(everywhere) * base(everywhere)
        assert altered == pytest.approx(pasted(everywhere), rel=1e-4, abs=1e-7 * base(s).max())


@pytest.mark.parametrize("formula", ["s*(1 - s)", "s^2", "s/(1 + s^10)", "log(1 + s)", "1"])
def test_what_does_not_level_off_has_no_rivals(formula):
    assert not fitted_rivals(function(formula), np.array([0.0, 1.0]))


def test_a_verdict_says_where_a_fitted_form_disagrees_with_the_family():
    model = {"equations": ["x' = x*(1 - x/K) - f(x)*y", "y' = f(x)*y - 0.3*y"]}
    keys = {"base": "s/(1 + s)", "band": {"relative": 0.001}, "shape": ["like base"]}
    study = Study(model=model, parameters={"K": 2.1}, functions={"f": keys})
    result = study.verdict(workers=1, progress=False)
    assert result.table["verdict"][0] == "unstable"
    row = result.tables["rivals"].set_index("form").loc["tanh"]
    # The equilibrium is stable if the prey's isocline falls there.
    f, x = function(row["formula"]), np.linspace(0.01, 2, 20_000)
    assert np.gradient(x * (1 - x / 2.1) / f(x))[np.abs(f(x) - 0.3).argmin()] < 0
    assert row["prediction"] == "a stable equilibrium"
    assert "does not agree with its family" in " ".join(result.summary)
