"""The values of quantities for the members of an ensemble, and their gradients by the functions."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from function_spaces.expressions.tree import Expression, walk
from function_spaces.functions.function import SPLINE_ORDER
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import InputError
from sensitivity.model.resolved import Call
from sensitivity.model.system import System
from sensitivity.native.call import evaluate
from sensitivity.native.compiler import Code
from sensitivity.orbits.courses import domain_watch, left_domain
from sensitivity.orbits.simulate import Directions, Summary, simulate
from sensitivity.outcomes.outcome import Evaluation, Runs
from sensitivity.quantities.reading import OfCycle, Quantity

TOLERANCE = 1e-8
#: For each function, the changes of its spline by which gradients are taken.
Changes = Mapping[str, FloatArray]
#: Why a value can be missing, by the status that says so, and what to do about it.
CAUSES = {
    "outside_domain": ("an argument leaves its function's domain", "Widen the domain."),
    "not_converged": ("the orbit cannot be followed", "Shorten duration, or narrow the band."),
    "no_equilibrium": ("there is no interior equilibrium", "Ask for final(…) instead."),
    "no_cycle": ("there is no cycle", "Narrow the band, or move the parameters towards cycles."),
    "undefined": ("it has no finite value", "Ask whether it has one, as a condition."),
}
_NONE: Changes = MappingProxyType({})
_CODES = {status: code for code, status in enumerate(CAUSES, 1)}


class Values(NamedTuple):
    """Arrays by member and quantity.

    Attributes
    ----------
    faults
        0, or where the value is NaN the number of its cause among `CAUSES`, counted from 1.
    slopes
        With a last axis for the changes, function after function.
    """

    values: FloatArray
    faults: np.ndarray
    slopes: FloatArray

    def status(self, column: int) -> str:
        """Return "ok", or the first cause of a missing value in one column."""
        faults = self.faults[:, column]
        return list(CAUSES)[faults[faults > 0].min() - 1] if faults.any() else "ok"


def _blank(members: int, columns: int, changes: Changes) -> Values:
    slopes = np.zeros((members, columns, sum(map(len, changes.values()))))
    return Values(np.zeros((members, columns)), np.zeros((members, columns), np.int64), slopes)


def quantity_values(
    quantities: Sequence[Quantity],
    runs: Runs,
    changes: Changes = _NONE,
    tolerance: float = TOLERANCE,
) -> Values:
    """Return each quantity for each member."""
    found = _blank(len(runs), len(quantities), changes)
    for system, vectors, members in runs.ensemble.groups(runs.parameters):
        equilibria = partial(_from_counts, runs, members)
        block = block_values(quantities, system, vectors, equilibria, changes, tolerance)
        for whole, part in zip(found, block, strict=True):
            whole[members] = part
    return found


def block_values(
    quantities: Sequence[Quantity],
    system: System,
    vectors: FloatArray,
    equilibria: Callable[[Values], None],
    changes: Changes,
    tolerance: float,
) -> Values:
    """Return each quantity at each row of p; `equilibria` fills in their states, if need be."""
    leaves = {label: leaf for one in quantities for label, leaf in one.leaves.items()}
    states = _blank(len(vectors), system.size, changes)
    if any(one.uses_equilibrium for one in quantities):
        equilibria(states)
        if changes and (known := ~states.faults.any(axis=1)).any():
            states.slopes[known] = _moves(system, vectors[known], states.values[known], changes)
    parts = [states, *_leaf_values(list(leaves.values()), system, vectors, changes, tolerance)]
    inputs = Values(*(np.concatenate(part, axis=1) for part in zip(*parts, strict=True)))
    names = [*system.states, *sorted(leaves, key=lambda label: isinstance(leaves[label], OfCycle))]
    expressions = [one.expression for one in quantities]
    values, slopes = _composed(expressions, system, vectors, names, inputs, changes)
    used = [[name in one.names for name in names] for one in expressions]
    faults = np.column_stack([inputs.faults[:, own].max(axis=1, initial=0) for own in used])
    faults[(faults == 0) & ~np.isfinite(values)] = _CODES["undefined"]
    return Values(np.where(faults > 0, np.nan, values), faults, slopes)


def _calls_in(expressions: Sequence[Expression], changes: Changes) -> list[Call]:
    nodes = (node for node in walk(expressions) if node.kind == "call" and node.name in changes)
    return [Call(node.name, node.arguments[0]) for node in nodes]


def _run(code: Code, x: FloatArray, vectors: FloatArray) -> FloatArray:
    out = np.empty((len(x), code.size))
    for row, p in enumerate(vectors):
        evaluate(code.address, x[row : row + 1], p, out[row : row + 1])
    return out


def _linearised(
    expressions: Sequence[Expression],
    system: System,
    vectors: FloatArray,
    names: Sequence[str],
    x: FloatArray,
    changes: Changes,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return values, their derivatives by the named inputs, and those by the changes."""
    calls, rows = _calls_in(expressions, changes), len(expressions)
    outputs = [*expressions, *(call.argument for call in calls)]
    out = _run(system.code(outputs, 1, [*names, *calls], names), x, vectors)
    jacobians = out[:, len(outputs) :].reshape(len(x), len(outputs), -1)[:, :rows]
    blocks = {name: np.zeros((len(x), rows, len(basis))) for name, basis in changes.items()}
    for k, call in enumerate(calls):
        spline = system.functions[call.function].spline
        assert spline is not None
        s = np.nan_to_num(out[:, rows + k]).clip(spline.breaks[0], spline.breaks[-1])
        piece = np.searchsorted(spline.breaks[1:-1], s, side="right")
        powers = (s - spline.breaks[piece])[:, None] ** np.arange(SPLINE_ORDER)
        heights = np.einsum("cmk,mk->mc", changes[call.function][:, piece], powers)
        blocks[call.function] += jacobians[:, :, len(names) + k, None] * heights[:, None]
    return out[:, :rows], jacobians[:, :, : len(names)], np.concatenate([*blocks.values()], axis=2)


