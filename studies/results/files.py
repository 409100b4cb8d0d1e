"""The files that tables and texts become. A spreadsheet can open the tables safely."""

import csv
import io
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

_ROWS_AT_ONCE = 20_000
# Where the list separator is a semicolon or a tab, a cell also starts after one of those.
_FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")


def table_files(name: str, tables: Mapping[str, pd.DataFrame]) -> dict[str, bytes]:
    """Return NAME.csv for the main table and NAME_KEY.csv for each other one."""
    tables = {key: table for key, table in tables.items() if not key.startswith("_")}
    stems = file_stems([key if key == name else f"{name}_{key}" for key in tables])
    return {
        f"{stem}.csv": csv_bytes(table) for stem, table in zip(stems, tables.values(), strict=True)
    }


def text_files(texts: Mapping[str, str]) -> dict[str, bytes]:
    """Return texts as files, under names that are safe on any system."""
    names = [name.rpartition(".") for name in texts]
    found: dict[str, bytes] = {}
    for suffix in dict.fromkeys(suffix for _, _, suffix in names):
        own = [stem for stem, _, other in names if other == suffix]
        for stem, safe in zip(own, file_stems(own), strict=True):
            found[f"{safe}.{suffix}"] = texts[f"{stem}.{suffix}"].encode(errors="replace")
    return found


def file_stems(names: list[str]) -> list[str]:
    """Return names, which may hold users' labels, as distinct file names on any system."""
    stems: list[str] = []
    for name in names:
        stem = re.sub(r"[^\w.=+-]+", "_", name).strip(".")[:80]
        while stem.lower() in map(str.lower, stems):
            stem += "_"
        stems.append(stem)
    return stems


def csv_bytes(table: pd.DataFrame) -> bytes:
    """Return a table as UTF-8: booleans are true and false, and a missing value is empty."""
    file = io.TextIOWrapper(io.BytesIO(), encoding="utf-8", errors="replace", newline="")
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(cell(str(name)) for name in table.columns)
    for start in range(0, len(table), _ROWS_AT_ONCE):
        rows = table.iloc[start : start + _ROWS_AT_ONCE]
        writer.writerows(zip(*(_cells(column) for _, column in rows.items()), strict=True))
    return file.detach().getvalue()


def _cells(column: pd.Series) -> list[str]:
    """Return a column's cells, writing each distinct value once."""
    if column.dtype == object:
        # Among mixed values, True would count as the same as 1.
        return list(map(cell, column.tolist()))
    codes, distinct = pd.factorize(column)
    return np.array([*map(cell, distinct.tolist()), ""], dtype=object)[codes].tolist()


def cell(value: Any) -> str:
    """Return one value; text that would be run as a formula gets a leading apostrophe."""
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(float(value) + 0.0)
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if value is None or value is pd.NA:
        return ""
    if isinstance(value, int | np.number):
        return str(value)
    return _FORMULA_START.sub(r"\1'", re.sub("\r\n?", "\n", str(value)).replace("\0", " "))
