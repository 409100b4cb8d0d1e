import io
import json

import pandas as pd
import pytest

from function_spaces.support.errors import InputError, StructsensWarning
from studies.command.commands import compare as compare_command
from studies.comparison import compare
from studies.keys.study_file import examples
from studies.study import Study

MONOD = Study.load("predator_allee_monod")
FORMS = Study.load("three_forms")


def test_each_variant_keeps_its_own_numbers_under_its_label():
    wide = MONOD.replace(parameters={"eps": 0.1})
    keys = {"sweep": {"beta": [0.9, 1.1]}, "draws": 1000}
    found = compare({"5%": MONOD, "$10% <b>": wide}, **keys)
    assert list(found.table["variant"]) == ["5%", "5%", "$10% <b>", "$10% <b>"]
    assert list(found.table["p_stable"][2:]) == list(wide.degree(**keys).table["p_stable"])
    assert list(found.table["p_stable"][:2]) == list(MONOD.degree(**keys).table["p_stable"])
    assert found.table["p_stable"].nunique() == 4
    assert found.plot().legends[0].get_title().get_text() == "smooth measure"
    assert "<b>" not in found._repr_html_()


def test_the_command_labels_files_of_one_name_by_their_folders(tmp_path):
    for name in ("monod", "ivlev"):
        text = examples()[f"predator_allee_{name}"].read_text("utf-8")
        (tmp_path / name).mkdir()
        text = text.replace("points = 81", "points = 3").replace("title", "# title")
        (tmp_path / name / "study.toml").write_text(text, "utf-8")
    compare_command(
        [str(tmp_path / n / "study.toml") for n in ("monod", "ivlev")],
        out=tmp_path / "out",
        workers=1,
    )
    table = pd.read_csv(tmp_path / "out" / "comparison.csv")
    assert list(table["variant"].unique()) == ["monod/study", "ivlev/study"]
    assert list(table.query("beta == 1")["p_stable"]) == pytest.approx([0.47, 1], abs=0.05)
    record = json.loads((tmp_path / "out" / "comparison.json").read_text())
    assert record["degree"]["ivlev/study"]["settings"]["seed"] == 0
    assert (tmp_path / "out" / "comparison.png").exists()
    assert "ivlev/study" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_a_parameter_that_only_one_variant_sweeps_is_filled_in():
    variants = [
        FORMS.replace(degree={"measure": "forms", "sweep": sweep})
        for sweep in ({"K": [0.3, 2]}, {})
    ]
    table = compare(variants, "degree").table
    assert list(table["K"]) == [0.3, 2, 1]
    assert list(table["p_stable"]) == pytest.approx([1, 1 / 3, 2 / 3])


def test_models_that_sweep_different_parameters_each_get_their_own_axis():
    allee = MONOD.replace(degree={"measure": "smooth", "sweep": {"beta": [0.9, 1.0, 1.1]}})
    forms = FORMS.replace(degree={"measure": "forms", "sweep": {"K": [0.3, 2]}})
    with pytest.warns(StructsensWarning, match="different measures"):
        figure = compare([allee, forms], "degree", draws=1000).plot()
    drawn = {
        (axes.get_xlabel(), tuple(line.get_xdata()))
        for axes in figure.axes
        for line in axes.get_lines()
    }
    assert drawn == {("β", (0.9, 1.0, 1.1)), ("K", (0.3, 2))}


@pytest.mark.parametrize(
    ("analysis", "keys"),
    [
        ("sobol", {"samples": 256}),
        (
            "sobol",
            {
                "samples": 256,
                "factors": {"f": "forms", "m": [0.05, 0.15]},
                "sweep": {"K": [0.45, 1.07]},
            },
        ),
        ("equilibria", {"sweep": {"K": [0.4, 2]}}),
    ],
)
def test_other_analyses_get_a_figure_with_every_variant(analysis, keys):
    found = compare(
        [FORMS, FORMS.replace(title="other", parameters={"m": 0.12})], analysis, workers=1, **keys
    )
    figure = found.plot()
    figure.savefig(io.BytesIO(), dpi=30)
    lines = [line for axes in figure.axes for line in axes.get_lines() if len(line.get_xdata())]
    assert len({line.get_color() for line in lines}) == 2


@pytest.mark.parametrize(
    ("studies", "keys", "words"),
    [
        ([MONOD], {}, "from 2 to"),
        ([MONOD, 3], {}, "no study"),
        ([MONOD, "interference_sobol"], {}, "no analysis in common"),
        ([FORMS, FORMS], {"seed": 1}, "which analysis"),
        ([MONOD, FORMS], {"analysis": "degre"}, "Did you mean 'degree'"),
        ([MONOD, FORMS], {"sweep": {"beta": [1]}}, "three_forms, degree.sweep"),
    ],
)
def test_bad_requests_write_nothing(tmp_path, studies, keys, words):
    with pytest.raises(InputError, match=words):
        compare(studies, out=tmp_path / "out", **keys)
    assert not (tmp_path / "out").exists()
