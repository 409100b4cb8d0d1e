"""A smooth flow in a box, rewritten in the coordinates in which it is followed step by step.

A density whose axis is invariant is followed as its logarithm. It then stays positive and keeps
its relative accuracy however close to the axis an orbit passes. Every other state is divided by
the width of its range, so nothing depends on the units. A last entry integrates the divergence.
"""

import functools
import weakref
from typing import NamedTuple

import numpy as np

from function_spaces.expressions.calculus import derivative, lowered
from function_spaces.expressions.tree import (
    TIME,
    ZERO,
    Expression,
    add,
    combine,
    divide,
    multiply,
    number,
    substitute,
    subtract,
    symbol,
)
from function_spaces.support.arrays import FloatArray, IntArray
from sensitivity.model.per_capita import divided_where
from sensitivity.model.system import System
from sensitivity.orbits.landmarks import states_used
from sensitivity.stepping.elimination import pattern_of
from sensitivity.stepping.single import ABSENT, Stepper, new_stepper

# How a state is followed. FACTORED and DIVIDED are logarithms: the first has its per-capita rate
# as a formula, and the second gets it by division.
SIGNED, NONNEGATIVE, FACTORED, DIVIDED = range(4)


class _Depths(NamedTuple):
    """Logarithms of a density over its range, at which the arithmetic of floats fails."""

    #: Dividing a rate by the density loses five digits here. Its slope at half the density is then
    #: as good, if the rate is `linear` to this share.
    near_axis: float = -13.0
    linear: float = 1e-4
    #: Densities below this affect a rate only through their ratios.
    tiny: float = -140.0
    #: So they are raised together until the largest is here,
    lifted: float = -280.0
    #: and none is left below this, where its square is still a normal number.
    smallest: float = -320.0


_DEPTHS = _Depths()
# Below these shares of its range, the error of a signed state and of a density is absolute.
_FLOORS = np.array([1e-3, 1e-8, 1.0, 1.0])
_PROBES = 8


class Flow(NamedTuple):
    """A system at one p, with the working memory of one orbit.

    Attributes
    ----------
    kinds, scales, floors
        How each state is followed, its unit, and the low end of its range in that unit.
    """

    stepper: Stepper
    kinds: IntArray
    scales: FloatArray
    floors: FloatArray

    @property
    def p(self) -> FloatArray:
        return self.stepper.course.p


class _Rewriting:
    """What the flows of one system share."""

    def __init__(self, system: System) -> None:
        n, (low, high) = system.size, system.box.T
        self.kinds = np.where(low < 0, SIGNED, np.where(system.per_capita, FACTORED, NONNEGATIVE))
        self.pattern = pattern_of([*states_used(system.rates, system.states), (1 << n) - 1])
        self.codes: dict[bytes, tuple[int, int]] = {}
        self.unclear = np.flatnonzero(self.kinds == NONNEGATIVE)
        probes = np.arange(1, _PROBES + 1)[:, None]
        # A source that others repress, as 1/(1 + y⁴), shows only where they are rare.
        shares = (0.618034 * probes + 0.414214 * np.arange(n)) % 1 * 0.02 ** (probes - 4).clip(0)
        #: For each unclear state, points near its axis and all but on it.
        self.probes = np.tile(low + shares * (high - low), (len(self.unclear), 2, 1, 1))
        for k, i in enumerate(self.unclear):
            self.probes[k, :, :, i] = np.array([[1e-3], [1e-130]]) * high[i]


_rewritings: weakref.WeakKeyDictionary[System, _Rewriting] = weakref.WeakKeyDictionary()


def flow_of(system: System, p: FloatArray, spare: Flow | None = None) -> Flow:
    """Return the flow of a system, with its own copy of p; it may take over a `spare` one."""
    shared = _rewritings.get(system) or _rewritings.setdefault(system, _Rewriting(system))
    kinds, (low, high), unclear = shared.kinds.copy(), system.box.T, shared.unclear
    if len(unclear):
        rates = np.abs(
            system.derivatives(shared.probes, p, 0)[0][range(len(unclear)), ..., unclear]
        )
        kinds[unclear[(rates[:, 1] <= 1e-6 * rates[:, 0]).all(axis=1)]] = DIVIDED
    is_logarithm, key = kinds >= FACTORED, kinds.tobytes()
    if spare is not None and spare.kinds.tobytes() == key:
        spare.p[:] = p
        return spare
    scales = np.where(is_logarithm, high, high - low)
    if key not in shared.codes:
        shared.codes[key] = _compiled(system, kinds.tolist(), scales.tolist())
    stepper = new_stepper(shared.codes[key], p, shared.pattern, _FLOORS[kinds], is_logarithm)
    return Flow(stepper, kinds, scales, low / scales)


