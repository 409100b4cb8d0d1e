"""A closed system: a model in which every function is given."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from function_spaces.expressions.tree import Expression, combine, number
from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import InputError, warn
from sensitivity.model.model import Model
from sensitivity.model.per_capita import divided, per_capita
from sensitivity.native.call import evaluate
from sensitivity.native.compiler import Program

Part = Literal["rates", "per_capita", "arguments"]


class System:
    """A model with a formula, a spline or their sum for each unspecified function.

    Its code reads one flat vector p: the parameters, the place of each spline, and the
    splines. Another draw of a function is another p for the same code.
    """

    def __init__(self, model: Model, functions: Mapping[str, Function]) -> None:
        for name in {call.function for call in model.calls} - set(functions):
            raise InputError(f"functions.{name}", "it has no formula", "Give it a base or forms")
        self.model = model
        self.functions = {name: functions[name] for name in model.functions if name in functions}
        self.states = model.states
        self.box = model.box
        self.size = len(model.states)
        self.rates = tuple(self._inline(rate) for rate in model.rates)
        own = (function.parameter_names for function in self.functions.values())
        self.parameter_names = tuple(sorted(set(model.parameter_names).union(*own)))
        for name in set(self.parameter_names) & set(self.states):
            raise InputError(
                "functions",
                f"a function's formula uses the state '{name}' beside its own variable",
                "Write it in its variable and in parameters alone",
            )
        self.per_capita = per_capita(self.rates, self.states, self.box)
        self.domains = np.array([functions[call.function].domain for call in model.calls]).reshape(
            -1, 2
        )
        self._splines = tuple(name for name, function in self.functions.items() if function.spline)
        self._compiled: dict[object, tuple[int, int]] = {}

    def __getstate__(self) -> dict[str, object]:
        # An address means nothing in another process.
        return {**vars(self), "_compiled": {}}

    def _inline(self, node: Expression) -> Expression:
        arguments = tuple(self._inline(argument) for argument in node.arguments)
        if node.kind != "call":
            return Expression(node.kind, arguments, node.value, node.name)
        function = self.functions[node.name]
        parts = [Expression("call", arguments, name=node.name)] if function.spline else []
        if function.formula is not None:
            parts.append(function.formula.substitute({function.variable: arguments[0]}))
        return combine("+", *parts) if parts else number(0)

    def vector(
        self, parameters: Mapping[str, float], functions: Mapping[str, Function] | None = None
    ) -> FloatArray:
        """Return p for these parameters, and for other splines if `functions` gives them."""
        chosen = {**self.functions, **(functions or {})}
        values = {key: value for f in chosen.values() for key, value in f.parameters.items()}
        values.update(parameters)
        for name in set(self.parameter_names) - values.keys():
            raise InputError("parameters", f"'{name}' has no value", "Give it one")
        head = [float(values[name]) for name in self.parameter_names]
        start = len(head) + len(self._splines)
        packed: list[ArrayLike] = []
        for spline in (chosen[name].spline for name in self._splines):
            assert spline is not None
            head.append(start)
            packed += [[len(spline.coefficients)], spline.breaks, spline.coefficients.ravel()]
            start += 1 + spline.breaks.size + spline.coefficients.size
        return np.concatenate([head, *packed])

    def spline_slice(self, name: str) -> slice:
        """Return where a function's `spline.coefficients.ravel()` lies in p."""
        end = len(self.parameter_names) + len(self._splines)
        for other in self._splines[: self._splines.index(name) + 1]:
            spline = self.functions[other].spline
            assert spline is not None
            start = end + 1 + spline.breaks.size
            end = start + spline.coefficients.size
        return slice(start, end)

    def address(self, order: int, parameters: Sequence[str] = (), part: Part = "rates") -> int:
        """Return the address of `void(x*, p*, out*)`.

        It writes the values f[k] and the derivatives D1[k, m], D2[k, m, m], … up to `order`,
        by the states and then `parameters`. `part` chooses the values: the right-hand side;
        the same with equation i over state i where `per_capita[i]`; or each call's argument.
        """
        return self._code(order, tuple(parameters), part)[0]

    def output_size(self, order: int, parameters: Sequence[str] = (), part: Part = "rates") -> int:
        """Return how many numbers the code at `address` writes."""
        return self._code(order, tuple(parameters), part)[1]

    def _code(self, order: int, parameters: tuple[str, ...], part: Part) -> tuple[int, int]:
        key = (order, parameters, part)
        if key not in self._compiled:
            variables = self.states + parameters
            program = Program(
                self._outputs(part),
                self.states,
                self.parameter_names,
                variables,
                order,
                self._splines,
            )
            self._compiled[key] = (program.address(), program.output_size)
        return self._compiled[key]

    def _outputs(self, part: Part) -> tuple[Expression, ...]:
        if part == "arguments":
            return tuple(self._inline(call.argument) for call in self.model.calls)
        return tuple(
            divided(rate, state) if part == "per_capita" and factor else rate
            for rate, state, factor in zip(self.rates, self.states, self.per_capita, strict=True)
        )

    def warn_outside_domains(self, x: ArrayLike, p: FloatArray) -> None:
        """Warn of each function whose argument is outside its domain at a state."""
        if not len(self.domains):
            return
        arguments = self.derivatives(x, p, 0, part="arguments")[0].reshape(-1, len(self.domains))
        for call, values, (low, high) in zip(
            self.model.calls, arguments.T, self.domains, strict=True
        ):
            if values.min() < low or values.max() > high:
                warn(f"{call.function} is extrapolated beyond its domain [{low:g}, {high:g}].")

    def derivatives(
        self,
        x: ArrayLike,
        p: FloatArray,
        order: int,
        parameters: Sequence[str] = (),
        part: Part = "rates",
    ) -> list[FloatArray]:
        """Return the values and each derivative tensor at a state, or at an array of states."""
        x = np.array(x, dtype=float, order="C")
        if x.shape[-1:] != (self.size,):
            raise InputError("state", f"its shape is {x.shape}", f"Give {self.size} numbers")
        out = np.empty((x.size // self.size, self.output_size(order, parameters, part)))
        evaluate(self.address(order, parameters, part), x.reshape(-1, self.size), p, out)
        rows = len(self.domains) if part == "arguments" else self.size
        width = self.size + len(parameters)
        ends = np.cumsum([rows * width**k for k in range(order)], dtype=int)
        return [
            block.reshape(*x.shape[:-1], rows, *[width] * k)
            for k, block in enumerate(np.split(out, ends, axis=1))
        ]
