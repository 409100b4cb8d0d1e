"""The values of quantities for the members of an ensemble, and their gradients by the functions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from types import MappingProxyType

import numpy as np

from function_spaces.expressions.tree import Expression
from function_spaces.support.arrays import FloatArray
from sensitivity.model.system import System
from sensitivity.orbits.courses import domain_watch, left_domain
from sensitivity.orbits.simulate import Directions, simulate
from sensitivity.outcomes.outcome import Evaluation, Runs
from sensitivity.quantities.block import (
    CAUSES,
    TOLERANCE,
    Block,
    Changes,
    Measure,
    Values,
    stacked,
)
from sensitivity.quantities.calibration import Calibration, Retuned
from sensitivity.quantities.measuring import measured
from sensitivity.quantities.quantity import Quantity

__all__ = ["CAUSES", "TOLERANCE", "Changes", "Values"]

_NONE: Changes = MappingProxyType({})


def member_values(
    measure: Measure, runs: Runs, changes: Changes = _NONE, tolerance: float = TOLERANCE
) -> Values:
    """Return a measure for each member."""
    ensemble, parts, order = runs.ensemble, [], []
    for system, vectors, members in ensemble.groups(runs.parameters):
        block = Block(system, vectors, changes, tolerance)
        is_retuned = isinstance(ensemble, Retuned)
        parts.append(ensemble.calibration.at(measure, block) if is_retuned else measure(block))  # type: ignore[attr-defined]
        order.append(members)
    return stacked(parts).rows(np.argsort(np.concatenate(order)))


def finite_values(quantities: Sequence[Quantity], block: Block) -> Values:
    """Return each quantity for a block; one that is infinite counts as undefined."""
    found = measured(quantities, block)
    found.fail(np.isinf(found.values), "undefined")
    return found


def quantity_values(
    quantities: Sequence[Quantity],
    runs: Runs,
    changes: Changes = _NONE,
    tolerance: float = TOLERANCE,
) -> Values:
    """Return each quantity for each member."""
    return member_values(partial(finite_values, quantities), runs, changes, tolerance)


def block_values(
    quantities: Sequence[Quantity],
    system: System,
    vectors: FloatArray,
    changes: Changes = _NONE,
    tolerance: float = TOLERANCE,
    calibration: Calibration | None = None,
) -> Values:
    """Return each quantity at each row of p, with its gradient by the changes.

    Each row is retuned first, if a calibration has parameters to adjust.
    """
    measure, block = partial(finite_values, quantities), Block(system, vectors, changes, tolerance)
    if calibration is None or not calibration.adjust:
        return measure(block)
    return calibration.at(measure, calibration.retuned(block))


def course_values(
    observed: Sequence[Expression], times: FloatArray, runs: Runs, changes: Changes = _NONE
) -> Values:
    """Return some expressions at some times, with a column for each time and then expression."""

    def courses(block: Block) -> Values:
        system, found = block.system, block.blank(len(times) * len(observed))
        by, watched = Directions(splines=block.changes), domain_watch(system)
        paths = simulate(system, block.vectors, times, None, observed, watched, by, TOLERANCE)
        found.values[:] = paths.values.reshape(found.values.shape)
        found.slopes[:] = paths.slopes.reshape(found.slopes.shape)
        found.fail(left_domain(system, paths.summaries), "outside_domain")
        found.fail(paths.status != "ok", "not_converged")
        return found

    return member_values(courses, runs, changes)


@dataclass(frozen=True)
class QuantityOutcome:
    """A quantity as an outcome of each member. A claim fails where the model lacks a part of it."""

    quantity: Quantity
    is_claim: bool = False

    @property
    def name(self) -> str:
        return self.quantity.name

    def evaluate(self, runs: Runs) -> Evaluation:
        found = quantity_values([self.quantity], runs)
        caution = ""
        if self.is_claim and (lacking := found.lacking).any():
            cause = CAUSES[found.rows(lacking[:, 0]).status(0)][0]
            caution = f"For some functions '{self.name}' counts as false because {cause}."
            found.values[lacking], found.faults[lacking] = 0.0, 0
        values, status = found.values[:, 0], found.status(0)
        inexact = bool(self.quantity.leaves) and not self.quantity.is_condition
        noise = (30 * TOLERANCE if inexact else 1e-12) * np.abs(np.nan_to_num(values)).max()
        cause, remedy = CAUSES.get(status, ("", ""))
        return Evaluation(values, cause, remedy, False, float(noise), caution, status)
