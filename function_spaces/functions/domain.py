"""The variables and the domain of a function, and whether an argument has left it.

One variable is a name, and its domain an interval. Several are a tuple of names, and their domain
a tuple of intervals. A point is then a row, along the last axis of an array.
"""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import InputError, checked_interval
from function_spaces.support.jit import inner

# An orbit that tends to an end of the domain can pass it by the integrator's error.
_SLACK = 1e-6

Interval: TypeAlias = tuple[float, float]
#: A name or a tuple of them; an interval or a tuple of them; an order or a tuple of them.
Variable: TypeAlias = Any
Domain: TypeAlias = Any
Derivative: TypeAlias = Any


def names_of(variable: Variable) -> tuple[str, ...]:
    """Return the names of one variable or of several."""
    return (variable,) if isinstance(variable, str) else tuple(variable)


def intervals_of(domain: Domain) -> tuple[Interval, ...]:
    """Return the interval of each variable."""
    return tuple((low, high) for low, high in np.reshape(domain, (-1, 2)).tolist())


def one_or_all(items: Sequence[Any]) -> Any:
    """Return what belongs to the only variable, or a tuple with an item for each."""
    return items[0] if len(items) == 1 else tuple(items)


@functools.cache
def derivatives_of(count: int) -> tuple[Derivative, ...]:
    """Return the derivatives up to the second: 0, 1, 2, or (0, 0), (1, 0), (0, 1), (2, 0), …."""
    orders = [one for one in itertools.product((2, 1, 0), repeat=count) if sum(one) <= 2]
    return tuple(map(one_or_all, sorted(orders, key=sum)))


def along_axis(axis: int, order: int, count: int) -> Derivative:
    """Return the derivative of some order by one of `count` variables."""
    return one_or_all([order * (k == axis) for k in range(count)])


def checked_domain(domain: Any, variables: Sequence[str], place: str) -> Domain:
    """Return finite intervals, given in the variables' order or by name, or raise an InputError."""
    if len(variables) == 1 and not isinstance(domain, Mapping):
        return checked_interval(domain, place)
    sides = domain if isinstance(domain, Mapping) else dict(zip(variables, domain, strict=False))
    if set(sides) != set(variables) or len(domain) != len(variables):
        remedy = f"Give an interval for each of {', '.join(variables)}"
        raise InputError(place, "it does not match the variables", remedy)
    return one_or_all([checked_interval(sides[name], f"{place}.{name}") for name in variables])


def spanning(*domains: Domain) -> Domain:
    """Return the least domain that holds all of some."""
    sides = zip(*map(intervals_of, domains), strict=True)
    return one_or_all([(float(np.min(side)), float(np.max(side))) for side in sides])


def domain_text(domain: Domain, digits: int = 6) -> str:
    """Return a domain as in [0, 2] or [0, 2] × [0, 5]."""
    return " × ".join(
        f"[{low:.{digits}g}, {high:.{digits}g}]" for low, high in intervals_of(domain)
    )


def grid_points(lines: Sequence[FloatArray]) -> FloatArray:
    """Return every combination of some values of each variable; the last changes fastest."""
    if len(lines) == 1:
        return lines[0]
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(lines))


def slices_along(axis: int, s: FloatArray, lines: Sequence[FloatArray]) -> FloatArray:
    """Return rows of points at which one variable takes the values `s`, and the others `lines`."""
    lines = [s if k == axis else line for k, line in enumerate(lines)]
    points = grid_points(lines).reshape(*map(len, lines), len(lines))
    return np.moveaxis(points, axis, -2).reshape(-1, len(s), len(lines))


def outside_domain(argument: Any, low: Any, high: Any) -> Any:
    """Tell whether an argument, or each of an array, is undefined or beyond its domain."""
    slack = _SLACK * (high - low)
    return (argument < low - slack) | (argument > high + slack) | (argument != argument)


#: The same for one argument, inside a kernel.
is_outside = inner(outside_domain)
