"""A model that was read from a file, written out as a study."""

import json
import math
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from function_spaces.expressions.tree import ZERO, Expression, write
from sensitivity.formats.refusals import unused_name
from sensitivity.model.description import Description, Event
from sensitivity.model.equations import equation_lines
from sensitivity.model.rewriting import all_names
from studies.results.toml import table_lines, toml_value

_FLAGS = {"at_start": False, "persistent": True, "values_from_trigger": False}


def study_text(description: Description, name: str) -> str:
    """Return a study file with the same model, ready to be audited."""
    notes = [f"Written out from {json.dumps(name, ensure_ascii=False)}.", *description.notes]
    lines = comment_lines(notes)
    lines += [f"title = {toml_value(description.title or name)}", ""]
    lines += model_lines(description)
    orbits = "[orbits]" if description.duration else "# [orbits]\n# duration = 100"
    return "\n".join([*lines, "", "[audit]", "", orbits, ""])


def model_lines(description: Description) -> list[str]:
    """Return the tables `[model]` and `[parameters]`."""
    if not description.rates:
        # Typed equations need a state, which a file does not.
        name = unused_name("constant", all_names(description))
        description = replace(description, rates={name: ZERO}, initial={name: ZERO})
    taken = {*description.rates, *description.definitions, *description.parameters}
    taken.update(description.functions)

    def text(value: Expression | float) -> str | float:
        value = value.value if isinstance(value, Expression) and value.kind == "number" else value
        if isinstance(value, Expression):
            return write(value, taken=taken)
        return value if math.isfinite(value) else f"{value}()"

    times = {"duration": description.duration, "period": description.period}
    keys: dict[str, Any] = {key: text(value) for key, value in times.items() if value is not None}
    keys["shown"] = list(description.shown) or None
    keys["nonnegative"] = [
        name for name in description.rates if name in description.nonnegative
    ] or None
    lines = [
        "[model]",
        'equations = """',
        *equation_lines(description),
        '"""',
        *table_lines({"": keys})[2:],
    ]
    if description.events:
        events = (toml_value(_event_keys(event, text)) for event in description.events)
        lines += ["events = [", *(f"  {event}," for event in events), "]"]
    tables: dict[str, dict[str, Any]] = {
        "model.initial": {name: text(value) for name, value in description.initial.items()},
        "model.states": {name: list(ends) for name, ends in description.ranges.items()},
        "model.labels": {
            name: label for name, label in description.labels.items() if name in taken
        },
        "parameters": {name: text(value) for name, value in description.parameters.items()},
    }
    return lines + table_lines({name: table for name, table in tables.items() if table})


def comment_lines(notes: Sequence[str]) -> list[str]:
    """Return sentences as comments."""
    return [f"# {line}" for note in notes for line in textwrap.wrap(_printable(note), 98)]


def _event_keys(event: Event, text: Any) -> dict[str, Any]:
    times = {"when": event.when, "at": event.at, "every": event.every}
    keys = {key: text(value) for key, value in times.items() if value is not None}
    keys |= {"when": str(keys["when"])} if "when" in keys else {}
    keys["set"] = {name: text(value) for name, value in event.assignments.items()}
    flags = {key: getattr(event, key) for key in _FLAGS}
    return keys | {key: value for key, value in flags.items() if value != _FLAGS[key]}


def _printable(text: str) -> str:
    return "".join(sign if sign.isprintable() else " " for sign in text)
