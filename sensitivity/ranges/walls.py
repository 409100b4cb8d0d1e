"""What a state cannot pass: 0 if it is a density, a conserved total, and a pole of a rate."""

import numpy as np

from function_spaces.expressions.tree import Expression, walk
from function_spaces.support.arrays import BoolArray, FloatArray
from sensitivity.equilibria.rough import SteadyEquations
from sensitivity.ranges.cases import Case

_OFFSETS = np.geomspace(1e-9, 1e12, 211)
_MOST_PROBES = 48
# A box ends this share of the way short of a pole.
_CLEARANCE = 1e-3


def leaking(
    field: SteadyEquations, probes: FloatArray, positive: BoolArray, tested: BoolArray
) -> BoolArray:
    """Tell which of the tested states fall below 0 when put at 0 in some probe."""
    leaks = np.zeros(len(positive), bool)
    probes = probes[:: 1 + len(probes) // _MOST_PROBES]
    probes = np.where(positive, np.abs(probes), probes)
    beside = np.abs(field.rates(probes))
    for state in np.flatnonzero(tested):
        on_face = probes.copy()
        on_face[:, state] = 0.0
        leaks[state] = (field.rates(on_face)[:, state] < -1e-9 * beside[:, state]).any()
    return leaks


def ceilings(case: Case, positive: BoolArray) -> FloatArray:
    """Return how much of each state the conserved totals allow, or ∞."""
    model = case.system.model
    most = np.full(len(positive), np.inf)
    for total in model.totals:
        if total.value is None:
            continue
        shares = [model.all_states.index(name) for name in total.weights]
        value, *weights = case.system.constants([total.value, *total.weights.values()], case.p)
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
    for divisor in _divisors(system.rates):
        own = [name for name in divisor.names if name not in values]
        if len(own) != 1 or own[0] not in numbers:
            continue
        state = numbers[own[0]]
        for side, sign in enumerate((-1, 1)):
            line = anchor[state] + sign * sizes[state] * _OFFSETS
            root = _first_root(divisor, values, own[0], line)
            if sign * root < sign * walls[state, side] and _blows_up(field, anchor, state, root):
                walls[state, side] = root - _CLEARANCE * (root - anchor[state])
    return walls


def _divisors(rates: tuple[Expression, ...]) -> list[Expression]:
    """Return the sums by which the rates divide, unless they hold an unspecified function."""
    powers = (node.arguments for node in walk(rates) if node.kind == "^")
    sums = dict.fromkeys(base for base, power in powers if base.kind == "+" and power.value < 0)
    return [one for one in sums if all(node.kind != "call" for node in one.walk())]


def _first_root(
    divisor: Expression, values: dict[str, float], name: str, line: FloatArray
) -> float:
    for _ in range(6):
        signs = np.sign(divisor.evaluate({**values, name: line}))
        changes = np.flatnonzero(signs[1:] * signs[0] <= 0)
        if not len(changes) or signs[0] == 0:
            return np.nan
        line = np.linspace(line[changes[0]], line[changes[0] + 1], 65)
    return float(line[0])


def _blows_up(field: SteadyEquations, anchor: FloatArray, state: int, root: float) -> bool:
    """Tell a pole from a removable 0/0."""
    points = np.tile(anchor, (2, 1))
    points[:, state] = root + np.array([1e-4, 1e-7]) * (anchor[state] - root)
    far, near = np.abs(field.rates(points))
    return bool((near > 30 * far).any())
