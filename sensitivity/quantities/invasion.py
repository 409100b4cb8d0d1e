"""How fast a state grows when it is rare, among residents that have come to rest without it."""

from dataclasses import replace

import numpy as np

from function_spaces.expressions.calculus import gradients
from function_spaces.expressions.tree import ZERO, add, divide, multiply, symbol
from function_spaces.support.arrays import BoolArray
from function_spaces.support.errors import InputError
from sensitivity.model.resolved import ResolvedModel
from sensitivity.model.system import System
from sensitivity.quantities.block import Block, Values, composed, first_fault
from sensitivity.quantities.resting import resting_states

# A rate below this share of its size with every state present is a spline's rounding of 0.
_VANISHED = 1e-7


def invasion_values(state: str, block: Block) -> Values:
    """Return the leading exponent of the states that invade together with one state.

    Those are the fewest that stay at 0 along with it, such as the exposed with the infectious.
    """
    whole = block.system.model.whole
    absent = _invaders(state, block)
    residents = block.on(System(_without(block.system.model, absent), block.system.functions))
    rates = [whole.dynamics[whole.states.index(name)] for name in absent]
    entries = [row.get(k, ZERO) for row in gradients(rates, absent) for k in range(len(absent))]
    rest = resting_states(residents)
    matrices = composed(residents.resolved(entries), residents, residents.system.states, rest)
    found, count = block.blank(1), len(absent)
    found.values[:] = np.nan
    found.faults[:, 0] = first_fault(np.hstack([rest.faults, matrices.faults]))
    for row in np.flatnonzero(np.isfinite(matrices.values).all(axis=1) & (found.faults[:, 0] == 0)):
        roots, right = np.linalg.eig(matrices.values[row].reshape(count, count))
        leading = (np.abs(roots) if whole.kind == "map" else roots.real).argmax()
        root, weights = roots[leading], np.outer(np.linalg.pinv(right)[leading], right[:, leading])
        moves = weights.ravel() @ matrices.slopes[row]
        if whole.kind == "map":
            with np.errstate(all="ignore"):
                root, moves = np.log(abs(root)), moves / root
        found.values[row], found.slopes[row] = root.real, moves.real
    found.fail(np.isnan(found.values) & (found.faults == 0), "undefined")
    return found


def _invaders(state: str, block: Block) -> list[str]:
    """Return a least set of states that holds one state and that nothing outside it feeds.

    Of several such sets it is the one that leaves the states with the greatest initial values.
    """
    system, p = block.system.whole, block.vectors[0]
    start, own = np.abs(system.initial(p)), system.states.index(state)
    # Uneven shares keep a rate from vanishing by chance, as at an equilibrium.
    present = np.where(start > 0, start, start.max() / 100 or 1.0)
    present = present * np.linspace(0.61, 0.83, system.size)
    sizes = np.abs(system.evaluate(system.model.dynamics, present, p))

    def unfed(absent: BoolArray) -> BoolArray:
        while True:
            rates = system.evaluate(system.model.dynamics, np.where(absent, 0.0, present), p)
            if not (fed := absent & (np.abs(rates) > _VANISHED * sizes)).any():
                return absent
            absent = absent & ~fed

    absent = unfed(np.ones(system.size, bool))
    if not absent[own]:
        remedy = "Ask for the invasion rate of a state that stays at 0 once it is absent"
        raise InputError(f"invasion_rate({state})", f"{state} is supplied even at 0", remedy)
    for other in np.argsort(-start, kind="stable"):
        fewer = unfed(absent & (np.arange(system.size) != other))
        absent = fewer if fewer[own] else absent
    return [name for name, gone in zip(system.states, absent, strict=True) if gone]


def _without(model: ResolvedModel, absent: list[str]) -> ResolvedModel:
    """Return the model with some states held at 0; their part of a total goes to its greatest."""
    description, initial = model.description, dict(model.initial)
    sizes = dict(zip(initial, np.abs(model.constants([*initial.values()])), strict=True))
    for name in absent:
        for total in (total for total in model.totals if name in total.weights):
            if others := [other for other in total.weights if other not in absent]:
                heir = max(others, key=sizes.__getitem__)
                share = divide(total.weights[name], total.weights[heir])
                initial[heir] = add(initial[heir], multiply(share, model.initial[name]))
    zeros = dict.fromkeys(absent, ZERO)
    rates = {k: rate.substitute(zeros) for k, rate in description.rates.items()}
    held = {name: symbol(name) if model.kind == "map" else ZERO for name in absent}
    description = replace(
        description,
        rates=rates | held,
        definitions={k: node.substitute(zeros) for k, node in description.definitions.items()},
        parameters={**description.parameters, **model.derived},
        initial=initial | zeros,
    )
    return model.from_description(description).with_ranges(model.ranges)
