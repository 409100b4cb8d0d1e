"""Keys and values as they are written in a study file."""

from collections.abc import Mapping
from typing import Any

import tomli_w


def as_toml(keys: Mapping[str, Any]) -> str:
    """Return keys as a study file. A key that holds None is left out."""
    return tomli_w.dumps(_given(keys), multiline_strings=True, indent=2)


def _given(keys: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: _given(value) if isinstance(value, Mapping) else value
        for key, value in keys.items()
        if value is not None
    }
