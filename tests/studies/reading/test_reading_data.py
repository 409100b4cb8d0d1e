"""Tables as people save them, and the account of their rows."""

import contextlib
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from function_spaces.support.errors import InputError, StructsensWarning
from studies.keys.data import DataSettings
from studies.keys.schema import validate
from studies.reading.decoding import MAX_BYTES
from studies.reading.records import MAX_ROWS
from studies.reading.rows import read_dataset
from studies.reading.table import read_table

X, Y = [5, 10, 20, 1280], [1.25, 2.5, 0.375, 14.0]
CLEAN = "site,prey density,eaten\nÅby,5,1.25\nÅby,10,2.5\nÅby,20,0.375\nÅby,1280,14\nLund,7,3\n"
KEYS = {"x": "prey density", "y": "eaten", "where": {"site": "Åby"}}
LINES = CLEAN.splitlines()
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "clean": CLEAN.encode(),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "spaces": CLEAN.replace("prey density", '"prey density"').replace(",", " ").encode(),
    "aligned": CLEAN.replace(",", "    ").encode(),
    "semicolons and decimal commas": EUROPEAN.encode(),
    "thousands": EUROPEAN.replace("1280", "1.280").encode(),
    "declared separator": f"sep=;\n{EUROPEAN}".encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows code page": CLEAN.encode("cp1252"),
    "Mac code page": CLEAN.encode("mac_roman"),
    "CR": CLEAN.replace("\n", "\r").encode(),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "title": f"Feeding trials, May 2024,\n\n{CLEAN}".encode(),
    "comment": f'# from "the lab\n{CLEAN}'.encode(),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n").encode(),
    "index": "\n".join(f"{k or ''},{line}" for k, line in enumerate(LINES)).encode(),
    "R's row names": "\n".join([LINES[0], *(f"{k},{LINES[k]}" for k in range(1, 6))]).encode(),
    "dots and case": CLEAN.replace("prey density,eaten", "Prey.Density, EATEN ").encode(),
    "whole lines in quotes": "\n".join(f'"{line}"' for line in LINES).encode(),
    "total": f"{CLEAN}Total,1322,21.125\n".encode(),
}


@pytest.fixture
def read(tmp_path):
    def read(content, domain=(0, 2000), **keys):
        file = content
        if not isinstance(content, pd.DataFrame):
            file = tmp_path / "trials.csv"
            file.write_bytes(content.encode() if isinstance(content, str) else content)
        data = validate(DataSettings, {"file": file, "x": "x", "y": "y", **keys}, "data")
        return read_dataset(data, domain, Path(), "data")

    return read


def values(dataset):
    return dataset.measurements.x.tolist(), dataset.measurements.y.tolist()


@pytest.mark.parametrize("saved", SAVED)
def test_a_file_as_people_save_it_reads_like_a_clean_one(read, saved):
    assert values(read(SAVED[saved], **KEYS)) == (X, Y)


def test_a_data_frame_and_a_workbook_read_like_the_file(read):
    frame, book = pd.read_csv(io.StringIO(CLEAN)), io.BytesIO()
    with pd.ExcelWriter(book) as writer:
        pd.DataFrame({"Notes": ["none"]}).to_excel(writer, sheet_name="About")
        frame.to_excel(writer, sheet_name="Trials", startrow=2, startcol=1)
    assert values(read(frame, **KEYS)) == (X, Y)
    assert values(read(frame.set_index("site"), **KEYS)) == (X, Y)
    assert values(read(book.getvalue(), **KEYS)) == (X, Y)


def test_two_likely_sheets_are_settled_by_the_key_sheet(read):
    book = io.BytesIO()
    with pd.ExcelWriter(book) as writer:
        for factor, name in enumerate(("May", "June"), 1):
            pd.DataFrame({"x": X, "y": factor * np.array(Y)}).to_excel(writer, sheet_name=name)
    with pytest.raises(InputError, match=r"May, June could each be meant.*sheet = "):
        read(book.getvalue())
    assert values(read(book.getvalue(), sheet="june"))[1] == [2 * y for y in Y]


def test_a_file_without_a_header_is_read_by_position(read):
    text = "".join(f"{x} {y}\n" for x, y in zip(X, Y, strict=True))
    assert values(read(text, x=1, y="column2")) == (X, Y)
    with pytest.raises(InputError, match=r"has no header.*column1, column2"):
        read(text)


def test_a_doubtful_comma_is_settled_by_the_key_decimal(read):
    text = "x\ty\n1\t1,250\n2\t2,500\n"
    with pytest.raises(InputError, match=r"line 2: '1,250'.*1250 or 1.25.*decimal = "):
        read(text)
    assert values(read(text, decimal=","))[1] == [1.25, 2.5]
    assert values(read(text, decimal="."))[1] == [1250, 2500]


@pytest.mark.parametrize("word", ["NA", "", "n/a", "#N/A", "NaN", "null", ".", "-", "None"])
def test_a_missing_value_leaves_its_row_out(read, word):
    dataset = read(f"x,y\n1,2\n2,{word}\n3,4\n")
    assert values(dataset) == ([1, 3], [2, 4])
    assert dataset.left_out == {3: "y is missing"}


def test_every_row_is_used_or_has_its_reason(read):
    text = "x,y,n,t,kind\n4,1,1,2,a\n5,1,0,2,a\n6,ca. 2,1,2,a\n7,2,1,0,a\n8,3,1,2,b\n99,3,1,2,a\n"
    keys = {"predators": "n", "time": "t", "where": {"kind": "a"}}
    dataset = read(text + "9,-999,1,2,a\n10,12,2,3,A\n", (0, 50), **keys)
    assert dataset.lines.tolist() == [2, 9]
    assert dataset.measurements.rates.tolist() == [0.5, 2]
    reasons = ["control", "'ca. 2'", "time is 0", "kind = a", "outside the domain", "-999"]
    assert list(dataset.left_out) == [3, 4, 5, 6, 7, 8]
    for reason, found in zip(reasons, dataset.left_out.values(), strict=True):
        assert reason in found
    assert "controls lost 1 of 5 prey" in " ".join(dataset.notes)


