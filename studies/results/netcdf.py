"""The stored form of a result: one NetCDF file.

The root group holds the main table spread over the sweep, for xarray and other readers. The
groups under `tables` hold every table exactly, and are what `read` uses.
"""

import io
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import pandas as pd

from function_spaces.support.errors import InputError
from studies.results.labelled import Array, Grid

# Format 2 added `defaults` and `described` to the study, and let it leave keys out. Format 3 added
# further keys of studies. An earlier study is one that used none of this, and is read as it stands.
FORMAT = 3
# The dimension of a table. No swept parameter can have this name, since it holds a space.
_ROWS = "table row"


class ForeignFileError(InputError):
    """A file that structsens did not write."""


def netcdf_bytes(
    data: Grid, attributes: Mapping[str, str | int], tables: Mapping[str, pd.DataFrame]
) -> bytes:
    """Return the file's content; HDF5 works in memory, as it does not survive a full disk."""
    content = io.BytesIO()
    with h5netcdf.File(content, "w") as file:
        file.attrs["structsens_format"] = FORMAT
        for name, value in attributes.items():
            file.attrs[name] = _storable(value) if isinstance(value, str) else value
        dimensions = tuple(_name(name) for name in data.coordinates)
        for name, labels in zip(dimensions, data.coordinates.values(), strict=True):
            file.dimensions[name] = len(labels)
            _write_array(file, name, (name,), labels)
        for name, values in data.variables.items():
            _write_array(file, _name(name), dimensions, values)
        parent = file.create_group("tables")
        for name, table in tables.items():
            _write_table(parent.create_group(_name(name)), name, table)
    return content.getvalue()


def read(path: Path) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """Return a stored result's attributes and tables."""
    try:
        with h5netcdf.File(path, "r") as file:
            attributes = dict(file.attrs)
            _require_format(attributes.get("structsens_format"), path)
            groups = file["tables"].groups.values()
            return attributes, {str(group.attrs["table"]): _read_table(group) for group in groups}
    except InputError:
        raise
    except (OSError, KeyError, ValueError, IndexError, RuntimeError):
        cause = "it is damaged, or not a result of structsens"
        raise ForeignFileError(str(path), cause, "Run the study again") from None


def _require_format(version: Any, path: Path) -> None:
    if version is None:
        cause = "it is not a result of structsens"
        raise ForeignFileError(str(path), cause, "Name a file such as results/NAME/degree.nc")
    if int(version) > FORMAT:
        cause = f"it has format {version}, and this release reads up to {FORMAT}"
        raise InputError(str(path), cause, "Upgrade structsens")


def _name(name: str) -> str:
    return "tables_" if name == "tables" else re.sub(r"[/\x00-\x1f]|^\.?$", "_", name)


def _storable(text: str) -> str:
    return text.replace("\0", " ").encode(errors="replace").decode()


def _write_array(group: Any, name: str, dimensions: tuple[str, ...], values: Array) -> Any:
    if values.dtype == object:
        import h5py

        texts = np.array([_storable(text) for text in values.flat], object).reshape(values.shape)
        return group.create_variable(name, dimensions, h5py.string_dtype(), data=texts)
    keys = {"compression": "gzip", "compression_opts": 1} if values.size > 10_000 else {}
    stored = values.astype(np.int8) if values.dtype == bool else values
    variable = group.create_variable(name, dimensions, data=stored, **keys)
    if values.dtype == bool:
        # xarray's convention, since NetCDF has no booleans.
        variable.attrs["dtype"] = "bool"
    return variable


def _write_table(group: Any, name: str, table: pd.DataFrame) -> None:
    group.attrs["table"] = name
    group.attrs["columns"] = json.dumps([str(column) for column in table.columns])
    group.dimensions[_ROWS] = len(table)
    for position, (_, column) in enumerate(table.items()):
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiub":
            _write_array(group, f"column_{position}", (_ROWS,), column.to_numpy())
            continue
        # Text, and booleans with gaps: positions in a list of the distinct values, -1 for a gap.
        codes, distinct = pd.factorize(column)
        variable = _write_array(group, f"column_{position}", (_ROWS,), codes.astype(np.int32))
        variable.attrs["values"] = json.dumps(distinct.tolist(), default=lambda item: item.item())
        variable.attrs["pandas_type"] = str(column.dtype)


def _read_table(group: Any) -> pd.DataFrame:
    columns = {}
    for position, name in enumerate(json.loads(group.attrs["columns"])):
        variable = group[f"column_{position}"]
        values, kind = variable[...], variable.attrs.get("pandas_type")
        if kind is not None:
            values = np.array([*json.loads(variable.attrs["values"]), None], dtype=object)[values]
        elif variable.attrs.get("dtype") == "bool":
            values = values.astype(bool)
        # Text is left to pandas, whose type for it depends on its version.
        columns[name] = pd.Series(values, dtype=None if kind == "str" and len(values) else kind)
    return pd.DataFrame(columns)
