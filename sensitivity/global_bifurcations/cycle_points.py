"""Where multipliers cross the unit circle along a branch of cycles."""

import math
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.optimize import brentq

from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import SolveError
from sensitivity.continuation.diagram import SpecialPoint
from sensitivity.cycles.collocation import PARAMETER_STEP, Metric, Test, correct
from sensitivity.cycles.field import Field
from sensitivity.cycles.floquet import multipliers
from sensitivity.cycles.loop import Loop, halved
from sensitivity.cycles.tracks import BranchCycle, CycleTrack, solution_at
from sensitivity.regimes.regimes import outside_domains

#: The angle of the critical multiplier, for the kinds at which it is real.
_ANGLES = {"fold_of_cycles": 0.0, "period_doubling": math.pi}
#: The kinds that can be followed in two parameters.
FOLLOWED = (*_ANGLES, "torus")
_ONE_STEP = "located only to one step"


@dataclass(frozen=True, eq=False)
class CyclePoint:
    """A bifurcation of a cycle, with the loop at which it happens."""

    point: SpecialPoint
    track: CycleTrack
    solution: BranchCycle


def test_of(kind: str, field: Field) -> Test:
    """Return a smooth function of a loop that is 0 at a bifurcation of this kind."""

    def real(loop: Loop) -> float:
        logs = multipliers(field, loop).logs
        offsets = logs.real + 1j * ((logs.imag - _ANGLES[kind] + math.pi) % math.tau - math.pi)
        offsets = offsets[np.abs(offsets).argsort()]
        # Two multipliers that meet are not smooth, but their product is.
        paired = len(offsets) > 1 and (offsets[0].imag != 0 or abs(offsets[1]) < 0.5)
        return float((offsets[0] * offsets[1] if paired else offsets[0]).real)

    def pair(loop: Loop) -> float:
        logs = multipliers(field, loop).logs
        parts = logs.real[np.abs(np.sin(logs.imag)) > 1e-9]
        return float(parts[np.abs(parts).argmin()]) if len(parts) else math.nan

    return real if kind in _ANGLES else pair


def critical_angle(solution: BranchCycle) -> float:
    """Return the angle of the complex multiplier that is nearest to the unit circle."""
    logs = solution.multipliers.logs
    return float(abs(logs[(np.abs(logs.real) + (np.abs(np.sin(logs.imag)) < 1e-9)).argmin()].imag))


def leaves_domain(field: Field, loop: Loop) -> bool:
    """Say whether a function's argument is outside its domain somewhere on a loop."""
    if not field.system.model.dynamic_calls:
        return False
    times, states = field.outline(loop)
    return bool(outside_domains(field.system, field.chart.vector(loop.z), states, times))


def cycle_points(track: CycleTrack) -> list[CyclePoint]:
    """Return the crossings that exceed the multipliers' errors, and add them to the track."""
    _look_into_dips(track)
    _part_crossings(track)
    found: list[tuple[int, float, CyclePoint]] = []
    for rank, index in _brackets(track.solutions):
        # The two multipliers of a torus cross as two neighbouring ranks.
        if not any(k == index and own.point.kind == "torus" for k, _, own in found[-4:]):
            length, own = _locate(track, index, rank)
            attracting = any(k.unstable == 0 for k in track.solutions[index : index + 2])
            point = replace(own.point, details={**own.point.details, "attracting": attracting})
            found.append((index, length, replace(own, point=point)))
    for index, length, own in sorted(found, key=lambda item: item[:2], reverse=True):
        if length > 0:
            track.solutions.insert(index + 1, own.solution)
    return [own for _, _, own in found]


def _moduli(solutions: list[BranchCycle]) -> tuple[FloatArray, FloatArray]:
    """Return the multipliers' logarithmic moduli in falling order, and their errors."""
    logs = np.array([solution.multipliers.logs.real for solution in solutions])
    return logs, np.array([solution.multipliers.error for solution in solutions])


