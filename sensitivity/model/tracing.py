"""The equations of a model that is given as a Python function."""

import dis
import inspect
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from function_spaces.expressions.parser import MAX_DEPTH, check_name
from function_spaces.expressions.tracing.formulas import (
    STAND_IN,
    arguments_of,
    flattened,
    is_number,
    on_symbols,
    require_agreement,
)
from function_spaces.expressions.tracing.symbols import Symbol, Tracing, expression_of, wrapped
from function_spaces.expressions.tree import (
    TIME,
    Expression,
    call,
    combine,
    fold,
    number,
    substitute,
    walk,
    write,
)
from function_spaces.support.errors import InputError, shorten
from sensitivity.model.resolved import MAX_STATES

_PLACE = "model.function"
_VARIADIC = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
_TIMES = ("t", "time", "_t", "t_", "_")
# The times at which the equations are compared with the function, each at another state.
_PROBE_TIMES = (0.0, 1.0, 7.0, 53.0)
# A part that is used twice gets a name of its own once it has more operations than this.
_LONGEST_REPEATED = 40
# A probe stands this far at most from the initial state, as a factor.
_PROBE_SPREAD = 2.0


class TracedModel(NamedTuple):
    """The keys of the same model with typed equations. Each element of an array has a name."""

    equations: list[str]
    initial: dict[str, Any]
    parameters: dict[str, Any]


def element_names(name: str, value: Any) -> np.ndarray:
    """Return the names of an array's elements, such as A_0_2, in its shape; or the one name."""
    names = np.empty(np.shape(value), dtype=object)
    for index in np.ndindex(names.shape):
        names[index] = "_".join(map(str, (name, *index)))
    return names


def _elements(values: Mapping[str, Any], place: str) -> dict[str, Any]:
    """Return numbers and formulas by name. A value given to one element overrides its array's."""
    found = {}
    for name, value in values.items():
        try:
            names = element_names(check_name(str(name), place), value)
        except ValueError as error:
            if isinstance(error, InputError):
                raise
            raise InputError(f"{place}.{name}", "its rows differ in length", "Correct it") from None
        for element, item in zip(names.flat, np.asarray(value, dtype=object).flat, strict=True):
            found[element] = values.get(element, item)
    return found


def trace_model(
    function: Callable[..., Any],
    initial: Mapping[str, Any],
    parameters: Mapping[str, Any],
    functions: Collection[str] = (),
    discrete: bool = False,
) -> TracedModel:
    """Return the equations of `function(t, state, **parameters)`.

    The states are in the order of `initial`. An argument named in `functions` is that unspecified
    function. With `discrete` the function returns the next state, and not its rate of change.
    """
    caller = _Caller(function, initial, parameters, functions)
    attempts, failures = [], []
    for grouped in caller.layouts:
        try:
            attempts.append(caller.traced(grouped))
        except InputError as error:
            failures.append(error)
    if not attempts:
        # The state's layout is less likely to be at fault where the function got further.
        raise max(failures, key=lambda error: not error.cause.startswith("called on symbols"))
    if len(attempts) > 1 and attempts[0].rates != attempts[1].rates and len(initial) > 1:
        cause = "it gives other rates if its state is one long array than if it is several"
        raise InputError(_PLACE, cause, f"Begin it with `{', '.join(initial)} = state`")
    rates, fixed = attempts[0]
    kept = {name: value for name, value in caller.parameters.items() if name not in fixed}
    taken = {*rates, *kept, *functions}
    return TracedModel(_lines(rates, taken, discrete), caller.initial, kept)


class _Rates(NamedTuple):
    rates: dict[str, Expression]
    #: The parameters that have become numbers in them.
    fixed: set[str]


