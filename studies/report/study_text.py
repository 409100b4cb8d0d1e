"""A result's study written out as a study file, with every default filled in."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from studies.keys.sweep import Axis
from studies.report.assumptions import fullest
from studies.report.finding import Finding
from studies.results.toml import table_lines, toml_key, toml_value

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
    lines = [f"title = {toml_value(study.get('title', ''))}", *table_lines(tables)]  # type: ignore[arg-type]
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
