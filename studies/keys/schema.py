"""The kinds of value that keys take, and the validation of a table."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

import numpy as np
import pydantic
from pydantic import AfterValidator, BeforeValidator, Field

from function_spaces.expressions.parser import normalise
from function_spaces.support.errors import InputError, shorten, suggest


def _plain(value: Any) -> Any:
    """Return what numpy and ranges hold as plain Python values."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return list(value) if isinstance(value, range) else value


def _number(value: Any) -> float:
    value = _plain(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"{shorten(repr(value))} is not a number|Write a number, without quotes")
    if not abs(value) < 1e308 or math.isnan(value):
        raise ValueError(f"{shorten(str(value))} is not finite|Write a finite number")
    return float(value)


def _count(value: Any) -> int:
    if not _number(value).is_integer():
        raise ValueError(f"{value} is not a whole number|Write a whole number")
    return int(value)


def formula_value(value: Any) -> str | float:
    return value if isinstance(value, str) else _number(value)


def interval(value: Any, finite: bool = True) -> tuple[float, float]:
    value = _plain(value)
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"{shorten(repr(value))} is not a range|Write [low, high]")
    endless = () if finite else (math.inf, -math.inf)
    low, high = (
        float(end) if isinstance(end, float) and end in endless else _number(end) for end in value
    )
    if low >= high:
        raise ValueError(f"[{low:g}, {high:g}] is reversed or empty|Write the smaller end first")
    return low, high


def as_list(value: Any) -> Any:
    """Read a single value as a list of one."""
    value = _plain(value)
    return [value] if isinstance(value, str | int | float) else value


# A validator's ValueError reads "cause|remedy".
Number = Annotated[float, BeforeValidator(_number)]
Count = Annotated[int, BeforeValidator(_count)]
Seed = Annotated[Count, Field(ge=0, lt=2**63)]
Formula = Annotated[str | float, BeforeValidator(formula_value)]
Interval = Annotated[tuple[float, float], BeforeValidator(lambda value: interval(value))]
Name = Annotated[str, AfterValidator(normalise)]
Texts = Annotated[list[str], BeforeValidator(as_list)]


class Table(pydantic.BaseModel):
    """A table of a study file: immutable, and with no unknown key."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, arbitrary_types_allowed=True)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _known_keys(cls, value: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in value if isinstance(value, Mapping) else ():
            if key not in known:
                raise ValueError(f"unknown key '{shorten(str(key))}'|{suggest(str(key), known)}")
        if isinstance(value, Mapping):
            # In Python, None stands for a key that is left out.
            return {key: item for key, item in value.items() if item is not None}
        return value


_Table = TypeVar("_Table", bound=pydantic.BaseModel)


def validate(table: type[_Table], value: Any, place: str) -> _Table:
    """Validate a table, turning the first complaint into an InputError."""
    try:
        return table.model_validate(value)
    except pydantic.ValidationError as failure:
        error = failure.errors()[0]
    path = [str(key) for key in error["loc"] if "[" not in str(key)]
    where = ".".join(filter(None, [place, *path])) or "the study"
    original = error.get("ctx", {}).get("error")
    if isinstance(original, InputError):
        raise original
    if error["type"] == "missing":
        raise InputError(where, "this key is missing", f"Add {path[-1]} = …")
    if isinstance(original, ValueError):
        cause, _, remedy = str(original).rpartition("|")
        raise InputError(where, cause or remedy, remedy if cause else "Correct it")
    wanted = (
        "It should be a table" if error["type"] in ("model_type", "dict_type") else error["msg"]
    )
    raise InputError(
        where,
        f"{shorten(repr(error['input']))} cannot stand here",
        wanted.replace("Input should", "It should"),
    )
