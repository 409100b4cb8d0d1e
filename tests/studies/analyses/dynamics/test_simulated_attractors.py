"""Attractors of models that are not planar, and orbits as a table."""

import numpy as np
import pytest

from function_spaces.support.errors import InputError, StructsensWarning
from studies import Study


def study(equations, states, **parameters):
    return Study(model={"equations": equations, "states": states}, parameters=parameters)


def simulated(model, **keys):
    result = model.cycles(**keys)
    assert any("by simulation" in sentence for sentence in result.summary) and not result.warnings
    return result


def regimes(model, **sweep):
    return list(simulated(model, sweep=sweep, portrait=False).tables["points"]["regime"])


def rossler():
    equations = ["x' = -y - z", "y' = x + 0.2*y", "z' = 0.2 + z*(x - c)"]
    return study(equations, {"x": (-12, 12), "y": (-12, 12), "z": (0, 30)}, c=4)


def test_a_cycle_among_three_states_has_its_period_and_multiplier():
    equations = [
        "x' = w*(0.1*x*(1 - x^2 - y^2) - y)",
        "y' = w*(0.1*y*(1 - x^2 - y^2) + x)",
        "z' = w*(1e7*(2 + x) - z)",
    ]
    result = simulated(study(equations, {"x": (-2, 2), "y": (-2, 2), "z": (0, 5e7)}, w=1e-7))
    row = result.table.squeeze()
    assert row["method"] == "simulation"
    assert row["period"] == pytest.approx(2e7 * np.pi, rel=1e-8)
    assert abs(row["multiplier"] - np.exp(-0.4 * np.pi)) < row["multiplier_error"] < 1e-4
    assert row["z_max"] == pytest.approx(1e7 * (2 + 0.5**0.5), rel=1e-6)
    assert result.figures()


def test_the_period_doubles_only_past_the_doubling():
    # The first doubling is at c = 2.83; some starts escape to infinity.
    table = simulated(rossler(), sweep={"c": [2.8, 2.82, 3.3]}, portrait=False).table
    assert list(table["period"]) == pytest.approx([5.77, 5.77, 11.54, 5.78], rel=0.01)
    assert list(table["stable"]) == [True, True, True, False]
    assert list(table["doublings"]) == [0, 0, 1, 0]


def test_chaos_is_no_cycle():
    assert regimes(rossler(), c=[5.7]) == ["chaos"]


def test_three_competitors_in_a_ring():
    equations = [
        "x' = x*(1 - x - a*y - 1.3*z)",
        "y' = y*(1 - y - a*z - 1.3*x)",
        "z' = z*(1 - z - a*x - 1.3*y)",
    ]
    assert regimes(study(equations, dict.fromkeys("xyz", (0, 1)), a=1), a=[0.5, 0.8, 1.2]) == [
        "stable coexistence",
        "unstable coexistence: orbits swing to the brink of extinction",
        "unstable coexistence: y and z die out, or x and z die out, or x and y die out",
    ]


def test_a_top_predator_that_fades_very_slowly():
    equations = [
        "x' = x*(1 - x) - 5*x*y/(1 + b*x)",
        "y' = 5*x*y/(1 + b*x) - 0.1*y*z/(1 + 2*y) - 0.4*y",
        "z' = 0.1*y*z/(1 + 2*y) - 0.01179*z",
    ]
    model = study(equations, {"x": (0, 1.1), "y": (0, 1), "z": (0, 15)}, b=2.311)
    assert regimes(model) == ["stable coexistence, or a stable cycle while z dies out"]


def test_one_harvested_state_in_extreme_units():
    model = study(["x' = 1e-7*x*(1 - x/1e7) - h"], {"x": (0, 2e7)}, h=0.1)
    result = simulated(model, sweep={"h": [0.24, 0.26]})
    assert list(result.tables["points"]["regime"]) == [
        "stable persistence, or x dies out",
        "no persistence: x dies out",
    ]
    kept = result.tables["attractors"].query("attractor == 'stable persistence'").squeeze()
    assert kept["basin"] == pytest.approx(0.8, abs=0.03)
    assert result.figures()


def test_a_conserved_total_is_eliminated_or_asked_for():
    equations = ["S' = -2*S*I + R/10", "I' = 2*S*I - I", "R' = I - R/10"]
    with pytest.raises(InputError, match=r"conserves S \+ I \+ R"):
        study(equations, dict.fromkeys("SIR", (0, 1))).cycles()
    model = {"equations": equations, "initial": {"S": 0.99, "I": 0.01, "R": 0}}
    result = Study(model=model).cycles()
    assert list(result.tables["points"]["regime"]) == ["stable coexistence"]
    assert list(result.tables["attractors"]["basin"]) == [1]
    assert "barred by the totals" in set(result.tables["basins"]["attractor"])


def test_a_line_of_equilibria_is_reported_and_not_named():
    with pytest.warns(StructsensWarning, match="form a line"):
        equations = ["x' = y*(1 - x*y)", "y' = x*(1 - x*y)", "z' = 1 - z"]
        result = study(equations, dict.fromkeys("xyz", (0.1, 2))).cycles()
    assert list(result.table["status"]) == ["not_converged"]
    assert result.figures() and "failed" in result.summary[0]


@pytest.mark.parametrize("keys", [{"method": "return_map"}, {"portrait": True}, {"basins": True}])
def test_a_planar_request_is_refused(keys):
    with pytest.raises(InputError, match="only in planar models"):
        rossler().cycles(**keys)


def test_orbits_report_extinction_and_early_ends():
    model = study(["x' = -sqrt(x)", "y' = -h"], {"x": (0, 2), "y": (0, 2)}, h=0)
    result = model.orbits(starts=[{"x": 1, "y": 1}], duration=3, sweep={"h": [0, 1]})
    ends = result.tables["ends"]
    assert list(ends["status"]) == ["extinct", "negative"]
    assert [ends["x_extinct_at"][0], ends["y_extinct_at"][1]] == pytest.approx([2, 1])
    assert result.table[["x", "y"]].notna().all(axis=None)
    assert "x reaches 0 at time 2" in result.summary[0]
    assert result.figures()


@pytest.mark.parametrize(
    ("start", "message"),
    [({"x": 1, "y": 1}, "no value for z"), ({"x": 1, "y": 1, "z": -1}, "negative")],
)
def test_bad_starts_are_refused(start, message):
    with pytest.raises(InputError, match=message):
        rossler().orbits(starts=[start], duration=1)


def test_a_state_that_returns_from_below_zero_does_not_die_out():
    equations = [
        "x' = y + 3*x^2 - x^3 + 2 - z",
        "y' = 1 - 5*x^2 - y",
        "z' = (4*x + 6.472 - z)/1000",
    ]
    model = study(equations, {"x": (-6, 6), "y": (-21, 21), "z": (0, 8)})
    assert regimes(model) == ["a stable cycle"]


def test_bystanders_and_counters_change_no_regime():
    equations = ["x' = x*(1 - x/3) - x*y/(1 + x)", "y' = x*y/(1 + x) - 0.4*y"]
    plain = Study(model={"equations": equations, "initial": {"x": 1, "y": 1}})
    model = {"equations": [*equations, "z' = -z", "C' = x*y"], "initial": dict.fromkeys("xyzC", 1)}
    expected, found = plain.cycles(portrait=False), Study(model=model).cycles()
    assert found.tables["points"]["regime"][0] == expected.tables["points"]["regime"][0]
    assert found.table["period"][0] == pytest.approx(expected.table["period"][0])
    assert Study(model=model).regimes().table["regime"][0] == found.tables["points"]["regime"][0]
    assert found.figures()
