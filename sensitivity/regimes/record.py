"""A coarse record of a whole orbit, and what can be read from it."""

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray

_ROWS_OF_A_LEG = 256
# An orbit has arrived when it is within this share of each state's size of its long-run range.
_ARRIVED = 0.01


class CoarsePath:
    """Some states from each leg of an orbit, and the extremes of all."""

    def __init__(self, start: FloatArray) -> None:
        self.start, self.least, self.most = start, start, start
        self._times, self._states = [np.zeros(1)], [start[None]]

    @property
    def greatest(self) -> FloatArray:
        return np.maximum(-self.least, self.most)

    def add(self, times: FloatArray, states: FloatArray) -> None:
        """Take account of a leg."""
        columns = np.ascontiguousarray(states.T)
        self.least = np.fmin(self.least, np.fmin.reduce(columns, axis=1))
        self.most = np.fmax(self.most, np.fmax.reduce(columns, axis=1))
        rows = slice((len(times) - 1) % (stride := len(times) // _ROWS_OF_A_LEG + 1), None, stride)
        self._times.append(times[rows])
        self._states.append(states[rows])

    def path(self) -> tuple[FloatArray, FloatArray]:
        """Return strictly rising times, and the states then."""
        times, states = np.concatenate(self._times), np.concatenate(self._states)
        later = np.append(True, times[1:] > np.maximum.accumulate(times)[:-1])
        kept = later & np.isfinite(states).all(axis=1)
        return times[kept], states[kept]

    def growing(self, patient: bool) -> BoolArray:
        """Return which states have kept growing while the time grew 256-fold.

        Each time that it quadruples they must gain nearly twice as much, as √t does, and they
        must have left the start far behind. If the orbit was followed `patient`ly, to the end of
        time, an equal gain is enough, as of log t.
        """
        times, states = self.path()
        marks = times[-1] / 4.0 ** np.arange(4, -1, -1)
        tops = np.maximum.accumulate(np.abs(states))
        gains = np.diff([np.interp(marks, times, column) for column in tops.T], axis=1)
        keeps_on = (gains[:, 1:] > (0.9 if patient else 1.8) * gains[:, :-1]).all(axis=1)
        if patient:
            return np.asarray(keeps_on & (gains[:, -1] > 0.01 * tops[-1]))
        far = (tops[-1] > 1e3 * np.abs(self.start).max()) & (gains[:, -1] > 0.3 * tops[-1])
        return np.asarray(keeps_on & far)


def arrival(times: FloatArray, states: FloatArray, low: FloatArray, high: FloatArray) -> float:
    """Return when an orbit is within its long-run range for good, and has filled most of it."""
    margin = _ARRIVED * np.abs(states).max(axis=0, initial=0)
    outside = ((states < low - margin) | (states > high + margin)).any(axis=1)
    last_outside = np.flatnonzero(outside)[-1] + 1 if outside.any() else 0
    wide = high - low > margin
    covered = np.maximum.accumulate(states[:, wide]) - np.minimum.accumulate(states[:, wide])
    filled = (covered >= 0.8 * (high - low)[wide]).all(axis=1)
    return float(times[min(max(last_outside, filled.argmax()), len(times) - 1)])