def _composed(
    expressions: Sequence[Expression],
    system: System,
    vectors: FloatArray,
    names: Sequence[str],
    inputs: Values,
    changes: Changes,
) -> tuple[FloatArray, FloatArray]:
    if not changes:
        values = _run(system.code(expressions, inputs=names), inputs.values, vectors)
        return values, np.zeros((*values.shape, 0))
    values, by_inputs, direct = _linearised(
        expressions, system, vectors, names, inputs.values, changes
    )
    return values, direct + np.nan_to_num(by_inputs) @ np.nan_to_num(inputs.slopes)


def _from_counts(runs: Runs, members: np.ndarray, found: Values) -> None:
    counts = runs.counts
    found.values[:] = counts.states[members]
    found.faults[counts.equilibria[members] == 0] = _CODES["no_equilibrium"]
    found.faults[counts.undecided[members]] = _CODES["outside_domain"]
    found.faults[counts.failed[members]] = _CODES["not_converged"]


def _moves(system: System, vectors: FloatArray, x: FloatArray, changes: Changes) -> FloatArray:
    """Return how equilibria, or the starts of forced orbits, move with the changes."""
    if system.model.period is not None:
        from sensitivity.cycles.strobe import step_time
        from sensitivity.quantities.periodic import one_turn

        pairs = zip(vectors, x, strict=True)
        turns = (one_turn(system, p, own, step_time(system, p), (), changes) for p, own in pairs)
        return np.array([turn.start_slopes for turn in turns])
    _, jacobians, pushes = _linearised(
        system.model.rates, system, vectors, system.states, x, changes
    )
    return np.asarray(-np.linalg.pinv(np.nan_to_num(jacobians), rcond=1e-300) @ pushes)


def _leaf_values(
    leaves: Sequence[Summary | OfCycle],
    system: System,
    vectors: FloatArray,
    changes: Changes,
    tolerance: float,
) -> list[Values]:
    """Return the summaries of the orbit, and then those of the cycle."""
    summaries = [leaf for leaf in leaves if isinstance(leaf, Summary)]
    found = [_summaries(summaries, system, vectors, changes, tolerance)] if summaries else []
    if cyclic := [leaf for leaf in leaves if isinstance(leaf, OfCycle)]:
        from sensitivity.quantities.periodic import cycle_values

        values, statuses, slopes = cycle_values(cyclic, system, vectors, changes)
        faults = [[_CODES.get(status, 0)] * len(cyclic) for status in statuses]
        found.append(Values(values, np.array(faults), slopes))
    return found


def durations(system: System, vectors: FloatArray) -> FloatArray:
    """Return how long each member's orbit is followed."""
    duration = system.model.duration
    if duration is None:
        raise InputError("model", "a summary of the orbit needs its length", "Add duration = …")
    return _run(system.code([duration], inputs=()), np.empty((len(vectors), 0)), vectors)[:, 0]


def _summaries(
    summaries: Sequence[Summary],
    system: System,
    vectors: FloatArray,
    changes: Changes,
    tolerance: float,
) -> Values:
    count, by = len(summaries), Directions(splines=changes)
    ends, watched = durations(system, vectors)[:, None], [*summaries, *domain_watch(system)]
    paths = simulate(system, vectors, ends, None, (), watched, by, tolerance)
    values, faults = paths.summaries[:, :count].copy(), np.zeros((len(vectors), count), np.int64)
    for column, summary in enumerate(summaries):
        # What has not happened within the duration is later than any time.
        never = np.isnan(values[:, column])
        values[never & (summary.kind == "first_time"), column] = np.inf
        faults[never & (summary.kind != "first_time"), column] = _CODES["undefined"]
    faults[left_domain(system, paths.summaries[:, count:])] = _CODES["outside_domain"]
    faults[paths.status != "ok"] = _CODES["not_converged"]
    return Values(values, faults, paths.summary_slopes[:, :count])


def course_values(
    observed: Sequence[Expression], times: FloatArray, runs: Runs, changes: Changes = _NONE
) -> Values:
    """Return some expressions at some times, with a column for each time and then expression."""
    found = _blank(len(runs), len(times) * len(observed), changes)
    for system, vectors, members in runs.ensemble.groups(runs.parameters):
        by, watched = Directions(splines=changes), domain_watch(system)
        paths = simulate(system, vectors, times, None, observed, watched, by, TOLERANCE)
        found.values[members] = paths.values.reshape(len(members), -1)
        found.slopes[members] = paths.slopes.reshape(len(members), *found.slopes.shape[1:])
        found.faults[members[left_domain(system, paths.summaries)]] = _CODES["outside_domain"]
        found.faults[members[paths.status != "ok"]] = _CODES["not_converged"]
    found.values[found.faults > 0] = np.nan
    return found


@dataclass(frozen=True)
class QuantityOutcome:
    """A quantity as an outcome of each member."""

    quantity: Quantity

    @property
    def name(self) -> str:
        return self.quantity.name

    def evaluate(self, runs: Runs) -> Evaluation:
        found = quantity_values([self.quantity], runs)
        values, status = found.values[:, 0], found.status(0)
        inexact = bool(self.quantity.leaves) and not self.quantity.is_condition
        noise = (30 * TOLERANCE if inexact else 1e-12) * np.abs(np.nan_to_num(values)).max()
        return Evaluation(values, *CAUSES.get(status, ("", "")), noise=float(noise), status=status)
