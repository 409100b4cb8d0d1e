"""An orbit's returns to a section, or its states once in each beat, and what they show."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from function_spaces.support.arrays import FloatArray
from sensitivity.regimes.behaviour import THRESHOLDS
from sensitivity.regimes.window import Window

# The most returns in one turn of a drift that is extrapolated, and the periods that are tried.
_LONGEST_DRIFT, _MOST_CANDIDATES = 8, 12
# A state that swings by this share of the liveliest one's swing has a say in what the motion is.
_NOTICEABLE = 3e-3
# The most that one leap may add to the logarithm of a rare density.
_RARE_LEAP = 2.0


class Leap(NamedTuple):
    """A point that an orbit will reach, from its point at `time`, after `skipped` more.

    The drift has turns of so many `returns`. It moves the entry `state` most: from `origin`, by the
    share `length` of its size. Turning back by up to `ripple` means nothing.
    """

    point: FloatArray
    time: float
    skipped: float
    returns: int
    state: int
    origin: float
    length: float
    ripple: float

    def is_undone(self, window: Window) -> bool:
        """Say whether an orbit has come back to where it was before this leap."""
        values = window.points[:, self.state]
        way = self.point[self.state] - self.origin
        return bool((np.sign(way) * (self.origin - values) > self.ripple).any())


class Returns:
    """The returns in a window.

    They are the multiples of `beat` if a map's generations or a declared forcing set one, and
    otherwise the times at which the liveliest state rises through the middle of its swing.
    """

    def __init__(self, window: Window, beat: float | None) -> None:
        self._window, self._beat = window, beat
        liveliness = np.where(window.deciding, window.swing / window.size, 0.0)
        #: The state whose swing is largest for its size, among those that return at all.
        self.leader = int(liveliness.argmax())
        self.times = np.zeros(0)
        if liveliness[self.leader] <= THRESHOLDS.still:
            return
        if beat is not None:
            first, last = window.times[[0, -1]] / beat
            # A hair late, so that an event on the beat has happened.
            self.times = beat * np.arange(math.ceil(first), math.floor(last) + 1.0) * (1 + 1e-14)
            return
        for state in np.argsort(-liveliness)[: (liveliness > THRESHOLDS.still).sum()].tolist():
            if len(times := window.rises(state)) >= 3:
                # The first may be too near the window's start to look back from.
                self.leader, self.times = (
                    state,
                    times[int(times[0] - window.times[0] < 0.3 * (times[1] - times[0])) :],
                )
                break

    @cached_property
    def points(self) -> FloatArray:
        return self._window.at(self.times)

    @cached_property
    def _marks(self) -> FloatArray:
        """The deciding states at each return, as shares of their swings."""
        window = self._window
        units = window.swing + 1e-2 * window.size * min(1.0, 100 * self._liveliness)
        units += THRESHOLDS.drift_error / THRESHOLDS.converged * window.size
        marks = [self.points]
        if self._beat is None and (
            window.system.model.delayed or not window.structure.ends_autonomous
        ):
            # The present states then do not fix the future, and a single one shows nothing.
            earlier = self.times - 0.3 * np.diff(self.times).min()
            marks.append(window.at(np.maximum(earlier, window.times[0])))
        return np.hstack([(one / units)[:, window.deciding] for one in marks])

    @property
    def _liveliness(self) -> float:
        return float(self._window.swing[self.leader] / self._window.size[self.leader])

    def checkpoints(self, count: int, spare: int = 0) -> list[int]:
        """Return three returns, whole periods of `count` apart, with `spare` ones before them."""
        last = len(self.times) - 1
        stride = count * max((last - spare) // (2 * count), 1)
        return [last - 2 * stride, last - stride, last]

    def period(self) -> int:
        """Return after how many returns the orbit repeats for good, or 0 if it does not yet."""
        if len(self.times) < 4:
            return 0
        marks = self._marks
        misses = np.abs(marks[-2::-1][: 2 * (len(marks) - 1) // 5] - marks[-1]).max(axis=1)
        for count in (1 + np.flatnonzero(misses < THRESHOLDS.repeats))[:_MOST_CANDIDATES].tolist():
            if self._repeats(count) and self._has_converged(count):
                # Just before a period doubling, an orbit repeats better after two turns than one.
                return next(k for k in range(1, count + 1) if not count % k and self._repeats(k))
        return 0

    def _repeats(self, count: int) -> bool:
        rows = max(len(self.times) // 2, 2 * count + 1, 4)
        marks, times = self._marks[-rows:], self.times[-rows:]
        periods = times[count:] - times[:-count]
        alike = np.abs(marks[count:] - marks[:-count]).max() < THRESHOLDS.repeats
        return bool(alike and np.ptp(periods) < THRESHOLDS.repeats * periods[-1])

    def _has_converged(self, count: int) -> bool:
        """Say whether what still changes from period to period is error, or is dying away."""
        window, rows = self._window, np.array(self.checkpoints(count, count - 1))
        # Each phase must have converged, since a torus may come back closely at one of them.
        rows = rows[:, None] - np.arange(min(count, rows[0] + 1))
        before, after = np.diff(self.points[rows], axis=0)
        only_drifts = np.abs(before + after) > 0.1 * window.swing
        error = np.where(only_drifts, THRESHOLDS.drift_error, THRESHOLDS.turn_error) * window.size
        error = np.where(only_drifts, error, np.minimum(error, THRESHOLDS.repeats * window.swing))
        # The integrator's own drift along a family of cycles is a small share of its tolerance.
        steps = len(window.trace.steps) * (rows[2, 0] - rows[1, 0]) / len(self.times)
        own_drift = max(0.1 * THRESHOLDS.tolerance * steps, THRESHOLDS.drift_error) * window.size
        steady = np.abs(after - before) < 0.1 * np.abs(after)
        error = np.where(steady, np.minimum(error, own_drift), error)
        if (np.abs(after) <= error)[:, window.deciding].all():
            return True
        goes_on = (before * after > 0) & (np.abs(after) > np.maximum(0.5 * np.abs(before), error))
        remaining = np.abs(self._marks[rows[2]] - self._marks[rows[1]]).max()
        return bool(remaining < THRESHOLDS.converged and not goes_on[:, window.deciding].any())

    def leap(self) -> Leap | None:
        """Extrapolate a slow drift of the returns, if that saves following it for several windows.

        The change from one checkpoint to the next is taken to go on shrinking or growing by the
        same ratio, as in Aitken's method, but no further than a small share of each state.
        """
        last = len(self.times) - 1
        for count in range(1, min(_LONGEST_DRIFT, last // 4) + 1):
            stride = count * max(last // (6 * count), min(last // (2 * count), 4))
            if leap := self._extrapolated(count, stride):
                return leap
        return None

    def _extrapolated(self, count: int, stride: int) -> Leap | None:
        window, structure = self._window, self._window.structure
        rows = len(self.times) - 1 - np.array([2 * stride, stride, 0, count])
        points = self.points[rows]
        drift = np.abs(points[2] - points[0])
        # A density that multiplies steadily does so in its logarithm.
        by_ratio = structure.per_capita & ~structure.in_total & ~window.logarithms
        by_ratio &= (points > 0).all(axis=0)
        points = np.where(by_ratio, np.log(points), points)
        in_logarithms = by_ratio | window.logarithms
        units = np.where(in_logarithms, 1.0, window.size)
        before, after, latest = changes = (points[[1, 2, 2]] - points[[0, 1, 3]]) / units
        latest *= stride / count
        ratio = _common_ratio(*changes[:, window.deciding])
        if math.isnan(ratio):
            return None
        swing = np.ptp(
            window.points[
                window.times.searchsorted(self.times[rows[0]]) : window.times.searchsorted(
                    self.times[-1]
                )
                + 1
            ],
            axis=0,
        )
        slow = drift > 0.7 * swing
        allowed = THRESHOLDS.leap * np.where(slow, 1.0, min(self._liveliness, 1.0))
        state = int((np.abs(after) * window.deciding).argmax())
        alone = (np.abs(after[window.deciding]) > 0.01 * abs(after[state])).sum() == 1
        if alone and in_logarithms[state] and abs(ratio - 1) < 0.01 * abs(after[state]):
            # So steady a growth rate shows that the density is too rare to affect anything.
            allowed[state] = _RARE_LEAP
        strides = _strides(float((allowed / np.abs(after))[window.deciding].min()), ratio)
        moves = strides if ratio == 1 else ratio * (ratio**strides - 1) / (ratio - 1)
        # A running total goes on at its own pace, and a state that is dying out stays.
        totals = structure.aside & (np.abs(after) > 0.9 * np.abs(before))
        point = points[2] + (moves * window.deciding + strides * totals) * after * units
        return Leap(
            np.where(by_ratio, np.exp(point), point),
            float(self.times[-1]),
            float(strides * (self.times[-1] - self.times[-1 - stride])),
            count,
            state,
            float(self.points[-1, state]),
            abs(moves * after[state]),
            float(swing[state]) if slow[state] else math.inf,
        )

    def is_irregular(self, least: int) -> bool:
        """Say whether so many returns scatter alike in both halves, and all states keep up."""
        if len(self.times) < least:
            return False
        window = self._window
        first, second = (np.ptp(half, axis=0).max() for half in np.array_split(self._marks, 2))
        if not (0.7 * first < second < 1.4 * first and second > 3 * THRESHOLDS.repeats):
            return False
        noticed = window.deciding & (window.swing > _NOTICEABLE * self._liveliness * window.size)
        return all(len(window.rises(state)) >= 8 for state in np.flatnonzero(noticed).tolist())

    def spread_change(self) -> float:
        """Return the share by which the scatter of the returns differs between the two halves.

        Under a smooth weight, averages on a torus converge much faster than a slow spiral does.
        If the section misses some turns they do not, but the extremes still converge.
        """
        count = len(self.times) // 2
        weights = np.sin(np.pi * (np.arange(count) + 0.5) / count) ** 4
        weights /= weights.sum()
        first, second = (
            math.sqrt((weights @ (half - weights @ half) ** 2).sum())
            for half in (self._marks[:count], self._marks[-count:])
        )
        before, after = (np.ptp(half, axis=0).sum() for half in np.array_split(self._marks, 2))
        return float(min(abs(second / first - 1), abs(after / before - 1)))


def _strides(moves: float, ratio: float) -> int:
    """Return how many further changes, each `ratio` times the last, add up to `moves` at most."""
    if ratio == 1:
        return int(moves)
    if ratio < 1:
        # The last part of the way would take most of the time, and is least certain.
        moves = min(moves, 0.98 * ratio / (1 - ratio))
    return int(math.log1p(moves * (ratio - 1) / ratio) / math.log(ratio))


def _common_ratio(before: FloatArray, after: FloatArray, latest: FloatArray) -> float:
    """Return the ratio of two changes in one direction, or NaN if they are no smooth drift.

    `latest` is the change in the last period alone, scaled to the same time.
    """
    length = np.linalg.norm(after)
    if not length > THRESHOLDS.drift_error:
        return math.nan
    ratio = float(after @ before / (before @ before))
    parallel = np.linalg.norm(after - ratio * before) < 0.1 * length
    smooth = np.linalg.norm(latest - after) < 0.3 * length
    return ratio if parallel and smooth and ratio > 0.6 else math.nan
