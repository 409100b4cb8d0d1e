"""Keys and values as they are written in a study file."""

import json
import re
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


def table_lines(tables: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """Return some tables, each after an empty line, without the keys that hold nothing."""
    lines = []
    for name, keys in tables.items():
        given = {key: value for key, value in keys.items() if value not in ({}, None)}
        lines += ["", f"[{name}]", *(f"{toml_key(k)} = {toml_value(v)}" for k, v in given.items())]
    return lines


def toml_key(name: str) -> str:
    """Return a name as a key of a study file."""
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else toml_value(name)


def toml_value(value: Any) -> str:
    """Return a value as it is written in a study file."""
    if isinstance(value, Mapping):
        pairs = (
            f"{toml_key(key)} = {toml_value(item)}"
            for key, item in value.items()
            if item is not None
        )
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, float):
        return repr(value)
    if isinstance(value, str) and re.fullmatch(r'[^"\\\x00-\x09\x0b-\x1f\x7f]*\n', value):
        return f'"""\n{value}"""'
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
