"""The keys of `[model]`."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import pydantic
from pydantic import BeforeValidator, Field

from studies.keys.schema import Formula, Name, Table, Texts, as_list, interval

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


def _events(value: Any) -> Any:
    return [value] if isinstance(value, Mapping) else value


class ModelSettings(Table):
    """Equations or a file, and what is laid over them."""

    equations: Texts | None = None
    file: str | Path | None = None
    states: dict[Name, Range] = Field(default_factory=dict)
    initial: dict[Name, Formula] | None = None
    duration: Formula | None = None
    period: Formula | None = None
    events: Annotated[list[EventSettings] | None, BeforeValidator(_events)] = None
    labels: dict[Name, str] | None = None
    shown: Names | None = None
    nonnegative: Names | None = None

    @pydantic.model_validator(mode="after")
    def _one_source(self) -> "ModelSettings":
        if self.equations is None and self.file is None:
            raise ValueError(
                'it has no equations|Add equations = ["x\' = …"] or file = "model.xml"'
            )
        if self.equations is not None and self.file is not None:
            raise ValueError("it has both equations and a file|Keep one of them")
        return self
