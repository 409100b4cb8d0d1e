"""The reference values of cycles and connections, through the public interface."""

import json
from functools import cache

import numpy as np
import pytest

from studies import Study
from tests.published_systems import fussmann_blasius, keywords, record_name, records, tolerance

# Generous ranges, the same for every record of a model: no record hints at its answer.
RANGES = {
    "predator_allee": {"beta": (0.1, 3), "delta": (0.005, 1), "m": (0.2, 4)},
    "interference": {"p": (0.5, 15)},
    "gause": {"A": (0.05, 1)},
    "habitat": {"d1": (0.01, 1)},
    "square_root": {"P": (1, 15)},
}
POINTS = ("fold_of_cycles", "homoclinic", "heteroclinic")


def roomy(record):
    """Return a record's study as text; the largest cycles reach far beyond the equilibria."""
    study = keywords(record)
    if "h" in study["functions"]:
        study["functions"]["h"]["domain"] = [0, 50]
    return json.dumps(study)


@cache
def diagram(study, name, span):
    return Study(**json.loads(study)).bifurcations(over={name: span}, regions=False, workers=1)


@cache
def cycles(study):
    return Study(**json.loads(study)).cycles(portrait=False).table


def assert_nearest(table, record):
    misses = sum(abs(table[name] / value - 1) for name, value in record["value"].items())
    row = table.loc[misses.idxmin()]
    for name, value in record["value"].items():
        assert row[name] == pytest.approx(value, rel=tolerance(record, name, 1e-5))
    assert row["status"] == "ok"
    return row


@pytest.mark.parametrize("record", records(*POINTS), ids=record_name)
def test_global_bifurcation(record):
    name, value = next(iter(record["value"].items()))
    result = diagram(roomy(record), name, RANGES[record["model"]][name])
    row = assert_nearest(result.table[result.table["kind"] == record["quantity"]], record)
    assert 0 < row[f"{name}_error"] < 1e-6 * value
    assert abs(row[name] - value) < row[f"{name}_error"] + tolerance(record, name, 0) * value
    assert result.tables["stops"].empty


@pytest.mark.parametrize("record", records("limit_cycle_count"), ids=record_name)
def test_limit_cycle_count(record):
    table = cycles(roomy(record))
    found = ["stable" if stable else "unstable" for stable in table["stable"]]
    assert found == record["stability_inner_to_outer"]


@pytest.mark.parametrize("record", records("limit_cycle"), ids=record_name)
def test_limit_cycle(record):
    row = assert_nearest(cycles(roomy(record)), record)
    assert row["stable"] == (record["stability"] == "stable")


def test_tanh_cycles_long_before_its_equilibrium_loses_stability():
    result = Study(**fussmann_blasius("tanh")).bifurcations(over={"K": [0.2, 12]})
    assert list(result.table["kind"]) == ["fold_of_cycles", "hopf"]
    assert result.table["K"][0] == pytest.approx(2.6444, abs=5e-5)
    assert list(result.tables["regions"].sort_values("K")["regime"]) == [
        "stable coexistence",
        "stable coexistence inside an unstable cycle inside a stable cycle",
        "unstable coexistence inside a stable cycle",
    ]


@pytest.mark.parametrize(("form", "hopf"), [("holling", 0.445025), ("ivlev", 1.070551)])
def test_the_other_responses_cycle_only_past_their_hopf_point(form, hopf):
    capacities = [0.999 * hopf, 1.001 * hopf, 4]
    table = Study(**fussmann_blasius(form)).cycles(sweep={"K": capacities}, portrait=False).table
    assert list(table["K"]) == capacities[1:]
    assert table["stable"].all()


def test_the_curves_of_a_plane_pass_through_its_points():
    def in_plane(record):
        return (record["fixed"].get("alpha"), record["fixed"].get("beta")) == (7.1, 0.8)

    known = list(filter(in_plane, records(*POINTS)))
    over = {"delta": [0.005, 0.3], "m": [0.3, 3.5]}
    result = Study(**json.loads(roomy(known[0]))).bifurcations(over=over, regions=False)
    curves = result.tables["curves"]
    assert result.tables["stops"].empty
    assert curves.groupby("kind")["curve"].nunique()[list(POINTS[:2])].tolist() == [2, 1]
    for record in known:
        place = record["fixed"] | record["value"]
        lines = curves[curves["kind"] == record["quantity"]].groupby("curve")
        heights = [
            np.interp(place["delta"], *line.sort_values("delta")[["delta", "m"]].to_numpy().T)
            for _, line in lines
        ]
        assert min(abs(height / place["m"] - 1) for height in heights) < 1e-3