class _Parameters:
    """The study's parameters, and the function's own defaults.

    Attributes
    ----------
    given
        The value of each, and of each entry in a dictionary of them, as the user wrote it.
    keywords
        The names that the function takes.
    elements
        The numbers and formulas, with a name for each element of an array.
    absent
        The zeros of matrices, which are links that do not exist.
    """

    def __init__(
        self,
        arguments: Sequence[inspect.Parameter],
        parameters: Mapping[str, Any],
        functions: Collection[str],
    ) -> None:
        named = {one.name: one for one in arguments if one.kind not in _VARIADIC}
        defaults = {name: one.default for name, one in named.items() if is_number(one.default)}
        bundles = [own for own in parameters.values() if isinstance(own, Mapping)]
        bundled = {name: value for own in bundles for name, value in own.items()}
        self.given = {**defaults, **bundled, **parameters}
        offered = [*self.given, *functions]
        for name, argument in named.items():
            if argument.default is argument.empty and name not in offered:
                remedy = f"Add {name} to parameters, as a number, an array or a dictionary"
                raise InputError(_PLACE, f"its argument '{name}' has no value", remedy)
        takes_all = any(one.kind is one.VAR_KEYWORD for one in arguments)
        self.keywords = [name for name in offered if takes_all or name in named]
        # Switches and the like are handed on as they are, and are no parameters of the model.
        options = {name for name in (*self.keywords, *bundled) if _is_option(self.given.get(name))}
        numeric = {name: value for name, value in self.given.items() if name not in options}
        self.elements = _elements(numeric, "parameters")
        matrices = {name: value for name, value in numeric.items() if np.ndim(value) > 1}
        links = _elements(matrices, "parameters")
        self.absent = {name for name in links.keys() - numeric.keys() if links[name] == 0}


def _require_passed(function: Callable[..., Any], others: Collection[str]) -> None:
    """Refuse a parameter that the function reads from outside, where a sweep would not reach it."""
    if inspect.isfunction(function):
        read = {op.argval for op in dis.get_instructions(function) if op.opname == "LOAD_GLOBAL"}
        for name in sorted({*read, *function.__code__.co_freevars}.intersection(others)):
            cause = f"it reads {name} from outside, and not from the study's parameters"
            raise InputError(_PLACE, cause, f"Add {name} to its arguments")


class _Caller:
    """Calls the function in the way that it expects, on symbols or on numbers."""

    def __init__(
        self,
        function: Callable[..., Any],
        initial: Mapping[str, Any],
        parameters: Mapping[str, Any],
        functions: Collection[str],
    ) -> None:
        self._function, self._functions = function, functions
        self.initial = _elements(initial, "model.initial")
        self._states = [element_names(check_name(name, ""), one) for name, one in initial.items()]
        #: Whether the state may be grouped, with the likelier answer first.
        self.layouts = {0: (False,), 1: (False, True)}.get(
            max(names.ndim for names in self._states), (True, False)
        )
        if not len(self.initial) == sum(names.size for names in self._states) <= MAX_STATES:
            remedy = f"Give up to {MAX_STATES} states, and name none like an element of an array"
            raise InputError("model.initial", "it has too many states, or one twice", remedy)
        self._leading, further = _split_arguments(function, {*parameters, *functions})
        self._parameters = _Parameters(further, parameters, functions)
        self.parameters = self._parameters.elements
        _require_passed(function, parameters.keys() - set(self._parameters.keywords))
        for name in self.initial.keys() & self.parameters.keys():
            raise InputError(f"parameters.{name}", "it also names a state", "Rename one of them")

    def _arguments(
        self, value: Callable[[str], Any], unspecified: Callable[..., Any], grouped: bool
    ) -> tuple[list[Any], dict[str, Any]]:
        """Return the arguments, given the `value` of each name and the `unspecified` functions."""

        def filled(names: np.ndarray) -> Any:
            array = np.array([value(name) for name in names.flat]).reshape(names.shape)
            return wrapped(array)[()] if names.ndim else value(names.item())

        flat = np.array(list(self.initial), dtype=object)
        state = tuple(map(filled, self._states)) if grouped else filled(flat)
        if grouped and len(state) == 1 and np.ndim(state[0]) > 1:
            state = state[0]
        parameters = self._parameters

        def keyword(name: str) -> Any:
            given = parameters.given.get(name)
            if name in self._functions:
                return partial(unspecified, name)
            if isinstance(given, Mapping):
                return {key: keyword(key) for key in given}
            return (
                given if _is_option(given) else filled(element_names(check_name(name, ""), given))
            )

        keywords = {name: keyword(name) for name in parameters.keywords}
        leading = {"time": value(TIME.name), "state": state}
        return [leading[role] for role in self._leading], keywords

    def traced(self, grouped: bool) -> _Rates:
        """Return the checked rates. A `grouped` state has an item for each key of `initial`."""
        numbers = {name: float(one) for name, one in self.parameters.items() if is_number(one)}
        trace = Tracing(numbers)

        def unspecified(name: str, *arguments: Any) -> Any:
            def one_call(*own: Any) -> Symbol:
                return Symbol(call(name, *map(expression_of, own)), trace)

            each = np.frompyfunc(one_call, len(arguments), 1)
            return wrapped(each(*(np.asarray(one, dtype=object) for one in arguments)))

        def value(name: str) -> Any:
            return 0.0 if name in self._parameters.absent else trace.symbol(name)

        found = on_symbols(
            self._function, *self._arguments(value, unspecified, grouped), trace, _PLACE
        )
        if len(found) != len(self.initial):
            cause = f"it returns {len(found)} rates for {len(self.initial)} states"
            raise InputError(_PLACE, cause, "Return one for each state, in the order of initial")
        found = substitute(found, {name: number(numbers[name]) for name in trace.fixed})
        rates = dict(zip(self.initial, found, strict=True))
        self._check(rates, grouped)
        return _Rates(rates, trace.fixed | self._parameters.absent)

    def _check(
        self,
        rates: Mapping[str, Expression],
        grouped: bool,
    ) -> None:
        """Compare the rates with the function near the start; tanh stands in for any call."""

        def stood_in(node: Expression, parts: list[Expression]) -> Expression:
            return (
                combine("tanh", combine("+", *parts))
                if node.kind == "call"
                else node.holding(parts)
            )

        closed = fold(list(rates.values()), stood_in)
        formulas = {f"the rate of {name}": one for name, one in zip(rates, closed, strict=True)}
        random = np.random.default_rng(0)
        given = {name: one if is_number(one) else STAND_IN for name, one in self.parameters.items()}
        for time in _PROBE_TIMES:
            values = {**given, TIME.name: np.float64(time)}
            for name, start in self.initial.items():
                size = start if is_number(start) and start else STAND_IN
                values[name] = np.float64(size * _PROBE_SPREAD ** random.uniform(-1, 1))
            arguments, keys = self._arguments(
                values.__getitem__, lambda _, *x: np.tanh(sum(x)), grouped
            )
            require_agreement(formulas, values, partial(self._function, *arguments, **keys), _PLACE)


