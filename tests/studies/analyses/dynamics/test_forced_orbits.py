"""Periodic forcing, against closed forms."""

import numpy as np
import pytest

from function_spaces.support.errors import InputError
from sensitivity.cycles.forced import forced_orbits
from studies import Study


def forced(equations, parameters, period=1, **keys):
    model = {"equations": equations, "period": period, **keys}
    return Study(model=model, parameters=parameters)


def culled(**parameters):
    """Logistic growth with a yearly cull, which the population outlasts while (1 − c)·e^r > 1."""
    events = [{"every": 1, "set": {"N": "N*(1 - c)"}}]
    keys = {"events": events, "initial": {"N": 0.5}, "states": {"N": [0, 1.5]}}
    return forced(["N' = r*N*(1 - N)"], {"r": 1, "c": 0.3} | parameters, **keys)


def test_a_driven_oscillator_has_its_amplitude_at_each_frequency():
    equations = ["x' = v", "v' = cos(w*t) - 0.4*v - x"]
    study = forced(equations, {"w": 1}, "2*pi/w", initial={"x": 0, "v": 0})
    cycles = study.bifurcations(over={"w": [0.5, 2]}).tables["curves"]
    w = cycles["w"].to_numpy()
    assert cycles["x_max"].to_numpy() == pytest.approx(1 / np.hypot(1 - w**2, 0.4 * w), rel=1e-5)
    assert cycles["multiplier"].to_numpy() == pytest.approx(np.exp(-0.4 * np.pi / w), rel=1e-6)
    assert cycles["period"].to_numpy() == pytest.approx(2 * np.pi / w)


def test_a_square_wave_has_its_extremes():
    study = forced(["x' = if(mod(t, 2) < 1, 1, 0) - x"], {}, 2, initial={"x": 0})
    row = study.cycles().table.squeeze()
    assert [row["x_min"], row["x_max"]] == pytest.approx([1 / (1 + np.e), 1 / (1 + 1 / np.e)])
    assert abs(row["multiplier"] - np.exp(-2)) < row["multiplier_error"]


def test_a_yearly_cull_has_its_threshold():
    result = culled().bifurcations(over={"c": [0.1, 0.9]})
    point = result.table.squeeze()
    assert point["kind"] == "transcritical_of_cycles" and result.tables["stops"].empty
    assert abs(point["c"] - (1 - 1 / np.e)) < point["c_error"] < 1e-5
    regimes = result.tables["regions"].sort_values("c")["regime"]
    assert list(regimes) == ["a stable forced orbit", "no persistence: N dies out"]


def test_many_forced_orbits_at_once_cross_the_threshold():
    system, culls = culled().model.bind(), np.array([0.2, 0.5, 0.62, 0.65, 0.9])
    found = forced_orbits(system, np.array([system.vector({"c": c}) for c in culls]))
    growth = (1 - culls) * np.e
    assert found.states[:, 0] == pytest.approx(np.maximum(growth - 1, 0) / (np.e - 1), abs=1e-8)
    assert found.multipliers == pytest.approx(np.minimum(growth, 1 / growth), rel=1e-5)
    assert list(found.interior) == list(growth > 1) and found.stable.all()


def kicked(**keys):
    """Each year's births follow a function of the adults; with N·e^(−N) this is Ricker's map."""
    events = [{"every": 1, "set": {"N": "exp(r + 1)*f(N)"}}]
    model = {"equations": ["N' = -N"], "events": events, "period": 1, "initial": {"N": 2}}
    model["states"] = {"N": [0, 40]}
    forms = {"ricker": "N*exp(-N)", "gauss": "N*exp(-N^2)"}
    functions = {"f": {"variable": "N", "domain": [0, 40], "forms": forms}}
    return Study(model=model, parameters={"r": 1}, functions=functions, **keys)


def test_a_doubling_has_its_band_across_a_family():
    # The multiplier is 1 − r for the first form and 1 − 2r for the second.
    keys = {"over": {"r": [0.5, 2.2]}, "doublings": 0, "regions": False}
    row = kicked().bifurcations(**keys, measure="forms").tables["family"].iloc[0]
    assert (row["kind"], row["p_present"]) == ("period_doubling", 1)
    assert [row["q05"], row["q95"]] == pytest.approx([1, 2], abs=1e-5)


def test_forced_regimes_tell_a_doubled_cycle_from_chaos():
    table = kicked().regimes(measure="forms", sweep={"r": [1.1, 2.9]}).table
    assert set(table.query("r == 1.1")["regime"]) == {
        "a stable forced orbit",
        "a doubled cycle of 2 forcing periods",
    }
    assert "chaos" in set(table.query("r == 2.9")["regime"])


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("bifurcations", {"over": {"w": [6, 7]}}, "does not repeat"),
        ("cycles", {"sweep": {"w": [2 * np.pi, 5]}}, "does not repeat"),
        ("cycles", {"portrait": True}, "this one is forced"),
        ("bifurcations", {"over": {"k": [1, 2]}, "cycles": False}, "only cycles"),
    ],
)
def test_bad_requests(name, keys, message):
    equations = ["x' = cos(w*t) - k*x", "y' = x - y"]
    study = forced(equations, {"w": 2 * np.pi, "k": 1}, initial={"x": 0, "y": 0})
    with pytest.raises(InputError, match=message):
        getattr(study, name)(**keys)
