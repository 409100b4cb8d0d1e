"""A closed system: a model in which every function is given."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from function_spaces.expressions.calculus import along
from function_spaces.expressions.tree import (
    TIME,
    ZERO,
    Expression,
    add,
    combine,
    fold,
    names_in,
    subtract,
    symbol,
)
from function_spaces.functions.domain import domain_text, outside_domain
from function_spaces.functions.function import Function
from function_spaces.support.arrays import BoolArray, FloatArray
from function_spaces.support.errors import InputError, warn
from sensitivity.model.per_capita import divided_where, per_capita
from sensitivity.model.resolved import Call, ResolvedModel
from sensitivity.native.call import evaluate
from sensitivity.native.compiler import Code, Program

Part = Literal["rates", "per_capita", "arguments", "margins", "linear"]


class System:
    """A model with a formula, a spline or their sum for each unspecified function.

    Its code reads one flat vector p: the free parameters, the place of each spline, and the
    splines. Another draw of a function is another p for the same code. Nothing is compiled until
    it is asked for.

    Attributes
    ----------
    parameter_names
        The parameters in p: every free one, since a quantity may use one that the model does not.
    used_parameters
        Those on which the model or its functions depend.
    splines
        The functions that have a spline, in their order in p.
    """

    def __init__(self, model: ResolvedModel, functions: Mapping[str, Function]) -> None:
        for name in set(model.called) - set(functions):
            raise InputError(f"functions.{name}", "it has no formula", "Give it a base or forms")
        self.model = model
        self.functions = {name: functions[name] for name in model.functions if name in functions}
        for name, function in self.functions.items():
            model.require_arity(name, len(function.variables))
        self.kind = model.kind
        self.states = model.states
        self.box = model.box
        self.size = len(model.states)
        self.splines = tuple(name for name, function in self.functions.items() if function.spline)
        own = frozenset().union(*(one.parameter_names for one in self.functions.values()))
        for name in own & {*model.all_states, *model.description.definitions}:
            raise InputError(
                "functions",
                f"a function's formula uses the state '{name}' beside its own variable",
                "Write it in its variable and in parameters alone",
            )
        own = names_in(model.derived.get(name, symbol(name)) for name in own)
        self.used_parameters = own.union(model.parameter_names)
        self.parameter_names = tuple(sorted(self.used_parameters.union(model.defaults)))
        self.domains = self.domains_of(model.calls)
        self._closed: dict[Expression, Expression] = {}
        self._compiled: dict[object, Code] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        # An address means nothing in another process.
        return System, (self.model, self.functions)

    def domains_of(self, calls: Sequence[Call]) -> FloatArray:
        """Return a row with the ends of the domain for the argument of each call."""
        domains = [self.functions[call.function].intervals[call.position] for call in calls]
        return np.array(domains).reshape(-1, 2)

    @cached_property
    def whole(self) -> System:
        """The same system with no state eliminated. It reads the same p."""
        return System(self.model.whole, self.functions) if self.model.eliminated else self

    @cached_property
    def rates(self) -> tuple[Expression, ...]:
        """The model's `rates`, closed."""
        return tuple(self.closed(self.model.rates))

    @cached_property
    def dynamics(self) -> tuple[Expression, ...]:
        """The model's `dynamics`, closed."""
        return tuple(self.closed(self.model.dynamics))

    @cached_property
    def per_capita(self) -> BoolArray:
        """Which of `rates` have their state as a factor."""
        return per_capita(self.rates, self.states, self.box)

    def closed(self, roots: Sequence[Expression]) -> list[Expression]:
        """Return the model's expressions with its functions in place.

        A call that is left stands for the function's spline alone, so close an expression once.
        """
        return fold(roots, self._close, self._closed) if self.functions else list(roots)

    def _close(self, node: Expression, parts: list[Expression]) -> Expression:
        node = node.holding(parts)
        if node.kind != "call":
            return node
        function = self.functions[node.name]
        values = {**self.model.derived, **dict(zip(function.variables, parts, strict=True))}
        terms = [node] if function.spline else []
        if function.spline and function.factor and function.factor.regular:
            terms = [combine("*", function.factor.regular.substitute(values), node)]
        if function.regular is not None:
            terms.append(function.regular.substitute(values))
        return combine("+", *terms)

    def vector(
        self,
        parameters: Mapping[str, float] | None = None,
        functions: Mapping[str, Function] | None = None,
    ) -> FloatArray:
        """Return p for these parameters, and for other splines if `functions` gives them."""
        chosen = {**self.functions, **(functions or {})}
        values = {"pi": math.pi, **self.model.defaults}
        for function in chosen.values():
            values.update(function.parameters)
        values.update(parameters or {})
        try:
            head = [float(values[name]) for name in self.parameter_names]
        except KeyError as lacking:
            raise InputError("parameters", f"{lacking} has no value", "Give it one") from None
        start = len(head) + len(self.splines)
        packed: list[ArrayLike] = []
        for spline in (chosen[name].spline for name in self.splines):
            assert spline is not None
            head.append(start)
            packed += [spline.header, spline.coefficients.ravel()]
            start += spline.header.size + spline.coefficients.size
        return np.concatenate([head, *packed])

    def spline_slice(self, name: str) -> slice:
        """Return where a function's `spline.coefficients.ravel()` lies in p."""
        end = len(self.parameter_names) + len(self.splines)
        for other in self.splines[: self.splines.index(name) + 1]:
            spline = self.functions[other].spline
            assert spline is not None
            start = end + spline.header.size
            end = start + spline.coefficients.size
        return slice(start, end)

    def program(
        self,
        outputs: Sequence[Expression],
        inputs: Sequence[str],
        variables: Sequence[str] = (),
        order: int = 0,
        **options: Any,
    ) -> Program:
        """Return a program that reads this system's p, for expressions that are closed."""
        return Program(
            tuple(outputs),
            tuple(inputs),
            self.parameter_names,
            tuple(variables) if order else (),
            order,
            self.splines,
            **options,
        )

    def code(
        self,
        expressions: Sequence[Expression],
        order: int = 0,
        by: Sequence[str | Call] | None = None,
        inputs: Sequence[str] | None = None,
        sparse: bool = False,
    ) -> Code:
        """Compile expressions that the model has resolved, and that are not closed yet.

        Parameters
        ----------
        order, by
            The highest derivative, and its variables: inputs, parameters, or calls, for the
            derivative by a function's value. They are the states by default.
        inputs
            The names of the numbers in x; the states by default.
        sparse
            Whether to write only the first derivatives that are not plainly 0.
        """
        lists = (None if one is None else tuple(one) for one in (by, inputs))
        key = (tuple(expressions), order, *lists, sparse)
        if key not in self._compiled:
            variables = self.states if by is None else by
            names = [
                one if isinstance(one, str) else f"value {k}" for k, one in enumerate(variables)
            ]
            pairs = zip(variables, names, strict=True)
            nudges = {one.node: symbol(name) for one, name in pairs if isinstance(one, Call)}

            def nudged(node: Expression, parts: list[Expression]) -> Expression:
                return (
                    add(node.holding(parts), nudges[node])
                    if node in nudges
                    else node.holding(parts)
                )

            self._compiled[key] = self.program(
                self.closed(fold(expressions, nudged) if nudges else expressions),
                self.states if inputs is None else inputs,
                names,
                order,
                settled=tuple((nudge, ZERO) for nudge in nudges.values()),
                sparse=sparse,
            ).code()
        return self._compiled[key]

    def address(self, order: int, parameters: Sequence[str] = (), part: Part = "rates") -> int:
        """Return the address of `void(x*, p*, out*)`, for the equations of an equilibrium.

        It writes the values f[k] and the derivatives D1[k, m], D2[k, m, m], … up to `order`,
        by the states and then `parameters`. `part` chooses the values:

        - "rates": the model's `rates`.
        - "per_capita": the same, with equation i over state i where `per_capita[i]`.
        - "arguments": each call's argument.
        - "margins": the model's `margins`.
        - "linear": the rates, with each earlier value a variable of its own after the states.
        """
        return self._part_code(order, tuple(parameters), part).address

    def output_size(self, order: int, parameters: Sequence[str] = (), part: Part = "rates") -> int:
        """Return how many numbers the code at `address` writes."""
        return self._part_code(order, tuple(parameters), part).size

    def _part_code(self, order: int, parameters: tuple[str, ...], part: Part) -> Code:
        key = (order, parameters, part)
        if key not in self._compiled:
            outputs, variables, settled = self._part(part, parameters)
            program = self.program(outputs, self.states, variables, order, settled=settled)
            self._compiled[key] = program.code()
        return self._compiled[key]

    def multilinear(self, order: int, parameters: Sequence[str] = (), part: Part = "rates") -> Code:
        """Return code for a derivative applied to `order` directions, as B(u, v) or C(u, v, w).

        Its x holds the states and then the directions, each as wide as the part's D1.
        """
        key = ("multilinear", order, tuple(parameters), part)
        if key not in self._compiled:
            outputs, variables, settled = self._part(part, tuple(parameters))
            inputs = list(self.states)
            for k in range(order):
                direction = {name: symbol(f"{name} direction {k}") for name in variables}
                outputs = along(outputs, direction)
                inputs += [node.name for node in direction.values()]
            self._compiled[key] = self.program(outputs, inputs, settled=settled).code()
        return self._compiled[key]

    def _part(
        self, part: Part, parameters: tuple[str, ...]
    ) -> tuple[Sequence[Expression], tuple[str, ...], tuple[tuple[Expression, Expression], ...]]:
        """Return a part's outputs, its variables, and the values of those that are no inputs."""
        model = self.model
        outputs: Sequence[Expression] = self.rates
        earlier = {}
        if part == "per_capita":
            outputs = divided_where(self.rates, self.states, self.per_capita)
        elif part == "arguments":
            outputs = self.closed([call.argument for call in model.calls])
        elif part == "margins":
            outputs = self.closed(model.margins)
        elif part == "linear" and model.delayed:
            earlier = {symbol(one.name): symbol(self.states[one.source]) for one in model.delayed}
            outputs = self.dynamics
            if self.kind == "map":
                outputs = [*map(subtract, outputs, map(symbol, self.states))]
        if not model.autonomous and TIME.name in names_in(outputs):
            model.require_steady()
        variables = (*self.states, *(node.name for node in earlier), *parameters)
        return outputs, variables, tuple(earlier.items())

    def derivatives(
        self,
        x: ArrayLike,
        p: FloatArray,
        order: int,
        parameters: Sequence[str] = (),
        part: Part = "rates",
    ) -> list[FloatArray]:
        """Return a part's values and each derivative tensor at a state, or an array of states."""
        return _run(self._part_code(order, tuple(parameters), part), self._states(x), p, order)

    def _states(self, x: ArrayLike) -> FloatArray:
        x = np.array(x, dtype=float, order="C")
        if x.shape[-1:] != (self.size,):
            raise InputError("state", f"its shape is {x.shape}", f"Give {self.size} numbers")
        return x

    def along_orbit(
        self,
        expressions: Sequence[Expression],
        x: ArrayLike,
        p: FloatArray,
        order: int = 0,
        time: ArrayLike | None = None,
        delayed: ArrayLike | None = None,
    ) -> list[FloatArray]:
        """Return the values of resolved expressions, and their derivatives by the states.

        Without `time`, whatever depends on it is NaN. Without `delayed`, earlier values are the
        present ones.
        """
        x, n = self._states(x), self.size
        full = np.empty((*x.shape[:-1], n + 1 + len(self.model.delayed)))
        full[..., :n], full[..., n] = x, math.nan if time is None else time
        if self.model.delayed:
            sources = [one.source for one in self.model.delayed]
            full[..., n + 1 :] = x[..., sources] if delayed is None else delayed
        return _run(self.code(expressions, order, inputs=self.model.inputs), full, p, order)

    def evaluate(
        self,
        expressions: Sequence[Expression],
        x: ArrayLike,
        p: FloatArray,
        time: ArrayLike | None = None,
        delayed: ArrayLike | None = None,
    ) -> FloatArray:
        """Return the values of resolved expressions at some states, along the last axis."""
        return self.along_orbit(expressions, x, p, 0, time, delayed)[0]

    def table(
        self,
        x: ArrayLike,
        p: FloatArray,
        time: ArrayLike | None = None,
        delayed: ArrayLike | None = None,
    ) -> dict[str, FloatArray]:
        """Return the model's `columns` at some states."""
        columns = self.model.columns
        if tuple(columns) == self.states:
            values = self._states(x)
        else:
            values = self.evaluate(list(columns.values()), x, p, time, delayed)
        return {name: values[..., k] for k, name in enumerate(columns)}

    def constants(self, expressions: Sequence[Expression], p: FloatArray) -> FloatArray:
        """Return the values of resolved expressions in the parameters alone."""
        if all(node.kind == "number" for node in expressions):
            return np.array([node.value for node in expressions], float)
        return _run(self.code(expressions, inputs=()), np.empty(0), p, 0)[0]

    def initial(self, p: FloatArray) -> FloatArray:
        """Return the states at time 0, or raise an InputError if one is not given."""
        self.model.require_initial()
        return self.constants([self.model.initial[name] for name in self.states], p)

    def lags(self, p: FloatArray) -> FloatArray:
        """Return how far back each of the model's `delayed` looks."""
        lags = self.constants([one.lag for one in self.model.delayed], p)
        for one, lag in zip(self.model.delayed, lags.tolist(), strict=True):
            if not 0 <= lag < math.inf or (self.kind == "map" and not lag.is_integer()):
                raise InputError(
                    "model.equations",
                    f"the delay {one.lag} comes to {lag:g}",
                    "Keep it a whole number, 0 or more"
                    if self.kind == "map"
                    else "Keep it 0 or more",
                )
        return lags

    def inside(self, x: ArrayLike, p: FloatArray) -> BoolArray:
        """Return which states are strictly inside every range, the eliminated ones' included."""
        x = self._states(x)
        inside = ((x > self.box[:, 0]) & (x < self.box[:, 1])).all(axis=-1)
        if self.model.eliminated:
            inside &= (self.derivatives(x, p, 0, part="margins")[0] > 0).all(axis=-1)
        return np.asarray(inside)

    def warn_of_arguments(self, arguments: FloatArray) -> None:
        """Warn of each of the model's `calls` whose argument is outside the function's domain."""
        columns = arguments.reshape(-1, len(self.domains)).T
        for call, values, (low, high) in zip(self.model.calls, columns, self.domains, strict=True):
            if outside_domain(values, low, high).any():
                domain = domain_text(self.functions[call.function].domain)
                warn(f"{call.function} is extrapolated beyond its domain {domain}.")


def _run(code: Code, x: FloatArray, p: FloatArray, order: int) -> list[FloatArray]:
    """Return the values and each derivative tensor for the inputs along x's last axis."""
    count = math.prod(x.shape[:-1])
    out = np.empty((count, code.size))
    evaluate(code.address, x.reshape(count, x.shape[-1]), p, out)
    tensors, start = [], 0
    for k in range(order + 1):
        end = start + code.rows * code.width**k
        tensors.append(out[:, start:end].reshape(*x.shape[:-1], code.rows, *[code.width] * k))
        start = end
    return tensors
