"""The peaks and troughs of an orbit that is known at unevenly spaced times."""

from typing import NamedTuple

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray


class Turns(NamedTuple):
    """When one state turns, all the states then, and whether each turn is a peak."""

    times: FloatArray
    states: FloatArray
    is_peak: BoolArray

    def part(self, rows: BoolArray | slice) -> "Turns":
        return Turns(self.times[rows], self.states[rows], self.is_peak[rows])


def distinct(times: FloatArray, states: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return samples without those that repeat a time, as the ends of steps do."""
    gaps = np.diff(times)
    kept = np.append(gaps > 1e-6 * np.append(gaps[1:], 0.0), True)
    return times[kept], states[kept]


def turns(times: FloatArray, states: FloatArray, column: int) -> Turns:
    """Return the turns of one column, from the parabolas through three successive rows."""
    times, states = distinct(times, states)
    gaps = np.diff(times)[:, None]
    slopes = np.diff(states, axis=0) / gaps
    rising = slopes[:, column] > 0
    rows = np.flatnonzero(rising[:-1] != rising[1:])
    bends = (slopes[rows + 1] - slopes[rows]) / (gaps[rows] + gaps[rows + 1])
    middle = slopes[rows] + bends * gaps[rows]
    slope, bend = middle[:, [column]], bends[:, [column]]
    shifts = np.divide(-slope, 2 * bend, out=np.zeros_like(slope), where=bend != 0)
    # Beside a jump or a sharp front a parabola would overshoot, so it keeps to the shorter gap.
    reach = np.minimum(gaps[rows], gaps[rows + 1])
    shifts = np.clip(shifts, -reach, reach)
    found = states[rows + 1] + shifts * (middle + bends * shifts)
    found = np.where(states.min(axis=0) >= 0, np.maximum(found, states[rows + 1] / 2), found)
    return Turns(times[rows + 1] + shifts[:, 0], found, rising[rows])
