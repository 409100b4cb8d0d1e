"""Bifurcations beyond the plane: further modes, many faces, and many states."""

import numpy as np
import pytest

from studies import Study
from tests.support import ROOT

LOCAL = {"cycles": False, "regions": False}


def study(equations, box, start=None, **parameters):
    names = [equation.split("'")[0] for equation in equations]
    model = {"equations": equations, "states": dict.fromkeys(names, box)}
    model |= {"initial": dict.fromkeys(names, start)} if start else {}
    return Study(model=model, parameters=parameters)


@pytest.mark.parametrize(
    ("kind", "others"),
    [
        ("fold_hopf", ["z' = b - 0.2 + z^2 - x^2 - y^2"]),
        ("double_hopf", ["z' = (b - 0.2)*z - 1.7*w - z^3", "w' = 1.7*z + (b + a - 0.3)*w"]),
    ],
)
def test_a_further_mode_on_a_hopf_curve(kind, others):
    growth = "(a - 0.1 + z - x^2 - y^2)"
    equations = [f"x' = {growth}*x - y", f"y' = x + {growth}*y", *others]
    result = study(equations, [-1, 1], a=0, b=0).bifurcations(
        over={"a": [-0.3, 0.4], "b": [-0.1, 0.5]}, slices=2, **LOCAL
    )
    (row,) = result.table[result.table["kind"] == kind].to_dict("records")
    assert [row["a"], row["b"]] == pytest.approx([0.1, 0.2], abs=1e-6)
    assert row["omega"] == pytest.approx(1.7 if kind == "double_hopf" else 1)


def test_a_long_loop_of_stages_turns_unstable_at_the_secant_bound():
    n = 44
    equations = [f"x1' = 2/(1 + x{n}^h) - k*x1 + k - 1"]
    equations += [f"x{i}' = x{i - 1} - x{i}" for i in range(2, n + 1)]
    loop = study(equations, [0, 3], 0.9, h=1.5, k=1)
    (row,) = loop.bifurcations(over={"h": [1, 3]}).table.to_dict("records")
    assert [row["h"], row["omega"]] == pytest.approx(
        [2 / np.cos(np.pi / n) ** n, np.tan(np.pi / n)]
    )
    result = loop.bifurcations(over={"h": [1, 3], "k": [0.9, 1.1]}, slices=2, step=0.05)
    assert any("local" in sentence for sentence in result.summary)
    h, k, omega = result.tables["curves"].query("kind == 'hopf'")[["h", "k", "omega"]].to_numpy().T
    assert np.ptp(k) > 0.19
    assert np.allclose((k + 1j * omega) * (1 + 1j * omega) ** (n - 1), -h / 2)


def test_a_stable_branch_is_followed_through_every_invasion():
    n = 22
    total = " + ".join(f"x{j}" for j in range(1, n + 1))
    equations = [f"x{i}' = x{i}*(K - {i} - x{i} - 0.01*({total}))" for i in range(1, n + 1)]
    result = study(equations, [0, 12], 0.1, K=3.5).bifurcations(over={"K": [0, 8.8]}, step=0.05)
    stable = result.tables["curves"].query("stable == True")
    present = (stable[[f"x{i}" for i in range(1, n + 1)]] > 0).sum(axis=1)
    # Species i invades the i − 1 before it at K = i + 0.01·i(i − 1)/2.
    i = np.arange(1, 9)
    assert np.allclose(stable.groupby(present)["K"].min()[1:], i + 0.005 * i * (i - 1), atol=1e-3)


def test_fourteen_species_coexist():
    table = Study.load(ROOT / "tests" / "faults" / "fourteen_species.toml").regimes().table
    assert list(table["regime"]) == ["stable coexistence"]
