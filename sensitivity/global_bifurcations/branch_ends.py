"""Bifurcations that show only as the end of a branch of cycles.

An equilibrium without a Jacobian has no eigenvectors from which to start a separatrix, and
through a canard explosion no shot can be repeated. Either way the branch stops within a tiny
step of the bifurcation.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import SolveError
from sensitivity.continuation.diagram import SpecialPoint
from sensitivity.cycles.planar import SADDLE, UNDECIDED, CycleSearch
from sensitivity.global_bifurcations.cycle_branches import Closure
from sensitivity.global_bifurcations.shooting_curves import Trace

#: Within this share of the range, a bifurcation explains the end of a branch.
REACH = 2e-4
_STATUS = "located as the end of a branch of cycles"
# A cycle passes through an equilibrium that lies within this share of its extent.
_CLOSE = 0.02


@dataclass(frozen=True, eq=False)
class _End:
    closure: Closure
    outward: float

    @property
    def position(self) -> float:
        return float(self.closure.z[0])

    def point(self, kind: str, error: float, at: FloatArray, **details: float) -> SpecialPoint:
        chart, z = self.closure.chart, self.closure.z
        errors = chart.values(z + error) - chart.values(z)
        return SpecialPoint(kind, chart.values(z), at, errors, None, details, _STATUS)


def points_at_ends(
    search: CycleSearch, branches: Sequence[Trace[Closure]], known: Sequence[float]
) -> list[SpecialPoint]:
    """Return the bifurcations at the ends that lie at none of the `known` positions."""
    ends = [k for k in _stalled(branches) if all(abs(k.position - at) > REACH for at in known)]
    found = {end.position: point for end in ends if (point := _connection(search, end))}
    for first, second in combinations(ends, 2):
        apart = abs(first.position - second.position)
        meet = first.outward == second.outward and apart < REACH / 10
        is_new = all(abs(first.position - at) > REACH for at in found)
        if meet and is_new and first.closure.cycle.stable != second.closure.cycle.stable:
            state = first.closure.cycle.path[0]
            found[first.position] = first.point("fold_of_cycles", 2 * apart + 1e-6, state)
    return list(found.values())


def _stalled(branches: Sequence[Trace[Closure]]) -> Iterator[_End]:
    for branch in branches:
        for order, end in zip((1, -1), branch.ends, strict=True):
            behind = branch.points[::order, 0] - branch.points[::order, 0][0]
            clear = behind[np.abs(behind) > 1e-5]
            if end == "stalled" and len(clear):
                yield _End(branch.conditions[::order][0], -float(np.sign(clear[0])))


def _connection(search: CycleSearch, end: _End) -> SpecialPoint | None:
    """Return a connection if the cycle runs through equilibria, and is gone just beyond."""
    cycle, chart = end.closure.cycle, end.closure.chart
    extent = cycle.high - cycle.low
    for step in (1e-7, 1e-6, 1e-5, 1e-4):
        try:
            beyond = search(chart.vector(np.array([end.position + end.outward * step])))
        except SolveError:
            continue
        misses = (abs(k.low - cycle.low) + abs(k.high - cycle.high) for k in beyond.cycles)
        if any((miss < 0.2 * extent).all() for miss in misses):
            continue
        passed = [
            state
            for state, role in zip(beyond.states, beyond.roles, strict=True)
            if role in (SADDLE, UNDECIDED)
            and np.abs((cycle.path - state) / extent).max(axis=1).min() < _CLOSE
        ]
        if len(passed) > 1:
            names = (f"{name}_to" for name in search.system.states)
            target = dict(zip(names, passed[0], strict=True))
            return end.point("heteroclinic", step, passed[-1], **target)
        return end.point("homoclinic", step, passed[0]) if passed else None
    return None
