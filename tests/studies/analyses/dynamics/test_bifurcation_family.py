"""Bifurcations across a family: quantiles, criticality and Sobol indices of a position."""

import numpy as np
import pytest
from scipy.optimize import brentq

from function_spaces.support.errors import InputError
from studies import Study
from studies.problem.measures import ensemble
from tests.published_systems import ALLEE_FORMS, predator_allee

ROSENZWEIG = {
    "model": {
        "equations": ["x' = x*(1 - x/K) - f(x)*y", "y' = (f(x) - m)*y"],
        "states": {"x": [0, 4], "y": [0, 20]},
    },
    "parameters": {"K": 1, "m": 0.5, "eps": 0.03},
    "functions": {
        "f": {
            "variable": "x",
            "domain": [0, 4],
            "base": "x/(0.5 + x)",
            "band": {"relative": "eps"},
            "shape": ["f(0) = 0", "increasing", "concave"],
        }
    },
}
ONE_RANGE = {"over": {"K": [0.1, 3.9]}, "cycles": False, "measure": "smooth"}


def hopf_capacity(f, m):
    """Return the K at which the prey's nullcline peaks where f(x) = m."""
    x = brentq(lambda s: f(s) - m, 0, 4, xtol=1e-14)
    elasticity = x * f(x, 1) / m
    return x * (2 - elasticity) / (1 - elasticity)


def test_quantiles_match_the_closed_form_of_each_draw():
    study = Study(**ROSENZWEIG)
    family = study.bifurcations(**ONE_RANGE, draws=100).tables["family"].set_index("kind")
    pool = ensemble(study._problem, "smooth", 4000, 0, {}).pools["f"]
    capacities = [hopf_capacity(pool[k], 0.5) for k in range(0, 4000, 40)]
    expected = np.quantile(capacities, [0.05, 0.25, 0.5, 0.75, 0.95], method="inverted_cdf")
    found = family.loc["hopf", ["q05", "q25", "median", "q75", "q95"]].to_numpy(float)
    assert found == pytest.approx(expected, rel=1e-8)
    assert list(family["p_present"]) == [1, 1] and not family["incomplete"].any()


def test_listed_forms_give_exact_probabilities():
    keys = predator_allee()
    weights = {"monod": 1, "ivlev": 1, "tanh": 2}
    keys["functions"]["h"] |= {"forms": ALLEE_FORMS, "weights": weights}
    result = Study(**keys).bifurcations(over={"beta": [0.1, 2]}, cycles=False, measure="forms")
    family = result.tables["family"].set_index("kind")
    # Only tanh is supercritical, and only Monod has its fold below β = 2.
    assert list(family.loc["hopf", ["p_subcritical_low", "p_subcritical_high"]]) == [0.5, 0.5]
    assert family.loc["fold", "p_present"] == 0.25
    assert family.loc["fold", "median"] == pytest.approx(1.755607478)
    assert list(result.figures()) == ["bifurcations", "bifurcations_by_form", "bifurcations_family"]


def test_cycles_join_the_family_when_asked_for():
    study = Study.load("rosenzweig_rivals")
    result = study.bifurcations(measure="forms", cycles=True, regions=False)
    fold = result.tables["family"].set_index("kind").loc["fold_of_cycles"]
    assert (fold["p_present"], fold["median"]) == pytest.approx((1 / 3, 2.6444), abs=1e-4)
    assert "each form" in result.methods


def test_the_probability_of_subcriticality_settles_as_the_resolution_doubles():
    keys = predator_allee()
    shape = ["h(0) = 0", "increasing", "concave", "h'' >= -10 on [0.2, 2]"]
    keys["functions"]["h"] |= {"band": {"relative": 0.02}, "shape": shape}
    study, draws = Study(**keys), 1200
    chances = [
        study.bifurcations(
            over={"beta": [0.5, 1.5]}, cycles=False, measure="smooth", draws=draws, resolution=size
        )
        .tables["family"]
        .query("kind == 'hopf' and side == 'above' and rank == 1")["p_subcritical"]
        .item()
        for size in (80, 160)
    ]
    assert 0.2 < chances[0] < 0.9
    assert abs(chances[1] - chances[0]) < 3 * np.sqrt(2 * chances[0] * (1 - chances[0]) / draws)


