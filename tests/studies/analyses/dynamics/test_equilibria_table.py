"""The `[equilibria]` table."""

import numpy as np
import pytest

from function_spaces.support.errors import StructsensWarning
from sensitivity.equilibria.finder import EquilibriumSearch
from sensitivity.model.model import Model
from studies import Study
from tests.published_systems import gause, habitat, square_root
from tests.support import ROOT


def table_of(equations, box, **parameters):
    states = dict.fromkeys((equation.split("'")[0] for equation in equations), box)
    study = Study(model={"equations": equations, "states": states}, parameters=parameters)
    return study.equilibria().table


def test_boundary_equilibria_are_exact():
    table = Study(**habitat()).equilibria().table
    assert list(table["kind"]) == ["stable node", "saddle", "unstable focus", "saddle"]
    boundary = table[~table["interior"]]
    assert list(boundary["y"]) == [0, 0, 0]
    assert list(boundary["x"]) == pytest.approx([0, 0.2, 1], abs=1e-14)


@pytest.mark.parametrize(
    ("keys", "kind"), [(gause(), "degenerate"), (square_root(), "non-differentiable")]
)
def test_an_origin_that_eigenvalues_cannot_judge(keys, kind):
    origin = Study(**keys).equilibria().table.iloc[0]
    assert (origin["x"], origin["y"], origin["kind"]) == (0, 0, kind)
    assert origin[["stable"]].isna().all() and origin["status"] == "undefined"


@pytest.mark.parametrize(
    ("equation", "kind"),
    [
        ("x' = x^2 - 0.6*x + 0.09", "degenerate"),
        ("x' = -(x - 0.3)^3", "degenerate"),
        ("x' = -(x^3 - 0.9*x^2 + 0.27*x - 0.027)", "degenerate"),
        ("x' = 0.3 - x - 0.5*abs(x - 0.3)", "non-differentiable"),
        ("x' = 1e-9*(0.3 - x)", "stable node"),
    ],
)
def test_single_root(equation, kind):
    table = table_of([equation], [0, 1])
    assert list(table["kind"]) == [kind]
    assert table["x"][0] == pytest.approx(0.3, abs=1e-4)


def test_every_combination_of_five_competitors():
    total = " + ".join(f"n{k}" for k in range(5))
    table = table_of([f"n{k}' = n{k}*(1 - 0.5*n{k} - 0.5*({total}))" for k in range(5)], [0, 2])
    densities = table[[f"n{k}" for k in range(5)]].to_numpy()
    present = (densities > 0).sum(axis=1, keepdims=True)
    assert len(table) == 32
    assert np.allclose(densities, (densities > 0) * 2 / (1 + present))
    assert list(table["stable"]) == list(table["interior"]) == list(present.ravel() == 5)


def test_many_equilibria():
    table = table_of(["x' = sin(x)", "y' = cos(y)"], [-10, 10])
    assert len(table) == 7 * 6
    assert table["stable"].sum() == 4 * 3


@pytest.mark.parametrize("current", [26, 29, 32, 35])
def test_the_saddle_between_two_other_equilibria_is_found_from_few_starts(current):
    equations = [
        "V' = I - 2*(V + 60) - 8*w*(V + 84) - 2*(1 + tanh((V + 1.2)/18))*(V - 120)",
        "w' = ((1 + tanh((V - 12)/17.4))/2 - w)*cosh((V - 12)/34.8)",
    ]
    system = Model(equations, {"V": (-80, 60), "w": (0, 1)}).bind({})
    p = system.vector({"I": current})
    # Morris and Lecar's model has three equilibria for I from −9.9 to 39.9.
    assert len(EquilibriumSearch(system, p, starts=12)(p)) == 3


def test_a_line_of_equilibria_is_named():
    with pytest.warns(StructsensWarning, match="not isolated"):
        table = table_of(["S' = -S*I", "I' = S*I - 0.3*I"], [0, 1])
    assert set(table["status"]) == {"not_isolated"} and not table["I"].any()


def test_no_equilibrium_is_a_row_with_a_status():
    study = Study(model={"equations": ["x' = a - x"], "states": {"x": [0, 1]}}, parameters={"a": 0})
    result = study.equilibria(sweep={"a": [0.5, 2]})
    assert list(result.table["status"]) == ["ok", "no_equilibrium"]
    assert "stable node (1)" in result.summary[0]
    assert len(result.plot().axes) == 2


def test_an_argument_outside_its_domain_is_reported():
    study = Study(
        model={"equations": ["x' = 3 - f(x)"], "states": {"x": [0, 5]}},
        functions={"f": {"variable": "s", "domain": [0, 2], "base": "s"}},
    )
    with pytest.warns(StructsensWarning, match="outside its domain"):
        assert list(study.equilibria().table["status"]) == ["outside_domain"]


def test_a_state_named_like_a_column_gets_one_of_its_own():
    row = table_of(["kind' = 1 - kind"], [0, 2]).iloc[0]
    assert (row["kind_"], row["kind"]) == (pytest.approx(1), "stable node")


@pytest.mark.filterwarnings("ignore:Attractors were found by simulation")
def test_faces_too_many_to_list_are_visited():
    study = Study.load(ROOT / "tests" / "faults" / "fourteen_species.toml")
    assert study.regimes(workers=1).table["regime"].tolist() == ["stable coexistence"]


def test_the_survivors_among_many_species_are_found_on_their_own_face():
    # Every third species cannot grow, and the others do not meet.
    growth = [-1 if k % 3 == 0 else 1 + k / 10 for k in range(15)]
    table = table_of([f"n{k}' = n{k}*({r} - n{k})" for k, r in enumerate(growth)], [0, 3])
    stable = table.loc[table["stable"], [f"n{k}" for k in range(15)]]
    np.testing.assert_allclose(stable, [np.maximum(growth, 0)], atol=1e-12)
