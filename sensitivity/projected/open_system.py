"""The model with each call's value as an unknown beside the states.

A point z holds the n states and the K values. For a function of several variables, the value and
the slopes are measured from the base's, as in its tables.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from function_spaces.expressions.tree import Expression, add, fold, multiply, subtract, symbol
from function_spaces.projection.tables import CALL, Tables, in_domain, value_limits, value_range
from function_spaces.support.arrays import BoolArray, FloatArray
from function_spaces.support.errors import InputError
from function_spaces.support.jit import inlined, inner
from sensitivity.equilibria.newton import newton_step
from sensitivity.equilibria.stability import lagged_code, room_for
from sensitivity.equilibria.starts import starting_points, unit_points
from sensitivity.model.model import Model
from sensitivity.model.per_capita import divided_where, per_capita
from sensitivity.model.system import System
from sensitivity.native.call import call, evaluate
from sensitivity.native.compiler import Code
from sensitivity.projected.trial import Bases
from sensitivity.spectra.linearisation import Lagged, Linear, Parts
from sensitivity.spectra.modes import new_parts, partition_address

#: For each call, which of its arguments matter.
Axes = tuple[tuple[int, ...], ...]


class _HeightThresholds(NamedTuple):
    """When an equilibrium at given heights has been found. Distances are shares of the box."""

    #: The tables of a band have corners at their nodes, so more digits would take many more steps.
    iterations: int = 40
    converged: float = 1e-8
    #: Interpolation in the tables moves an equilibrium of a face less than this far inside.
    beside_face: float = 1e-6
    #: A band narrower than this has only the slack that the tables keep against rounding.
    closed_band: float = 1e-9
    #: Equations are dependent if their scaled matrix is this near to singular, which is rounding.
    dependent: float = 1e-13


_LIMITS = _HeightThresholds()


class Setting(NamedTuple):
    """An open system at one set of parameters, as the kernels read it.

    Attributes
    ----------
    address, p, box, per_capita
        The code, its parameters, the bounds on z, and which equations are per capita.
    out
        Room for the code's outputs: the n equations, the calls' arguments, how far the states that
        totals have eliminated are inside their ranges, and then the derivatives of all these by z.
    arguments, jacobian
        Views of `out`.
    matrix, step
        Room for the two sides of a Newton system.
    """

    address: int
    p: FloatArray
    box: FloatArray
    per_capita: BoolArray
    out: FloatArray
    arguments: FloatArray
    jacobian: FloatArray
    matrix: FloatArray
    step: FloatArray


class Workspace(NamedTuple):
    """Room in which to divide slopes by their outcome.

    Attributes
    ----------
    slopes, linear
        A slope for each argument, and the linearisation that they give.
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

    Attributes
    ----------
    functions
        The name of each call's function.
    repeats
        Whether a function has several calls. Their values are treated as independent, which gives
        only an outer bound.
    """

    def __init__(self, model: Model, bases: Bases) -> None:
        self.model, self.bases = model, bases
        # No user's name holds a space.
        nodes = dict.fromkeys(own.node for own in model.calls)
        self._values = {node: symbol(f"value {k}") for k, node in enumerate(nodes)}
        self.functions = tuple(node.name for node in nodes)
        if not nodes:
            cause = (
                "the equations call no unspecified function, or none that acts on an equilibrium"
            )
            raise InputError("model", cause, "Describe one under [functions.NAME], and call it")
        self.repeats = len(set(self.functions)) < len(nodes)
        model.require_totals()
        model.require_steady()
        self.starts = starting_points(model.box, 12 * len(model.states) + 8)
        self._compiled: dict[object, tuple[Code, BoolArray, Lagged]] = {}

    def _opened(
        self, roots: Sequence[Expression], axes: Axes, slopes: Sequence[str] = ()
    ) -> list[Expression]:
        """Replace each call by its value or, given `slopes`, by its tangent at the equilibrium.

        Calls that differ only in their delays have one argument there, and so share a tangent.
        """
        nodes = list(self._values)

        def rule(node: Expression, parts: list[Expression]) -> Expression:
            if node.kind != "call":
                return node.holding(parts)
            steady = self.model.steady([node])[0] if slopes else node
            found, k = self._values[steady], nodes.index(steady)
            for axis, slope in zip(axes[k], slopes[sum(map(len, axes[:k])) :], strict=False):
                (resting,) = self._opened([steady.arguments[axis]], axes)
                found = add(found, multiply(symbol(slope), subtract(parts[axis], resting)))
            return add(node.holding(parts), found) if len(axes[k]) > 1 else found

        return fold(roots, rule)

    def _code(self, bases: System, axes: Axes) -> tuple[Code, BoolArray, Lagged]:
        """Return the code of a `Setting`, which equations are per capita, and the lagged code."""
        if (key := (bases, axes)) not in self._compiled:
            model = self.model
            rates = bases.closed(self._opened(model.rates, axes))
            divided = per_capita(rates, model.states, model.box)
            arguments = [
                node.arguments[k] for node, own in zip(self._values, axes, strict=True) for k in own
            ]
            arguments = bases.closed(self._opened(arguments, axes))
            outputs = (*divided_where(rates, model.states, divided), *arguments, *model.margins)
            unknowns = (*model.states, *(value.name for value in self._values.values()))
            slopes = tuple(f"slope {k}" for k in range(len(arguments)))
            tangents = self._opened(model.dynamics, axes, slopes) if model.delayed else ()
            lagged = lagged_code(model, bases.program(bases.closed(tangents), unknowns + slopes))
            code = bases.program(outputs, unknowns, unknowns, 1).code()
            self._compiled[key] = code, divided, lagged
        return self._compiled[key]

    def room(
        self, bases: System, axes: Axes, values: Sequence[FloatArray]
    ) -> tuple[Setting, Workspace]:
        """Return what the kernels need, given bounds on the values; p is left to each point."""
        code, divided, shared = self._code(bases, axes)
        box, out, linear = (
            np.concatenate([bases.box, *values]),
            np.empty(code.size),
            room_for(self.model),
        )
        n, size = len(divided), len(box)
        lagged = Lagged(shared.address, shared.inputs.copy(), shared.outputs.copy())
        slopes, method = lagged.inputs[size:], partition_address(linear)
        views = out[n : n + len(slopes)], out[code.rows :].reshape(-1, size)
        return (
            Setting(
                code.address,
                np.empty(0),
                box,
                divided,
                out,
                *views,
                np.empty((size, size)),
                np.empty(size),
            ),
            Workspace(slopes, linear, linear.matrix.copy(), new_parts(linear), method, lagged),
        )


def outputs_at(setting: Setting, z: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the code's values at rows of z, and their derivatives by z."""
    out, rows = np.empty((len(z), len(setting.out))), len(setting.jacobian)
    evaluate(setting.address, z, setting.p, out)
    return out[:, :rows], out[:, rows:].reshape(-1, *setting.jacobian.shape)


