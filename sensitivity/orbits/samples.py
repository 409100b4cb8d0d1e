"""A stretch of an orbit at even times, and where it returns to a section or turns."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from function_spaces.support.arrays import FloatArray

_OUTLINE = 512


class Samples(NamedTuple):
    """Evenly spaced times, and a row of states for each."""

    times: FloatArray
    values: FloatArray

    @property
    def step(self) -> float:
        return float(self.times[-1] - self.times[0]) / (len(self.times) - 1)

    def swings(self, widths: FloatArray) -> FloatArray:
        """Return how far each state moves, for its size; a negligible state counts for little."""
        sizes = np.abs(self.values).max(axis=0) + 1e-6 * widths
        return np.asarray(np.ptp(self.values, axis=0) / sizes)

    def at(self, times: FloatArray) -> FloatArray:
        """Return the states at other times, from the cubic through the four nearest rows."""
        place = (times - self.times[0]) / self.step
        row = np.clip(np.floor(place).astype(int), 1, len(self.times) - 3)
        s, (a, b, c, d) = (place - row)[:, None], (self.values[row + k] for k in range(-1, 3))
        bend = (2 - s) * (a - 2 * b + c) + (1 + s) * (b - 2 * c + d)
        return np.asarray(b + s * (c - b) + s * (s - 1) * bend / 6)

    def noise(self) -> float:
        """Return the error of `at`, as a share of a state's swing."""
        swings = np.ptp(self.values, axis=0) + 1e-4 * np.abs(self.values).max(axis=0) + 1e-300
        return 0.03 * float((np.abs(np.diff(self.values, 4, axis=0)).max(axis=0) / swings).max())

    def step_for(self, noise: float) -> float:
        """Return the spacing at which `at` would have this error."""
        return self.step * min((noise / (self.noise() + 1e-300)) ** 0.25, 4.0)

    def returns(self, widths: FloatArray, beat: float | None = None) -> FloatArray:
        """Return the multiples of a beat, or else when the liveliest state rises past its mean."""
        if beat is not None:
            return self.times[:: round(beat / self.step)]
        leader = int(self.swings(widths).argmax())
        height = Samples(self.times, self.values[:, [leader]] - self.values[:, leader].mean())
        own = height.values[:, 0]
        rows = np.flatnonzero((own[:-1] < 0) & (own[1:] >= 0))
        slopes = (own[rows + 1] - own[rows]) / self.step
        times = self.times[rows]
        for _ in range(5):
            times = np.clip(times - height.at(times)[:, 0] / slopes, *self.times[[rows, rows + 1]])
        return times

    def marks(self, returns: FloatArray, widths: FloatArray, beat: float | None) -> FloatArray:
        """Return a row for each return, of numbers of order 1 that repeat if the orbit does."""
        sizes = np.abs(self.values).max(axis=0)
        swings = np.ptp(self.values, axis=0) + 1e-2 * self.swings(widths).max() * sizes + 1e-300
        if beat is not None:
            return np.asarray(self.values[:: round(beat / self.step)] / swings)
        gaps = np.diff(returns)
        earlier = [self.at(returns[1:] - share * gaps) / swings for share in (0.0, 0.25, 0.5, 0.75)]
        return np.column_stack([gaps / gaps.mean(), *earlier])

    def between(self, first: float, last: float, whole: bool) -> Samples:
        """Return a part, with its times counted from 0; if `whole`, the ends are among the rows."""
        if whole:
            rows = np.flatnonzero((self.times >= first) & (self.times <= last))
            return Samples(self.times[rows] - first, self.values[rows])
        count = 64 * math.ceil((last - first) / self.step / 64)
        times = np.linspace(0.0, last - first, count + 1)
        return Samples(times, self.at(first + times))

    def doublings(self) -> int:
        """Return how often one turn of a cycle can be halved into two that are nearly alike."""
        turn, count = self.values[:-1] / (np.ptp(self.values, axis=0) + 1e-300), 0
        while len(turn) % 2 == 0 and count < 6:
            first, second = np.split(turn, 2)
            if not np.linalg.norm(first - second) < 0.6 * np.linalg.norm(turn - turn.mean(axis=0)):
                break
            turn, count = (first + second) / 2, count + 1
        return count

    def outline(self) -> tuple[FloatArray, FloatArray]:
        """Return some hundreds of the times and rows, with each state's extremes among them."""
        some = np.arange(0, len(self.times), max(len(self.times) // _OUTLINE, 1))
        ends = [self.values.argmin(axis=0), self.values.argmax(axis=0), [len(self.times) - 1]]
        rows = np.unique(np.concatenate([some, *ends]))
        return self.times[rows], self.values[rows]

    def turns(self, state: int) -> FloatArray:
        """Return a state's local peaks and troughs, from the parabola through three rows."""
        own = self.values[:, state]
        rises = np.diff(own)
        rows = np.flatnonzero(rises[:-1] * rises[1:] < 0)
        before, after = rises[rows], rises[rows + 1]
        tops = own[rows + 1] - (before + after) ** 2 / (8 * (after - before))
        return np.asarray(np.maximum(tops, own.min() / 2) if own.min() >= 0 else tops)
