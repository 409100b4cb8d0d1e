"""From a Python function to formulas, which are then checked against it."""

import inspect
import linecache
import math
import numbers
import re
import traceback
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from function_spaces.expressions.tracing.rebinding import for_symbols
from function_spaces.expressions.tracing.symbols import Tracing, UntraceableError, expression_of
from function_spaces.expressions.tree import Expression, evaluate_all, fold, walk, write
from function_spaces.support.digest import is_installed
from function_spaces.support.errors import InputError, shorten

# Of the size of the terms. Sums in another order differ by far less.
_AGREEMENT = 1e-9
#: In that comparison, the value of a parameter that has none yet.
STAND_IN = 0.73
# The arguments at which a function of one variable is compared with its formula.
_PROBES = (0.037, 0.41, 0.93, 2.7, 31.0)
_IN_NUMPY = {"pow": "np.power", "fsum": "np.sum", "lgamma": "scipy.special.gammaln"}
_IN_NUMPY |= {name: f"scipy.special.{name}" for name in ("erf", "erfc", "gamma")}


def on_symbols(
    function: Callable[..., Any],
    arguments: Sequence[Any],
    keys: Mapping[str, Any],
    trace: Tracing,
    place: str,
) -> list[Expression]:
    """Return the formula of each number that a function returns."""
    try:
        with np.errstate(all="ignore"):
            returned = for_symbols(function)(*arguments, **keys)
    except Exception as error:
        raise _failure(error, trace.refusal, place) from error
    try:
        return [expression_of(value) for value in flattened(returned)]
    except TypeError:
        cause = f"it returns {shorten(repr(returned))}"
        raise InputError(
            place, cause, "Return real numbers, or a list or an array of them"
        ) from None


def flattened(value: Any) -> list[Any]:
    """Return the elements of lists and arrays within one another, in order."""
    if isinstance(value, np.ndarray):
        value = value.ravel().tolist()
    if isinstance(value, list | tuple):
        return [element for item in value for element in flattened(item)]
    return [value]


def _failure(
    error: Exception, refusal: UntraceableError | None, place: str, given: str = "symbols"
) -> InputError:
    """Return what went wrong, at the last line of the user's own code."""
    own = [
        (frame.f_code.co_name, line, frame.f_code.co_filename)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if not is_installed(frame.f_globals.get("__name__", ""))
    ]
    code = ""
    if own:
        name, line, file = own[-1]
        code = linecache.getline(file, line).strip()
        place = f"{place}, line {line} in {name}"
    cause, remedy = (
        refusal.args
        if refusal
        else (
            f"called on {given}, it fails with {type(error).__name__}: {shorten(str(error), 120)}",
            "Check that it runs on numbers, and that it uses only arithmetic, loops and NumPy. "
            "Give an interpolated table as a function with known = true",
        )
    )
    if refusal and "plain number" in cause and (used := re.search(r"\bmath\.(\w+)\(", code)):
        spelt = _IN_NUMPY.get(used[1], "np." + re.sub("^a(?=sin|cos|tan)", "arc", used[1]))
        remedy = f"Write {spelt} for math.{used[1]}, and likewise for the others"
    return InputError(place, cause + f" in `{shorten(code)}`" * bool(code), remedy)


def require_agreement(
    formulas: Mapping[str, Expression],
    values: Mapping[str, float],
    on_numbers: Callable[[], Any],
    place: str,
) -> None:
    """Raise an InputError unless a function gives on numbers what its formulas do."""
    nodes = list(walk(formulas.values()))
    found = dict(zip(nodes, map(float, evaluate_all(nodes, values)), strict=True))

    def size(node: Expression, parts: list[float]) -> float:
        """Return what a value would be if nothing in it cancelled."""
        if node.kind in ("+", "*"):
            return sum(parts) if node.kind == "+" else math.prod(parts)
        return abs(found[node])

    try:
        with np.errstate(all="ignore"):
            expected = np.array(flattened(on_numbers()), dtype=float)
    except Exception as error:
        # Where NumPy gives NaN, Python's own arithmetic raises an error or turns complex.
        if not np.isfinite(list(found.values())).all():
            return
        raise _failure(error, None, place, "numbers") from error
    sizes = fold(list(formulas.values()), size)
    for (name, formula), wanted, scale in zip(formulas.items(), expected, sizes, strict=True):
        got = found[formula]
        if not np.isclose(got, wanted, rtol=_AGREEMENT, atol=0, equal_nan=True) and not (
            abs(got - wanted) <= _AGREEMENT * scale
        ):
            raise InputError(
                place,
                f"on numbers it gives {name} = {wanted:.10g}, where the formula that it gave on "
                f"symbols comes to {got:.10g}",
                "Make it depend on its arguments alone: no random numbers, no memory of earlier "
                "calls, and no test of their types",
            )


def arguments_of(function: Callable[..., Any], place: str) -> list[inspect.Parameter]:
    """Return a function's arguments."""
    if isinstance(function, np.ufunc):
        return [inspect.Parameter("x", inspect.Parameter.POSITIONAL_ONLY)]
    try:
        return list(inspect.signature(getattr(function, "py_func", function)).parameters.values())
    except (TypeError, ValueError):
        cause = f"{shorten(repr(function))} is no function whose arguments can be seen"
        raise InputError(place, cause, "Give one that was written with def or lambda") from None


def formula_text(
    function: Callable[..., Any],
    variable: str | Sequence[str],
    parameters: Mapping[str, Any],
    place: str,
    fitted: bool = False,
) -> tuple[str, dict[str, float]]:
    """Return the formula of a function of its variables, and the defaults of its coefficients.

    Its further arguments are the `parameters` of those names. If it is to be `fitted`, the others
    are coefficients; otherwise they keep their defaults.
    """
    variables = [variable] if isinstance(variable, str) else variable
    further = arguments_of(function, place)[len(variables) :]
    named = [one for one in further if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)]
    defaults = {one.name: one.default for one in named if is_number(one.default)}
    names = [
        one.name
        for one in named
        if one.name in parameters or one.default is one.empty or (fitted and one.name in defaults)
    ]
    for twice in (name for name in variables if name in names):
        cause = f"{twice} names both its variable and another of its arguments"
        raise InputError(place, cause, "Rename one of them")
    # Nothing may be fixed, since the study goes on varying its parameters.
    trace = Tracing({})
    symbols = {name: trace.symbol(name) for name in names}
    formulas = on_symbols(function, [*map(trace.symbol, variables)], symbols, trace, place)
    if len(formulas) != 1:
        raise InputError(place, f"it returns {len(formulas)} numbers", "Return one")
    given = {**defaults, **{name: one for name, one in parameters.items() if is_number(one)}}
    values = {name: np.float64(given.get(name, STAND_IN)) for name in names}
    for shift in range(len(_PROBES)):
        probe = dict(zip(variables, np.roll(np.array(_PROBES, float), -shift), strict=False))
        call, label = (
            partial(function, *probe.values(), **values),
            ", ".join(map(str, probe.values())),
        )
        require_agreement({f"f({label})": formulas[0]}, {**values, **probe}, call, place)
    starts = {name: defaults[name] for name in names if name in defaults.keys() - parameters.keys()}
    return write(formulas[0], taken={*variables, *names, *parameters}), starts


def is_number(value: Any) -> bool:
    """Return whether a value is a real number, and no truth value."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
