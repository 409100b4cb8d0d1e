"""Objects that act as numbers and arrays, and record what is done to them."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from function_spaces.expressions.operations import COMPARISONS, LOGIC
from function_spaces.expressions.tracing.numpy_rules import RULES
from function_spaces.expressions.tree import Expression, combine, number, symbol

_BRANCH = (
    "it branches on a value that changes",
    "Write np.where(x > 0, a, b) for `if`, np.maximum(a, b) and np.minimum(a, b) for `max` and "
    "`min`, and (x > 0) & (y > 0), | and ~ for `and`, `or` and `not`",
)
_WHOLE = (
    "it takes a whole number or an index from a value that changes",
    "Write np.floor(x) to round down, and np.interp(x, xs, values) to read a table",
)
_FLOAT = (
    "it turns a state or a parameter into a plain number",
    "Use NumPy's functions, such as np.exp(x) for math.exp(x), and no float(x). Make an array "
    "that is to be filled with np.zeros_like(state)",
)


class UntraceableError(TypeError):
    """What a function did has no formula. The arguments are the cause and the remedy."""


class Tracing:
    """One call on symbols.

    Attributes
    ----------
    values
        The parameters that have a value, on which the function may count and branch.
    fixed
        Those on which it did. The formula holds only at their values.
    refusal
        The last thing that could not be traced, since NumPy may replace that error by its own.
    """

    def __init__(self, values: Mapping[str, float]) -> None:
        self.values = values
        self.fixed: set[str] = set()
        self.refusal: UntraceableError | None = None

    def symbol(self, name: str) -> Symbol:
        return Symbol(symbol(name), self)

    def refuse(self, cause: str, remedy: str) -> UntraceableError:
        self.refusal = UntraceableError(cause, remedy)
        return self.refusal

    def value(self, node: Expression, complaint: tuple[str, str]) -> float:
        """Return the value of an expression in parameters alone, and fix those."""
        if not node.names <= self.values.keys() or any(n.kind == "call" for n in node.walk()):
            raise self.refuse(*complaint)
        self.fixed |= node.names
        return float(node.evaluate(self.values))


class Symbol(NDArrayOperatorsMixin):
    """An expression that Python and NumPy take for a number."""

    shape, ndim, size = (), 0, 1

    def __init__(self, node: Expression, trace: Tracing) -> None:
        self.node, self.trace = node, trace

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keys: Any) -> Any:
        if isinstance(keys.get("out", [None])[0], Symbol):
            # As for a number, x += 1 leaves the other names of x as they were.
            del keys["out"]
        return _apply(ufunc, method, inputs, keys)

    def __array_function__(self, function: Any, kinds: Any, arguments: Any, keys: Any) -> Any:
        return _as_array(self).__array_function__(function, kinds, _as_array(arguments), keys)

    def __getattr__(self, name: str) -> Any:
        # On a plain array of objects, np.exp looks for a method exp of each element.
        if name not in RULES:
            raise AttributeError(f"a number has no attribute '{name}'")
        return partial(_elementary, name, None, self)

    def __bool__(self) -> bool:
        return bool(self.trace.value(self.node, _BRANCH))

    def __int__(self) -> int:
        return int(self.trace.value(self.node, _WHOLE))

    __index__ = __int__

    def __float__(self) -> float:
        raise self.trace.refuse(*_FLOAT)

    def __repr__(self) -> str:
        return str(self.node)


class Symbols(np.ndarray):
    """An array that may hold symbols among its numbers."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keys: Any) -> Any:
        return _apply(ufunc, method, inputs, keys)

    def __array_function__(self, function: Any, kinds: Any, arguments: Any, keys: Any) -> Any:
        if function in _CHOICES:
            return wrapped(_CHOICES[function](*arguments, **keys))
        return wrapped(super().__array_function__(function, (Symbols,), arguments, keys))

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(_index(key))

    def __setitem__(self, key: Any, value: Any) -> None:
        super().__setitem__(_index(key), value)

    def astype(self, dtype: Any, *_: Any, **__: Any) -> Any:  # type: ignore[override]
        if np.dtype(dtype).kind in "fO":
            return self.copy()
        if all(map(_is_truth, self.flat)):
            return self.copy() if holds_symbols(self) else _plain(self).astype(dtype)
        return _plain(self).astype(dtype)


