"""What a state cannot pass: 0 if it is a density or a stock, a conserved total, and a pole."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from function_spaces.expressions.tree import Expression, walk
from function_spaces.support.arrays import BoolArray, FloatArray
from sensitivity.equilibria.rough import SteadyEquations, rough_orbit, typical_sizes
from sensitivity.model.system import System

#: Values along a line, as a function of the position on it.
Profile = Callable[[FloatArray], FloatArray]


@dataclass(frozen=True)
class _WallSettings:
    """How walls are recognised."""

    #: A state that can be negative shows it at most points, so a few are enough.
    most_probes: int = 48
    #: A rate at 0 below this share of the rate beside it is rounding.
    rounding: float = 1e-9
    #: A range ends this share of the way short of a pole.
    clearance: float = 1e-3
    #: From 1e-4 to 1e-7 of the way to a pole, even one of order ½ grows by more than this.
    pole_growth: float = 30.0
    #: Steps of an orbit that shows whether a state comes back from below 0.
    steps: int = 200


_LIMITS = _WallSettings()
# Poles are sought at these multiples of a state's size, ten to a decade.
_OFFSETS = np.geomspace(1e-9, 1e12, 211)


def leaking(
    field: SteadyEquations, probes: FloatArray, positive: BoolArray, tested: BoolArray
) -> BoolArray:
    """Tell which of the tested states fall below 0 when put at 0 in some probe."""
    leaks = np.zeros(len(positive), bool)
    probes = probes[:: 1 + len(probes) // _LIMITS.most_probes]
    probes = np.where(positive, np.abs(probes), probes)
    rounding = _LIMITS.rounding * np.abs(field.rates(probes))
    for state in np.flatnonzero(tested):
        on_face = probes.copy()
        on_face[:, state] = 0.0
        leaks[state] = (field.rates(on_face)[:, state] < -rounding[:, state]).any()
    return leaks


def runs_out(field: SteadyEquations, start: FloatArray, state: int, positive: BoolArray) -> bool:
    """Return whether a state that is put at 0 falls ever faster, as a stock under a quota does.

    The equations then have no meaning below 0, though they do not keep the state from going there.
    """
    emptied = np.where(np.arange(len(start)) == state, 0.0, start)
    path = rough_orbit(field, emptied, typical_sizes(start[None]), _LIMITS.steps, positive)
    first, last = field.rates(path[[0, -1]])[:, state]
    return bool(first < 0 and (path[:, state] <= 0).all() and not last > first)


def signed_states(system: System, p: FloatArray, near: FloatArray) -> set[str]:
    """Return the states that a change in the others takes past 0, near some rows of states."""
    model, near = system.model, np.atleast_2d(near)
    generator = np.random.default_rng(0)
    probes = near[generator.integers(len(near), size=16)]
    probes = probes * generator.uniform(0.7, 1.3, probes.shape)
    # An eliminated state is a difference, which such a change can make negative.
    shares = {name for total in model.totals for name in total.weights}
    tested = np.array([name not in shares for name in system.states]) & (system.box[:, 0] < 0)
    field, unsigned = SteadyEquations(system, p), np.zeros(system.size, bool)
    leaks = np.flatnonzero(leaking(field, probes, unsigned, tested)).tolist()
    return {system.states[state] for state in leaks}


def state_limits(
    system: System, p: FloatArray, visited: FloatArray, positive: BoolArray
) -> FloatArray:
    """Return the two ends that each state cannot pass; they are infinite where nothing stops it.

    `visited` holds rows of states, and `positive` tells which cannot be negative. Both, and the
    result, cover `all_states`.
    """
    whole, sizes = system.whole, typical_sizes(visited)
    low, high = poles(SteadyEquations(whole, p), off_zero(visited[0], positive, sizes), sizes).T
    low = np.max([low, whole.box[:, 0], np.where(positive, 0.0, -np.inf)], axis=0)
    high = np.min([high, whole.box[:, 1], ceilings(system, p, positive)], axis=0)
    return np.column_stack([low, high])


def off_zero(state: FloatArray, positive: BoolArray, sizes: FloatArray) -> FloatArray:
    """Return a state with its absent densities just above 0, where a rate may be undefined."""
    return np.where(positive & (state == 0), 1e-12 * sizes, state)


def ceilings(system: System, p: FloatArray, positive: BoolArray) -> FloatArray:
    """Return how much of each state the conserved totals allow, or ∞."""
    model = system.model
    most = np.full(len(positive), np.inf)
    for total in model.totals:
        if total.value is None:
            continue
        shares = [model.all_states.index(name) for name in total.weights]
        value, *weights = system.constants([total.value, *total.weights.values()], p)
        with np.errstate(all="ignore"):
            room = value / np.array(weights)
        if positive[shares].all() and (room > 0).all():
            most[shares] = np.minimum(most[shares], room)
    return most


def poles(field: SteadyEquations, anchor: FloatArray, sizes: FloatArray) -> FloatArray:
    """Return for each state the nearest pole below and above a point, or ∓∞.

    Beyond the pole of a rate such as (1 − x)/(K + 1 − x) lie equilibria that no orbit reaches.
    """
    system = field.system
    walls = np.tile([-np.inf, np.inf], (system.size, 1))
    # The parameters lead p.
    values = dict(zip(system.parameter_names, field.p, strict=False))
    numbers = {name: number for number, name in enumerate(system.states)}
    for divisor in (one for one in divisors(system.rates) if one.kind == "+"):
        own = [name for name in divisor.names if name not in values]
        if len(own) != 1 or own[0] not in numbers:
            continue
        state = numbers[own[0]]

        def below(s: FloatArray, divisor: Expression = divisor, name: str = own[0]) -> FloatArray:
            return divisor.evaluate({**values, name: s})

        def rates(s: FloatArray, state: int = state) -> FloatArray:
            return field.rates(np.where(np.arange(system.size) == state, s[:, None], anchor))

        for side, sign in enumerate((-1, 1)):
            line = anchor[state] + sign * sizes[state] * _OFFSETS
            end = short_of_pole(below, rates, line)
            if sign * end < sign * walls[state, side]:
                walls[state, side] = end
    return walls


def divisors(roots: Sequence[Expression]) -> list[Expression]:
    """Return what some expressions divide by, unless it holds an unspecified function."""
    powers = (node.arguments for node in walk(roots) if node.kind == "^")
    bases = dict.fromkeys(base for base, power in powers if power.value < 0)
    return [one for one in bases if all(node.kind != "call" for node in one.walk())]


def short_of_pole(divisor: Profile, quotient: Profile, line: FloatArray) -> float:
    """Return a point just before a divisor's first zero on a line; NaN unless that is a pole."""
    origin = line[0]
    for _ in range(6):
        signs = np.sign(divisor(line))
        changes = np.flatnonzero(signs[1:] * signs[0] <= 0)
        if not len(changes) or signs[0] == 0:
            return np.nan
        line = np.linspace(line[changes[0]], line[changes[0] + 1], 65)
    root = float(line[0])
    # A removable 0/0 does not grow.
    far, near = np.abs(quotient(root + np.array([1e-4, 1e-7]) * (origin - root)))
    is_pole = np.any(near > _LIMITS.pole_growth * far)
    return root + _LIMITS.clearance * (origin - root) if is_pole else np.nan
