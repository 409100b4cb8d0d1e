"""The files that tables and figures become."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from studies.results.spreadsheet import csv_bytes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DOTS_PER_INCH = 200


def table_files(name: str, tables: Mapping[str, pd.DataFrame]) -> dict[str, bytes]:
    """Return NAME.csv for the main table and NAME_KEY.csv for each other one."""
    tables = {key: table for key, table in tables.items() if not key.startswith("_")}
    stems = _stems([key if key == name else f"{name}_{key}" for key in tables])
    return {
        f"{stem}.csv": csv_bytes(table) for stem, table in zip(stems, tables.values(), strict=True)
    }


def text_files(texts: Mapping[str, str]) -> dict[str, bytes]:
    """Return texts as files, under names that are safe on any system."""
    names = [name.rpartition(".") for name in texts]
    found: dict[str, bytes] = {}
    for suffix in dict.fromkeys(suffix for _, _, suffix in names):
        own = [stem for stem, _, other in names if other == suffix]
        for stem, safe in zip(own, _stems(own), strict=True):
            found[f"{safe}.{suffix}"] = texts[f"{stem}.{suffix}"].encode(errors="replace")
    return found


def figure_files(
    figures: Mapping[str, Figure], formats: tuple[str, ...] = ("png", "pdf")
) -> dict[str, bytes]:
    """Return each figure in each format; equal figures give equal bytes."""
    from studies.drawing.style import styled

    files = {}
    with styled(), warnings.catch_warnings():
        # A title in a script that the font lacks is no reason for a warning per letter.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        for stem, figure in zip(_stems(list(figures)), figures.values(), strict=True):
            for suffix in formats:
                content = io.BytesIO()
                metadata = {"CreationDate": None} if suffix == "pdf" else None
                figure.savefig(content, format=suffix, dpi=_DOTS_PER_INCH, metadata=metadata)
                files[f"{stem}.{suffix}"] = content.getvalue()
                # Finding the layout is half of the cost, and once is enough.
                figure.set_layout_engine(None)
    return files


def _stems(names: list[str]) -> list[str]:
    """Return names, which may hold users' labels, as distinct file names on any system."""
    stems: list[str] = []
    for name in names:
        stem = re.sub(r"[^\w.=+-]+", "_", name).strip(".")[:80]
        while stem.lower() in map(str.lower, stems):
            stem += "_"
        stems.append(stem)
    return stems
