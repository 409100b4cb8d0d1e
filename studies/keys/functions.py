"""The keys of `[functions.NAME]`."""

import json
import math
from collections.abc import Mapping
from typing import Annotated, Any

import pydantic
from pydantic import BeforeValidator, Field, TypeAdapter

from function_spaces.admissible.specification import checked_variables
from function_spaces.expressions.parser import normalise
from function_spaces.functions.domain import Domain, Interval, Variable, one_or_all
from function_spaces.support.errors import InputError, suggest
from studies.keys.data import DataSettings
from studies.keys.model import Names, Range, function_source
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


_RANGE = TypeAdapter(Range)


def _domain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {normalise(str(name)): _domain(ends) for name, ends in value.items()}
    try:
        return _RANGE.validate_python(value)
    except pydantic.ValidationError as error:
        raise ValueError(error.errors()[0]["ctx"]["error"]) from None


class FunctionSettings(Table):
    """`base` and each of `forms` is a formula, `{ form = NAME, … }`, `{ table = FILE }`, a
    Function or a Python function. With `data`, `forms` may list named forms to fit."""

    # A `Problem` fills these in where they are left out.
    variable: Name = ""
    variables: Names | None = None
    domain: Annotated[Any, BeforeValidator(_domain)] = EVERYWHERE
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
    def names(self) -> tuple[str, ...]:
        """The name of each variable."""
        return tuple(self.variables or [self.variable])

    @property
    def intervals(self) -> tuple[Interval, ...]:
        """The domain of each variable. The key is a table for several, and may omit some."""
        if isinstance(self.domain, Mapping):
            return tuple(self.domain.get(name, EVERYWHERE) for name in self.names)
        return (self.domain,) * len(self.names)

    @property
    def signature(self) -> tuple[Variable, Domain]:
        """The variable and the domain, as a `Function` or a `Family` takes them."""
        return one_or_all(self.names), one_or_all(self.intervals)

    def as_key(self, domain: Domain) -> Any:
        """Return the value of the key `domain` that stands for a function's domain."""
        return dict(zip(self.names, domain, strict=True)) if self.variables else domain

    def settled(self, place: str) -> "FunctionSettings":
        """Return the keys with `variables` only if there are several, or raise an InputError."""
        if self.variables is not None and self.variable:
            raise InputError(place, "it has both variable and variables", "Keep one of them")
        is_table = isinstance(self.domain, Mapping)
        if self.variables is None and not is_table:
            return self
        named = [self.variable] if self.variable else [*self.domain] if is_table else []
        names = checked_variables(named if self.variables is None else self.variables, place)
        if self.variables is None and len(names) > 1:
            remedy = (
                f"List them in the order of its arguments, as in variables = {json.dumps(names)}"
            )
            raise InputError(place, "its domain has several variables", remedy)
        if is_table:
            for name in sorted(self.domain.keys() - set(names)):
                raise InputError(
                    f"{place}.domain", f"'{name}' is no variable", suggest(name, names)
                )
        elif len(names) > 1 and self.domain != EVERYWHERE:
            remedy = f"Write domain = {{ {', '.join(f'{name} = [low, high]' for name in names)} }}"
            raise InputError(f"{place}.domain", "it does not say whose interval it is", remedy)
        if len(names) > 1:
            return self
        changes = {"variable": names[0], "variables": None}
        domain = self.domain.get(names[0], EVERYWHERE) if is_table else self.domain
        return self.model_copy(update={**changes, "domain": domain})

    @property
    def is_open(self) -> bool:
        """Whether an end of the domain has yet to be inferred."""
        return not all(math.isfinite(end) for ends in self.intervals for end in ends)
