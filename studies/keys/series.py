"""The keys of `[series]`."""

import datetime
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, ValidatorFunctionWrapHandler, WrapValidator

from function_spaces.support.errors import InputError, shorten, suggest
from studies.keys.data import Column, RowSettings
from studies.keys.functions import FunctionSettings
from studies.keys.schema import Formula, Interval, Name, Texts, as_list, formula_value

ERRORS = ("lognormal", "normal", "poisson", "negative_binomial")
MAX_OBSERVED = 50


def _observed(value: Any) -> Any:
    value = as_list(value)
    if isinstance(value, list | tuple) and all(isinstance(name, str) for name in value):
        value = {name: name for name in value}
    if not isinstance(value, Mapping) or not 0 < len(value) <= MAX_OBSERVED:
        raise ValueError(
            f"{shorten(repr(value))} does not pair 1 to {MAX_OBSERVED} states with columns"
            '|Write observed = { x = "prey", y = "predators" }'
        )
    return value


def _estimate(value: Any) -> Any:
    value = as_list(value)
    if isinstance(value, list | tuple) and all(isinstance(name, str) for name in value):
        return dict.fromkeys(value, ())
    if not isinstance(value, Mapping):
        raise ValueError(
            f"{shorten(repr(value))} names no parameters"
            '|Write estimate = ["r", "m"] or estimate = { r = [0.1, 2], m = [] }'
        )
    return dict(value)


def _range(value: Any, check: ValidatorFunctionWrapHandler) -> Any:
    """No range is kept as (), which a stored study writes as it reads it."""
    return () if value is None or (isinstance(value, list | tuple) and not value) else check(value)


def _start(value: Any) -> Any:
    return str(value) if isinstance(value, datetime.date) else value


def _errors(value: Any) -> Any:
    for kind in value.values() if isinstance(value, Mapping) else [value]:
        if not isinstance(kind, str) or kind not in ERRORS:
            raise ValueError(
                f"{shorten(repr(kind))} is no kind of error|{suggest(str(kind), ERRORS)}"
            )
    return dict(value) if isinstance(value, Mapping) else value


def _known(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(label): formula_value(number) for label, number in value.items()}
    return formula_value(value)


class SeriesSettings(RowSettings):
    """A table of observations over time, and what of the model is to be learnt from it.

    `observed` pairs a state or an expression with its column or, in a long table, with its label
    in the column `names`. `by` parts the rows into series. Those parameters of `estimate` that
    are `separate` have a value for each series, and so have the `known` ones.
    """

    time: Column
    observed: Annotated[dict[str, Column], BeforeValidator(_observed)]
    estimate: Annotated[
        dict[Name, Annotated[Interval, WrapValidator(_range)]], BeforeValidator(_estimate)
    ] = Field(default_factory=dict)
    errors: Annotated[Any, BeforeValidator(_errors)] = "lognormal"
    function: Name | None = None
    initial: dict[Name, Formula] = Field(default_factory=dict)
    start: Annotated[Any, BeforeValidator(_start)] = None
    by: Texts = Field(default_factory=list)
    separate: Texts = Field(default_factory=list)
    known: dict[Name, Annotated[Any, BeforeValidator(_known)]] = Field(default_factory=dict)
    names: Column | None = None
    values: Column | None = None
    dates: str | None = None
    unit: Literal["seconds", "minutes", "hours", "days", "weeks", "months", "years"] = "days"

    def learnt(self, called: Mapping[str, FunctionSettings]) -> str | None:
        """Return which of the called functions is to be learnt, or None if each has a base."""
        if self.function is not None and self.function not in called:
            cause = f"the equations call no function '{shorten(self.function)}'"
            raise InputError("series.function", cause, suggest(self.function, called))
        free = [name for name, function in called.items() if function.base is None]
        bare = [name for name in free if called[name].data is None and not _edged(called[name])]
        names = [self.function] if self.function else bare or free
        if not names:
            return None
        if names[0] not in free:
            cause = f"{names[0]} has a base, so it is not learnt from the series"
            remedy = f"Remove base from [functions.{names[0]}], or function to hold it at its base"
            raise InputError("series", cause, remedy)
        if names[1:] or set(bare) - set(names):
            rivals = " and ".join(dict.fromkeys([*names, *bare]))
            raise InputError(
                "series",
                f"only one function can be learnt from series, and {rivals} have no base",
                'Name one, as in function = "f", and give each other a base or data',
            )
        return names[0]


def _edged(function: FunctionSettings) -> bool:
    return function.band is not None and function.band.lower is not None
