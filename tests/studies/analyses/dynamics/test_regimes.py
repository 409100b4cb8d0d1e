"""Regimes in words, their shares across a family, and their Sobol indices."""

import pytest

from function_spaces.support.errors import StructsensWarning
from studies import Study
from tests.published_systems import fussmann_blasius, gause

SQUARE = {"x": (0, 1.25), "y": (0, 2)}


def study(equations, states=SQUARE, **parameters):
    return Study(model={"equations": equations, "states": states}, parameters=parameters)


def names(model, **sweep):
    return list(model.regimes(sweep=sweep).table["regime"])


def competition():
    return study(["x' = x*(1 - x - a*y)", "y' = y*(1 - y - b*x)"], a=0.5, b=0.5)


def test_the_eight_published_regimes():
    points = Study.load("predator_allee_portraits").cycles(portrait=False).tables["points"]
    stable, unstable, loss = (
        " inside a stable cycle",
        " inside an unstable cycle",
        ", or y dies out",
    )
    assert dict(zip(points["case"], points["regime"], strict=True)) == {
        "R1": "no coexistence: y dies out",
        "R2": f"stable coexistence{loss}",
        "R3": f"unstable coexistence{stable}{loss}",
        "R4": "unstable coexistence: y dies out",
        "R5": f"stable coexistence{unstable}{loss}",
        "R6": f"unstable coexistence{stable}{unstable}{loss}",
        "R7": f"stable coexistence{unstable}{stable}{loss}",
        "R8": f"unstable coexistence{stable}{unstable}{stable}{loss}",
    }
    assert (points["status"] == "ok").all()


def test_the_four_outcomes_of_competition():
    assert names(competition(), a=[0.5, 2], b=[0.5, 2]) == [
        "stable coexistence",
        "no coexistence: y dies out",
        "no coexistence: x dies out",
        "coexistence only at a saddle: y dies out, or x dies out",
    ]


def test_a_ratio_dependent_collapse_is_no_cycle():
    equations = ["x' = x*(1 - x) - 1.273*x*y/(x + y)", "y' = 0.8*x*y/(x + y) - 0.1972*y"]
    assert names(study(equations)) == ["unstable coexistence: all die out"]


def test_a_degenerate_origin_that_repels_is_no_extinction():
    # Near the origin x' = x² > 0, so the prey always recovers, however slowly.
    assert names(Study(**gause("linear")), C=[0.05, 0.12, 0.6]) == [
        "unstable coexistence: orbits swing to the brink of extinction",
        "unstable coexistence inside a stable cycle",
        "stable coexistence",
    ]


def test_a_fixed_harvest_can_always_end_the_predator():
    equations = ["x' = x*(1 - x) - x*y", "y' = y*(x - 0.5) - h"]
    assert names(study(equations, h=0.01), h=[0.01, 0.1]) == [
        "stable coexistence, or y dies out",
        "no coexistence: y dies out",
    ]


def test_an_attractor_outside_the_box_is_not_taken_for_extinction():
    assert names(study(["x' = x*(1 - x)", "y' = y*(3 - y)"])) == [
        "no coexistence: orbits leave the box"
    ]


def test_rival_forms_share_by_their_weights():
    forms = {
        "holling": "3.05*x/(1 + 2.68*x)",
        "ivlev": "1 - exp(-2*x)",
        "tanh": "0.99*tanh(1.48*x)",
    }
    model = Study(**fussmann_blasius()).replace(
        functions={
            "f": {"base": None, "forms": forms, "weights": {"holling": 2, "ivlev": 1, "tanh": 1}}
        }
    )
    result = model.regimes(sweep={"K": [0.3, 0.8, 2, 4]})
    points, last = result.tables["points"], result.table.query("K == 4")
    assert list(points["disagreement"]) == pytest.approx([0, 0.5, 0.375, 0.375])
    assert list(points["persistence"]) == pytest.approx([1] * 4)
    assert dict(zip(last["regime"], last["share"], strict=True)) == pytest.approx(
        {
            "unstable coexistence inside a stable cycle": 0.75,
            "stable coexistence inside an unstable cycle inside a stable cycle": 0.25,
        }
    )
    assert set(result.table["measure"]) == {"forms"} and not result.table["error"].any()
    assert result.figures()


def test_the_stable_share_is_that_of_the_eigenvalues():
    model = Study.load("predator_allee_regimes")
    keys = {"measure": "smooth", "draws": 600, "seed": 3, "sweep": {"beta": [0.98]}}
    table = model.regimes(**keys).table
    stable = table["share"][table["regime"].str.startswith("stable")].sum()
    assert 0.2 < stable < 0.8
    assert stable == pytest.approx(model.degree(**keys).table["p_stable"][0])
    assert table["disagreement"][0] == pytest.approx(1 - (table["share"] ** 2).sum())
    assert ((table["share_low"] < table["share"]) & (table["share"] < table["share_high"])).all()


def test_failed_searches_are_counted_and_widen_the_intervals():
    keys = {
        "model": {"equations": ["x' = x*(1 - x)", "y' = y*f(y)"], "states": SQUARE},
        "functions": {
            "f": {"variable": "y", "domain": [0, 2], "forms": {"a": "1 - y", "b": "0*y"}}
        },
    }
    with pytest.warns(StructsensWarning, match="undetermined"):
        result = Study(**keys).regimes()
    table = result.table.set_index("regime")
    assert table.loc["undetermined", ["share", "status"]].tolist() == [0.5, "not_converged"]
    assert table.loc["stable coexistence", ["share", "share_high"]].tolist() == [0.5, 1]
    assert result.figures()


def test_a_map_has_its_figures():
    sweep = {"h": [0, 5, 10, 15], "p": [1, 3, 5, 7]}
    with pytest.warns(StructsensWarning, match="draws"):
        result = Study.load("interference_probability_map").regimes(draws=20, sweep=sweep)
    assert result.table.groupby(["h", "p"])["share"].sum().tolist() == pytest.approx([1] * 16)
    assert list(result.figures()) == ["regimes", "regimes_shares"]


def test_sobol_indices_of_the_regime_and_of_persistence():
    factors = {"a": [0.5, 1.5], "b": [0.25, 1.25]}
    result = competition().sobol(factors=factors, outcomes=["regime", "persistence"], samples=512)
    first = result.table.set_index(["outcome", "factor"])["first"]
    # Both depend on whether a < 1 and b < 1, which have the chances 1/2 and 3/4.
    assert list(first["persistence"]) == pytest.approx([9 / 15, 3 / 15], abs=0.04)
    assert list(first["regime"]) == pytest.approx([5 / 11, 3 / 11], abs=0.04)


def test_sobol_indices_of_the_basin():
    # The basin is x > a + b, so its size is linear in both.
    model = study(["x' = x*(x - a - b)*(1 - x)", "y' = y*(1 - y)"], a=0.2, b=0.2)
    table = model.sobol(
        factors={"a": [0.1, 0.5], "b": [0.1, 0.3]}, outcomes=["basin"], samples=128
    ).table
    assert list(table["total"]) == pytest.approx([0.8, 0.2], abs=0.05)
