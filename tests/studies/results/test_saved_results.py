"""What is written to a folder, what is read back, and what is never touched."""

import csv
import dataclasses
import io
import json
import shutil
from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from function_spaces.support.errors import InputError, StructsensWarning
from studies import Result, Study
from studies.results.files import csv_bytes
from studies.results.folder import open_folder
from studies.results.labelled import grid
from tests.watched_runs import files_in

ODD = pd.DataFrame(
    {
        "β": [-1.5, np.nan, 0.1 + 0.2, -np.inf],
        "count": [-3, 0, 2**62, 5],
        "flag": [True, False, True, False],
        "maybe": [True, None, False, None],
        "a/b": ["=1+1", None, 'x, "y"\n', ""],
        "nothing": [None] * 4,
    }
)


@pytest.fixture(scope="module")
def result():
    study = Study(
        title="Harvest",
        model={"equations": ["x' = x*(1 - x) - c*f(x)"], "states": {"x": [0, 2]}},
        parameters={"c": 0.1},
        functions={"f": {"variable": "x", "domain": [0, 2], "forms": {"=A1": "x", "flat": "1"}}},
    )
    found = study.equilibria(sweep={"c": [0.16, 0.21, 0.3]})
    return dataclasses.replace(found, tables={**found.tables, "odd": ODD, "none": ODD.head(0)})


