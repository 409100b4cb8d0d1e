"""The reference values of equilibria and their bifurcations, through the public interface."""

import json
from functools import cache

import numpy as np
import pytest

from studies import Study
from tests.published_systems import (
    GLOBAL_QUANTITIES,
    fussmann_blasius,
    keywords,
    record_name,
    records,
    tolerance,
)
from tests.support import REFERENCE

# Generous ranges, the same for every record of a model: no record hints at its answer.
RANGES = {
    "predator_allee": {"alpha": (2, 9), "beta": (0, 4), "delta": (0, 7), "m": (0, 4)},
    "interference": {"h": (0, 80), "p": (0, 25)},
    "gause": {"A": (0, 1), "C": (0, 1)},
    "habitat": {"d1": (0, 1)},
    "square_root": {"P": (1, 15)},
}
POINTS = ("hopf", "fold", "cusp", "bogdanov_takens", "generalized_hopf", "bogdanov_takens_codim3")


@cache
def special_points(study, over):
    result = Study(**json.loads(study)).bifurcations(over=dict(over), cycles=False)
    assert result.tables["stops"].empty
    return result.table


def points_like(record, names):
    over = tuple((name, RANGES[record["model"]][name]) for name in names)
    table = special_points(json.dumps(keywords(record)), over)
    return table[table["kind"] == record["quantity"]]


def nearest(table, record):
    misses = sum(abs(table[name] / value - 1) for name, value in record["value"].items())
    return table.loc[misses.idxmin()]


def assert_values(row, record):
    for name, value in record["value"].items():
        assert row[name] == pytest.approx(value, rel=tolerance(record, name, 1e-6))


def test_every_record_is_tested_here_or_with_the_cycles():
    tested = records(*POINTS, "transcritical", "interior_equilibrium", *GLOBAL_QUANTITIES)
    assert len(tested) == len((REFERENCE / "dynamics.jsonl").read_text().splitlines())


@pytest.mark.parametrize("record", records(*POINTS), ids=record_name)
def test_special_point(record):
    names = [name for name in record["value"] if name not in ("x", "y", "omega")]
    row = nearest(points_like(record, names), record)
    assert_values(row, record)
    assert row["status"] == "ok"
    assert all(0 < row[f"{name}_error"] < 1e-7 * row[name] for name in names)
    if "l1" in record:
        assert row["l1"] == pytest.approx(record["l1"], rel=1e-6)
        assert row["criticality"] == record["criticality"]
    if "sign_ab" in record:
        assert row["sign_ab"] == record["sign_ab"]


@pytest.mark.parametrize("record", records("transcritical"), ids=record_name)
def test_transcritical_points(record):
    expected = sorted(record["value"].values())
    assert list(points_like(record, ["d1"])["d1"]) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("record", records("interior_equilibrium"), ids=record_name)
def test_interior_equilibrium(record):
    table = Study(**keywords(record)).equilibria().table
    row = nearest(table[table["interior"]], record)
    assert_values(row, record)
    assert row["kind"] == record["type"]
    assert row["stable"] == record["type"].startswith("stable")


@pytest.mark.parametrize(
    ("alpha", "generalized"), [(7.1, 1), (6.6, 2), (6.0, 0)], ids=lambda value: str(value)
)
def test_no_point_is_invented_in_the_published_planes(alpha, generalized):
    record = {"model": "predator_allee", "form": "monod", "fixed": {"alpha": alpha, "beta": 0.8}}
    counts = [
        len(points_like(record | {"quantity": kind}, ["delta", "m"]))
        for kind in ("bogdanov_takens", "generalized_hopf", "cusp")
    ]
    assert counts == [2, generalized, 0]


@pytest.mark.parametrize(
    ("form", "expected", "criticality"),
    [
        ("holling", 0.445025, "supercritical"),
        ("ivlev", 1.070551, "supercritical"),
        ("tanh", 10.116010, "subcritical"),
    ],
)
def test_fussmann_blasius(form, expected, criticality):
    table = Study(**fussmann_blasius(form)).bifurcations(over={"K": [0, 12]}, cycles=False).table
    assert list(table["kind"]) == ["transcritical", "hopf"]
    assert table["K"][1] == pytest.approx(expected, abs=1e-6)
    assert table["criticality"][1] == criticality


def test_hopf_curve_matches_its_closed_form():
    study = Study(**keywords({"model": "gause", "form": "sigmoid", "fixed": {"M": 0.02}}))
    curves = study.bifurcations(over={"C": [0.16, 0.9], "A": [0, 2]}, cycles=False).tables["curves"]
    hopf = curves[curves["kind"] == "hopf"]
    c, m = hopf["C"], 0.02
    assert np.allclose(hopf["A"], c**2 * (2 * c * (1 + m) - 3 * c**2 - m) / (c**2 - m), atol=1e-9)
    assert hopf["A"].min() < 1e-6 and hopf["C"].min() < 0.1601
    away = abs(c - (1 + m) / 4) > 1e-6
    assert ((hopf["criticality"] == "subcritical") == (c < (1 + m) / 4))[away].all()
