"""Models and functions that are given in Python, against the functions themselves."""

import json
import math
from functools import partial

import numpy as np
import pytest
from numpy import zeros
from scipy.integrate import solve_ivp
from scipy.special import expit

from function_spaces.support.errors import InputError
from studies import Result, Study

QUIET = {"workers": 1, "progress": False}
LINKS = np.array([[1.0, 0.5, 0.0], [0.0, 1.0, 0.3], [0.2, 0.0, 1.0]])
WEB = {"r": [1.0, 0.8, 1.2], "A": LINKS}


def predation(t, state, K, m):
    x, y = state
    eaten = x * y / (1 + x)
    return [x * (1 - x / K) - eaten, eaten - m * y]


def web(t, N, r, A):
    return N * (r - A @ N)


def web_in_loops(t, N, r, A, n=3):
    rates = np.zeros(n)
    for i in range(n):
        rates[i] = r[i] * N[i]
        for j in range(len(N)):
            if A[i][j] > 0:
                rates[i] -= A[i, j] * N[i] * N[j]
    return rates


def laplacian(u):
    out = zeros(len(u))
    out[:] = np.roll(u, 1) - 2 * u + np.roll(u, -1)
    return out


def ring(t, state, r, A):
    N = np.asarray(state, dtype=float)
    N = np.maximum(N, 0)
    total = N.sum()
    total += np.mean(np.exp(-N))
    return r * N / (1 + total) + 0.1 * laplacian(N) - np.dot(A.T, N**2) * np.max(N)


def choices(state, t, r, A):
    x, y, z = state
    season = np.interp(t, [0, 1, 60], [1, 3, 2]) + np.heaviside(t - 1, 0.5)
    return (
        np.where((x > 1) & ~(y > 2), x, -x) * season + np.clip(y, 0.4, 0.7),
        np.select([x < 0.3, x < 1], [1.0, y], z) + expit(z) + abs(x - y) + np.log1p(x),
        np.tanh([x, y, 0.5]).sum() + np.linalg.norm(state) + np.sum(np.outer(r, state) * A),
    )


def study_of(function, initial, parameters=None, **keys):
    return Study(model={"function": function, "initial": initial}, parameters=parameters, **keys)


@pytest.mark.parametrize("function", [web, web_in_loops, ring, choices])
def test_the_traced_rates_are_those_of_the_function(function):
    rates = study_of(function, {"N": [0.5, 1.0, 2.0]}, WEB).model.right_hand_side()
    random = np.random.default_rng(1)
    for time, state in zip(random.uniform(0, 70, 20), random.uniform(0, 3, (20, 3)), strict=True):
        leading = (state, time) if function is choices else (time, state)
        expected = function(*leading, np.array(WEB["r"]), LINKS)
        assert rates(time, state) == pytest.approx(expected, rel=1e-12)


def test_a_stored_study_holds_the_equations_and_runs_without_the_function(tmp_path):
    study = study_of(predation, {"x": 1, "y": 1}, {"K": 2.5, "m": 0.5})
    study.equilibria(out=tmp_path, **QUIET)
    stored = json.loads(json.dumps(Result.load(tmp_path).study))
    assert stored["model"]["equations"] == [
        "x' = x*(1 - x/K) - x*y/(1 + x)",
        "y' = x*y/(1 + x) - m*y",
    ]
    table = Study(**stored).equilibria(**QUIET).table
    assert table[table["y"] > 0][["x", "y"]].to_numpy()[0] == pytest.approx([1, 1.2])


def test_elements_are_parameters_but_absent_links_and_counts_are_not():
    study = study_of(web, {"N": [0.5, 1.0, 2.0]}, WEB)
    assert study.parameters["A_0_1"] == 0.5 and "A_0_2" not in study.parameters
    assert study.replace(parameters={"A_0_2": 0.0, "r_1": 2}).parameters["r_1"] == 2
    assert set(study_of(web_in_loops, {"N": [1, 1, 1]}, WEB).parameters) == {"r_0", "r_1", "r_2"}


