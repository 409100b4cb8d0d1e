"""A model that was read from a file, written out as a study."""

import json
import math
import textwrap
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from function_spaces.expressions.tree import ZERO, Expression, write
from sensitivity.formats.refusals import unused_name
from sensitivity.model.description import Description, Event, KnownFunction
from sensitivity.model.equations import equation_lines
from sensitivity.model.rewriting import all_names
from studies.results.toml import as_toml

_FLAGS = {"at_start": False, "persistent": True, "values_from_trigger": False}


def study_text(description: Description, name: str) -> str:
    """Return a study file with the same model, ready to be audited."""
    notes = [f"Written out from {json.dumps(name, ensure_ascii=False)}.", *description.notes]
    keys = {"title": description.title or name, **model_keys(description), "audit": {}}
    orbits = "[orbits]" if description.duration else "# [orbits]\n# duration = 100"
    return "\n".join([*comment_lines(notes), as_toml(keys), orbits, ""])


def model_keys(description: Description) -> dict[str, Any]:
    """Return the tables `[model]` and `[parameters]`."""
    if not description.rates:
        # Typed equations need a state, which a file does not.
        name = unused_name("constant", all_names(description))
        description = replace(description, rates={name: ZERO}, initial={name: ZERO})
    taken = {*description.rates, *description.definitions, *description.parameters}
    taken.update(description.functions, description.known)

    def text(value: Expression | float) -> str | float:
        value = value.value if isinstance(value, Expression) and value.kind == "number" else value
        if isinstance(value, Expression):
            return write(value, taken=taken)
        return value if math.isfinite(value) else f"{value}()"

    times = {"duration": description.duration, "period": description.period}
    model = {
        "equations": "".join(f"{line}\n" for line in equation_lines(description)),
        **{key: text(value) for key, value in times.items() if value is not None},
        "shown": list(description.shown),
        "nonnegative": [name for name in description.rates if name in description.nonnegative],
        "events": [_event_keys(event, text) for event in description.events],
        "initial": {name: text(value) for name, value in description.initial.items()},
        "states": {name: list(ends) for name, ends in description.ranges.items()},
        "labels": {name: label for name, label in description.labels.items() if name in taken},
        "known": {name: _known_keys(one, taken) for name, one in description.known.items()},
    }
    return {
        "model": {key: value for key, value in model.items() if value not in ([], {})},
        "parameters": {name: text(value) for name, value in description.parameters.items()},
    }


def comment_lines(notes: Sequence[str]) -> list[str]:
    """Return sentences as comments."""
    return [f"# {line}" for note in notes for line in textwrap.wrap(_printable(note), 98)]


def _known_keys(known: KnownFunction, taken: Collection[str]) -> dict[str, Any]:
    """Return a known function with its table written in, so that the study needs no other file."""
    function = known.function
    keys: dict[str, Any] = {"variable": function.variable, "period": known.period}
    if function.spline is None:
        return keys | {"base": write(function.formula or ZERO, taken=taken)}
    is_cubic = not function.spline.coefficients[:, 4:].any()
    columns = ("value", "slope") if is_cubic else ("value", "slope", "curvature")
    s = function.spline.breaks
    table = {name: function(s, order).tolist() for order, name in enumerate(columns)}
    return keys | {"base": {"table": {"argument": s.tolist(), **table}}}


def _event_keys(event: Event, text: Any) -> dict[str, Any]:
    times = {"when": event.when, "at": event.at, "every": event.every}
    keys = {key: text(value) for key, value in times.items() if value is not None}
    keys |= {"when": str(keys["when"])} if "when" in keys else {}
    keys["set"] = {name: text(value) for name, value in event.assignments.items()}
    flags = {key: getattr(event, key) for key in _FLAGS}
    return keys | {key: value for key, value in flags.items() if value != _FLAGS[key]}


def _printable(text: str) -> str:
    return "".join(sign if sign.isprintable() else " " for sign in text)