def is_singular(setting: Setting) -> bool:
    """Return whether the equations are undefined or dependent wherever they were tried."""
    low, widths = setting.box[:, 0], np.ptp(setting.box, axis=1)
    rates, jacobians = outputs_at(setting, low + unit_points(len(low), 8) * widths)
    rows = np.concatenate([jacobians * widths, rates[:, :, None]], axis=2)
    rows = rows[:, : len(setting.per_capita)]
    rows = rows[np.isfinite(rows).all(axis=(1, 2))]
    rows /= np.abs(rows).max(axis=2, keepdims=True).clip(1e-300)
    return not np.any(np.linalg.svd(rows, compute_uv=False)[:, -1] > _LIMITS.dependent)


@inlined
def linearise(setting: Setting, z: FloatArray) -> None:
    """Evaluate at z, and fill the first n rows of the Newton system with the equations."""
    call(setting.address, z, setting.p, setting.out)
    for i in range(len(setting.per_capita)):
        setting.step[i] = -setting.out[i]
        for j in range(len(z)):
            setting.matrix[i, j] = setting.jacobian[i, j]


@inner
def close_rows(setting: Setting, tables: Tables, heights: FloatArray, z: FloatArray) -> None:
    """Fill the last K rows with: each value lies at its height, from 0 to 1, in its range."""
    matrix, s, n = setting.matrix, setting.arguments, len(setting.per_capita)
    for k in range(len(z) - n):
        low, high = -np.inf, np.inf
        for j in range(len(z)):
            matrix[n + k, j] = 1.0 * (j == n + k)
        for which in range(len(s)):
            if tables.layout[which, CALL] == k:
                least, greatest, low_rate, high_rate = value_limits(tables, which, s)
                low, high = max(low, least), min(high, greatest)
                rate = low_rate + heights[k] * (high_rate - low_rate)
                for j in range(len(z)):
                    matrix[n + k, j] -= rate * setting.jacobian[n + which, j]
        setting.step[n + k] = low + heights[k] * (high - low) - z[n + k]