def _is_option(value: Any) -> bool:
    """Return whether a value is neither a number, nor an array of numbers, nor a formula."""
    if isinstance(value, str):
        return False
    items = flattened(np.asarray(value) if hasattr(value, "__array__") else value)
    return not all(is_number(item) or isinstance(item, str) for item in items)


def _split_arguments(
    function: Callable[..., Any], known: Collection[str]
) -> tuple[Sequence[str], list[inspect.Parameter]]:
    """Return the order of time and the state, as for solve_ivp or odeint; and the rest."""
    arguments = arguments_of(function, _PLACE)
    leading = [
        one.name
        for one in arguments[:2]
        if one.name not in known and one.kind in (one.POSITIONAL_ONLY, one.POSITIONAL_OR_KEYWORD)
    ]
    if not leading or leading[0] != arguments[0].name or leading in (["t"], ["time"]):
        cause = f"its arguments are ({shorten(', '.join(one.name for one in arguments))})"
        raise InputError(_PLACE, cause, "Write def rates(t, state, …), with the parameters last")
    if len(leading) == 1:
        return ("state",), arguments[1:]
    is_odeint = leading[1] in _TIMES and leading[0] not in _TIMES
    return ("state", "time") if is_odeint else ("time", "state"), arguments[2:]


def _lines(rates: Mapping[str, Expression], taken: Collection[str], discrete: bool) -> list[str]:
    """Write the equations. A part that is long and used again, or deep, becomes a definition."""
    nodes = list(walk(rates.values()))
    uses = Counter(part for node in nodes for part in node.arguments)
    stem = "part_"
    while any(name.startswith(stem) for name in taken):
        stem += "_"
    names: dict[Expression, str] = {}
    sizes: dict[Expression, int] = {}
    depths: dict[Expression, int] = {}
    for node in nodes:
        size = 1 + sum(sizes[part] for part in node.arguments)
        # A sum that grows at its end needs no brackets, and nor does such a product.
        nested = (
            depths[part] + (position > 0 or part.kind != node.kind or node.kind not in "+*")
            for position, part in enumerate(node.arguments)
        )
        depth = max(nested, default=0)
        if (uses[node] > 1 and size > _LONGEST_REPEATED) or depth > MAX_DEPTH // 2:
            names[node], size, depth = f"{stem}{len(names) + 1}", 1, 0
        sizes[node], depths[node] = size, depth
    mark = "[t+1]" if discrete else "'"
    sides = [*((name, node) for node, name in names.items())]
    sides += [(f"{name}{mark}", rate) for name, rate in rates.items()]
    return [f"{left} = {write(node, names, taken)}" for left, node in sides]
