"""Cycles, their folds and connections in planar models whose answers are known."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from function_spaces.support.errors import InputError, StructsensWarning
from studies import Study


def study(equations, states, **parameters):
    return Study(model={"equations": equations, "states": states}, parameters=parameters)


def rings(growth, size=1.0, **parameters):
    """Return r' = w·r·growth(r²), θ' = w, with lengths in units of `size`."""
    rate = growth.replace("R", f"((x^2 + y^2)/{size**2!r})")
    box = dict.fromkeys("xy", (-2 * size, 2 * size))
    equations = [f"x' = w*(x*({rate}) - y)", f"y' = w*(y*({rate}) + x)"]
    return study(equations, box, **{"w": 1} | parameters)


def points(result, kind):
    return result.table[result.table["kind"] == kind]


def peaks(rates, start, duration, method="DOP853"):
    """Return the times and states at which SciPy's orbit has its first state at a maximum."""

    def peak(time, state):
        return rates(time, state)[0]

    peak.direction = -1
    found = solve_ivp(rates, (0, duration), start, method, events=peak, rtol=1e-10, atol=1e-12)
    return found.t_events[0], found.y_events[0]


@pytest.mark.parametrize(("size", "w"), [(1.0, 1), (1e7, 1e-7), (1e-7, 1e5)])
def test_five_nested_cycles_in_any_units(size, w):
    squares = np.array([0.01, 0.5, 1, 1.001, 2])
    growth = "*".join(f"({k} - R)" for k in squares)
    table = rings(growth, size, w=w).cycles(portrait=False).table
    slopes = np.polyval(np.polyder(-np.poly(squares)), squares)
    assert list(table["x_max"]) == pytest.approx(size * np.sqrt(squares), rel=1e-6, abs=0)
    assert list(table["y_min"]) == pytest.approx(-size * np.sqrt(squares), rel=1e-6, abs=0)
    assert list(table["period"]) == pytest.approx([2 * np.pi / w] * 5, rel=1e-8, abs=0)
    assert list(np.log(table["multiplier"])) == pytest.approx(
        4 * np.pi * squares * slopes, rel=1e-4
    )
    assert list(table["stable"]) == [True, False, True, False, True]
    assert (table["status"] == "ok").all()


def test_bautins_fold_of_cycles_as_a_point_and_a_curve():
    bautin = rings("a + b*R - R^2", a=0, b=1)
    result = bautin.bifurcations(over={"a": [-1, 1]})
    fold = points(result, "fold_of_cycles").squeeze()
    assert abs(fold["a"] + 0.25) < fold["a_error"] < 1e-8
    branch = result.tables["curves"].query("kind == 'cycle'")
    squares = branch["x_max"] ** 2
    assert np.allclose(branch["a"], squares**2 - squares, atol=1e-6)
    assert (branch["stable"] == (squares > 0.5))[abs(squares - 0.5) > 1e-4].all()

    result = bautin.bifurcations(over={"a": [-1, 1], "b": [-1, 1.5]}, regions=False)
    curve = result.tables["curves"].query("kind == 'fold_of_cycles'")
    assert np.allclose(curve["a"], -(curve["b"] ** 2) / 4, atol=1e-7)
    assert [curve["b"].min(), curve["b"].max()] == pytest.approx([0, 1.5], abs=1e-7)
    assert result.tables["stops"].empty


def test_an_isola_of_cycles_that_no_hopf_point_leads_to():
    result = rings("0.04 - a^2 - (R - 1)^2", a=0).bifurcations(over={"a": [-1, 1]}, regions=False)
    assert list(result.table["kind"]) == ["fold_of_cycles"] * 2
    assert list(result.table["a"]) == pytest.approx([-0.2, 0.2], rel=1e-7)


