"""The keys of `[model]`."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import pydantic
from pydantic import BeforeValidator, Field

from studies.keys.schema import (
    Formula,
    Name,
    Number,
    Table,
    Texts,
    as_list,
    formula_value,
    interval,
)

#: The keys that give a model, of which a study has one.
SOURCES = ("equations", "file", "sbml", "antimony")
_ENDLESS = {"inf": math.inf, "+inf": math.inf, "-inf": -math.inf}


def _range(value: Any) -> tuple[float, float]:
    ends = as_list(value)
    if isinstance(ends, list | tuple) and len(ends) == 2:
        value = [_ENDLESS.get(end.lower(), end) if isinstance(end, str) else end for end in ends]
    return interval(value, finite=False)


#: A range either of whose ends may be infinite.
Range = Annotated[tuple[float, float], BeforeValidator(_range)]
Names = Annotated[list[Name], BeforeValidator(as_list)]


class EventSettings(Table):
    """A jump of some states; `Event` explains the keys."""

    set: Annotated[dict[Name, Formula], Field(min_length=1)]
    when: str | None = None
    at: Formula | None = None
    every: Formula | None = None
    name: str | None = None
    at_start: bool | None = None
    persistent: bool | None = None
    values_from_trigger: bool | None = None


def function_source(value: Any) -> Any:
    """Accept a formula, a named form or a table, a Function, or a Python function."""
    return value if isinstance(value, Mapping) or callable(value) else formula_value(value)


def sbml_text(value: Any) -> Any:
    """Return a libRoadRunner or Tellurium model as it now stands, and any other value as it is."""
    return value.getCurrentSBML() if hasattr(value, "getCurrentSBML") else value


def _events(value: Any) -> Any:
    return [value] if isinstance(value, Mapping) else value


Events = Annotated[list[EventSettings] | None, BeforeValidator(_events)]


class KnownSettings(Table):
    """A function with `known = true`. Its `base` is given as that of any other function."""

    variable: Name = ""
    base: Annotated[Any, BeforeValidator(function_source)] = None
    period: Annotated[Number, Field(gt=0)] | None = None
    replaces: str | None = None
    within: Texts | None = None


class ModelSettings(Table):
    """Equations, a file or the text of one, and what is laid over them.

    `known` holds the functions that were marked so under `[functions]`. They belong to the model,
    since no analysis varies them.
    """

    equations: Texts | None = None
    file: str | Path | None = None
    task: str | None = None
    sbml: Annotated[str | None, BeforeValidator(sbml_text)] = None
    antimony: str | None = None
    states: dict[Name, Range] = Field(default_factory=dict)
    initial: dict[Name, Formula] | None = None
    duration: Formula | None = None
    period: Formula | None = None
    events: Events = None
    labels: dict[Name, str] | None = None
    shown: Names | None = None
    nonnegative: Names | None = None
    known: dict[Name, KnownSettings] | None = None

    @pydantic.model_validator(mode="after")
    def _one_source(self) -> "ModelSettings":
        given = [key for key in SOURCES if getattr(self, key) is not None]
        if not given:
            raise ValueError(
                'it has no equations|Add equations = ["x\' = …"] or file = "model.xml"'
            )
        if len(given) > 1:
            raise ValueError(f"it has both {given[0]} and {given[1]}|Keep one of them")
        if self.task is not None and self.file is None:
            raise ValueError(
                "task names a task of a SED-ML file or an archive|Give file, or remove it"
            )
        return self
