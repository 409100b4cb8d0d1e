import cvxpy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicHermiteSpline
from scipy.optimize import fsolve

from function_spaces import InputError, StructsensWarning
from studies import Study
from tests.support import REFERENCE


def allee():
    return Study.load(REFERENCE / "predator_allee_limits.toml")


def curve(result, outcome, function="h"):
    rows = result.tables["counterexamples"].query("outcome == @outcome and function == @function")
    return CubicHermiteSpline(rows["argument"], rows["value"], rows["slope"])


def rates(h, beta):
    def field(z):
        x, y = z
        return np.array(
            [x * (1 - x) - x * y / (beta + x), 7.1 * x * y * h(y) / (beta + x) - 1.8 * y]
        )

    return field


def leading(field, start):
    state = fsolve(field, start, xtol=1e-12)
    jacobian = [
        (field(state + step) - field(state - step)) / 2e-7 for step in 1e-7 * np.eye(len(start))
    ]
    return np.linalg.eigvals(jacobian).real.max()


def equilibrium(result, outcome):
    rows = result.tables["orbits"].query("outcome == @outcome")
    return rows.groupby("state", sort=False)["equilibrium"].first().to_numpy()


@settings(max_examples=4)
@given(st.floats(0.8, 1.25), st.floats(0.008, 0.1))
def test_every_counterexample_is_admissible_and_has_its_outcome(beta, eps):
    result = allee().verdict(sweep={"beta": [beta], "eps": [eps]}, counterexamples=True)
    y = np.linspace(0, 2, 20_001)
    for outcome, sign in (("stable", -1), ("unstable", 1)):
        h = curve(result, outcome)
        assert np.all(np.abs(h(y) - y / (0.12 + y)) <= eps * y / (0.12 + y) + 1e-6)
        assert h(y, 1).min() >= -1e-6
        # The cubic through the table has only an approximate curvature.
        assert h(y, 2).max() <= 0.05
        assert h(y[y > 0.2], 2).min() >= -10.05
        assert np.sign(leading(rates(h, beta), equilibrium(result, outcome))) == sign


@pytest.fixture(scope="module")
def pair():
    return allee().verdict(sweep={}, counterexamples={"beta": 1.2, "eps": 0.05})


def test_one_series_settles_and_one_does_not(pair):
    for outcome, grows in (("stable", False), ("unstable", True)):
        rows = pair.tables["orbits"].query("outcome == @outcome")
        path = rows.pivot(index="time", columns="state", values="value")
        field = rates(curve(pair, outcome), 1.2)
        span = (0, path.index[-1])
        own = solve_ivp(
            lambda t, z, f=field: f(z), span, path.iloc[0], t_eval=path.index, rtol=1e-9, atol=1e-12
        )
        np.testing.assert_allclose(path, own.y.T, atol=1e-4)
        swings = np.ptp(path["y"].iloc[:300]), np.ptp(path["y"].iloc[-300:])
        assert (swings[1] > swings[0]) == grows
    assert len(pair.figures()["verdict_counterexample"].axes) == 4


def test_a_saved_counterexample_can_be_the_function_of_a_study(pair, tmp_path):
    pair.save(tmp_path)
    for source in (tmp_path / "verdict_counterexamples.csv", pair.tables["counterexamples"]):
        forms = {
            key: {"table": source, "where": {"outcome": key}} for key in ("stable", "unstable")
        }
        study = allee().replace(functions={"h": {"forms": forms}}, parameters={"beta": 1.2})
        found = study.equilibria().table.query("interior and kind != 'saddle'")
        assert dict(zip(found["h"], found["stable"], strict=True)) == {
            "stable": True,
            "unstable": False,
        }
        with pytest.raises(InputError, match=r'where = \{ outcome = "stable" \}'):
            allee().replace(functions={"h": {"base": {"table": source}}})


def test_counterexamples_with_two_functions():
    study = Study.load(REFERENCE / "two_functions.toml")
    result = study.verdict(counterexamples=True)
    for outcome, sign in (("stable", -1), ("unstable", 1)):
        f, g = curve(result, outcome, "f"), curve(result, outcome, "g")

        def field(z, f=f, g=g):
            return np.array([z[0] * g(z[0]) - f(z[0]) * z[1], (f(z[0]) - 0.65) * z[1]])

        assert np.sign(leading(field, equilibrium(result, outcome))) == sign
    assert len(result.figures()["verdict_counterexample"].axes) == 6


def test_cvxpy_is_called_only_for_counterexamples_that_are_asked_for(monkeypatch):
    solved, solve = [], cvxpy.Problem.solve

    def counted(problem, **options):
        solved.append(problem)
        return solve(problem, **options)

    monkeypatch.setattr(cvxpy.Problem, "solve", counted)
    keys = {"sweep": {"beta": [1.2]}, "workers": 1}
    result = allee().verdict(**keys)
    assert list(result.table["verdict"]) == ["sensitive"]
    assert not solved and "counterexamples" not in result.tables
    assert "counterexamples" in allee().verdict(counterexamples=True, **keys).tables
    assert solved


def test_a_unanimous_point_has_no_counterexample():
    with pytest.warns(StructsensWarning, match=r"no counterexample at beta = 0\.5.*unstable"):
        result = allee().verdict(sweep={}, counterexamples={"beta": 0.5})
    assert list(result.figures()) == ["verdict"]


def test_a_counterexample_that_fails_its_check_is_withheld(monkeypatch):
    from sensitivity.verdicts import counterexample

    def bases(section, _, guesses):
        return section.base_trial

    monkeypatch.setattr(counterexample, "built", bases)
    with pytest.warns(StructsensWarning, match=r"No counterexample.*passed its checks"):
        result = allee().verdict(sweep={"beta": [1.2]}, counterexamples=True, workers=1)
    assert "counterexamples" not in result.tables
