"""What is refused before any work: parameters that cannot move, and values that cannot be held."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from function_spaces.expressions.parser import parse
from function_spaces.support.errors import InputError
from sensitivity.quantities.block import CAUSES, Block, parameter_slopes
from sensitivity.quantities.quantity import Quantity
from sensitivity.quantities.scenarios import freeing
from sensitivity.quantities.values import finite_values
from studies.problem.outcomes import calibration_of
from studies.problem.problem import Problem

# Relative effects of parameters below this are the error of their differences.
_NO_EFFECT = 1e-4


def moved_parameters(quantities: Sequence[Quantity]) -> set[str]:
    """Return the parameters that some quantities search along, or set in their scenarios."""
    scenarios = (own for one in quantities for used in one.scenarios for own in used.lineage())
    searched = {leaf.parameter for one in quantities for leaf in one.responses}
    return searched.union(*(scenario.parameters for scenario in scenarios))


def check_fitted_forms(problem: Problem, varied: Collection[str]) -> None:
    """Refuse to vary a parameter of a base to which named forms were fitted once and for all."""
    for name, keys in problem.settings.functions.items():
        if keys.base is not None and isinstance(keys.forms, list):
            for one in sorted(problem.source(name).parameter_names & problem.free_names(varied)):
                cause = f"they are fitted to the base at one value of '{one}', which is varied"
                remedy = f"Write the forms out in terms of {one}, or move {one} out of the base"
                raise InputError(f"functions.{name}.forms", cause, remedy)


def check_moved(
    problem: Problem, quantities: Sequence[Quantity], also: Sequence[str], is_drawn: bool
) -> None:
    """Refuse a parameter that is set after a function was drawn, if the draw cannot follow it.

    A draw keeps its ratio to its base, which is the same member only of a relative band.
    """
    moved = {*also, *moved_parameters(quantities)}
    for name in problem.called:
        keys, place = problem.settings.functions[name], f"functions.{name}"
        remedy = f"Move it out of the function and into the equations, as in a*{name}(x)"
        forms = keys.forms.values() if isinstance(keys.forms, Mapping) else ()
        texts = [] if problem.has_data(name) else [keys.base, *forms]
        known = problem.description.parameters
        named = (parse(text, place, known=known).names for text in texts if isinstance(text, str))
        for one in sorted(moved & problem.derived.keys() & set().union(*named)):
            cause = f"it uses '{one}', which follows other parameters and is also set"
            advice = f"Free a part of the formula that lacks '{one}', or make '{one}' a number"
            raise InputError(place, cause, f"{advice}, or set those that it follows")
        if not (is_drawn and keys.band):
            continue
        for one in sorted(moved.intersection(problem.family_parameter_names(name))):
            is_ratio = keys.band.relative is not None and one not in problem.limiting_parameters(
                name
            )
            if not is_ratio or (not keys.is_open and problem.family(name).base_violations):
                cause = f"its family depends on '{one}', which is set after the function is drawn"
                raise InputError(place, cause, remedy)


def check_calibration(problem: Problem, parameters: Mapping[str, float]) -> None:
    """Refuse values that the bases lack, or that the adjusted parameters cannot restore."""
    if (calibration := calibration_of(problem)) is None:
        return
    block = Block(calibration.base, calibration.base.vector(parameters)[None])
    targets = finite_values(calibration.hold, block)
    for column in np.flatnonzero(targets.faults[0]).tolist():
        cause, remedy = CAUSES[targets.status(column)]
        name = calibration.hold[column].name
        raise InputError("calibration.hold", f"the base has no '{name}', because {cause}", remedy)
    if not calibration.adjust:
        return
    block = freeing(block, calibration.adjust)
    sizes = np.abs(calibration.adjusted(block)).T
    effects = [
        size
        * parameter_slopes(
            lambda own: calibration.misfits(own, targets.values), block, name, 1e-3 * size
        )[0]
        for name, size in zip(calibration.adjust, np.where(sizes > 0, sizes, 1.0), strict=True)
    ]
    if np.linalg.svd(effects, compute_uv=False).min() < _NO_EFFECT:
        cause = "they do not move the held values, or not independently of each other"
        raise InputError(
            "calibration.adjust", cause, "Adjust a parameter that each value depends on"
        )
