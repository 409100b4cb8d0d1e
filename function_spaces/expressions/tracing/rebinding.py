"""A copy of a user's function in which NumPy makes arrays that can hold symbols.

`np.zeros(3)` holds only numbers, so a function that fills one with its rates could not be called
on symbols. The user's own function and module are left as they are.
"""

import functools
import numbers
import types
from typing import Any

import numpy as np

from function_spaces.expressions.tracing.symbols import Symbol, Symbols, holds_symbols, wrapped
from function_spaces.support.digest import global_names, is_installed

_FILLED = ("zeros", "ones", "empty", "full")
_MAKERS = (*_FILLED, *(f"{name}_like" for name in _FILLED), "array", "asarray", "eye", "identity")


class _NumPy:
    """Stands for NumPy, or for one of its functions."""

    def __init__(self, original: Any) -> None:
        self._original = original

    def __getattr__(self, name: str) -> Any:
        return _Rebinding()(getattr(self._original, name))

    def __call__(self, *arguments: Any, **keys: Any) -> Any:
        function = self._original
        arguments = tuple(map(_argument, arguments))
        if function.__name__ not in _MAKERS:
            return wrapped(function(*arguments, **keys))
        if holds_symbols(arguments):
            given = [one for one in arguments if not isinstance(one, type | np.dtype | str)]
            made = function(*given, **{**keys, "dtype": object})
        else:
            made = function(*arguments, **keys)
        if made.dtype.kind not in "fO":
            return made
        made = made.astype(object)
        if function.__name__.startswith("empty"):
            made[...] = np.nan
        return wrapped(made)


def _argument(value: Any) -> Any:
    """Return a list of symbols as an array, and an array without symbols as numbers again."""
    if isinstance(value, Symbols) and not holds_symbols(value):
        return np.array(value.tolist())
    is_row = isinstance(value, list) and all(isinstance(v, Symbol | numbers.Real) for v in value)
    return wrapped(np.array(value, dtype=object)) if is_row and holds_symbols(value) else value


class _Rebinding:
    """Copies a function, and each of the user's own functions that it refers to."""

    def __init__(self) -> None:
        self._copies: dict[types.FunctionType, types.FunctionType] = {}

    def __call__(self, value: Any) -> Any:
        module = getattr(value, "__module__", None)
        is_numpy_function = callable(value) and not isinstance(value, type) and module == "numpy"
        if value is np or is_numpy_function or isinstance(value, np.ufunc):
            return _NumPy(value)
        if isinstance(value, functools.partial):
            return functools.partial(self(value.func), *value.args, **value.keywords)
        if isinstance(value, types.MethodType):
            return types.MethodType(self(value.__func__), value.__self__)
        # A function that numba has compiled keeps its Python source here.
        function = getattr(value, "py_func", value) if callable(value) else value
        if isinstance(function, types.FunctionType) and not is_installed(function.__module__ or ""):
            return self._copies.get(function) or self._copy(function)
        return value

    def _copy(self, function: types.FunctionType) -> types.FunctionType:
        space = dict(function.__globals__)
        cells = tuple(types.CellType() for _ in function.__closure__ or ())
        copy = self._copies[function] = types.FunctionType(
            function.__code__, space, function.__name__, function.__defaults__, cells
        )
        copy.__kwdefaults__ = function.__kwdefaults__
        for name in global_names(function.__code__) & space.keys():
            space[name] = self(space[name])
        for new, old in zip(cells, function.__closure__ or (), strict=True):
            if old != types.CellType():
                new.cell_contents = self(old.cell_contents)
        return copy


def for_symbols(function: Any) -> Any:
    """Return a function that does the same, and can be called on symbols."""
    if not is_installed(type(function).__module__):
        # An object of the user's own class.
        function = function.__call__
    return _Rebinding()(function)
