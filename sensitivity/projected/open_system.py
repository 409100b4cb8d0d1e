"""The model with each function's value as an unknown beside the states.

A point z holds the n states and the K values. The code's outputs are the n equations, per
capita where possible, and the K arguments; then their derivatives by z.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from function_spaces.expressions.tree import (
    Expression,
    add,
    fold,
    multiply,
    replace_nodes,
    subtract,
    symbol,
)
from function_spaces.projection.projection import Projection
from function_spaces.projection.tables import Tables, value_limits
from function_spaces.support.arrays import BoolArray, FloatArray
from function_spaces.support.errors import InputError
from function_spaces.support.jit import inner
from sensitivity.ensembles.bases import Bases
from sensitivity.equilibria.newton import newton_step
from sensitivity.equilibria.stability import lagged_code, room_for
from sensitivity.equilibria.starts import starting_points, unit_points
from sensitivity.model.model import Model
from sensitivity.model.per_capita import divided_where, per_capita
from sensitivity.native.call import call, evaluate
from sensitivity.native.compiler import Program
from sensitivity.spectra.linearisation import Lagged, Linear, Parts
from sensitivity.spectra.modes import new_parts, partition_address

# The tables of a band have corners at their nodes, so more digits would take many more steps.
_ITERATIONS, _CONVERGED = 40, 1e-8


class Setting(NamedTuple):
    """An open system at one set of parameters, as the kernels read it.

    Attributes
    ----------
    address, p, box, per_capita
        The code, its parameters, the bounds on z, and which equations are per capita.
    out, matrix, step
        Room for the code's outputs, and for the two sides of a Newton system.
    scale, chord
        Room for the local unit of each entry of z, and for a direction.
    margins, slack
        Code for how far the states that totals have eliminated are inside their ranges, and room
        for those distances.
    """

    address: int
    p: FloatArray
    box: FloatArray
    per_capita: BoolArray
    out: FloatArray
    matrix: FloatArray
    step: FloatArray
    scale: FloatArray
    chord: FloatArray
    margins: int
    slack: FloatArray


class Workspace(NamedTuple):
    """Room in which to divide slopes by their outcome.

    Attributes
    ----------
    slopes, linear
        A slope for each function, and the linearisation that they give.
    further
        Its matrix at another slope.
    parts, method
        The parts found, and the address of the kernel that finds them.
    lagged
        The code of the lagged values; `slopes` is a view of its inputs.
    """

    slopes: FloatArray
    linear: Linear
    further: FloatArray
    parts: Parts
    method: int
    lagged: Lagged


class OpenSystem:
    """A model with an unknown value for each distinct call of an unspecified function.

    If a function `repeats`, its values are treated as independent, which is only an outer bound.
    """

    def __init__(self, model: Model, allow_repeats: bool = False) -> None:
        self.model = model
        self.functions = tuple(call.function for call in model.calls)
        if not self.functions:
            cause = (
                "the equations call no unspecified function, or none that acts on an equilibrium"
            )
            raise InputError("model", cause, "Describe one under [functions.NAME], and call it")
        self.repeats = len(set(self.functions)) < len(self.functions)
        if not allow_repeats:
            self.require_single_calls()
        model.require_totals()
        model.require_steady()
        # No user's name holds a space.
        values = {own.node: symbol(f"value {k}") for k, own in enumerate(model.calls)}
        rates = replace_nodes(model.rates, values)
        arguments = replace_nodes([own.argument for own in model.calls], values)
        self.per_capita = per_capita(rates, model.states, model.box)
        outputs = (*divided_where(rates, model.states, self.per_capita), *arguments)
        unknowns = (*model.states, *(value.name for value in values.values()))
        self._address = Program(outputs, unknowns, model.parameter_names, unknowns, 1).address()
        margins = Program(model.margins, model.states, model.parameter_names, (), 0)
        self._margins = margins.address() if model.margins else 0, np.ones(len(model.margins))
        slopes = tuple(f"slope {k}" for k in range(len(values)))
        tangents = _on_tangents(model, values, arguments, slopes) if model.delayed else ()
        self._tangents = Program(tuple(tangents), unknowns + slopes, model.parameter_names, (), 0)
        self.starts = starting_points(model.box, 12 * len(model.states) + 8)
        self.bases = Bases(model)

    def require_single_calls(self) -> None:
        """Raise an InputError if a function is called at different arguments."""
        for name in {name for name in self.functions if self.functions.count(name) > 1}:
            raise InputError(
                "model",
                f"{name} is called at different arguments, which the projection cannot describe",
                'Use whole functions instead: [degree] with measure = "smooth"',
            )

    def is_singular(self, setting: Setting) -> bool:
        """Return whether the equations are undefined or dependent wherever they were tried."""
        low, widths = setting.box[:, 0], np.ptp(setting.box, axis=1)
        rates, jacobians = equations_at(setting, low + unit_points(len(low), 8) * widths)
        rows = np.concatenate([jacobians * widths, rates[:, :, None]], axis=2)
        rows = rows[np.isfinite(rows).all(axis=(1, 2))]
        rows /= np.abs(rows).max(axis=2, keepdims=True).clip(1e-300)
        return not np.any(np.linalg.svd(rows, compute_uv=False)[:, -1] > 1e-13)

    def setting(
        self, parameters: Mapping[str, float], projections: Sequence[Projection]
    ) -> Setting:
        """Return what the kernels need at one point of a sweep."""
        values = {"pi": math.pi, **self.model.defaults, **parameters}
        p = np.array([values[name] for name in self.model.parameter_names], dtype=float)
        size = len(self.model.states) + len(projections)
        box = np.empty((size, 2))
        box[: len(self.model.states)] = self.model.box
        for row, projection in enumerate(projections, len(self.model.states)):
            low, high = projection.value_span
            pad = 0.05 * max(high - low, projection.family.value_scale)
            box[row] = low - pad, high + pad
        vectors = np.empty(size), np.empty(size), np.empty(size)
        room = np.empty(size * (size + 1)), np.empty((size, size)), *vectors
        margins, slack = self._margins
        return Setting(self._address, p, box, self.per_capita, *room, margins, slack.copy())

    def workspace(self) -> Workspace:
        """Return room in which to divide slopes."""
        linear = room_for(self.model)
        size = len(self.model.states) + len(self.functions)
        lagged = lagged_code(self.model, self._tangents)
        slopes = lagged.inputs[size:]
        method = partition_address(linear)
        return Workspace(slopes, linear, linear.matrix.copy(), new_parts(linear), method, lagged)


def _on_tangents(
    model: Model,
    values: Mapping[Expression, Expression],
    arguments: Sequence[Expression],
    slopes: Sequence[str],
) -> list[Expression]:
    """Return the model's dynamics with each function replaced by its tangent at the equilibrium.

    Calls that differ only in their delays have one argument there, and so share a tangent.
    """
    numbers = {node: k for k, node in enumerate(values)}

    def tangent(node: Expression, parts: list[Expression]) -> Expression:
        if node.kind != "call":
            return node.holding(parts)
        steady = model.steady([node])[0]
        k = numbers[steady]
        return add(values[steady], multiply(symbol(slopes[k]), subtract(parts[0], arguments[k])))

    return fold(model.dynamics, tangent)


def equations_at(setting: Setting, z: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the equations' values at rows of z, and their derivatives by z."""
    n, size = len(setting.per_capita), len(setting.box)
    out = np.empty((len(z), size * (size + 1)))
    evaluate(setting.address, z, setting.p, out)
    return out[:, :n], out[:, size : size * (n + 1)].reshape(-1, n, size)


