"""Maps, against closed forms and a reference."""

import numpy as np
import pandas as pd
import pytest

from function_spaces.support.errors import InputError
from studies import Study
from tests.support import REFERENCE

pytestmark = pytest.mark.filterwarnings("error::function_spaces.StructsensWarning")
LOCAL = {"cycles": False, "regions": False, "orbit_diagram": False}
HENON = ["x[t+1] = y", "y[t+1] = a - b*x - y^2"]
HENON_BACK = ["y[t+1] = a - b*y[t-1] - y^2"]


def study(equations, box, functions=None, **parameters):
    states = {equation[0]: box for equation in equations}
    model = {"equations": equations, "states": states}
    return Study(model=model, parameters=parameters, functions=functions or {})


def test_the_parasitoid_reference():
    table = Study.load(REFERENCE / "parasitoid.toml").degree().table
    expected = pd.read_csv(REFERENCE / "parasitoid.degree.csv")
    assert np.allclose(table["p_stable"], expected["p_stable"], atol=0.005)


@pytest.mark.parametrize("size", [1, 1e-7, 1e8])
def test_rickers_map_doubles_at_two_in_any_units(size):
    ricker = study(["x[t+1] = x*exp(r*(1 - x/K))"], [0, 5 * size], r=1, K=size)
    (row,) = ricker.bifurcations(over={"r": [0.5, 3]}, **LOCAL).table.to_dict("records")
    assert (row["kind"], row["side"]) == ("period_doubling", "below")
    assert row["r"] == pytest.approx(2, abs=1e-9)
    # −(F″²/4 + F‴/6), with F″ = 0 and F‴ = 4/K².
    assert row["l1"] * size**2 == pytest.approx(-2 / 3)
    assert row["criticality"] == "supercritical"


def test_the_delayed_logistic_map_has_a_torus_point_at_a_sixth_of_a_turn():
    logistic = study(["x[t+1] = r*x[t]*(1 - x[t-1])"], [0, 1], r=1)
    table = logistic.bifurcations(over={"r": [0.5, 3]}, **LOCAL).table
    assert list(table["kind"]) == ["transcritical", "torus"]
    assert np.allclose(table["r"], [1, 2])
    assert table.loc[1, ["omega", "l1"]].tolist() == pytest.approx([np.pi / 3, -2])


@pytest.mark.parametrize("equations", [HENON, HENON_BACK], ids=["two states", "looking back"])
def test_henons_curves(equations):
    henon = study(equations, [-4, 4], a=1, b=0.3)
    result = henon.bifurcations(over={"a": [-2, 4], "b": [-1.5, 1.5]}, **LOCAL)
    curves = dict(list(result.tables["curves"].groupby("kind")))
    assert sorted(curves) == ["fold", "period_doubling", "torus"]
    for kind, factor in (("fold", -1 / 4), ("period_doubling", 3 / 4)):
        assert np.allclose(curves[kind]["a"], factor * (1 + curves[kind]["b"]) ** 2)
    assert np.allclose(curves["torus"]["b"], 1)
    assert np.allclose(np.cos(curves["torus"]["omega"]), -curves["torus"]["y"])
    points = result.table.set_index("kind")[["a", "b"]]
    expected = {"resonance_1_1": [-1, 1], "fold_flip": [0, -1], "resonance_1_2": [3, 1]}
    assert list(points.index) == list(expected)
    assert np.allclose(points, list(expected.values()), atol=1e-7)


def test_a_generations_lag_cannot_be_continued():
    lagged = study(["x[t+1] = 2*x[t]*(1 - x[t-k])"], [0, 1], k=1)
    with pytest.raises(InputError, match="number of generations"):
        lagged.bifurcations(over={"k": [1, 3]})


def test_a_doubling_has_a_band_and_sobol_indices():
    forms = {"ricker": "x*exp(-x)", "hassell": "x/(1 + x/4)^4"}
    functions = {"f": {"variable": "x", "domain": [0, 30], "forms": forms}}
    both = study(["x[t+1] = R*s*f(x)"], [0, 30], functions, R=5, s=1)
    result = both.bifurcations(over={"R": [2, 30]}, measure="forms", **LOCAL)
    (row,) = result.tables["family"].to_dict("records")
    assert row["kind"] == "period_doubling"
    assert [row["q05"], row["q95"]] == pytest.approx([np.exp(2), 16])
    outcome = {"bifurcation": "period_doubling", "parameter": "R", "range": [2, 40]}
    table = both.sobol(factors={"s": [0.5, 1], "f": "forms"}, outcomes=[outcome], samples=128).table
    # The position is c/s, with c = e² or 16; E[1/s] = 2 log 2 and E[1/s²] = 2.
    c = np.array([np.exp(2), 16])
    share = c.var() * (2 * np.log(2)) ** 2 / (2 * (c**2).mean() - (2 * np.log(2) * c.mean()) ** 2)
    assert table.set_index("factor").loc["f", "first"] == pytest.approx(share, abs=0.05)


def test_the_regimes_of_a_map_that_looks_back():
    logistic = study(["x[t+1] = r*x[t]*(1 - x[t-1])"], [0, 1], r=1)
    table = logistic.regimes(sweep={"r": [0.8, 1.5, 2.1, 2.18, 2.27]}).table
    words = ["dies out", "fixed point", "invariant circle", "period 7", "chaos"]
    assert [word in name for word, name in zip(words, table["regime"], strict=True)] == [True] * 5


def test_henons_cycle_of_two_from_an_earlier_generation():
    a, b = 2.0, 0.5
    (row,) = study(HENON_BACK, [-2.5, 2.5], a=a, b=b).cycles().table.to_dict("records")
    low, high = np.sort(np.roots([1, -(1 + b), (1 + b) ** 2 - a]))
    assert [row["period"], row["y_min"], row["y_max"]] == pytest.approx([2, low, high])
    factors = [np.array([[-2 * y, -b], [1, 0]]) for y in (low, high)]
    assert row["multiplier"] == pytest.approx(np.abs(np.linalg.eigvals(np.dot(*factors))).max())


def test_the_orbit_diagram_of_the_logistic_map():
    logistic = study(["x[t+1] = r*x*(1 - x)"], [0, 1], r=2)
    result = logistic.bifurcations(over={"r": [2.5, 4.2]}, cycles=False, regions=False)
    table = result.tables["orbit_diagram"]
    r, x = table.query("r < 2.98")[["r", "value"]].to_numpy().T
    assert len(r) > 100 and np.allclose(x, 1 - 1 / r)
    r, x = table.query("3.02 < r < 3.43")[["r", "value"]].to_numpy().T
    assert np.allclose(np.abs(2 * r * x - r - 1), np.sqrt((r - 3) * (r + 1)))
    assert set(np.unique(r, return_counts=True)[1]) == {2}
    assert set(table.query("r > 4.01")["status"]) == {"unbounded"}
    assert "grows without bound" in result.summary[-1]
    assert "orbit_diagram" in result.figures()
