"""A result's study written out as a study file, with every default filled in."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from studies.keys.sweep import Axis
from studies.report.assumptions import fullest
from studies.report.finding import Finding
from studies.results.stored_study import ADDED_KEYS
from studies.results.toml import as_toml

_AXIS = TypeAdapter(Axis)


def study_text(results: Sequence[Finding]) -> str:
    """Return TOML that repeats some results of one study."""
    study = fullest(result.study for result in results)
    return toml_text(study, {result.name: result.settings for result in results})


def toml_text(study: Mapping[str, Any], analyses: Mapping[str, Mapping[str, Any]]) -> str:
    """Return a stored study and the settings of its analyses as a study file."""
    tables = {name: keys for name, keys in study.items() if keys and name not in ADDED_KEYS}
    for name, settings in analyses.items():
        sweep = {key: _axis(values) for key, values in settings.get("sweep", {}).items()}
        own = {key: value for key, value in settings.items() if not key.startswith("_")}
        tables[name] = {
            key: value for key, value in (own | {"sweep": sweep}).items() if value != {}
        }
    return as_toml(tables)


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
