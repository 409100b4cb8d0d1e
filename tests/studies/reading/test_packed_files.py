"""R's files, compressed files, formulas that were never calculated, and impossible rows."""

import bz2
import gzip
import io
import lzma
import re
import struct
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata

from function_spaces.support.errors import InputError
from studies.keys.data import DataSettings
from studies.keys.schema import validate
from studies.reading.decoding import MAX_BYTES
from studies.reading.rows import read_dataset
from studies.reading.table import read_table

FRAME = pd.DataFrame(
    {
        "site": pd.Categorical(["Åby", "Lund", "Åby", "Åby"]),
        "x": pd.array([5, 7, 20, 40], dtype="Int32"),
        "y": [1.25, 3, np.nan, 14],
    }
)
MADE_BY_R = rdata.TESTDATA_PATH / "generated"


@pytest.fixture
def read(tmp_path):
    def read(content=None, **keys):
        if content is not None:
            (tmp_path / "trials").write_bytes(content)
        data = validate(DataSettings, {"file": "trials", "x": "x", "y": "y", **keys}, "data")
        return read_dataset(data, (0, 100), Path(tmp_path), "data")

    return read


def values(dataset):
    return dataset.measurements.x.tolist(), dataset.measurements.y.tolist()


@pytest.mark.parametrize("compression", [None, "gzip", "bzip2", "xz"])
@pytest.mark.parametrize("file_format", ["xdr", "ascii"])
def test_r_files_read_like_the_frame(read, tmp_path, compression, file_format):
    keys = {"compression": compression, "file_format": file_format}
    rdata.write_rds(tmp_path / "trials", FRAME, **keys)
    assert values(read(where={"site": "Åby"})) == ([5, 40], [1.25, 14])
    others = {"notes": "text", "weather": pd.DataFrame({"day": [1.0, 2], "rain": [0.0, 3]})}
    rdata.write_rda(tmp_path / "trials", others | {"feeding": FRAME}, **keys)
    assert read(where={"site": "Åby"}).left_out[3] == "y is missing"


def test_one_of_several_r_tables_must_be_named(read, tmp_path):
    twice = FRAME.assign(y=2 * FRAME["y"])
    rdata.write_rda(tmp_path / "trials", {"first": FRAME, "nested": {"second": twice}})
    with pytest.raises(InputError, match=r'could each be meant.*sheet = "first"'):
        read()
    assert values(read(sheet="nested$second"))[1] == [2.5, 6, 28]
    rdata.write_rda(tmp_path / "trials", {"x": np.array([1.0, 2]), "y": np.array([3.0, 4])})
    assert values(read()) == ([1, 2], [3, 4])


@pytest.mark.skipif(not MADE_BY_R.is_dir(), reason="rdata's own files are not installed")
def test_files_that_r_wrote_are_read_or_refused():
    series = read_table(MADE_BY_R / "test_ts__xdr__version_3.rda", "table")
    assert series["time"].tolist() == pytest.approx(2000 + np.arange(2, 5) / 12)
    assert series["test_ts"].tolist() == [1, 2, 3]
    matrix = read_table(MADE_BY_R / "test_named_matrix__binary__version_3.rds", "table")
    assert matrix["dim1_1"].tolist() == [2, 5]
    with pytest.raises(InputError, match="holds no data frame"):
        read_table(MADE_BY_R / "test_function__xdr__version_3.rda", "table")


def test_a_short_r_file_cannot_claim_a_vast_sequence(read, tmp_path):
    rdata.write_rds(tmp_path / "trials", pd.RangeIndex(2, 79), compression=None)
    content = (tmp_path / "trials").read_bytes()
    with pytest.raises(InputError, match="beyond the limit"):
        read(content.replace(struct.pack(">d", 77), struct.pack(">d", 2e9)))
    with pytest.raises(InputError, match="not a readable R file"):
        read(content[:-9])


@pytest.mark.parametrize("packing", [gzip, bz2, lzma])
def test_compressed_text_is_read_within_the_limit(read, packing):
    packed = packing.compress(b"x;y\r\n1;2,5\r\n3;4\r\n")
    assert values(read(packed)) == ([1, 3], [2.5, 4])
    with pytest.raises(InputError, match="cannot be unpacked"):
        read(packed[:-12])


def test_the_limit_on_size_holds_once_unpacked(read):
    with pytest.raises(InputError, match="unpacked, it is larger than the limit"):
        read(gzip.compress(b"x,y\n" + b"1,2\n" * (MAX_BYTES // 4), 1))


def workbook(cells, stored=b"<v></v>"):
    book, saved, changed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in [("x", "y"), *enumerate(cells, 1)]:
        book.active.append(row)
    book.save(saved)
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(changed, "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"<v ?/>|<v></v>", stored, old.read(name)))
    return changed.getvalue()


@pytest.mark.parametrize("stored", [b"", b"<v></v>", b"<v>0</v>"])
def test_formulas_with_no_stored_value_are_named(read, stored):
    with pytest.raises(InputError, match=r"y is a formula with no stored value\. Open the"):
        read(workbook(["=A2*2", "=A3*2"], stored))
    some = read(workbook([2, "=A3*2", 6, None], stored))
    assert values(some) == ([1, 3], [2, 6])
    assert "no stored value (open the workbook" in some.left_out[3]
    assert some.left_out[5] == "y is missing"


def test_a_stored_value_of_a_formula_is_used(read):
    assert values(read(workbook([2, "=A3*2"], b"<v>4</v>"))) == ([1, 2], [2, 4])


def test_impossible_rows_are_refused_or_listed(read):
    content = b"x,y\n5,2\n5,6\n10,-1\n10,4\n20,21\n"
    with pytest.raises(InputError, match=r'line 3.*line 6.*impossible = "leave_out"'):
        read(content, replaced=False)
    found = read(content, replaced=False, impossible="leave_out")
    assert values(found) == ([5, 10], [2, 4])
    assert list(found.left_out) == [3, 4, 6]
    assert "21 of 20" in found.left_out[6]
    assert len(found.notes) == 3
