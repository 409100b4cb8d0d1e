"""Programs written for a release keep working, and what it stored opens whole.

Everything in stored/format_1 was written for, or by, commit caf8eb6, and everything in
stored/format_2 by commit 14f03ec. None of it may ever be rewritten.
"""

import json
import shutil

import pandas as pd
import pytest

from studies import Result, Study
from tests.stored.format_1 import program
from tests.support import ROOT
from tests.watched_runs import command, files_in

STORED = ROOT / "tests" / "stored" / "format_1"
RELEASED = sorted((STORED / "released").glob("*.nc"))
FORMAT_2 = STORED.with_name("format_2")
FOLDERS = [STORED / "every_analysis", STORED / "fit", *sorted(FORMAT_2.iterdir())]

pytestmark = pytest.mark.filterwarnings("ignore::function_spaces.StructsensWarning")


@pytest.fixture(scope="module")
def computed(tmp_path_factory):
    return program.run(tmp_path_factory.mktemp("program"))


def test_the_program_computes_the_released_numbers(computed):
    released = json.loads((STORED / "released" / "numbers.json").read_text())
    assert computed[1].keys() == released.keys()
    for key, values in released.items():
        assert computed[1][key] == pytest.approx(values, rel=1e-6, abs=1e-9), key


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: path.stem)
def test_each_analysis_gives_the_released_table(computed, path):
    old, new = Result.load(path), computed[0][path.stem]
    for key, table in old.tables.items():
        assert set(table.columns) <= set(new.tables[key].columns), key
    old, new = old.table, new.table[old.table.columns]
    if path.stem == "degree":
        # Along a parameter of the family, smooth draws are now coupled: another sample of the same.
        drawn = old["measure"] == "smooth"
        apart = (new["p_stable"] - old["p_stable"]).abs() - new["error"] - old["error"]
        assert drawn.any() and (apart[drawn] <= 0).all()
        old, new = old[~drawn], new[~drawn]
    pd.testing.assert_frame_equal(new, old, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_stored_results_get_their_words_figures_and_report(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / folder.name)
    assert command("report", copy).exit_code == 0
    page = files_in(copy)["report.html"].decode()
    for path in copy.glob("*.nc"):
        assert f'<section id="{path.stem}">' in page
        result = Result.load(path)
        assert result.summary and result.methods and len(result.table)


def test_stored_results_hold_what_was_computed():
    # For f = x/(1 + x), the Hopf point is at K = (1 + m)/(1 − m).
    diagram = Result.load(STORED / "every_analysis", "bifurcations")
    hopf = diagram.table[diagram.table["kind"] == "hopf"]
    assert list(hopf["K"]) == pytest.approx([1.45 / 0.55, 3])
    degree = Result.load(STORED / "every_analysis", "degree")
    assert degree.axes == ("K", "eps") and degree.settings["draws"] == 200
    assert degree.study["parameters"] == {"K": 3, "m": 0.5, "eps": 0.03}


def test_a_study_of_format_2_gives_the_released_ranges():
    old = Result.load(FORMAT_2 / "later_analyses", "range").table
    new = Study.load(STORED.parent / "later_analyses.toml").range(workers=1, progress=False).table
    assert set(old.columns) <= set(new.columns)
    for column in ("least", "greatest"):
        assert ((new[column] - old[column]).abs() <= new["error"] + old["error"]).all()
