"""The integrator against closed forms and SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from function_spaces.support.errors import InputError, SolveError
from sensitivity.model.model import Model
from sensitivity.orbits.orbits import orbit


def run(equations, states, start, duration, parameters=None, **keys):
    system = Model(equations, states).bind()
    return orbit(system, system.vector(parameters or {}), start, duration, **keys)


@pytest.mark.parametrize(("r", "K"), [(1, 1), (1e-7, 1e7), (1e6, 1e-9)])
def test_logistic_growth_in_any_units(r, K):
    found = run(["x' = r*x*(1 - x/K)"], {"x": (0, 2 * K)}, [K / 1e6], 30 / r, {"r": r, "K": K})
    assert found.status == "ok"
    assert found.states[:, 0] == pytest.approx(
        K / (1 + (1e6 - 1) * np.exp(-r * found.times)), rel=1e-9, abs=0
    )


def test_the_error_follows_the_tolerance_backward_too():
    for tolerance in (1e-5, 1e-8, 1e-11):
        box = {"x": (-2, 2), "y": (-2, 2)}
        found = run(["x' = y", "y' = -x"], box, [0, 1], -20, points=2, tolerance=tolerance)
        assert np.abs(found.states[-1] - [np.sin(-20), np.cos(20)]).max() < 20 * tolerance


def test_a_conserved_quantity_holds_through_densities_of_1e_minus_40():
    found = run(["x' = x*(1 - y)", "y' = y*(x - 1)"], {"x": (0, 5), "y": (0, 5)}, [100, 1], 300)
    x, y = found.states.T
    assert x.min() < 1e-40
    assert x - np.log(x) + y - np.log(y) == pytest.approx(101 - np.log(100), rel=1e-8)


def test_a_rate_that_cancels_near_the_axis_keeps_its_digits():
    found = run(["x' = exp(-x) - 1"], {"x": (0, 2)}, [1], 100)
    exact = np.log1p(np.expm1(1) * np.exp(-found.times))
    assert found.states[:, 0] == pytest.approx(exact, rel=1e-7, abs=0)


def test_extinction_in_finite_time_is_an_event():
    found = run(["x' = -sqrt(x)", "y' = -y"], {"x": (0, 2), "y": (0, 2)}, [1, 1], 5)
    assert found.status == "extinct"
    assert found.extinctions == pytest.approx({"x": 2}, rel=1e-8)
    assert found.states[:, 0] == pytest.approx(np.maximum(1 - found.times / 2, 0) ** 2, abs=1e-9)
    assert found.states[:, 1] == pytest.approx(np.exp(-found.times))


def test_a_start_on_an_axis_stays_there():
    found = run(["x' = x*(1 - y)", "y' = y*(x - 1)"], {"x": (0, 5), "y": (0, 5)}, [0, 1], 3)
    assert found.status == "ok"
    assert found.states[-1] == pytest.approx([0, np.exp(-3)])


def test_a_constant_harvest_ends_the_orbit_at_zero():
    found = run(["x' = -x - 1"], {"x": (0, 2)}, [1], 5)
    assert found.status == "negative"
    assert found.times[-1] == found.extinctions["x"] == pytest.approx(np.log(2), rel=1e-7)


@pytest.mark.parametrize(("power", "end"), [(2, 1), (3, 0.5)])
def test_a_blow_up_ends_the_orbit(power, end):
    found = run([f"x' = x^{power}"], {"x": (0, 2)}, [1], 5)
    assert found.status == "unbounded"
    assert found.times[-1] == pytest.approx(end)


def test_robertsons_stiff_reaction():
    equations = ["a' = -0.04*a + 1e4*b*c", "b' = 0.04*a - 1e4*b*c - 3e7*b^2", "c' = 3e7*b^2"]
    found = run(equations, dict.fromkeys("abc", (0, 1)), [1, 0, 0], 1e7, points=2)

    def rates(_, x):
        a, b, c = x
        return [-0.04 * a + 1e4 * b * c, 0.04 * a - 1e4 * b * c - 3e7 * b * b, 3e7 * b * b]

    peer = solve_ivp(rates, (0, 1e7), [1, 0, 0], "LSODA", rtol=1e-10, atol=1e-20)
    assert found.states[-1] == pytest.approx(peer.y[:, -1], rel=1e-6, abs=0)


def test_undefined_equations_raise_and_bad_starts_are_refused():
    with pytest.raises(SolveError, match="undefined"):
        run(["x' = 1 + sqrt(1 - x)"], {"x": (0, 2)}, [0.5], 5)
    with pytest.raises(InputError, match="negative"):
        run(["x' = -x"], {"x": (0, 2)}, [-1], 5)
    with pytest.raises(InputError, match="finite numbers"):
        run(["x' = -x"], {"x": (0, 2)}, [1, 2], 5)


def test_long_exponential_decay_is_no_extinction():
    assert run(["x' = -x"], {"x": (0, 2)}, [1], 1e13, points=2).status == "ok"


def test_long_stiff_steps_do_not_pass_over_an_outbreak():
    # The clock z lets y sink for a time of 10⁴, and be back at its start after 2·10⁴.
    equations = ["x' = 1e3*(2 - x - y)", "y' = y*(z - 1 - y)", "z' = 1e-4"]
    found = run(equations, dict.fromkeys("xyz", (0, 3)), [1, 1e-9, 0], 2.003e4, points=2)

    def rates(time, u):
        return [1e3 * (2 - u[0] - np.exp(u[1])), 1e-4 * time - 1 - np.exp(u[1])]

    peer = solve_ivp(rates, (2e4, 2.003e4), [1, np.log(1e-9)], "LSODA", rtol=1e-11, atol=1e-12)
    assert found.states[-1, 1] == pytest.approx(np.exp(peer.y[1, -1]), rel=1e-5)