def test_bands_in_two_parameters_hold_the_base_and_widen_with_the_band():
    over = {"m": [0.3, 0.6], "K": [0.1, 3.9]}
    keys = ONE_RANGE | {"over": over, "draws": 40, "slices": 2, "sweep": {"eps": [0.01, 0.04]}}
    result = Study(**ROSENZWEIG).bifurcations(**keys)
    hopf = result.tables["family"].query("kind == 'hopf'")
    base = 0.5 * (1 + hopf["m"]) / (1 - hopf["m"])
    assert len(hopf) == 10 and ((hopf["q05"] < base) & (base < hopf["q95"])).all()
    narrow, wide = (hopf["q95"] - hopf["q05"]).to_numpy().reshape(2, 5)
    assert (wide > 2 * narrow).all()
    assert len(result.figures()["bifurcations_family"].axes) == 4


def test_a_parameter_of_the_family_cannot_be_continued_across_it():
    keys = predator_allee()
    keys["functions"]["h"]["band"] = {"relative": 0.02}
    with pytest.raises(InputError, match="family of h changes with 'delta'"):
        Study(**keys).bifurcations(over={"delta": [0.05, 0.3]}, measure="smooth")


def test_sobol_indices_of_a_position():
    # The Hopf point is K = a + 2c, so the variances of a and of 2c are as 1 to 4.
    study = Study(
        model={
            "equations": ["x' = x*(1 - x/K) - x*y/(a + x)", "y' = r*(x - c)*y"],
            "states": {"x": [0, 3], "y": [0, 5]},
        },
        parameters={"K": 1, "a": 1, "c": 0.5, "r": 1},
    )
    table = study.sobol(
        outcomes=[{"bifurcation": "hopf", "parameter": "K", "range": [0.1, 6]}],
        factors={"a": [0.5, 1], "c": [0.5, 1], "r": [0.5, 2]},
        samples=128,
    ).table
    assert set(table["outcome"]) == {"hopf_K"}
    assert list(table["total"]) == pytest.approx([0.2, 0.8, 0], abs=0.03)


def test_a_fold_of_cycles_as_an_outcome():
    # Bautin's normal form about (2, 2) has its fold of cycles at a = −b²/4, whatever w is.
    growth = "(a + b*((x - 2)^2 + (y - 2)^2) - ((x - 2)^2 + (y - 2)^2)^2)"
    study = Study(
        model={
            "equations": [
                f"x' = {growth}*(x - 2) - w*(y - 2)",
                f"y' = w*(x - 2) + {growth}*(y - 2)",
            ],
            "states": {"x": [0, 4], "y": [0, 4]},
        },
        parameters={"a": 0, "b": 1, "w": 1},
    )
    outcome = {"bifurcation": "fold_of_cycles", "parameter": "a", "range": [-0.5, 0.1]}
    table = study.sobol(
        outcomes=[outcome], factors={"b": [0.8, 1.2], "w": [1, 2]}, samples=16
    ).table
    assert table["outcome_mean"][0] == pytest.approx(-(1 + 0.4**2 / 12) / 4, abs=0.005)
    assert table["total"][0] > 0.5 and abs(table["total"][1]) < 1e-6


def test_a_global_outcome_needs_two_states():
    model = {"equations": ["x' = a - b*x"], "states": {"x": [0, 4]}}
    outcome = {"bifurcation": "homoclinic", "parameter": "a", "range": [0, 1]}
    with pytest.raises(InputError, match="only for two states"):
        Study(model=model, parameters={"a": 1, "b": 1}).sobol(
            outcomes=[outcome], factors={"b": [1, 2]}
        )
