"""Cycles of three states and more, and the faults that planar diagrams once had."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from studies import Study
from tests.published_systems import interference

TESTS = Path(__file__).parents[3]
RING = ["r2 = x^2 + y^2", "x' = x*(1 - r2) - 3*y", "y' = y*(1 - r2) + 3*x"]


def diagram(path, **keys):
    return Study.load(TESTS / path).bifurcations(**{"regions": False, "workers": 1, **keys})


def torus_study():
    """A circle of period 2π/3, across which a second oscillator grows where a > b²."""
    second = ["g = a - b^2*r2 - u^2 - v^2", "u' = g*u - 1.3*v", "v' = g*v + 1.3*u"]
    model = {"equations": RING + second, "states": dict.fromkeys("xyuv", (-2, 2))}
    return Study(model=model, parameters={"a": 0.1, "b": 0.5})


@pytest.mark.parametrize("name", ["rossler", "squid_axon", "measles"])
def test_reference(name):
    result = diagram(f"reference/{name}.toml", **{"doublings": 0} if name == "squid_axon" else {})
    (parameter,) = result.settings["over"]
    for row in pd.read_csv(TESTS / f"reference/{name}.bifurcations.csv").to_dict("records"):
        found = result.table[result.table["kind"] == row["kind"]]
        best = found.loc[(found[parameter] - row[parameter]).abs().idxmin()]
        assert best[parameter] == pytest.approx(row[parameter], rel=1e-5)
        assert best["period"] == pytest.approx(row["period"], rel=1e-3)
        assert best["attracting"]
    assert not result.warnings and "not searched for" in " ".join(result.summary)


def test_the_cascade_is_followed_as_far_as_was_asked():
    result = diagram("reference/rossler.toml", doublings=0)
    assert list(result.table["c"]) == pytest.approx([2.832445], abs=1e-5)
    assert any("no further than doublings = 0" in sentence for sentence in result.summary)
    without = diagram("reference/rossler.toml", cycles=False).summary
    assert "of equilibria" in without[0] and "cycles = true" in without[1]


def test_a_torus_curve_and_the_regimes_on_its_two_sides():
    study = torus_study()
    result = study.bifurcations(over={"a": [0.05, 0.7], "b": [0.3, 0.8]}, regions=False)
    curve = result.tables["curves"].query("kind == 'torus'")
    assert curve["curve"].nunique() == 1
    assert curve["a"].to_numpy() == pytest.approx(curve["b"].to_numpy() ** 2, abs=1e-6)
    assert [curve["b"].min(), curve["b"].max()] == pytest.approx([0.3, 0.8])
    assert curve["angle"].to_numpy() == pytest.approx(1.3 * 2 * np.pi / 3, abs=1e-5)
    regimes = study.regimes(sweep={"a": [0.1, 0.6]}).table
    assert list(regimes["regime"]) == ["a stable cycle", "a torus"]


def test_lorenzs_chaos_has_its_exponent_and_its_shortest_cycle():
    equations = ["x' = 10*(y - x)", "y' = x*(28 - z) - y", "z' = x*y - 8/3*z"]
    states = {"x": (-30, 30), "y": (-40, 40), "z": (-1, 60)}
    result = Study(model={"equations": equations, "states": states}).cycles()
    chaos = result.tables["attractors"].squeeze()
    assert chaos["attractor"] == "chaos"
    assert abs(chaos["exponent"] - 0.9056) < 2 * chaos["exponent_error"] < 0.2
    assert result.table["period"].min() == pytest.approx(1.558652, rel=1e-6)
    assert not result.table["stable"].any()


def test_the_unstable_cycle_between_rest_and_spiking_is_listed():
    study = Study.load(TESTS / "reference/squid_axon.toml")
    stable, unstable = study.cycles().table.to_dict("records")
    assert stable["stable"] and not unstable["stable"]
    assert stable["V_min"] < unstable["V_min"] < unstable["V_max"] < stable["V_max"]


def test_an_eliminated_state_has_its_extremes_on_a_cycle():
    equations = [
        "uptake = 3*N*P/(0.5 + N) - 0.1*P",
        "grazing = P*Z/(0.3 + P)",
        "N' = 0.2*Z + 0.3*grazing - uptake",
        "P' = uptake - grazing",
        "Z' = 0.7*grazing - 0.2*Z",
    ]
    initial = {"N": "T - 0.2", "P": 0.1, "Z": 0.1}
    study = Study(model={"equations": equations, "initial": initial}, parameters={"T": 2})
    row = study.cycles(portrait=False).table.squeeze()
    times = np.linspace(100, 120, 40_001)
    rates = study.model.right_hand_side()
    path = solve_ivp(rates, (0, 120), [1.8, 0.1, 0.1], "DOP853", times, rtol=1e-10, atol=1e-14).y
    assert [row["N_min"], row["N_max"]] == pytest.approx([path[0].min(), path[0].max()], rel=1e-5)
    # Beyond the total lies a pole, round which no cycle may be reported.
    result = study.bifurcations(over={"T": [0.3, 4]}, regions=False)
    assert result.tables["stops"].empty and result.tables["curves"]["N_min"].min() > 0


def test_a_canard_has_a_fold_beside_each_subcritical_hopf_point():
    result = diagram("faults/canard.toml")
    table = result.table
    assert list(table["kind"]) == ["fold_of_cycles", "hopf", "hopf", "fold_of_cycles"]
    # The model is symmetric about I = 7/8.
    assert table["I"][0] + table["I"][3] == pytest.approx(1.75, abs=1e-6)
    assert 0 < table["I"][1] - table["I"][0] < 1e-3 and result.tables["stops"].empty


def test_a_fold_on_the_cycle_is_said_and_drawn():
    result = diagram("faults/saddle_node_on_cycle.toml")
    folds = result.table.query("kind == 'fold'")
    assert list(folds["on_cycle"]) == [False, True]
    assert any("39.9632, on the cycle" in sentence for sentence in result.summary)
    assert "SNIC" in {text.get_text() for text in result.plot().axes[0].texts}


def test_a_centre_is_called_one():
    with pytest.warns(UserWarning, match="neutral cycles"):
        results = Study.load(TESTS / "faults/centre.toml").run(workers=1)
    for result in results.values():
        words = " ".join(result.summary)
        assert "centre" in words and "degenerate" not in words


def test_mirror_images_share_a_sentence_and_zero_is_zero():
    summary = diagram("faults/slow_switch.toml", cycles=False).summary
    assert summary[0] == "Fold at g = 0.823692, twice: at p = 0.1444 and 0.4671."
    model = {"equations": ["x' = a + 0.3*x - 0.1*x - 0.2*x - x^2"], "states": {"x": [-1.1, 1]}}
    result = Study(model=model, parameters={"a": 0}).bifurcations(over={"a": [-0.7, 0.9]})
    assert result.summary[0] == "Fold at a = 0."


def test_a_homoclinic_curve_reaches_its_bogdanov_takens_point():
    over = {"h": [40, 70], "p": [12, 22]}
    result = Study(**interference()).bifurcations(over=over, regions=False)
    end = result.tables["curves"].query("kind == 'homoclinic'").nlargest(1, "h").squeeze()
    assert end["h"] == pytest.approx(58.61577) and "bogdanov_takens" in end["end"]
