"""Whether the rates jump where a condition on the states changes, or only have a corner."""

import numpy as np

from function_spaces.expressions.tree import Expression, evaluate_all, unwrapped
from function_spaces.support.arrays import FloatArray
from sensitivity.model.model import Model
from sensitivity.model.switches import lock

_PAIRS = 400
_HALVINGS = 70
# A continuous rate differs across a switch by rounding, or by its square root at a cusp.
_LEAST_JUMP = 1e-5


def first_jump(model: Model) -> Expression | None:
    """Return a condition across which a rate jumps, at the model's own parameters.

    Pairs of scattered states on either side of each switch are bisected until they touch.
    """
    if not model.has_switches or not model.autonomous:
        return None
    # An unspecified function is continuous, so any other such function can stand in for it.
    rates = unwrapped(model.rates, "call")
    generator = np.random.default_rng(0)

    def at(roots: list[Expression], states: FloatArray) -> FloatArray:
        values = evaluate_all(
            roots, {**model.defaults, **dict(zip(model.states, states, strict=True))}
        )
        return np.array([np.broadcast_to(value, states.shape[1:]) for value in values])

    for switch in lock(rates, model.states)[1]:
        left, right = (_scattered(model.box, generator) for _ in range(2))
        side = at([switch.node], left)[0]
        apart = side != at([switch.node], right)[0]
        left, right, side = left[:, apart], right[:, apart], side[apart]
        size = np.fmin(np.abs(at(rates, left)), np.abs(at(rates, right)))
        for _ in range(_HALVINGS):
            middle = (left + right) / 2
            same = at([switch.node], middle)[0] == side
            left, right = np.where(same, middle, left), np.where(same, right, middle)
        before, after = at(rates, left), at(rates, right)
        jumps = np.abs(after - before) > _LEAST_JUMP * (size + np.abs(before) + np.abs(after))
        if jumps.any(axis=0).sum() > apart.sum() / 4:
            return switch.node
    return None


def _scattered(box: FloatArray, generator: np.random.Generator) -> FloatArray:
    """Return states of every size within the box, one to a column."""
    low, high = box[:, :1], box[:, 1:]
    shape = (len(box), _PAIRS)
    sizes = 10 ** generator.uniform(-9, 9, shape) * generator.choice([-1, 1], shape)
    with np.errstate(invalid="ignore"):
        even = low + (high - low) * generator.random(shape)
    one_sided = np.where(np.isfinite(low), low + np.abs(sizes), high - np.abs(sizes))
    return np.where(np.isfinite(even), even, np.where(np.isfinite(one_sided), one_sided, sizes))
