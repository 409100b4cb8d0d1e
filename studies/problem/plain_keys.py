"""A study's keys in the form in which they are stored: with equations, and no Python function."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from function_spaces.support.errors import InputError, shorten
from studies.keys.model import SOURCES, KnownSettings
from studies.keys.schema import validate

_UNSPECIFIED_KEYS = ("band", "shape", "bend", "forms", "weights", "length", "domain")


def plain_keys(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys with a Python model traced, and the known functions moved to the model."""
    keys = dict(keys)
    if callable(keys.get("model")) and not hasattr(keys["model"], "getCurrentSBML"):
        remedy = 'Write model={"function": rates, "initial": {"x": 1, …}}'
        raise InputError("model", "it is a function, with no names for its states", remedy)
    if isinstance(keys.get("functions"), Mapping):
        keys |= _with_known_moved(keys)
    if isinstance(keys.get("model"), Mapping) and keys["model"].get("function") is not None:
        keys |= _traced(keys)
    return keys


def _with_known_moved(keys: Mapping[str, Any]) -> dict[str, Any]:
    functions, known = {}, {}
    for name, table in keys["functions"].items():
        place = f"functions.{name}"
        if not isinstance(table, Mapping):
            functions[name] = table
            continue
        own = {key: value for key, value in table.items() if key != "known" and value is not None}
        if table.get("known") not in (True, False, None):
            cause = f"{shorten(repr(table['known']))} cannot stand here"
            raise InputError(f"{place}.known", cause, "Write true or false, without quotes")
        if table.get("known"):
            known[name] = _known_settings(own, place)
        elif "period" in own:
            raise InputError(place, "only a known function has a period", "Add known = true")
        else:
            functions[name] = own
    if not known:
        return {"functions": functions}
    model = keys.get("model")
    if not isinstance(model, Mapping):
        cause = "a known function is an input to a model, and there is none"
        raise InputError(f"functions.{next(iter(known))}", cause, "Add a [model] table")
    return {
        "functions": functions,
        "model": {**model, "known": {**model.get("known", {}), **known}},
    }


def _known_settings(keys: Mapping[str, Any], place: str) -> KnownSettings:
    if "data" in keys:
        remedy = 'Write base = { table = "file.csv", x = "…", y = "…" } to interpolate them'
        raise InputError(f"{place}.data", "a known function is not fitted to data", remedy)
    for key in (key for key in _UNSPECIFIED_KEYS if key in keys):
        cause = "no analysis varies a known function, so this key would have no effect"
        raise InputError(f"{place}.{key}", cause, "Remove it, or remove known = true")
    return validate(KnownSettings, keys, place)


def _traced(keys: Mapping[str, Any]) -> dict[str, Any]:
    from sensitivity.model.tracing import element_names, trace_model

    model = {key: value for key, value in keys["model"].items() if value is not None}
    function, discrete = model.pop("function"), model.pop("discrete", False)
    initial, parameters = model.get("initial"), keys.get("parameters") or {}
    if not callable(function):
        remedy = "In Python give the function itself; in a study file write equations = […]"
        raise InputError("model.function", f"{shorten(repr(function))} is no function", remedy)
    for key in (key for key in SOURCES if key in model):
        raise InputError("model", f"it has both a function and {key}", "Keep one of them")
    if not (isinstance(initial, Mapping) and initial):
        remedy = 'Write "initial": {"x": 1, "y": 2} in their order, or {"N": [1, 2]} for an array'
        raise InputError("model.initial", "a function's states need names and values", remedy)
    if not isinstance(parameters, Mapping):
        raise InputError("parameters", "they have no names", 'Write parameters={"K": 2.5, …}')
    replaced = {
        name: getattr(table, "replaces", None)
        or (isinstance(table, Mapping) and table.get("replaces"))
        for tables in (keys.get("functions"), model.get("known"))
        if isinstance(tables, Mapping)
        for name, table in tables.items()
    }
    called = [name for name, term in replaced.items() if not term]
    traced = trace_model(function, initial, parameters, called, bool(discrete))
    model |= {"equations": traced.equations, "initial": traced.initial}
    # What is said of an array of states holds for each of its elements.
    members = {name: list(element_names(name, value).flat) for name, value in initial.items()}
    if isinstance(ranges := model.get("states"), Mapping):
        shared = {one: ranges[name] for name in ranges for one in members.get(name, ())}
        model["states"] = shared | {name: ranges[name] for name in ranges if name not in members}
    if "nonnegative" in model:
        listed = np.ravel(model["nonnegative"]).tolist()
        model["nonnegative"] = [one for name in listed for one in members.get(name, [name])]
    return {"model": model, "parameters": traced.parameters}
