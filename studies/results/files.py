"""The files that tables and texts become."""

import re
from collections.abc import Mapping

import pandas as pd

from studies.results.spreadsheet import csv_bytes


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
