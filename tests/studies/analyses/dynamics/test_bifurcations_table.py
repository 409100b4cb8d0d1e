"""The keys, tables and figures of `[bifurcations]`."""

import io

import numpy as np
import pytest

from function_spaces.support.errors import InputError, StructsensWarning
from sensitivity.continuation.diagram import Curve, Diagram
from sensitivity.continuation.regions import probes
from studies import Study
from tests.published_systems import fussmann_blasius, habitat, predator_allee

THREE_STATES = {
    "model": {
        "equations": ["x' = a - x", "y' = x - y", "z' = y - z"],
        "states": {"x": [0, 1], "y": [0, 1], "z": [0, 1]},
    },
    "parameters": {"a": 0.5, "unused": 1},
}


def texts(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return {text.get_text() for axes in figure.axes for text in axes.texts}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"over": {}}, "names 0 parameters"),
        ({"over": {"A": [0, 1]}}, "Did you mean 'a'"),
        ({"over": {"a": [1, 0]}}, "reversed"),
        ({"over": {"unused": [0, 1]}}, "do not depend on 'unused'"),
        ({"over": {"a": [0, 1]}, "sweep": {"a": [1, 2]}}, "also set by the sweep"),
        ({"over": {"a": [0, 1]}, "doublings": 20}, "doublings"),
        ({"over": {"a": [0, 1]}, "measure": "smooth"}, "no unspecified function"),
    ],
)
def test_bad_requests(keys, message):
    with pytest.raises(InputError, match=message):
        Study(**THREE_STATES).bifurcations(**keys)


@pytest.mark.parametrize("span", [[0, 1], [2, 3]], ids=["one branch", "no equilibrium"])
def test_a_range_without_bifurcations_keeps_its_columns(span):
    result = Study(**THREE_STATES).bifurcations(over={"a": span}, regions=False)
    assert result.table.empty
    assert list(result.table.columns[:6]) == ["kind", "a", "x", "y", "z", "criticality"]
    assert result.summary[0] == "No bifurcation was found in the range of a."
    assert "not searched for" in result.summary[1]
    assert texts(result.plot()) == set()


def test_a_parameter_may_share_the_name_of_a_detail():
    study = Study(
        model={
            "equations": ["x' = (omega - 1)*x - 2*y - x^3", "y' = 2*x"],
            "states": {"x": [-1, 1], "y": [-1, 1]},
        },
        parameters={"omega": 0},
    )
    row = study.bifurcations(over={"omega": [0, 3]}, cycles=False).table.iloc[0]
    assert (row["omega"], row["omega_"]) == pytest.approx((1, 2))


def test_an_argument_outside_its_domain_is_reported():
    keys = fussmann_blasius()
    keys["functions"]["f"]["domain"] = [0, 0.02]
    with pytest.warns(StructsensWarning, match="outside its domain"):
        table = Study(**keys).bifurcations(over={"K": [0.1, 1]}, cycles=False).table
    assert list(table["status"]) == ["outside_domain"]


def test_a_planar_diagram_holds_cycles_and_regimes():
    result = Study(**habitat()).bifurcations(over={"d1": [0.02, 0.4]})
    assert list(result.table["kind"]) == ["transcritical", "heteroclinic", "hopf", "transcritical"]
    regions = result.tables["regions"].sort_values("d1")
    assert ["cycle" in name for name in regions["regime"]] == [False, False, True, False, False]
    assert {"T", "H", "Het", "1"} <= texts(result.plot())


def test_plane_and_surface_figures_show_their_points():
    study = Study(**predator_allee())
    plane = {"delta": [0.01, 0.25], "m": [1, 3]}
    assert texts(study.bifurcations(over=plane, cycles=False).plot()) == {"BT⁺", "GH"}
    figure = study.bifurcations(over={"alpha": [6, 8], **plane}, slices=2).plot()
    entries = {text.get_text() for text in figure.legends[0].get_texts()}
    assert {"Hopf surface", "codimension-3 Bogdanov–Takens point"} <= entries


def test_a_logarithmic_axis_leaves_out_the_points_at_zero():
    study = Study(**fussmann_blasius())
    figure = study.bifurcations(over={"K": [0, 2]}, log=["K", "y"], cycles=False).plot()
    assert texts(figure) == {"T", "H"}
    assert [text.get_text() for text in figure.axes[1].texts] == ["H"]


def test_a_thin_region_gets_a_probe():
    x = np.linspace(0, 1, 30)
    curves = tuple(
        Curve("fold", np.column_stack([x, 0.2 + 0.5 * x + gap]), np.zeros((30, 1)))
        for gap in (0, 1e-4)
    )
    found = probes(Diagram({"a": (0, 1), "b": (0, 1)}, curves=curves))
    heights = [probe.parameters[1] - 0.2 - 0.5 * probe.parameters[0] for probe in found]
    assert set(np.digitize(heights, [0, 1e-4])) == {0, 1, 2}