def _compiled(system: System, kinds: list[int], scales: list[float]) -> tuple[int, int]:
    """Return the code of the rewritten rates, without the divergence and with it."""
    points = [symbol(f"coordinate {i}") for i in range(system.size)]
    formulas = lowered(divided_where(system.rates, system.states, np.equal(kinds, FACTORED)))
    own = zip(formulas, system.states, points, kinds, scales, strict=True)
    rates, slopes = zip(*(_rewritten(*parts) for parts in own), strict=True)
    states = dict(zip(system.states, _states(points, kinds, scales), strict=True))
    direction = symbol("direction of time")
    outputs = [multiply(direction, one) for one in substitute([*rates, add(*slopes)], states)]
    inputs = [*(point.name for point in points), "divergence so far", TIME.name, direction.name]
    plain = system.program([*outputs[:-1], ZERO], inputs).address()
    # Only the search of a plane asks for the divergence.
    return plain, system.program(outputs, inputs).address() if system.size == 2 else plain


def _below(point: Expression, level: float, then: Expression, otherwise: Expression) -> Expression:
    return combine("if", combine("<", point, number(level)), then, otherwise)


def _rewritten(
    rate: Expression, name: str, point: Expression, kind: int, scale: float
) -> tuple[Expression, Expression]:
    """Return the rate of one coordinate and its derivative by that, in the model's states."""
    state, slope = symbol(name), derivative(rate, name)
    if kind < FACTORED:
        return divide(rate, number(scale)), slope
    if kind == FACTORED:
        return _below(point, ABSENT / 2, ZERO, rate), multiply(state, slope)
    (middle,) = substitute([slope], {name: multiply(number(0.5), state)})
    bend, allowed = subtract(slope, middle), multiply(number(_DEPTHS.linear), middle)
    is_linear = combine("<=", combine("abs", bend), combine("abs", allowed))
    quotient = divide(rate, state)
    growth = _below(point, _DEPTHS.near_axis, combine("if", is_linear, middle, quotient), quotient)
    slope = _below(point, 2 * _DEPTHS.near_axis, ZERO, subtract(slope, growth))
    return _below(point, ABSENT / 2, ZERO, growth), slope


def _states(points: list[Expression], kinds: list[int], scales: list[float]) -> list[Expression]:
    """Return the states at a point. Vanishing densities keep their ratios."""
    logarithms = [point for point, kind in zip(points, kinds, strict=True) if kind >= FACTORED]
    tiny = [_below(point, _DEPTHS.tiny, point, number(ABSENT)) for point in logarithms]
    top = functools.reduce(functools.partial(combine, "max"), tiny, number(ABSENT))
    shares = {}
    for point in logarithms:
        lifted = add(subtract(point, top), combine("max", top, number(_DEPTHS.lifted)))
        lifted = _below(
            point, _DEPTHS.tiny, combine("max", lifted, number(_DEPTHS.smallest)), point
        )
        shares[point] = _below(point, ABSENT / 2, ZERO, combine("exp", lifted))
    return [
        multiply(number(k), shares.get(one, one)) for one, k in zip(points, scales, strict=True)
    ]


def to_coordinates(flow: Flow, states: FloatArray) -> FloatArray:
    """Return the coordinates of states; a density of 0 becomes −∞."""
    scaled = states / flow.scales
    with np.errstate(divide="ignore"):
        return np.where(flow.kinds >= FACTORED, np.log(np.maximum(scaled, 0)), scaled)


def to_states(flow: Flow, points: FloatArray) -> FloatArray:
    """Return the states at some coordinates."""
    scaled = np.where(flow.kinds >= FACTORED, np.exp(np.minimum(points, 700)), points)
    return np.where(flow.kinds == SIGNED, scaled, np.maximum(scaled, 0)) * flow.scales
