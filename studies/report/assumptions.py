"""What was taken for granted in reading a study: in words, and filled into its study file."""

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from operator import getitem
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from function_spaces.support.errors import shorten
from studies.keys.sweep import Axis
from studies.results.record import Record
from studies.results.stored_study import ADDED_KEYS
from studies.results.toml import as_toml

_MOST_LISTED, _LONGEST_TOTAL = 8, 80


def assumption_sentences(study: Mapping[str, Any]) -> list[str]:
    """Return sentences on all that a stored study did not write itself."""
    described = study.get("described", {})
    sentences = list(described.get("notes", ()))
    totals = [
        shorten(name, _LONGEST_TOTAL) + ("" if value is None else f" = {value:.6g}")
        for name, value in described.get("totals", {}).items()
    ]
    if totals:
        sentences.append(f"The equations conserve {_listed(totals, '; ')}.")
    filled = [tuple(key) for key in study.get("defaults", ())]
    for name, keys in study.get("functions", {}).items():
        own = [key[2] for key in filled if key[:2] == ("functions", name)]
        if own:
            sentences.append(f"Defaults for {name}: {_function_defaults(keys, own)}.")
    states = [key[2] for key in filled if key[:2] == ("model", "states")]
    if states:
        ranges = [f"{name} in {_interval(study['model']['states'][name])}" for name in states]
        sentences.append(f"Inferred ranges of the states: {_listed(ranges, ', ')}.")
    return sentences


def fullest(studies: Iterable[Mapping[str, Any]]) -> Mapping[str, Any]:
    """Return the one among the stored forms of a study that has the most filled in."""
    return max(studies, key=lambda study: len(study.get("defaults", ())))


def shared_sentences(studies: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return the sentences on several stored forms of a study, without repeating a default."""
    full = fullest(studies)
    others = [study for study in studies if not _is_part(study, full)]
    notes = [note for study in studies for note in study.get("described", {}).get("notes", ())]
    words = (words for study in (full, *others) for words in assumption_sentences(study))
    return list(dict.fromkeys([*notes, *words]))


def _is_part(study: Mapping[str, Any], full: Mapping[str, Any]) -> bool:
    """Return whether another form of a study has all its defaults, with the same values."""
    return all(
        key in full["defaults"] and reduce(getitem, key, study) == reduce(getitem, key, full)
        for key in study.get("defaults", ())
    )


def _function_defaults(keys: Mapping[str, Any], filled: Sequence[str]) -> str:
    words = {
        "variable": lambda: f"variable = {keys['variable']}",
        "variables": lambda: f"variables = {', '.join(keys['variables'])}",
        "base": lambda: f"base = {keys['base']}",
        "band": lambda: f"band = ±{100 * keys['band']['relative']:g}% of the base",
        "shape": lambda: 'shape = "like base"',
        "bend": lambda: f"bend = {keys['bend']:g}",
        "domain": lambda: f"domain = {_interval(keys['domain'])} (inferred)",
    }
    return ", ".join(word() for key, word in words.items() if key in filled)


def _interval(ends: Any) -> str:
    if isinstance(ends, Mapping):
        return " and ".join(f"{name} in {_interval(own)}" for name, own in ends.items())
    return f"[{ends[0]:.6g}, {ends[1]:.6g}]"


def _listed(items: Sequence[str], between: str) -> str:
    rest = len(items) - _MOST_LISTED
    more = f", and {rest} more that the report lists" if rest > 0 else ""
    return between.join(items[:_MOST_LISTED]) + more


def study_text(results: Sequence[Record]) -> str:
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
        if len(values) > 6 and np.array_equal(TypeAdapter(Axis).validate_python(keys), values)
    )
    return next(fits, values)