def _brackets(solutions: list[BranchCycle]) -> list[tuple[int, int]]:
    """Return each crossing's rank and the solution before it, in order along the branch."""
    (logs, errors), found = _moduli(solutions), []
    for rank, column in enumerate(logs.T):
        for first, last in pairwise(np.flatnonzero(np.abs(column) > errors)):
            if column[first] * column[last] < 0:
                beyond = column[first] * column[first + 1 : last + 1] < 0
                found.append((rank, int(first + beyond.argmax())))
    return sorted(found, key=lambda bracket: bracket[::-1])


class _Stretch:
    """The branch after a solution, by the length along its heading."""

    def __init__(self, field: Field, first: BranchCycle) -> None:
        assert first.heading is not None
        self._field, self._plane = field, Metric(field, first.loop).across(first.heading)
        self._known = {0.0: (first.loop, first.heading)}

    def loop(self, length: float) -> Loop:
        """Return the loop at some length, or raise SolveError."""
        for _ in range(6):
            nearest = min(self._known, key=lambda known: abs(known - length))
            loop, heading = self._known[nearest]
            if nearest == length:
                return loop
            for target in (length, (nearest + length) / 2, (7 * nearest + length) / 8):
                guess = loop.moved(heading, target - nearest)
                if closed := correct(self._field, guess, [self._plane], 1e-8):
                    self._known[target] = closed.loop, closed.directions[0]
                    break
            else:
                break
        raise SolveError("The branch cannot be solved for between two of its points.")

    def solution(self, length: float) -> BranchCycle:
        loop = self.loop(length)
        heading = Metric(self._field, loop).unit(self._known[length][1])
        return solution_at(self._field, loop, heading, length)


def _look_into_dips(track: CycleTrack) -> None:
    """Add solutions where a modulus nears the circle, and might cross it twice in a step."""
    solutions, index, looks = track.solutions, 1, 0
    while index < len(solutions) - 1 and looks < 40:
        before, after = solutions[index].step, solutions[index + 1].step
        place = _dip(solutions[index - 1 : index + 2]) if before > 0 < after else None
        index += 1
        if place is None or not 0.05 < abs(place) / (after if place > 0 else before) < 0.95:
            continue
        first, length = (index - 1, place) if place > 0 else (index - 2, before + place)
        looks += 1
        if _insert(track, first, length):
            index = max(first, 1)


def _insert(track: CycleTrack, index: int, length: float) -> bool:
    """Add a solution at some length after another, if it can be solved for."""
    try:
        new = _Stretch(track.field, track.solutions[index]).solution(length)
    except SolveError:
        return False
    later = track.solutions[index + 1]
    track.solutions[index + 1 : index + 2] = new, later._replace(step=later.step - length)
    return True


def _part_crossings(track: CycleTrack) -> None:
    """Halve each step in which the multipliers have changed by more than one crossing can do."""
    solutions, index, looks = track.solutions, 0, 0
    while index < len(solutions) - 1 and looks < 150:
        pair = solutions[index : index + 2]
        changes = zip(_outside(pair[0]), _outside(pair[1]), strict=True)
        count, above, below = (abs(after - before) for before, after in changes)
        several = (count, above % 2 + below % 2) not in ((0, 0), (1, 1), (2, 0))
        if (
            several
            and all(k.multipliers.error < 0.01 and not k.multipliers.critical for k in pair)
            and pair[1].step >= 1e-7
            and _insert(track, index, pair[1].step / 2)
        ):
            looks += 1
        else:
            index += 1


def _outside(solution: BranchCycle) -> tuple[int, int, int]:
    """Count the multipliers outside the circle: all, those above 1, and those below −1."""
    angles = [abs(log.imag) for log in solution.multipliers.logs.tolist() if log.real > 0]
    return len(angles), sum(k < 1e-9 for k in angles), sum(k > math.pi - 1e-9 for k in angles)


def _dip(three: list[BranchCycle]) -> float | None:
    """Return how far from the middle solution a parabola through the moduli nears the circle."""
    logs, errors = _moduli(three)
    rank = np.abs(logs[1]).argmin()
    first, middle, last = (logs[:, rank] * np.sign(logs[1, rank])).tolist()
    if not errors.max() < middle <= min(first, last) or middle > 1:
        return None
    falling, rising = (middle - first) / three[1].step, (last - middle) / three[2].step
    bend = (rising - falling) / (three[1].step + three[2].step)
    if not bend > 0:
        return None
    place = -(falling + bend * three[1].step) / (2 * bend)
    return place if middle - bend * place**2 < 0.6 * middle else None