@inner
def argument(setting: Setting, which: int) -> float:
    """Return a function's argument where the code was evaluated last."""
    return setting.out[len(setting.per_capita) + which]


@inner
def linearise(setting: Setting, z: FloatArray) -> None:
    """Evaluate at z, and fill the first n rows of the Newton system with the equations."""
    out, matrix, step, size = setting.out, setting.matrix, setting.step, len(z)
    call(setting.address, z, setting.p, out)
    for i in range(len(setting.per_capita)):
        step[i] = -out[i]
        for j in range(size):
            matrix[i, j] = out[size * (i + 1) + j]


@inner
def close_rows(setting: Setting, tables: Tables, heights: FloatArray, z: FloatArray) -> None:
    """Fill the last K rows with: each value lies at its height, from 0 to 1, in its range."""
    out, matrix, step = setting.out, setting.matrix, setting.step
    n, size = len(setting.per_capita), len(z)
    for k in range(size - n):
        low, high, low_rate, high_rate = value_limits(tables, k, out[n + k])
        rate = low_rate + heights[k] * (high_rate - low_rate)
        step[n + k] = low + heights[k] * (high - low) - z[n + k]
        for j in range(size):
            matrix[n + k, j] = -rate * out[size * (n + k + 1) + j]
        matrix[n + k, n + k] += 1.0


@inner
def start_at(
    setting: Setting, tables: Tables, heights: FloatArray, state: FloatArray, z: FloatArray
) -> None:
    """Set z to a state and the values at the given heights there."""
    box, out, n = setting.box, setting.out, len(setting.per_capita)
    for i in range(z.shape[0]):
        is_free = i < n and box[i, 0] < box[i, 1]
        z[i] = state[i] if is_free else (box[i, 0] + box[i, 1]) / 2
    for k in range(z.shape[0] - n):
        call(setting.address, z, setting.p, out)
        low, high, _, _ = value_limits(tables, k, out[n + k])
        z[n + k] = low + heights[k] * (high - low)


@inner
def at_pinched_face(setting: Setting, tables: Tables, z: FloatArray) -> bool:
    """Return whether z, though in the box, is no interior equilibrium.

    It may put an eliminated state out of its range. Or it may be beside a face where a band has
    closed to a point, and so be the boundary's own, which the tables' rounding has moved inside.
    The code must have been evaluated at z last.
    """
    box, out = setting.box, setting.out
    if setting.margins:
        call(setting.margins, z, setting.p, setting.slack)
    for k in range(len(setting.slack)):
        if not setting.slack[k] > 0:
            return True
    n, beside, pinched = len(setting.per_capita), False, False
    for i in range(z.shape[0]):
        width = box[i, 1] - box[i, 0]
        if i < n:
            beside = beside or min(z[i] - box[i, 0], box[i, 1] - z[i]) < 1e-6 * width
        elif beside:
            low, high, _, _ = value_limits(tables, i - n, out[i])
            pinched = pinched or high - low < 1e-9 * width
    return pinched


@inner
def converge(setting: Setting, tables: Tables, heights: FloatArray, z: FloatArray) -> bool:
    """Move z to an equilibrium at the given heights, in the setting's box or face, if it can."""
    for _iteration in range(_ITERATIONS):
        linearise(setting, z)
        close_rows(setting, tables, heights, z)
        size = newton_step(setting.matrix, setting.step, setting.box, z)
        if not size >= _CONVERGED:
            return size < _CONVERGED
    return False


@inner
def settle(setting: Setting, tables: Tables, heights: FloatArray, z: FloatArray) -> bool:
    """Move z to an interior equilibrium at the given heights; return whether it got there."""
    return converge(setting, tables, heights, z) and not at_pinched_face(setting, tables, z)