@inner
def start_at(
    setting: Setting, tables: Tables, heights: FloatArray, state: FloatArray, z: FloatArray
) -> None:
    """Set z to a state and the values at the given heights there."""
    box, n = setting.box, len(setting.per_capita)
    for i in range(z.shape[0]):
        is_free = i < n and box[i, 0] < box[i, 1]
        z[i] = state[i] if is_free else (box[i, 0] + box[i, 1]) / 2
    for k in range(z.shape[0] - n):
        call(setting.address, z, setting.p, setting.out)
        low, high = value_range(tables, k, setting.arguments)
        z[n + k] = low + heights[k] * (high - low)


@inlined
def in_domains(setting: Setting, tables: Tables) -> bool:
    """Return whether every argument is in its domain, where the code was evaluated last."""
    inside = True
    for which in range(len(setting.arguments)):
        inside &= in_domain(tables, which, setting.arguments[which])
    return inside


@inner
def at_pinched_face(setting: Setting, tables: Tables, z: FloatArray) -> bool:
    """Return whether z, though in the box, is no interior equilibrium.

    It may put an eliminated state out of its range. Or it may be beside a face where a band has
    closed to a point, and so be the boundary's own, which the tables' rounding has moved inside.
    The code must have been evaluated at z last.
    """
    box, n = setting.box, len(setting.per_capita)
    for row in range(n + len(setting.arguments), len(setting.jacobian)):
        if not setting.out[row] > 0:
            return True
    beside = pinched = False
    for i in range(z.shape[0]):
        width = box[i, 1] - box[i, 0]
        if i < n:
            beside |= min(z[i] - box[i, 0], box[i, 1] - z[i]) < _LIMITS.beside_face * width
        elif beside:
            low, high = value_range(tables, i - n, setting.arguments)
            pinched |= high - low < _LIMITS.closed_band * width
    return pinched


@inner
def converge(setting: Setting, tables: Tables, heights: FloatArray, z: FloatArray) -> bool:
    """Move z to an equilibrium at the given heights, in the setting's box or face, if it can."""
    for _iteration in range(_LIMITS.iterations):
        linearise(setting, z)
        close_rows(setting, tables, heights, z)
        size = newton_step(setting.matrix, setting.step, setting.box, z)
        if not size >= _LIMITS.converged:
            return size < _LIMITS.converged
    return False


@inlined
def settle(setting: Setting, tables: Tables, heights: FloatArray, z: FloatArray) -> bool:
    """Move z to an interior equilibrium at the given heights; return whether it got there."""
    return converge(setting, tables, heights, z) and not at_pinched_face(setting, tables, z)
