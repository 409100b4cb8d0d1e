"""Delay equations, against closed forms, a reference, JiTCDDE, and the ODE at a delay of 0."""

import shutil

import numpy as np
import pandas as pd
import pytest

from studies import Study
from tests.support import REFERENCE

pytestmark = pytest.mark.filterwarnings("error::function_spaces.StructsensWarning")
HUTCHINSON = ["N' = r*N*(1 - N(t - tau))"]
MACKEY_GLASS = ["x' = 0.2*x(t - tau)/(1 + x(t - tau)^10) - 0.1*x"]


def study(equations, box, functions=None, **parameters):
    names = [equation[0] for equation in equations]
    model = {"equations": equations, "states": dict.fromkeys(names, box)}
    model["initial"] = dict.fromkeys(names, 0.5)
    return Study(model=model, parameters=parameters, functions=functions or {})


def test_the_blowflies_reference():
    table = Study.load(REFERENCE / "blowflies.toml").degree().table
    expected = pd.read_csv(REFERENCE / "blowflies.degree.csv")
    assert np.allclose(table["p_stable"], expected["p_stable"], atol=0.005)


@pytest.mark.parametrize("rate", [1, 1e-5, 1e4])
def test_hutchinsons_hopf_points_in_any_units(rate):
    over = {"tau": [0, 15 / rate]}
    result = study(HUTCHINSON, [0, 5], r=rate, tau=1 / rate).bifurcations(
        over=over, orbit_diagram=False
    )
    table = result.table
    assert list(table["kind"]) == ["hopf"] * 3
    assert np.allclose(table["tau"] * rate, np.pi / 2 + 2 * np.pi * np.arange(3), rtol=1e-8)
    assert np.allclose(table["omega"], rate)
    assert table["l1"][0] == pytest.approx(-(3 * np.pi - 2) / (10 + 2.5 * np.pi**2))


def test_hutchinsons_cycle_is_born_with_the_size_that_l1_gives():
    excess = 0.01
    (row,) = (
        study(HUTCHINSON, [0, 5], r=np.pi / 2 + excess, tau=1)
        .cycles(basins=False)
        .table.to_dict("records")
    )
    amplitude = (row["N_max"] - row["N_min"]) / 2
    assert amplitude == pytest.approx(np.sqrt(40 * excess / (3 * np.pi - 2)), rel=0.01)
    assert row["period"] == pytest.approx(4 + 16 * excess / (np.pi * (3 * np.pi - 2)), abs=2e-4)


def test_curves_in_a_plane_with_the_delay():
    flies = study(["N' = b*N(t - tau)*exp(-N(t - tau)) - N"], [0, 10], b=20, tau=1)
    result = flies.bifurcations(over={"b": [0.5, 30], "tau": [0, 3]}, slices=2)
    curves = dict(list(result.tables["curves"].groupby("kind")))
    assert np.allclose(curves["transcritical"]["b"], 1)
    hopf = curves["hopf"]
    slope = 1 - np.log(hopf["b"])
    assert hopf["curve"].nunique() == 1 and hopf["interior"].all()
    assert np.allclose(hopf["tau"], np.arccos(1 / slope) / np.sqrt(slope**2 - 1))


@pytest.mark.parametrize("square", ["x^2", "x(t - 2)^2"])
def test_a_bogdanov_takens_point_has_the_criticality_of_its_hopf_curve(square):
    model = study([f"x' = a + b*x(t - 1) - 0.5*x(t - 2) + {square}"], [-1, 1], a=0, b=0)
    result = model.bifurcations(over={"a": [-0.5, 0.5], "b": [-2, 3]}, slices=2)
    (point,) = result.table.query("kind == 'bogdanov_takens'").to_dict("records")
    expected = [1 / 16, 0 if square == "x^2" else 1]
    hopf = result.tables["curves"].query("kind == 'hopf' and 0.02 < omega < 0.2")
    assert set(hopf["criticality"]) == {point["criticality"]}
    assert [point["a"], point["b"]] == pytest.approx(expected, abs=1e-7)


def test_a_hopf_point_has_a_band_over_the_delay():
    forms = {"ricker": "20*N*exp(-N)", "hill": "2*N/(1 + N^8)"}
    functions = {"f": {"variable": "N", "domain": [0, 10], "forms": forms}}
    flies = study(["N' = f(N(t - tau)) - N"], [0, 10], functions, tau=1)
    result = flies.bifurcations(over={"tau": [0, 2]}, measure="forms", orbit_diagram=False)
    (row,) = result.tables["family"].to_dict("records")
    slopes = np.array([-3, 1 - np.log(20)])
    expected = np.arccos(1 / slopes) / np.sqrt(slopes**2 - 1)
    assert [row["q05"], row["q95"]] == pytest.approx(expected)


def test_mackey_and_glasss_way_to_chaos():
    table = study(MACKEY_GLASS, [0, 2], tau=1).regimes(sweep={"tau": [4, 7, 15, 17]}).table
    assert list(table["regime"]) == [
        "stable persistence",
        "a stable cycle",
        "a doubled cycle",
        "chaos",
    ]


def test_an_orbit_agrees_with_jitcdde():
    pytest.importorskip("jitcdde")
    if not shutil.which("cc"):
        pytest.skip("JiTCDDE needs a C compiler")
    from benchmarks.kinds import jitcdde_orbit

    ours = study(MACKEY_GLASS, [0, 2], tau=17).orbits(duration=600).table
    ours = ours[ours["time"] > 1].iloc[::20]
    assert np.allclose(ours["x"], jitcdde_orbit(17.0)(ours["time"].to_numpy(), 1e-11), atol=1e-6)


def test_a_delay_of_0_gives_the_results_of_the_ode():
    functions = {"f": {"variable": "x", "domain": [0, 10], "base": "x/(1 + x)"}}
    delayed, plain = (
        study(
            ["x' = x*(1 - x/K) - f(x)*y", f"y' = {births} - 0.5*y"], [0, 10], functions, K=4, **more
        )
        for births, more in (("f(x(t - tau))*y(t - tau)", {"tau": 0}), ("f(x)*y", {}))
    )
    diagram = {"over": {"K": [0.5, 5]}, "cycles": False, "regions": False, "orbit_diagram": False}
    for name, keys, columns in (
        ("degree", {"sweep": {"K": [2.8, 3.2]}}, ["p_stable"]),
        ("bifurcations", diagram, ["K", "x", "y", "omega", "l1"]),
        ("cycles", {"portrait": False}, ["period", "x_min", "x_max", "y_min", "y_max"]),
        ("orbits", {"duration": 30}, ["x", "y"]),
    ):
        one, other = (getattr(own, name)(**keys).table[columns] for own in (delayed, plain))
        assert len(one) and np.allclose(one, other, rtol=2e-5, equal_nan=True), name