def test_several_arrays_of_states_may_be_unpacked_or_sliced():
    def unpacked(t, state, a):
        N, P, R = state
        return N * (R - a * P), P * (a * N - 1), 1 - R * N.sum()

    def sliced(t, state, a):
        N, P, R = state[:2], state[2:4], state[4]
        return np.concatenate([N * (R - a * P), P * (a * N - 1), [1 - R * np.sum(N)]])

    initial = {"N": [1, 2], "P": [3, 4], "R": 5}
    expected = solve_ivp(sliced, (0, 1), range(1, 6), args=(np.array([1, 2]),), rtol=1e-10, atol=0)
    for function in (unpacked, sliced):
        study = study_of(function, initial, {"a": [1, 2]})
        last = study.orbits(duration=1, **QUIET).table.iloc[-1]
        found = last[["N_0", "N_1", "P_0", "P_1", "R"]].tolist()
        assert found == pytest.approx(expected.y[:, -1], rel=1e-5)


def test_a_grid_of_states_keeps_its_shape_and_a_dictionary_holds_parameters():
    def grid(t, U, p):
        return p["D"] * (np.roll(U, 1, axis=0) - U)

    U = np.array([[1.0, 2, 4], [8, 16, 32]])
    rates = study_of(grid, {"U": U}, {"p": {"D": 1}}).model.right_hand_side({"D": 3})
    assert rates(0, U.ravel()) == pytest.approx(grid(0, U, {"D": 3}).ravel())


def test_totals_follow_and_parts_that_double_stay_short():
    def exchange(t, state, k):
        flow = state[0]
        for _ in range(60):
            flow = flow / (1 + flow * k)
        return -flow, flow

    model = study_of(exchange, {"a": 1, "b": 0}, {"k": 0.1}).model
    assert [str(total) for total in model.totals] == ["a + b"]
    assert model.right_hand_side()(0, [1, 0]) == pytest.approx([-1 / 7, 1 / 7])


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda t, s: [-s[0] if s[0] > 0 else 1], r"branches.*np\.where"),
        (lambda t, s: [max(s[0], 0)], r"np\.maximum"),
        (lambda t, s: [1 if t > 5 else 0], r"np\.where"),
        (lambda t, s: [math.exp(s[0])], r"line \d+.*np\.exp for math\.exp"),
        (lambda t, s: [math.atan(s[0])], r"np\.arctan"),
        (lambda t, s: [[1, 2][int(t)]], r"np\.interp"),
        (lambda t, s: [np.random.normal() - s[0]], "no random numbers"),
        (lambda t, s: [s[0], 1], "2 rates for 1 states"),
        (lambda t, s: None, "returns None"),
        (lambda t, s, k: [k], "'k' has no value"),
        (lambda t, s: [s[3]], "IndexError"),
    ],
)
def test_what_has_no_formula_gets_the_spelling_that_works(function, words):
    with pytest.raises(InputError, match=words):
        study_of(function, {"x": 1})


def test_a_parameter_that_is_read_from_outside_is_refused():
    with pytest.raises(InputError, match="reads LINKS from outside"):
        study_of(lambda t, N: -LINKS @ N, {"N": [1, 1, 1]}, {"LINKS": LINKS})


def test_functions_serve_as_bases_and_forms_and_are_handed_to_the_model():
    def rates(t, state, f, m):
        x, y = state
        return x * (1 - x / 4) - f(x) * y, (f(x) - m) * y

    def ivlev(prey, a, b=2.0):
        return a * (1 - np.exp(-prey / b))

    forms = {"ivlev": ivlev, "wide": partial(ivlev, b=4.0), "tanh": np.tanh}
    functions = {"f": {"base": lambda x, a: a * x / (1 + x), "forms": forms}}
    study = study_of(rates, {"x": 1, "y": 1}, {"m": 0.5, "a": 1}, functions=functions)
    table = study.equilibria(**QUIET).table
    found = table[table["y"] > 0].set_index("f")["x"].to_dict()
    expected = {"ivlev": 2 * math.log(2), "wide": 4 * math.log(2), "tanh": math.atanh(0.5)}
    assert found == pytest.approx(expected)
    assert study.family("f").base(3.0) == pytest.approx(0.75)


def test_text_and_a_simulator_as_it_now_stands():
    antimony, roadrunner = pytest.importorskip("antimony"), pytest.importorskip("roadrunner")
    text = "J: S -> ; k*S; k = 1; S = 3*k  // µM"
    assert Study(model={"antimony": text}).parameters["k"] == 1
    antimony.loadAntimonyString(text)
    runner = roadrunner.RoadRunner(antimony.getSBMLString(antimony.getMainModuleName()))
    runner.k, runner.S = 2, 5
    for source in (runner, runner.getCurrentSBML()):
        table = Study(model={"sbml": source}).orbits(duration=1, **QUIET).table
        assert table["S"].iloc[-1] == pytest.approx(5 * math.exp(-2), rel=1e-6)