def test_van_der_pol_from_harmonic_to_stiff():
    oscillator = study(["x' = y", "y' = mu*(1 - x^2)*y - x"], {"x": (-3, 3), "y": (-5, 5)}, mu=1)
    result = oscillator.cycles(sweep={"mu": [0.01, 1, 200]}, portrait=False)
    weak, usual, stiff = result.table["period"]
    assert weak == pytest.approx(2 * np.pi * (1 + 0.01**2 / 16), rel=1e-9)
    for mu, period, method in ((1, usual, "DOP853"), (200, stiff, "LSODA")):
        times, _ = peaks(
            lambda _, u, mu=mu: [u[1], mu * (1 - u[0] ** 2) * u[1] - u[0]],
            [2, 0.1],
            4.5 * period,
            method,
        )
        assert period == pytest.approx(times[-1] - times[-2], rel=1e-7)
    assert set(result.tables["points"]["regime"]) == {"unstable equilibrium inside a stable cycle"}


def test_a_homoclinic_loop_as_a_point_and_a_curve():
    # The level set energy = a − b² is a cycle, and the level 0 is the saddle's loop.
    equations = ["x' = y", "y' = x - x^2 + y*(a - b^2 - (y^2/2 - x^2/2 + x^3/3))/(1 + y^2)"]
    model = study(equations, {"x": (-1, 2), "y": (-2, 2)}, a=0, b=0.2)
    loop = points(
        model.bifurcations(over={"a": [-0.1, 0.2]}, regions=False), "homoclinic"
    ).squeeze()
    assert abs(loop["a"] - 0.04) < loop["a_error"] < 1e-8
    assert [loop["x"], loop["y"]] == pytest.approx([0, 0], abs=1e-9)
    result = model.bifurcations(over={"a": [-0.05, 0.1], "b": [0, 0.3]}, regions=False)
    curve = result.tables["curves"].query("kind == 'homoclinic'")
    assert np.allclose(curve["a"], curve["b"] ** 2, atol=1e-7)
    assert [curve["b"].min(), curve["b"].max()] == pytest.approx([0, 0.3], abs=1e-6)


def test_nagumos_front_is_a_heteroclinic_curve():
    equations = ["u' = v", "v' = -c*v - u*(1 - u)*(u - a)"]
    model = study(equations, {"u": (-0.5, 1.5), "v": (-1, 1)}, a=0.25, c=0.3)
    result = model.bifurcations(over={"a": [0.1, 0.4], "c": [0.05, 1]}, regions=False)
    curve = result.tables["curves"].query("kind == 'heteroclinic'")
    assert np.allclose(curve["c"], (1 - 2 * curve["a"]) / np.sqrt(2), atol=1e-7)
    assert [curve["a"].min(), curve["a"].max()] == pytest.approx([0.1, 0.4])


def test_a_canard_explosion_has_its_fold_of_cycles():
    equations = ["v' = v - v^3/3 - w + I", "w' = 0.08*(v + 0.7 - 0.8*w)"]
    model = study(equations, {"v": (-3, 3), "w": (-2, 3)}, I=0.5)
    result = model.bifurcations(over={"I": [0, 0.6]}, regions=False)
    fold = points(result, "fold_of_cycles").squeeze()
    assert result.tables["stops"].empty
    for current in fold["I"] + np.array([-2, 2]) * fold["I_error"]:
        _, states = peaks(
            lambda _, u, i=current: [
                u[0] - u[0] ** 3 / 3 - u[1] + i,
                0.08 * (u[0] + 0.7 - 0.8 * u[1]),
            ],
            [2, 0],
            400,
        )
        assert (states[-1, 0] > 1) == (current > fold["I"])


def test_a_connection_to_an_equilibrium_without_a_jacobian():
    equations = ["x' = x*(1 - x) - sqrt(x)*y", "y' = y*(sqrt(x) - s)"]
    model = study(equations, {"x": (0, 1), "y": (0, 1)}, s=0.5)
    result = model.bifurcations(over={"s": [0.3, 0.9]})
    found = points(result, "heteroclinic").squeeze()

    def gap(s):
        # With u = √x the equations are smooth, and the origin is a saddle.
        def rates(_, state):
            u, y = state
            return [(u * (1 - u * u) - y) / 2, y * (u - s)]

        heights = []
        for start, end in (
            ([1 - 1e-7, 1e-7 * (4 - 2 * s)], 300),
            ([1e-7, 1e-7 * (1 + 2 * s)], -40),
        ):
            crossing = lambda _, state: state[0] - s  # noqa: E731
            crossing.terminal = True
            orbit = solve_ivp(rates, (0, end), start, events=crossing, rtol=1e-10, atol=1e-16)
            heights.append(orbit.y[1, -1])
        return heights[0] - heights[1]

    assert abs(found["s"] - brentq(gap, 0.5, 0.57)) < found["s_error"] < 1e-5
    assert "stable coexistence, or all die out" in set(result.tables["regions"]["regime"])


