"""A study as results keep it: its keys with defaults filled in, and its model as it was read."""

import copy
from collections.abc import Mapping
from typing import Any

from function_spaces.expressions.tree import Expression, write
from sensitivity.model.description import Event
from sensitivity.model.equations import equation_lines
from sensitivity.model.model import Model
from studies.problem.problem import Problem
from studies.results.record import plain

#: What a stored study holds beside the keys of a study file.
ADDED_KEYS = ("defaults", "described")


def stored_study(problem: Problem, searched: bool = False) -> dict[str, Any]:
    """Return the study's keys, with `defaults`, the paths of those filled in, and `described`.

    `searched` is whether equilibria were sought.
    """
    study = plain(problem.settings)
    for name, keys in problem.settings.functions.items():
        if keys.is_open:
            del study["functions"][name]["domain"]
    study["defaults"] = plain(problem.defaults)
    if problem.settings.model:
        study["described"] = plain(_described(problem, searched))
    return study


def _described(problem: Problem, searched: bool) -> dict[str, Any]:
    model, description, values = problem.model, problem.description, problem.values()
    totals = {str(total): total.value for total in model.totals}
    return {
        "kind": model.kind,
        "states": model.all_states,
        "definitions": list(description.definitions),
        "equations": equation_lines(description),
        "initial": {name: write(value) for name, value in description.initial.items()},
        "events": [_event_text(event) for event in description.events],
        "parameters": values,
        "derived": {name: write(formula) for name, formula in problem.derived.items()},
        "totals": {
            name: None if value is None or _calls(value) else float(value.evaluate(values))
            for name, value in totals.items()
        },
        "labels": description.labels,
        "notes": [*description.notes, *(_search_notes(model) if searched else ())],
    }


def _search_notes(model: Model) -> list[str]:
    from sensitivity.equilibria.local import LOCAL_NOTE, is_local

    return [LOCAL_NOTE] if is_local(model) else []


def _event_text(event: Event) -> str:
    times = {"when": event.when, "at": event.at, "every": event.every}
    cause = " ".join(f"{key} {write(value)}" for key, value in times.items() if value is not None)
    changes = (f"{name} becomes {write(value)}" for name, value in event.assignments.items())
    return f"{cause}: {', '.join(changes)}"


def _calls(expression: Expression) -> bool:
    return any(node.kind == "call" for node in expression.walk())


def as_written(study: Mapping[str, Any]) -> dict[str, Any]:
    """Return a stored study without what depends on the analysis: its defaults."""
    written = copy.deepcopy({key: study[key] for key in study if key not in ADDED_KEYS})
    for *path, last in study.get("defaults", ()):
        table = written
        for key in path:
            table = table[key]
        table.pop(last, None)
    return _without_gaps(written)


def _without_gaps(value: Any) -> Any:
    if not isinstance(value, Mapping):
        return value
    items = {key: _without_gaps(item) for key, item in value.items()}
    return {key: item for key, item in items.items() if item not in ({}, [])}