@pytest.fixture(scope="module")
def saved(result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    result.save(folder, pdf=True)
    return folder


def cells(table):
    return list(csv.reader(io.StringIO(csv_bytes(table).decode(), newline="")))


def test_the_files(saved):
    ends = {".csv", ".nc", ".png", ".pdf", "_odd.csv", "_none.csv"}
    assert set(files_in(saved)) == {"report.html", *(f"equilibria{end}" for end in ends)}
    assert (saved / "equilibria.png").read_bytes().startswith(b"\x89PNG")
    assert (saved / "equilibria.pdf").read_bytes().startswith(b"%PDF")


def test_the_cells_of_a_table():
    assert cells(ODD)[1:] == [
        ["-1.5", "-3", "true", "true", "'=1+1", ""],
        ["", "0", "false", "", "", ""],
        ["0.30000000000000004", str(2**62), "true", "false", 'x, "y"\n', ""],
        ["-inf", "5", "false", "", "", ""],
    ]


@pytest.mark.parametrize("text", ["=A1", "+A1", "-A1", "@A1", " =A1", "\t=A1", "\r=A1", "a;=A1"])
def test_text_is_inert_in_a_spreadsheet(text):
    for (cell,) in cells(pd.DataFrame({text: [text]})):
        assert "A1" in cell
        assert not any(part.strip().startswith(tuple("=+-@")) for part in cell.split(";"))


def test_a_loaded_result_is_the_saved_one(result, saved):
    loaded = Result.load(saved)
    for name in ("name", "axes", "settings", "study", "warnings", "versions", "summary"):
        assert getattr(loaded, name) == getattr(result, name)
    assert list(loaded.tables) == list(result.tables)
    for name, table in result.tables.items():
        pd.testing.assert_frame_equal(loaded.tables[name], table, check_exact=True)


def test_xarray_opens_the_labelled_data(result, saved):
    with xr.open_dataset(saved / "equilibria.nc") as data:
        # x(1 − x) = 0.16 at 0.2 and 0.8.
        assert sorted(data["x"].sel(f="flat", c=0.16).values) == pytest.approx([0.2, 0.8])
        assert data["status"].sel(f="flat", c=0.3, item=0) == "no_equilibrium"
        assert json.loads(data.attrs["settings"])["sweep"] == {"c": [0.16, 0.21, 0.3]}
        assert json.loads(data.attrs["versions"])["numpy"] == np.__version__
        xr.testing.assert_equal(data, result.data)


def test_a_missing_label_keeps_its_own_row():
    table = pd.DataFrame({"K": [2.0, 2, 1], "regime": ["a", None, "b"], "share": [0.7, 0.3, 1]})
    found = grid(table, ["K"], ["regime"])
    assert list(found.coordinates["regime"]) == ["a", "", "b"]
    np.testing.assert_equal(found.variables["share"], [[np.nan, np.nan, 1], [0.7, 0.3, np.nan]])


def test_files_that_cannot_be_loaded(saved, tmp_path):
    content = (saved / "equilibria.nc").read_bytes()
    (tmp_path / "cut.nc").write_bytes(content[: len(content) // 2])
    (tmp_path / "newer.nc").write_bytes(content)
    with h5netcdf.File(tmp_path / "newer.nc", "a") as file:
        file.attrs["structsens_format"] = 99
    xr.Dataset().to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    for name, words in {
        "cut.nc": "damaged",
        "newer.nc": "Upgrade",
        "other.nc": "not a result",
        "absent": "no such file",
        "": "holds no result",
    }.items():
        with pytest.raises(InputError, match=words):
            Result.load(tmp_path / name)
    with pytest.raises(InputError, match="Did you mean 'equilibria'"):
        Result.load(saved, "equilibrium")


def write(path, **files):
    with open_folder(path) as folder:
        folder.write({"owner": {f"{name}.csv": content for name, content in files.items()}})
    return folder.notices


def contents(path):
    return {file.name: file.read_bytes() for file in path.glob("*.csv")}


def test_a_foreign_file_stops_the_writing_of_all(tmp_path):
    write(tmp_path, a=b"old")
    (tmp_path / "b.csv").write_bytes(b"theirs")
    with pytest.raises(InputError, match="will not overwrite"):
        write(tmp_path, a=b"new", b=b"new")
    assert contents(tmp_path) == {"a.csv": b"old", "b.csv": b"theirs"}


def test_outdated_files_go_and_edited_ones_stay(tmp_path):
    write(tmp_path, a=b"old", b=b"old", c=b"old")
    for name in "ab":
        (tmp_path / f"{name}.csv").write_bytes(b"edited")
    assert "kept as a.kept1.csv" in write(tmp_path, a=b"new")[0]
    assert contents(tmp_path) == {"a.csv": b"new", "a.kept1.csv": b"edited", "b.csv": b"edited"}


def test_a_crash_between_two_files_leaves_both_ours(tmp_path, monkeypatch):
    def crashing(source, target, replace=Path.replace):
        if target == tmp_path / "b.csv":
            raise KeyboardInterrupt
        return replace(source, target)

    write(tmp_path, b=b"old")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", crashing)
        write(tmp_path, a=b"new", b=b"new")
    assert write(tmp_path, a=b"newer", b=b"newer") == []
    assert contents(tmp_path) == {"a.csv": b"newer", "b.csv": b"newer"}


@pytest.mark.parametrize("held", "abcd")
def test_a_file_open_in_another_program_changes_nothing(held, tmp_path, monkeypatch):
    def as_on_windows(move):
        def moving(source, target):
            if tmp_path / f"{held}.csv" in (source, target):
                raise PermissionError(13, "Access is denied", str(source))
            return move(source, target)

        return moving

    write(tmp_path, a=b"old", b=b"old", c=b"old", d=b"outdated")
    (tmp_path / "b.csv").write_bytes(b"edited")
    before, new = contents(tmp_path), dict.fromkeys("eabc", b"new")
    with monkeypatch.context() as patch, pytest.raises(PermissionError, match="Close it") as error:
        patch.setattr(Path, "replace", as_on_windows(Path.replace))
        patch.setattr(Path, "rename", as_on_windows(Path.rename))
        write(tmp_path, **new)
    assert error.value.filename == str(tmp_path / f"{held}.csv")
    assert contents(tmp_path) == before
    assert contents(tmp_path / "unsaved_1") == {f"{name}.csv": b"new" for name in new}
    assert len(write(tmp_path, **new)) == 1
    assert contents(tmp_path) == {**contents(tmp_path / "unsaved_1"), "b.kept1.csv": b"edited"}


def test_a_link_is_not_written_through(tmp_path):
    write(tmp_path / "out", a=b"old")
    (tmp_path / "theirs").write_bytes(b"theirs")
    (tmp_path / "out" / "a.csv").unlink()
    (tmp_path / "out" / "a.csv").symlink_to(tmp_path / "theirs")
    with pytest.raises(InputError):
        write(tmp_path / "out", a=b"new")
    assert (tmp_path / "theirs").read_bytes() == b"theirs"


def test_saving_again_says_that_an_edited_file_is_kept(result, saved, tmp_path):
    folder = shutil.copytree(saved, tmp_path / "copy")
    (folder / "equilibria.csv").write_text("edited")
    with pytest.warns(StructsensWarning, match="kept as equilibria.kept1.csv"):
        result.save(folder, pdf=True)
    assert files_in(folder) == {**files_in(saved), "equilibria.kept1.csv": b"edited"}


def test_a_study_does_not_change_with_the_callers_objects(result):
    keys = {**result.study, "equilibria": {"sweep": {"c": np.array([0.1, 0.2])}}}
    study = Study(**keys)
    keys["equilibria"]["sweep"]["c"][0] = study.parameters["c"] = 5
    assert study.equilibria().settings["sweep"] == {"c": [0.1, 0.2]}
    assert study.parameters == {"c": 0.1} and list(study.model.states) == ["x"]


def test_a_variant_keeps_what_it_does_not_name(result):
    study = Study(**result.study).replace(functions={"f": {}}, parameters={"d": 1})
    assert study.parameters == {"c": 0.1, "d": 1}
    assert set(study.equilibria().table["f"]) == {"=A1", "flat"}
    with pytest.raises(InputError, match="should be a table"):
        study.replace(functions={"f": "x"})


def test_notebook_display_is_escaped(result):
    study = Study(**{**result.study, "title": "<script>1</script>"})
    marked = dataclasses.replace(result, study={**result.study, "title": study.title})
    for html in (study._repr_html_(), marked._repr_html_()):
        assert "<script>" not in html and "&lt;script&gt;" in html
    assert "<mfrac>" in study._repr_html_()
    assert result.summary[0] in html and '<img src="data:image/png' in html and "<td>" in html


def test_a_swept_parameter_may_be_named_row(tmp_path):
    study = Study(model={"equations": "x' = 1 - row*x", "initial": {"x": 1}}, parameters={"row": 1})
    study.equilibria(sweep={"row": [0.4, 0.5]}, out=tmp_path, workers=1)
    with xr.open_datatree(tmp_path / "equilibria.nc") as tree:
        assert tree["row"].values.tolist() == [0.4, 0.5]