def test_a_saddle_in_a_thin_valley_is_not_lost():
    equations = [
        "V' = (I - 2*(V + 60) - 8*n*(V + 84) - 2*(1 + tanh((V + 1.2)/18))*(V - 120))/20",
        "n' = 0.23*((1 + tanh((V - 12)/17.4))/2 - n)*cosh((V - 12)/34.8)",
    ]
    model = study(equations, {"V": (-80, 60), "n": (0, 1)}, I=30)
    table = model.bifurcations(over={"I": [20, 60]}, regions=False).table
    assert list(table["kind"]) == ["homoclinic", "hopf", "fold", "fold_of_cycles"]


def test_predator_and_prey_in_extreme_units_against_scipy():
    equations = ["x' = r*x*(1 - x/K) - a*x*y/(H + x)", "y' = y*(e*a*x/(H + x) - m)"]
    values = {"r": 1e-7, "K": 1e7, "H": 3e6, "a": 1.0, "e": 1e-7, "m": 3e-8}
    row = study(equations, {"x": (0, 2e7), "y": (0, 3)}, **values).cycles().table.squeeze()
    times, states = peaks(
        lambda _, u: [u[0] * (1 - u[0] - u[1] / (0.3 + u[0])), u[1] * (u[0] / (0.3 + u[0]) - 0.3)],
        [0.5, 0.5],
        400,
    )
    assert row["period"] == pytest.approx(1e7 * (times[-1] - times[-2]), rel=1e-6)
    assert row["x_max"] == pytest.approx(1e7 * states[-1, 0], rel=1e-6)


def test_a_cycle_round_three_equilibria():
    equations = ["x' = y", "y' = x - x^3 + 0.1*y*(mu - x^2)"]
    model = study(equations, {"x": (-2, 2), "y": (-2, 2)}, mu=0.9)
    assert model.cycles(portrait=False).tables["points"]["regime"][0] == (
        "stable equilibrium at low x inside an unstable cycle and stable equilibrium at high x "
        "inside an unstable cycle, together inside a stable cycle"
    )
    # Melnikov's integral puts the figure of eight at 4/5 in the limit of weak damping.
    loop = points(model.bifurcations(over={"mu": [0.6, 1.2]}, regions=False), "homoclinic")
    assert list(loop["mu"]) == pytest.approx([0.8], abs=1e-3)


def test_basins_have_their_areas():
    result = rings("(R - 1)*(2.25 - R)").cycles()
    basins = result.tables["attractors"].set_index("attractor")
    assert basins.loc["stable equilibrium", "basin"] == pytest.approx(np.pi / 16, abs=0.01)
    assert basins["basin"].sum() == pytest.approx(1)
    runs = result.tables["basins"].query("attractor == 'stable equilibrium'")
    cells = (runs["stop"] - runs["first"]).sum()
    assert cells / result.tables["basins"]["stop"].max() ** 2 == pytest.approx(np.pi / 16, rel=0.01)


def test_separatrices_keep_to_their_energy_level():
    model = study(["x' = y", "y' = x - x^2"], {"x": (-1, 2), "y": (-2, 2)})
    with pytest.warns(StructsensWarning, match="neutral cycles"):
        result = model.cycles()
    assert result.table.empty
    lines = result.tables["lines"].query("kind.str.contains('manifold') and abs(across) < 2")
    x, y = lines["across"], lines["up"]
    assert lines["line"].nunique() == 4
    assert np.allclose(y**2 / 2 - x**2 / 2 + x**3 / 3, 0, atol=1e-6)


def test_a_window_must_name_states():
    with pytest.raises(InputError, match="'z' is no state"):
        rings("1 - R").cycles(window={"z": [0, 1]})
