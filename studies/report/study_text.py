"""A result's study written out as a study file, with every default filled in."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from studies.keys.sweep import Axis
from studies.report.assumptions import fullest
from studies.report.finding import Finding

_AXIS = TypeAdapter(Axis)


def study_text(results: Sequence[Finding]) -> str:
    """Return TOML that repeats some results of one study."""
    study = fullest(result.study for result in results)
    return toml_text(study, {result.name: result.settings for result in results})


def toml_text(study: Mapping[str, Any], analyses: Mapping[str, Mapping[str, Any]]) -> str:
    """Return a stored study and the settings of its analyses as a study file."""
    tables = {name: study.get(name) for name in ("model", "parameters")}
    for name, function in study.get("functions", {}).items():
        tables[f"functions.{toml_key(name)}"] = function
    tables |= {name: study.get(name) for name in ("series", "quantities")}
    tables = {name: keys for name, keys in tables.items() if keys}
    for name, settings in analyses.items():
        sweep = {key: _axis(values) for key, values in settings.get("sweep", {}).items()}
        own = {key: value for key, value in settings.items() if not key.startswith("_")}
        tables[name] = {**own, "sweep": sweep}
    lines = [f"title = {toml_value(study.get('title', ''))}"]
    for name, keys in tables.items():
        given = {key: value for key, value in (keys or {}).items() if value not in ({}, None)}
        lines += [
            "",
            f"[{name}]",
            *(f"{toml_key(key)} = {toml_value(v)}" for key, v in given.items()),
        ]
    return "\n".join(lines) + "\n"


def _axis(values: list[float]) -> Any:
    """Return a long list as the range that gives exactly it, if there is one."""
    span = {"from": values[0], "to": values[-1], "points": len(values)}
    ranges = [span, {**span, "log": True}] if min(values) > 0 else [span]
    fits = (
        keys
        for keys in ranges
        if len(values) > 6 and np.array_equal(_AXIS.validate_python(keys), values)
    )
    return next(fits, values)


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
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
