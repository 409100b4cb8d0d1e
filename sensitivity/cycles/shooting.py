"""Closing an orbit that nearly repeats, for any number of states, by Newton's method."""

import math
from dataclasses import dataclass

import numpy as np

from function_spaces.support.arrays import FloatArray
from sensitivity.cycles.planar import Cycle
from sensitivity.orbits.flow import VELOCITY, Flow, to_states
from sensitivity.orbits.turning_points import FINISHED, WHERE, record

_TOLERANCE = 1e-12


@dataclass(frozen=True)
class _ReturnMap:
    """The return to the plane through `origin` that `frame` spans, after about one period.

    States that are absent have zero rows in `normal` and `frame`.
    """

    flow: Flow
    origin: FloatArray
    normal: FloatArray
    frame: FloatArray
    period: float

    def __call__(self, position: FloatArray) -> tuple[FloatArray, float]:
        point, time, rest = self.origin + self.frame @ position, 0.0, self.period
        present = np.isfinite(self.origin)
        for _ in range(6):
            log, end = record(self.flow, point, rest, _TOLERANCE)
            point, time = log[-1, WHERE].copy(), time + rest
            shift = np.subtract(point, self.origin, out=np.zeros(len(point)), where=present)
            rest = -float((self.normal @ shift) / (self.normal @ self.flow.work[VELOCITY, :-1]))
            if end != FINISHED or not abs(rest) < 0.2 * self.period:
                break
            if abs(self.normal @ shift) < _TOLERANCE:
                return shift @ self.frame, time + rest
        return np.full(len(position), math.nan), math.nan

    def slopes(self, position: FloatArray, step: float) -> FloatArray:
        shifts = step * np.eye(len(position))
        changes = [self(position + shift)[0] - self(position - shift)[0] for shift in shifts]
        return np.array(changes).T / (2 * step)


def close_orbit(flow: Flow, start: FloatArray, period: float, size: float) -> Cycle | None:
    """Return the isolated cycle next to an orbit whose coordinates swing by `size`, if any.

    Its multiplier is the largest modulus among those of the states that are present.
    """
    present = np.isfinite(start)
    record(flow, start, 0.0, _TOLERANCE)
    velocity = flow.work[VELOCITY, :-1][present]
    axes = np.zeros((len(start), len(velocity)))
    axes[present] = np.linalg.qr(velocity[:, None], mode="complete").Q
    back = _ReturnMap(flow, start, axes[:, 0], axes[:, 1:], period)
    position, step = np.zeros(len(velocity) - 1), 3e-6 * min(size, 1.0)
    for _ in range(8):
        (image, period), slopes = back(position), back.slopes(position, step)
        if not np.isfinite(slopes + image).all():
            return None
        change = np.linalg.lstsq(np.eye(len(position)) - slopes, image - position)[0]
        if np.abs(change).max() < 1e-9 * size:
            return _cycle(back, position, period, size, (slopes, back.slopes(position, 4 * step)))
        position = position + change
        if np.abs(position).max() > 0.3 * size:
            return None
    return None


def _cycle(
    back: _ReturnMap,
    position: FloatArray,
    period: float,
    size: float,
    slopes: tuple[FloatArray, FloatArray],
) -> Cycle | None:
    """Return the cycle, unless it is an equilibrium or its multiplier cannot be told from 1."""
    multiplier, rough = (float(np.abs(np.linalg.eigvals(np.nan_to_num(k))).max()) for k in slopes)
    error = abs(multiplier - rough) + 1e-6
    points = record(back.flow, back.origin + back.frame @ position, period, _TOLERANCE)[0][:, WHERE]
    swing = np.ptp(points[:, np.isfinite(back.origin)], axis=0).max()
    if swing < 0.3 * size or abs(multiplier - 1) < 3 * error:
        return None
    logarithm = math.log(max(multiplier, 1e-300))
    return Cycle(period, logarithm, to_states(back.flow, points), multiplier_error=error)
