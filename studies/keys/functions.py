"""The keys of `[functions.NAME]`."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

import pydantic
from pydantic import BeforeValidator, Field

from studies.keys.data import DataSettings
from studies.keys.model import Range, function_source
from studies.keys.schema import Formula, Name, Number, Table, Texts

#: The domain of a function that has been given none.
EVERYWHERE = (-math.inf, math.inf)


class BandSettings(Table):
    relative: Formula | None = None
    absolute: Formula | None = None
    lower: Formula | None = None
    upper: Formula | None = None
    confidence: Formula | None = None

    @pydantic.model_validator(mode="after")
    def _one_kind(self) -> "BandSettings":
        given = sorted(self.model_dump(exclude_none=True))
        if given not in (["relative"], ["absolute"], ["lower", "upper"], ["confidence"]):
            raise ValueError(
                f"it gives {' and '.join(given) or 'nothing'}"
                "|Give relative, or absolute, or confidence, or both lower and upper"
            )
        return self


def labelled_forms(value: Any) -> Any:
    """Return a list that holds Python functions as a table by their names; others as they are."""
    if not (isinstance(value, list | tuple) and any(map(callable, value))):
        return value
    labels = [getattr(form, "__name__", str(form)) for form in value]
    if len(set(labels)) < len(labels) or "<lambda>" in labels:
        raise ValueError('its functions need names|Write forms = {"name": function, …}')
    return dict(zip(labels, value, strict=True))


def _forms(value: Any) -> Any:
    value = labelled_forms(value)
    if isinstance(value, Mapping) and value:
        return {str(label): function_source(source) for label, source in value.items()}
    if isinstance(value, list | tuple) and value and all(isinstance(name, str) for name in value):
        return list(value)
    raise ValueError('it lists no forms|Write forms = { name = "formula", … }')


def _data(value: Any) -> Any:
    return value if isinstance(value, DataSettings) else DataSettings.model_validate(value)


class FunctionSettings(Table):
    """`base` and each of `forms` is a formula, `{ form = NAME, … }`, `{ table = FILE }`, a
    Function or a Python function. With `data`, `forms` may list named forms to fit."""

    # A `Problem` fills these in where they are left out.
    variable: Name = ""
    domain: Range = EVERYWHERE
    replaces: str | None = None
    within: Texts | None = None
    base: Annotated[Any, BeforeValidator(function_source)] = None
    forms: Annotated[Any, BeforeValidator(_forms)] = None
    weights: dict[str, Annotated[Number, Field(ge=0)]] | None = None
    data: Annotated[Any, BeforeValidator(_data)] = None
    band: BandSettings | None = None
    shape: Texts = Field(default_factory=list)
    bend: Formula | None = None
    length: Annotated[Number, Field(ge=0.02, le=10)] = 0.25

    @property
    def is_open(self) -> bool:
        """Whether an end of the domain has yet to be inferred."""
        return not all(map(math.isfinite, self.domain))
