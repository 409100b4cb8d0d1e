"""Following a planar orbit to a straight section that the flow crosses one way."""

import math
from typing import NamedTuple

from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import inner, kernel
from sensitivity.native.call import call
from sensitivity.orbits.flow import Flow
from sensitivity.orbits.orbits import MOVED, STUCK, advance, beyond_box
from sensitivity.stepping.course import POINT, PROBE, VELOCITY
from sensitivity.stepping.single import VELOCITY_BEFORE, begin, find_zero, steps_taken

# How a shot ends. An ESCAPED orbit leaves for the boundary or infinity, so no cycle surrounds
# its start. A LOST one stays in the interior without coming back to the section.
ARRIVED, CAPTURED, ESCAPED, LOST, FAILED = range(5)


class ShotLimits(NamedTuple):
    """When an orbit is given up. Steps count as explicit ones, of which a turn takes some 50."""

    #: It has escaped this many ranges beyond the box, or at this logarithm of a density, whose
    #: rounding has by then reached the tolerance.
    far: float = 1e3
    deep: float = -1e8
    #: So has one that spends the next number of steps over this many ranges away.
    away: float = 3.0
    steps_away: int = 2000
    #: Below this logarithm a density is lost in the rounding of any rate.
    rare: float = -40.0
    #: After so many steps an orbit beside an equilibrium is only creeping towards it.
    creeping: int = 400
    most_steps: int = 50_000
    #: With so many peaks and troughs of both states, it goes round something else.
    most_turns: int = 12


SHOTS = ShotLimits()


class PoincareSection(NamedTuple):
    """The points origin + s·along with low < s < high, in the integrator's coordinates.

    `sense` is 1 if the flow crosses it to the left, and −1 if to the right.
    """

    origin_x: float
    origin_y: float
    along_x: float
    along_y: float
    low: float
    high: float
    sense: float


class Shot(NamedTuple):
    """Where and when an orbit met a section, and the divergence integrated on the way."""

    end: int
    offset: float
    time: float
    divergence: float


@kernel
def crossing_speed(flow: Flow, section: PoincareSection, offset: float) -> float:
    """Return the velocity across the section, to the left. No orbit may be under way."""
    x, out = flow.stepper.course.x, flow.stepper.course.out
    x[0] = section.origin_x + offset * section.along_x
    x[1], x[-1] = section.origin_y + offset * section.along_y, 1.0
    call(flow.stepper.plain, x, flow.stepper.course.p, out)
    return section.along_x * out[1] - section.along_y * out[0]  # type: ignore[no-any-return]


@inner
def side(work: FloatArray, row: int, section: PoincareSection) -> float:
    """Return the distance of a point from the section's line, positive downstream."""
    x, y = work[row, 0] - section.origin_x, work[row, 1] - section.origin_y
    return section.sense * (section.along_x * y - section.along_y * x)


@kernel
def shoot(
    flow: Flow,
    section: PoincareSection,
    start: FloatArray,
    direction: float,
    tolerance: float,
    capture: float,
    rests: FloatArray,
) -> Shot:
    """Follow an orbit until it meets the section.

    It is CAPTURED within the distance `capture` of the section's origin. `rests` are the
    interior equilibria, in the integrator's coordinates. With a capture, `tolerance` is that of
    the start, and loosens as the orbit swings far away from the origin.
    """
    work, clock = flow.stepper.course.work, flow.stepper.course.clock[0]
    begin(flow.stepper, start, direction, True)
    horizon = 1e10 / math.hypot(work[VELOCITY, 0], work[VELOCITY, 1])
    x, y = work[POINT, 0], work[POINT, 1]
    radius = math.hypot(x - section.origin_x, y - section.origin_y)
    before, allowed, turns_x, turns_y, away, count = 0.0, tolerance, 0, 0, 0, 0
    end = FAILED
    while end == FAILED and count < SHOTS.most_steps:
        event = advance(flow, allowed, math.inf)
        if event != MOVED:
            undefined = event == STUCK and direction > 0 and beyond_box(flow) <= 0
            return Shot(FAILED if undefined else ESCAPED, math.nan, clock.time, math.nan)
        after = direction * side(work, POINT, section)
        if before < 0 <= after:
            shot = land(flow, section)
            if section.low < shot.offset < section.high:
                return shot
        before = after
        turns_x += work[VELOCITY, 0] * work[VELOCITY_BEFORE, 0] < 0
        turns_y += work[VELOCITY, 1] * work[VELOCITY_BEFORE, 1] < 0
        x, y = work[POINT, 0], work[POINT, 1]
        distance = math.sqrt((x - section.origin_x) ** 2 + (y - section.origin_y) ** 2)
        beyond = beyond_box(flow)
        away += (steps_taken(flow.stepper) - count) * (beyond > SHOTS.away)
        count = steps_taken(flow.stepper)
        if capture > 0:
            allowed = tolerance * max(0.1 * min(distance, 1.0) / radius, 1.0)
        # An orbit that creeps beside an equilibrium would be held to steps that rounding limits.
        if count > SHOTS.creeping and _is_resting(x, y, rests):
            allowed = max(allowed, 1e-11 if count < 4 * SHOTS.creeping else 1e-9)
        if distance < capture:
            end = CAPTURED
        elif min(turns_x, turns_y) > SHOTS.most_turns:
            end = LOST
        elif (
            min(x, y) < SHOTS.deep
            or beyond > SHOTS.far
            or away > SHOTS.steps_away
            or _is_sinking(work)
        ):
            end = ESCAPED
        elif clock.time > horizon:
            end = LOST if _is_resting(x, y, rests) else ESCAPED
    end = LOST if end == FAILED and _is_resting(x, y, rests) else end
    return Shot(end, math.nan, clock.time, math.nan)


@inner
def _is_sinking(work: FloatArray) -> bool:
    """Say whether a density falls steadily to 0, while the other state does so too or rests."""
    i = 0 if work[POINT, 0] < work[POINT, 1] else 1
    rate, other = work[VELOCITY, i], work[VELOCITY, 1 - i]
    if not (work[POINT, i] < SHOTS.rare and _is_steady(work, i) and rate < 0):
        return False
    if work[POINT, 1 - i] < SHOTS.rare:
        return _is_steady(work, 1 - i) and rate <= other < 0
    slowing = abs(other) <= 0.5 * abs(work[VELOCITY_BEFORE, 1 - i])
    return work[POINT, 1 - i] > SHOTS.rare / 4 and slowing and abs(other) < -1e-6 * rate


@inner
def _is_steady(work: FloatArray, i: int) -> bool:
    return abs(work[VELOCITY, i] - work[VELOCITY_BEFORE, i]) < 1e-5 * abs(work[VELOCITY, i])


@inner
def _is_resting(x: float, y: float, rests: FloatArray) -> bool:
    nearest = math.inf
    for row in range(len(rests)):
        nearest = min(nearest, math.hypot(x - rests[row, 0], y - rests[row, 1]))
    return nearest < 1e-3


@inner
def land(flow: Flow, section: PoincareSection) -> Shot:
    """Find where the last step crossed the section's line."""
    work, clock = flow.stepper.course.work, flow.stepper.course.clock[0]
    origin_x, origin_y, along_x, along_y = section[:4]
    level = along_x * origin_y - along_y * origin_x
    share = find_zero(flow.stepper, PROBE, (1, along_x, 0, -along_y), level)
    offset = (work[PROBE, 0] - origin_x) * along_x + (work[PROBE, 1] - origin_y) * along_y
    return Shot(ARRIVED, offset, clock.start + share * clock.step, work[PROBE, 2])