def _locate(track: CycleTrack, index: int, rank: int) -> tuple[float, CyclePoint]:
    """Return the crossing after a solution, and the length at which it lies."""
    field, (first, second) = track.field, track.solutions[index : index + 2]
    stretch, side = _Stretch(field, first), first.multipliers.logs[rank].real

    @cache
    def modulus(length: float) -> float:
        return math.asinh(multipliers(field, stretch.loop(length)).logs[rank].real)

    apart = np.abs(second.z - first.z)
    turned = bool(first.heading and second.heading and first.heading.z @ second.heading.z < 0)
    try:
        ends = (share * second.step for share in (1.0, 1.2, 1.6))
        end = next((length for length in ends if modulus(length) * side < 0), math.nan)
        length = brentq(modulus, 0, end, xtol=1e-6 * end) if end > 0 else math.nan
        solution = stretch.solution(length) if end > 0 else None
    except (SolveError, ValueError):
        solution = None
    if solution is None:
        solution = min(first, second, key=lambda k: abs(k.multipliers.logs[rank].real))
        kind = _kind(field, solution, rank, turned or apart[0] < 1e-6)
        # A fold lies beyond both of its neighbours.
        slopes = [abs(k.heading.z[0]) * second.step for k in (first, second) if k.heading]
        return 0.0, point_at(
            kind, track, solution, apart + max(slopes, default=0) + 1e-7, _ONE_STEP
        )
    assert solution.heading is not None
    pace, *around = (abs(k.heading.z[0]) for k in (solution, first, second) if k.heading)
    kind = _kind(field, solution, rank, turned or pace < 0.1 * max(around) + 1e-4 * PARAMETER_STEP)
    rise = abs(second.multipliers.logs[rank].real - side) / second.step
    finer = _refined(field, solution, kind)
    error = 2 * np.abs(finer.z - solution.z) + pace * solution.multipliers.error / rise + 1e-11
    return length, point_at(
        kind, track, solution._replace(period=field.period(finer)), error, z=finer.z
    )


def _kind(field: Field, solution: BranchCycle, rank: int, turns: bool) -> str:
    angle = abs(solution.multipliers.logs[rank].imag)
    if angle > 1e-6:
        return "period_doubling" if angle > math.pi - 1e-6 else "torus"
    if turns:
        return "fold_of_cycles"
    return "transcritical_of_cycles" if field.absent.any() else "branch_point_of_cycles"


def _refined(field: Field, solution: BranchCycle, kind: str) -> Loop:
    """Return the bifurcation on a mesh of half the spacing, or else the cycle next to it."""
    loop, heading = solution.loop, solution.heading
    assert heading is not None
    if not loop.discrete:
        mesh = halved(loop)
        loop, heading = mesh.loop(loop), mesh.shift(heading)
    planes = [Metric(field, loop).across(heading)]
    test = test_of(kind, field) if kind in FOLLOWED else None
    closed = correct(field, loop, planes, 1e-7, test, reach=1.0) or correct(field, loop, planes)
    return closed.loop if closed else solution.loop


def point_at(
    kind: str,
    track: CycleTrack,
    solution: BranchCycle,
    error: FloatArray,
    status: str = "ok",
    z: FloatArray | None = None,
) -> CyclePoint:
    """Return a bifurcation at a solution, or at a better position z; `error` is that of z."""
    field, z = track.field, solution.z if z is None else z
    values = field.chart.values(z)
    details: dict[str, Any] = {"period": solution.period, "doublings": track.doublings}
    if kind == "torus":
        details["angle"] = critical_angle(solution)
    if field.absent.any():
        details["interior"] = False
    status = "outside_domain" if leaves_domain(field, solution.loop) else status
    state = field.states(solution.loop.nodes[0])
    errors = field.chart.values(z + error) - values
    return CyclePoint(
        SpecialPoint(kind, values, state, errors, None, details, status), track, solution
    )
