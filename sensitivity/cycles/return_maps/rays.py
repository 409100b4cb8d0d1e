"""A ray from an equilibrium, which every cycle round it must cross, and its return map."""

import math
from typing import NamedTuple

import numpy as np

from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import kernel
from sensitivity.cycles.return_maps.crossings import (
    ARRIVED,
    CAPTURED,
    SHOTS,
    PoincareSection,
    crossing_speed,
    shoot,
)
from sensitivity.orbits.flow import FACTORED, NONNEGATIVE, Flow

_HALF = math.sqrt(0.5)
_HEADINGS = np.array(
    [(0, 1), (1, 0), (0, -1), (-1, 0), (_HALF, _HALF), (-_HALF, _HALF), (_HALF, -_HALF)]
)
# The smallest cycle that is looked for, as a share of a density or of a range.
SMALLEST = 1e-6
_DEEPEST = 200.0
# An orbit that shrinks to this share of its start within a turn has reached the equilibrium.
_CAPTURE = 1e-3


class Return(NamedTuple):
    """One turn, forward or backward in time, from a point on a ray.

    `growth` is the logarithm of the ratio by which the offset grows in forward time, and
    `stretch` the logarithm of d log(image) / d log(offset). On a cycle `growth` is 0 and
    `direction * stretch` is the logarithm of the multiplier.
    """

    end: int
    direction: float
    offset: float
    image: float
    growth: float
    stretch: float
    time: float


@kernel
def turn(
    flow: Flow,
    ray: PoincareSection,
    offset: float,
    direction: float,
    tolerance: float,
    rests: FloatArray,
) -> Return:
    """Follow the orbit from a point on the ray until it is back."""
    speed = crossing_speed(flow, ray, offset)
    start = flow.stepper.course.x[:2]
    capture = _CAPTURE * min(offset, 0.01) if ray.low == 0 else 0.0
    allowed = max(tolerance * min(offset, 1.0), 1e-15)
    shot = shoot(flow, ray, start, direction, allowed, capture, rests)
    image = capture if shot.end == CAPTURED else shot.offset
    stretch = shot.divergence + math.log(
        speed * offset / (crossing_speed(flow, ray, shot.offset) * image)
    )
    end = ARRIVED if shot.end == CAPTURED else shot.end
    growth = direction * math.log(image / offset)
    return Return(end, direction, offset, image, growth, stretch, shot.time)


@kernel
def choose_ray(flow: Flow, x: float, y: float) -> PoincareSection:
    """Return the first piece of the ray from (x, y) that the flow crosses one way for longest."""
    best, best_score = PoincareSection(x, y, 0.0, 1.0, 0.0, 0.0, 1.0), -1.0
    for row in range(len(_HEADINGS)):
        along_x, along_y = _HEADINGS[row, 0], _HEADINGS[row, 1]
        ray = next_piece(flow, PoincareSection(x, y, along_x, along_y, 0.0, 0.0, 1.0))
        # Towards an axis the logarithms have no end, so such a ray is never complete.
        inside = reach(flow, ray, 0.0)
        score = min(ray.high / inside, 1.0 if inside < _DEEPEST else 0.99)
        if score > best_score:
            best, best_score = ray, score
        if score == 1:
            break
    return best


@kernel
def reach(flow: Flow, ray: PoincareSection, margin: float) -> float:
    """Return the offset at which the ray leaves the box, widened by this many ranges."""
    length = _DEEPEST
    for i in range(2):
        origin, along = (ray.origin_y, ray.along_y) if i else (ray.origin_x, ray.along_x)
        kind, low = flow.kinds[i], flow.floors[i]
        if along > 0:
            top = math.log1p(margin) if kind >= FACTORED else low + 1 + margin
            length = min(length, (top - origin) / along)
        elif along < 0 and kind < FACTORED:
            length = min(length, ((0.0 if kind == NONNEGATIVE else low - margin) - origin) / along)
    return length


@kernel
def next_piece(flow: Flow, ray: PoincareSection) -> PoincareSection:
    """Return the ray from the end of this piece to where the flow is next tangent to it."""
    last = reach(flow, ray, SHOTS.far / 10)
    inner = max(ray.high * (1 + 1e-6), 10 * SMALLEST)
    sense = math.copysign(1.0, crossing_speed(flow, ray, inner))
    outer = inner
    while inner < last:
        outer = min(inner * (4.0 if inner < 1e-3 else 1.4), last)
        if not sense * crossing_speed(flow, ray, outer) > 0:
            for _ in range(30):
                middle = (inner + outer) / 2
                same = sense * crossing_speed(flow, ray, middle) > 0
                inner, outer = (middle, outer) if same else (inner, middle)
            break
        inner = outer
    return PoincareSection(
        ray.origin_x, ray.origin_y, ray.along_x, ray.along_y, ray.high, outer, sense
    )