def test_expressions_of_columns_and_comparisons(read):
    text = "N start,N.end,vol (ml),T\n10,4,2,5\n20,12,4,15\n30,21,0,15\n40,30,5,20\n"
    keys = {"x": "n start/`vol (ml)`", "y": "(N start - N.end)/2", "where": "T > 10"}
    dataset = read(text, **keys)
    assert values(dataset) == ([5, 8], [4, 5])
    assert "division by 0" in dataset.left_out[4]


def test_unusable_standard_errors_are_replaced_or_dropped(read):
    dataset = read("x,y,se\n1,1,0.1\n2,2,0\n3,3,0.2\n4,4,NA\n5,5,0.6\n", error="se")
    assert dataset.measurements.errors.tolist() == [0.1, 0.2, 0.2, 0.6, 0.6]
    assert "is 0 in line 3" in dataset.notes[0]
    dataset = read("x,y,se\n1,1,NA\n2,2,NA\n", error="se")
    assert dataset.measurements.errors is None
    assert "every standard error is missing" in dataset.notes[0]


def test_a_slip_of_the_decimal_point_is_pointed_out(read):
    rows = [f"{x},{250 if x == 7 else x / 4}" for x in range(1, 13)]
    assert "line 8 has y = 250" in read("\n".join(["x,y", *rows])).notes[0]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("x,eaten\n1,1\n", {"y": "eatn"}, r"Did you mean 'eaten'\? The columns are: x, eaten"),
        ("x,y\n5,2\n5,6\n", {"replaced": False}, "line 3: more prey were eaten than offered, 6 of"),
        ("x,y\n5,5\n9,9\n", {"replaced": False}, "all the prey were eaten in every trial"),
        ("x,y\n5,0\n9,0\n", {}, "y is 0 in every row"),
        ("x,y,e\n5,2,-1\n", {"error": "e"}, "line 2: error is -1"),
        ("x,y,s\n5,2,a\n", {"where": {"s": "b"}}, "no row has s = 'b'. The column holds: a"),
        ("x,y,y\n5,2,3\n", {}, "fits 2 columns. Write column2 or column3"),
        ("x,y\n1,2\n3,4,5\n6,7\n", {}, "line 3: it has 3 cells"),
        ("x,y\n1,2\n", {"y": "__import__('os').getpid()"}, "data, trials.csv"),
        ("x,y\n", {}, "no rows of numbers"),
        (b"\xd0\xcf\x11\xe0", {}, "xls workbook"),
        (b"PK\x03\x04broken", {}, "not a readable xlsx"),
    ],
)
def test_bad_data_are_refused_by_their_cause(read, text, keys, message):
    with pytest.raises(InputError, match=message):
        read(text, **keys)


def test_the_limits_on_size(read):
    with pytest.raises(InputError, match="limit of 20 MB"):
        read(b"1" * (MAX_BYTES + 1))
    with pytest.raises(InputError, match="limit of 200,000 rows"):
        read("x,y\n" + "1,2\n" * (MAX_ROWS + 1))


def test_a_tabulated_function_may_have_a_row_of_units(tmp_path):
    (tmp_path / "f.csv").write_text("x;value\n[mg/l];[1/d]\n0;0\n1,5;0,25\n")
    with pytest.warns(StructsensWarning, match="line 2 is left out"):
        table = read_table(tmp_path / "f.csv", "base")
    assert table.to_numpy().tolist() == [[0, 0], [1.5, 0.25]]


def _from_bytes(folder, content, **keys):
    (folder / "fuzz").write_bytes(content)
    return read_dataset(DataSettings(file="fuzz", **keys), (-1e9, 1e9), folder, "data")


@settings(max_examples=150)
@given(
    rows=st.lists(st.tuples(st.integers(0, 10**7), st.integers(1, 10**6)), min_size=2, max_size=8),
    style=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", "|."]),
    decimals=st.sampled_from([1, 2, 4]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    end=st.sampled_from(["\n", "\r", "\r\n", "\n\n"]),
    title=st.sampled_from([[], ["Größe 2024"], ["# note"]]),
)
def test_any_saved_table_gives_its_numbers_back(
    tmp_path, rows, style, decimals, encoding, end, title
):
    cells = [(str(x), f"{y / 10**decimals:.{decimals}f}") for x, y in rows]
    lines = [style[0].join(row).replace(".", style[1]) for row in [("x", "y"), *cells]]
    found = _from_bytes(tmp_path, end.join([*title, *lines]).encode(encoding), x="x", y="y")
    assert list(zip(*values(found), strict=True)) == [(float(x), float(y)) for x, y in cells]


@settings(max_examples=400)
@given(
    content=st.sampled_from(sorted(SAVED.values())),
    edits=st.lists(
        st.tuples(
            st.integers(0, 120),
            st.integers(0, 12),
            st.binary(max_size=3) | st.text(',;\t\n"# .-e09', max_size=4).map(str.encode),
        ),
        max_size=4,
    ),
)
def test_a_damaged_file_is_read_or_refused(tmp_path, content, edits):
    for start, length, insert in edits:
        content = content[:start] + insert + content[start + length :]
    with contextlib.suppress(InputError):
        found = _from_bytes(tmp_path, content, x="prey density", y="eaten")
        assert np.isfinite(values(found)).all()
        assert not set(found.lines.tolist()) & found.left_out.keys()
