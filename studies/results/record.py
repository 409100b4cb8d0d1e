"""What an analysis found, as plain data: all that its words and figures may read."""

import importlib.metadata
import platform
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pydantic

_LIBRARIES = ("structsens", "numpy", "scipy", "numba", "cvxpy", "SALib", "xarray")


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """The data of a `Result`, whose docstring describes the fields."""

    name: str
    tables: Mapping[str, pd.DataFrame]
    axes: tuple[str, ...]
    settings: Mapping[str, Any]
    study: Mapping[str, Any]
    warnings: tuple[str, ...]
    versions: Mapping[str, str]
    # Deferred, because a band from data is costly and only a saved result needs it.
    _curves: Callable[[], pd.DataFrame] = pd.DataFrame

    @property
    def states(self) -> list[str]:
        """The names of the model's states."""
        return list(self.described.get("states") or self.study.get("model", {}).get("states", {}))

    @property
    def described(self) -> Mapping[str, Any]:
        """The model as it was read; empty without one, and in results of format 1."""
        return self.study.get("described", {})

    @property
    def kind(self) -> str:
        """Whether the model is a "flow", a "map" or has a "delay"."""
        return self.described.get("kind", "flow")

    @property
    def parameters(self) -> Mapping[str, float]:
        """The value of each parameter where it is not varied."""
        return self.described.get("parameters") or self.study.get("parameters", {})

    def label(self, name: str) -> str:
        """Return the name to show for a state, a parameter or a definition."""
        return self.described.get("labels", {}).get(name, name)

    @property
    def table(self) -> pd.DataFrame:
        """The main table, as in its CSV file."""
        return self.tables[self.name]


def plain(value: Any) -> Any:
    """Return settings as values that JSON can hold; Python objects are described in words."""
    if isinstance(value, pydantic.BaseModel):
        fields = type(value).model_fields
        value = {fields[name].alias or name: item for name, item in value if item is not None}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, pd.DataFrame):
        return f"a table of {len(value)} rows"
    if isinstance(value, Path):
        return value.as_posix()
    if value is None or isinstance(value, str | int | float):
        return value
    return getattr(value, "__name__", None) or repr(value)


@cache
def library_versions() -> dict[str, str]:
    """Return the versions of Python and of the libraries on which the numbers depend."""
    found = {name: importlib.metadata.version(name) for name in _LIBRARIES}
    return {"python": platform.python_version(), **found}
