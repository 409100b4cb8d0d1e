"""Orbits through switches, events and delays, against closed forms, SciPy and differences."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from function_spaces.expressions.parser import parse
from function_spaces.functions.draws import bspline_basis
from function_spaces.functions.function import Function, Spline
from sensitivity.model.equations import read_expression
from sensitivity.model.model import Model
from sensitivity.orbits.simulate import Directions, Summary, simulate


def bound(equations, initial, parameters=None, functions=None, **keys):
    model = Model(equations, None, list(functions or ()), parameters, initial=initial, **keys)
    return model.bind(functions)


def run(equations, initial, times, parameters=None, events=(), **keys):
    system = bound(equations, initial, parameters, events=events).whole
    return simulate(system, system.vector(), times, **keys)


def summary(system, kind, *texts):
    return Summary(kind, *(read_expression(text, system.model.description, "") for text in texts))


@pytest.mark.parametrize(("r", "K"), [(1, 1), (1e-7, 1e7), (1e6, 1e-19)])
def test_no_range_is_needed_in_any_units(r, K):
    times = np.linspace(0, 30 / r, 7)
    equations = ["x' = r*x*(1 - x/K)", "y' = 1e-15*r*x*(1 - x/K)"]
    found = run(equations, {"x": K / 1e6, "y": 0}, times, {"r": r, "K": K})
    exact = K / (1 + (1e6 - 1) * np.exp(-r * times))
    assert found.values == pytest.approx(np.c_[exact, 1e-15 * (exact - exact[0])], rel=3e-7, abs=0)


@pytest.mark.parametrize(
    ("pulse", "area"),
    [
        ("if(20 < t and t < 20 + 1e-6, 1e6, 0)", 1),
        ("if(mod(t, 7) < 1e-4, 1e4, 0)", 15),
        ("if((t - 20)^2 < 1e-8, 1e4, 0)", 2),
        ("if(t^2 - 40.01*t + 400.2 < 0, 100, 0)", 1),
        ("if(sin(t) > 0.999999, 1, 0)", 32 * math.acos(0.999999)),
        ("max(0, 1 - abs(t - 20)/1e-4)", 1e-4),
        ("exp(-((t - 20)/1e-4)^2)", 1e-4 * math.sqrt(math.pi)),
        ("tanh((t - 20)/1e-5) - tanh((t - 20.001)/1e-5)", 2e-3),
        ("if(abs(c - 20) < 1e-4, 1e4, 0)", 2),
        ("if((c - 20)^2 < 1e-8, 1e4, 0)", 2),
        ("exp(-((c - 20)/1e-4)^2)", 1e-4 * math.sqrt(math.pi)),
    ],
)
def test_no_pulse_into_a_system_at_rest_is_stepped_over(pulse, area):
    found = run([f"x' = {pulse}", "c' = 1"], {"x": 0, "c": 0}, [100])
    assert found.values[0, 0] == pytest.approx(area, rel=1e-6)


def test_a_state_that_has_died_away_stays_so_between_long_steps():
    times = np.geomspace(100, 1e12, 500)
    equations = ["x' = 1 - x - x*y", "y' = 1.5*y*x/(1 + x) - y"]
    found = run(equations, {"x": 1, "y": 1}, times, tolerance=1e-7)
    assert found.values == pytest.approx(np.tile([1, 0], (500, 1)), abs=1e-6)


def test_a_threshold_that_the_orbit_only_grazes_is_seen():
    equations = ["x' = y", "y' = -x", "z' = if(x > 0.99999, 1, 0)"]
    found = run(equations, {"x": 0, "y": 1, "z": 0}, [20], tolerance=1e-11)
    assert found.values[0, 2] == pytest.approx(6 * math.acos(0.99999), rel=1e-4)


def test_an_untaken_branch_may_be_undefined():
    found = run(["x' = -1", "y' = if(x > 0, sqrt(x), 0)"], {"x": 1, "y": 0}, [3])
    assert found.values[0] == pytest.approx([-2, 2 / 3], rel=1e-6)


def test_timed_events_fall_on_the_times_of_a_table():
    events = [{"every": 0.1, "set": {"x": "x + 1"}}, {"at": 0, "set": {"y": "5"}}]
    found = run(["x' = 0", "y' = 0"], {"x": 0, "y": 0}, np.linspace(0, 3, 31), events=events)
    assert found.values.tolist() == [[k, 5] for k in range(31)]


@pytest.mark.parametrize(
    ("keys", "after"),
    # With the earlier value x falls to 2, so that the trigger rises once more.
    [({}, 21), ({"values_from_trigger": True}, 3), ({"persistent": False}, 20)],
)
def test_simultaneous_events(keys, after):
    first = {"when": "t >= 1", "set": {"x": "20"}}
    second = {"when": "t >= 1 and x < 10", "set": {"x": "x + 1"}, **keys}
    assert run(["x' = 0"], {"x": 1}, [2], events=[first, second]).values[0, 0] == after


def test_a_condition_that_holds_at_the_start_fires_only_if_asked():
    for at_start in (False, True):
        event = {"when": "x > 0", "set": {"x": "2"}, "at_start": at_start}
        assert run(["x' = 0"], {"x": 1}, [1], events=[event]).values[0, 0] == 1 + at_start


def test_robertsons_stiff_reaction():
    equations = ["a' = -0.04*a + 1e4*b*c", "b' = 0.04*a - 1e4*b*c - 3e7*b^2", "c' = 3e7*b^2"]
    times = [1e-2, 1e2, 1e7]
    found = run(equations, {"a": 1, "b": 0, "c": 0}, times, tolerance=1e-9, max_steps=4000)

    def rates(_, x):
        a, b, c = x
        return [-0.04 * a + 1e4 * b * c, 0.04 * a - 1e4 * b * c - 3e7 * b * b, 3e7 * b * b]

    peer = solve_ivp(rates, (0, 1e7), [1, 0, 0], "LSODA", times, rtol=1e-11, atol=1e-20)
    assert found.values == pytest.approx(peer.y.T, rel=1e-6, abs=0)


def test_a_stiff_network_of_120_states():
    n, random = 120, np.random.default_rng(1)
    matrix = np.zeros((n, n))
    for i in range(n):
        for j in ((i + 1) % n, random.integers(n)):
            matrix[j, i] += (rate := 10 ** random.uniform(-1, 5))
            matrix[i, i] -= 1.000001 * rate
    rows = [" + ".join(f"{a:.17g}*x{j}" for j, a in enumerate(row) if a) for row in matrix]
    initial = {f"x{i}": float(i == 0) for i in range(n)}
    found = run([f"x{i}' = {row}" for i, row in enumerate(rows)], initial, [5], max_steps=9000)
    assert found.values[0] == pytest.approx(expm(5 * matrix)[:, 0], rel=1e-5, abs=1e-12)


def test_an_infection_returns_on_time_from_a_trough_of_1e_minus_60():
    equations = ["E' = (t/10 - 10 + 20)*I - 20*E", "I' = 20*E - 20*I"]
    found = run(equations, {"E": 1, "I": 1}, [100, 190])

    def rates(time, u):
        return [(time / 10 + 10) * np.exp(u[1] - u[0]) - 20, 20 * np.exp(u[0] - u[1]) - 20]

    peer = solve_ivp(rates, (0, 190), [0, 0], "LSODA", [100, 190], rtol=1e-12, atol=1e-12)
    assert found.values.min() < 1e-60
    assert np.log(found.values) == pytest.approx(peer.y.T, abs=1e-3)


@pytest.mark.parametrize(
    ("equation", "status", "end"),
    [("x' = x^2", "unbounded", 1), ("x' = 1 + sqrt(2 - x)", "undefined", 2 - 2 * math.log(2))],
)
def test_an_orbit_that_ends_early_says_why(equation, status, end):
    found = run([equation], {"x": 1}, [0.5, 5])
    assert (found.status, found.end) == (status, pytest.approx(end, rel=1e-5))
    assert np.isnan(found.values[:, 0]).tolist() == [False, True]


def test_summaries_of_a_damped_swing():
    system = bound(["x' = y", "y' = -1.01*x - 0.2*y"], {"x": 0, "y": 1})
    asked = [summary(system, kind, "x") for kind in ("peak", "peak_time", "trough", "final")]
    asked += [summary(system, "at", "x", "2"), summary(system, "mean", "y")]
    asked += [summary(system, "first_time", text) for text in ("x < 0", "x > 2")]
    found = simulate(system, system.vector(), [20], summaries=asked, tolerance=1e-10)

    def x(time):
        return math.exp(-0.1 * time) * math.sin(time)

    top = math.atan(10)
    exact = [x(top), top, x(top + math.pi), x(20), x(2), x(20) / 20, math.pi, math.nan]
    assert found.summaries == pytest.approx(exact, rel=1e-7, nan_ok=True)


def test_a_map_with_memory_and_a_delay_equation():
    found = run(["x[t+1] = x[t] + x[t-1]"], {"x": 1}, [0, 1, 2.5, 10])
    assert found.values[:, 0].tolist() == [1, 2, 3, 144]
    found = run(["x' = -x(t - 1)"], {"x": 1}, [9])
    exact = sum((-1) ** k * (10 - k) ** k / math.factorial(k) for k in range(10))
    assert found.values[0, 0] == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize(
    ("equations", "events"),
    [
        (["x' = a*x*(1 - x) - f(x)*y", "y' = (f(x) - 0.3)*y"], []),
        (["x' = a*x*(1 - x) - f(x)*y", "y' = 1e4*(f(x)*(1.2 + sin(b*t)) - y)"], []),
        (
            ["x' = a*x*(1 - x) - f(x)*y", "y' = if(x > 0.45*b, 0.3, -0.2)*y"],
            [{"when": "y > 0.7*a", "set": {"y": "f(y)*b"}}, {"every": "3*b", "set": {"x": "x/2"}}],
        ),
        (
            ["x' = a*x*(1 - x(t - b)) - f(x)*y", "y' = (f(x(t - 0.4)) - 0.3)*y"],
            [{"at": "2*a", "set": {"x": "x/2"}}],
        ),
        (["x[t+1] = x*exp(a*(1 - x[t-1]) - y)", "y[t+1] = b*f(x)*y"], []),
    ],
    ids=["smooth", "stiff", "jumps", "delay", "map"],
)
def test_sensitivities_agree_with_differences(equations, events):
    knots = np.r_[[0] * 3, np.linspace(0, 1.2, 4), [1.2] * 3]
    basis = bspline_basis(knots, 3)
    spline = Spline(np.unique(knots), np.zeros(basis.shape[1:]))
    f = Function("s", (0, 1.2), parse("s/(1 + s)", ""), spline)
    system = bound(equations, {"x": "b/2", "y": 0.2}, {"a": 1.1, "b": 0.9}, {"f": f}, events=events)
    asked = [summary(system, kind, "x*y") for kind in ("peak", "peak_time", "trough", "integral")]
    asked += [summary(system, "at", "y", "4.4*a"), summary(system, "first_time", "x > 0.5")]
    keys = {"times": [3, 11], "summaries": asked, "tolerance": 1e-11}
    p, start = system.vector(), system.initial(system.vector())
    found = simulate(system, p, by=Directions(["a", "b"], ["y"], {"f": basis}), **keys)
    moves = np.zeros((3 + len(basis), len(p)))
    moves[0, 0] = moves[1, 1] = 1
    moves[3:, system.spline_slice("f")] = basis.reshape(len(basis), -1)
    shifts = np.zeros((len(moves), 2))
    shifts[1, 0], shifts[2, 1] = 0.5, 1
    up, down = (
        simulate(system, p + h * moves, start=start + h * shifts, **keys) for h in (1e-4, -1e-4)
    )
    assert found.status == "ok" and np.isfinite(found.summaries).all()
    differences = np.moveaxis(up.values - down.values, 0, -1) / 2e-4
    assert found.slopes == pytest.approx(differences, rel=1e-4, abs=1e-5)
    differences = (up.summaries - down.summaries).T / 2e-4
    assert found.summary_slopes == pytest.approx(differences, rel=2e-3, abs=1e-3)


def test_each_row_has_its_own_times_and_totals_are_kept():
    system = bound(["a' = -a + b", "b' = a - b"], {"a": 2, "b": 0})
    observed = [read_expression(name, system.model.description, "") for name in "ab"]
    start = [[system.initial(system.vector())[0]]] * 2
    times = [[1, 2], [4, math.nan]]
    found = simulate(system, system.vector(), times, start, observed, origin=[0, 3])
    gap = np.exp(-2 * np.array([[1, 2], [1, math.nan]]))
    assert found.values == pytest.approx(np.stack([1 + gap, 1 - gap], -1), nan_ok=True)


def test_a_volume_that_cancels_does_not_stall_the_sensitivities():
    equations = ["a' = (0.1*v*b - v*k*a)/v", "b' = (v*k*a - v*1e3*b^2 - 0.1*v*b)/v"]
    box, values = dict.fromkeys("ab", (0, 2)), {"v": 0.37, "k": 0.7}
    system = Model(equations, box, parameters=values, initial={"a": 1, "b": 0}).bind()
    both, alone = (
        simulate(system, system.vector(), [30.0], by=Directions(names), max_steps=5000)
        for names in (["k", "v"], ["k"])
    )
    assert both.status == "ok"
    assert both.slopes[0, :, 0] == pytest.approx(alone.slopes[0, :, 0], rel=1e-5)
    assert np.abs(both.slopes[0, :, 1]).max() < 1e-12