def wrapped(value: Any) -> Any:
    """Return an array of objects as `Symbols`, or as its element if it has no axes."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.view(Symbols) if value.ndim else value.item()
    return value


def holds_symbols(value: Any) -> bool:
    """Return whether a value is a symbol, or a list or an array with one in it."""
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(isinstance(item, Symbol) for item in value.flat)
    if isinstance(value, list | tuple):
        return any(map(holds_symbols, value))
    return isinstance(value, Symbol)


def expression_of(value: Any) -> Expression:
    """Return the formula of a symbol or a number."""
    if isinstance(value, Symbol):
        return value.node
    if not isinstance(value, numbers.Real | np.bool_):
        raise TypeError(f"{value!r} is not a real number")
    return number(float(value))


def _plain(value: Any) -> Any:
    """Return an array on which NumPy does its own work, element by element."""
    is_ours = isinstance(value, Symbol | Symbols | list | tuple)
    return np.asarray(value, dtype=object) if is_ours else value


def _as_array(value: Any) -> Any:
    """Return a symbol, or each in a list, as `Symbols` with no axes."""
    if isinstance(value, list | tuple):
        return type(value)(map(_as_array, value))
    return _plain(value).view(Symbols) if isinstance(value, Symbol) else value


def _is_truth(value: Any) -> bool:
    if isinstance(value, Symbol):
        return value.node.kind in (*COMPARISONS, *LOGIC)
    return isinstance(value, bool | np.bool_)


def _index(key: Any) -> Any:
    """Return a mask or indices as NumPy needs them. Only parameters can decide those."""
    if isinstance(key, tuple):
        return tuple(map(_index, key))
    if not isinstance(key, Symbol | Symbols):
        return key
    array = _plain(key)
    return array.astype(bool if all(map(_is_truth, array.flat)) else int)


def _elementary(name: str, on_numbers: Callable[..., Any] | None, *values: Any) -> Any:
    trace = next((value.trace for value in values if isinstance(value, Symbol)), None)
    if trace is None:
        assert on_numbers is not None
        return on_numbers(*values)
    if name not in RULES:
        remedy = "Write it with arithmetic and functions such as np.exp, np.tanh and np.where"
        raise trace.refuse(f"it uses {name}, for which structsens has no formula", remedy)
    return Symbol(RULES[name](*map(expression_of, values)), trace)


def _apply(ufunc: np.ufunc, method: str, inputs: Any, keys: dict[str, Any]) -> Any:
    """Do what a NumPy function does, with our rule for each element."""
    out = keys.pop("out", [None])[0]
    keys = {key: value for key, value in keys.items() if key not in ("dtype", "casting")}
    if ufunc.signature is None:
        rule = partial(_elementary, ufunc.__name__, ufunc)
        # With an identity of its own, NumPy lets a function be reduced over several axes.
        ufunc = np.frompyfunc(rule, ufunc.nin, 1, identity=ufunc.identity)
    result = wrapped(getattr(ufunc, method)(*map(_plain, inputs), **keys))
    if out is None:
        return result
    out[...] = result
    return out


def _chosen(test: Any, first: Any, second: Any) -> Any:
    if not isinstance(test, Symbol):
        return first if test else second
    return Symbol(combine("if", *map(expression_of, (test, first, second))), test.trace)


def _where(test: Any, *choices: Any) -> Any:
    if not choices:
        return np.nonzero(_plain(test).astype(bool))
    return np.frompyfunc(_chosen, 3, 1)(*map(_plain, (test, *choices)))


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for test, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(test, choice, default)
    return default


def _interp(x: Any, xp: Any, fp: Any) -> Any:
    """Add up the rise over each piece, since the part of it that x has passed is a clipped line."""
    total = fp[0]
    for low, high, before, after in zip(xp, xp[1:], fp, fp[1:], strict=False):
        total = total + (after - before) / (high - low) * (np.clip(x, low, high) - low)
    return total


#: NumPy's functions that would compare the elements themselves.
_CHOICES: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.select: _select,
    np.interp: _interp,
}
