"""Sweeps: the grid of parameter values that an analysis runs over."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from function_spaces.support.errors import InputError
from studies.keys.schema import Count, Number, Table, as_list

MAX_POINTS = 1_000_000


class _Range(Table):
    start: Number = Field(alias="from")
    to: Number
    points: Annotated[Count, Field(ge=2, le=MAX_POINTS)]
    log: bool = False


def _axis(value: Any) -> Any:
    if isinstance(value, Mapping):
        span = _Range.model_validate(value)
        if span.log and min(span.start, span.to) <= 0:
            raise ValueError("a logarithmic sweep reaches 0 or below|Give positive ends")
        values = (np.geomspace if span.log else np.linspace)(span.start, span.to, span.points)
        # 0.30000000000000004 would not be found by someone who selects 0.3.
        tiny = 0 if span.log else 1e-14 * np.abs(values).max()
        value = [0.0 if abs(step) < tiny else float(f"{step:.13g}") for step in values]
    value = as_list(value)
    if isinstance(value, list | tuple) and (not value or len(set(map(repr, value))) < len(value)):
        raise ValueError("the list is empty or repeats a value|List each value once")
    return value


Axis = Annotated[list[Number], BeforeValidator(_axis)]


@dataclass(frozen=True)
class Point:
    """One point of a sweep.

    `parameters` holds every parameter, `forms` the chosen form of each function that has
    several, and `labels` the columns that name the point in a table.
    """

    index: int
    parameters: Mapping[str, float]
    forms: Mapping[str, str]
    labels: Mapping[str, float | str]


class Sweep:
    """The full grid of forms, named cases and swept parameters; the last axis varies fastest."""

    def __init__(
        self,
        parameters: Mapping[str, float],
        forms: Mapping[str, list[str]],
        cases: Mapping[str, Mapping[str, float]],
        swept: Mapping[str, list[float]],
        place: str,
        by_form: Mapping[str, Mapping[str, Mapping[str, float]]] | None = None,
    ) -> None:
        """`by_form` holds the parameters that were estimated with each form of a function."""
        self._by_form = by_form or {}
        self._parameters, self._forms, self._cases, self._swept = parameters, forms, cases, swept
        self._in_cases = list(dict.fromkeys(name for case in cases.values() for name in case))
        #: The parameters that differ between points.
        self.varied = tuple(dict.fromkeys([*self._in_cases, *swept]))
        self.axes: dict[str, list[Any]] = {
            **forms,
            **({"case": list(cases)} if cases else {}),
            **swept,
        }
        self.shape = tuple(len(values) for values in self.axes.values())
        if math.prod(self.shape) > MAX_POINTS:
            raise InputError(
                f"{place}.sweep",
                f"the grid has {math.prod(self.shape):,} points; the limit is {MAX_POINTS:,}",
                "Use fewer points, or split the study",
            )

    def __len__(self) -> int:
        return math.prod(self.shape)

    def __getitem__(self, index: int) -> Point:
        if not 0 <= index < len(self):
            raise IndexError(index)
        labels: dict[str, Any] = dict.fromkeys(self.axes)
        rest = index
        for name, values in reversed(self.axes.items()):
            rest, position = divmod(rest, len(values))
            labels[name] = values[position]
        case = self._cases[labels["case"]] if self._cases else {}
        parameters = dict(self._parameters)
        for name, estimates in self._by_form.items():
            parameters |= estimates[labels[name]]
        parameters |= {**case, **{name: labels[name] for name in self._swept}}
        labels.update({name: parameters[name] for name in self._in_cases})
        return Point(index, parameters, {name: labels[name] for name in self._forms}, labels)

    def order(self, slow: frozenset[str]) -> list[int]:
        """Return the points' indices so that the axes in `slow` change as seldom as can be."""
        axes = sorted(
            range(len(self.shape)), key=lambda k: list(self.axes)[k] in self._swept.keys() - slow
        )
        indices = np.arange(math.prod(self.shape)).reshape(self.shape)
        return indices.transpose(axes).ravel().tolist()
