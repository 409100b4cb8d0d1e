"""Following every piece of a locus from a set of seeds, and reading off its special points."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from function_spaces.arrays import FloatArray
from sensitivity.dynamics import stepper
from sensitivity.dynamics.corrector import NEARBY, correct, distance
from sensitivity.dynamics.diagram import SpecialPoint, Stop
from sensitivity.dynamics.faces import Faces
from sensitivity.dynamics.locus import Locus

MAX_POINTS = 8000
MAX_PIECES = 60
_REASONS = {
    stepper.STUCK: "no step converges there; the model may be singular or not smooth",
    stepper.TOO_LONG: f"it has reached the limit of {MAX_POINTS} steps",
}


@dataclass(frozen=True)
class Effort:
    """How finely a diagram is searched.

    Attributes
    ----------
    step
        The longest step, as a share of the ranges.
    starts
        Starting points on a face, for each of its coordinates.
    slices
        Lines across each side of a plane of parameters, on which curves are looked for.
    """

    step: float = 0.02
    starts: int = 32
    slices: int = 7


@dataclass(frozen=True, eq=False)
class Crossing:
    """The zero of a test, between the points `index` and `index + 1` of a track."""

    test: int
    index: int
    point: FloatArray
    errors: FloatArray
    rising: bool
    continuous: bool


@dataclass(frozen=True, eq=False)
class Track:
    """One connected piece of a locus, with its tests and the reasons for its two ends."""

    locus: Locus
    points: FloatArray
    tangents: FloatArray
    values: FloatArray
    noises: FloatArray
    ends: tuple[int, int]

    def crossings(self, faces: Faces) -> Iterator[Crossing]:
        """Locate every change of sign that stands out from rounding."""
        for test in np.flatnonzero((self.values > 0).any(axis=0) & (self.values < 0).any(axis=0)):
            values = self.values[:, test]
            column = np.where(np.abs(values) <= self.noises[:, test], 0.0, np.sign(values))
            clear = np.flatnonzero(column)
            for gap in np.flatnonzero(column[clear[:-1]] * column[clear[1:]] < 0):
                yield self._locate(faces, int(test), clear[gap], clear[gap + 1])

    def _locate(self, faces: Faces, test: int, first: int, last: int) -> Crossing:
        positive = self.values[first : last + 1, test] > 0
        index = int(first + np.argmax(positive != positive[0]) - 1)
        a, b = self.points[index : index + 2]
        point = np.empty_like(a)
        share, error, continuous = stepper.locate(
            self.locus, a, b, test, self.values.shape[1], point
        )
        errors = share * np.abs(b - a) + (error + 1e-14) * faces.scale(point) + 1e-15 * abs(point)
        return Crossing(test, index, point, errors, not positive[0], continuous)

    def stops(self, kind: str) -> Iterator[Stop]:
        """Say where and why the piece ends, unless it does so at an edge or by closing."""
        n = len(self.locus.free)
        for point, end in zip(self.points[[0, -1]], self.ends, strict=True):
            if end in _REASONS:
                yield Stop(kind, point[n:], point[:n], _REASONS[end])


def trace(
    faces: Faces, locus: Locus, seeds: FloatArray, step: float
) -> tuple[list[Track], FloatArray]:
    """Return the pieces of a locus through the seeds, and the seeds that could not be followed.

    A seed is not followed if the solutions around it form more than a curve.
    """
    n = len(locus.free)
    # At the end of a range, such as a rate of 0, a model is often degenerate.
    gaps = np.minimum(seeds - faces.low, faces.high - seeds)[:, n:]
    clear = gaps > 1e-5 * np.minimum((faces.high - faces.low)[n:], np.abs(seeds[:, n:]))
    clear &= gaps > 1e-9 * (faces.high - faces.low)[n:]
    seeds = seeds[clear.all(axis=1) & faces.belongs(locus.free, seeds)]
    covered = np.zeros(len(seeds), bool)
    tracks: list[Track] = []
    for index, seed in enumerate(seeds):
        if covered[index] or len(tracks) == MAX_PIECES:
            continue
        tangent = _tangent(faces, locus, seed)
        if tangent is not None:
            tracks.append(_both_ways(locus, seed, tangent, step))
            stepper.mark_covered(locus, tracks[-1].points, seeds, covered)
    return tracks, seeds[~covered]


def _tangent(faces: Faces, locus: Locus, seed: FloatArray) -> FloatArray | None:
    """Return the locus's direction at a seed, if two unlike guesses agree on one."""
    scale = faces.scale(seed)
    movable = np.concatenate([locus.free, np.ones(len(locus.active), bool)])
    guesses = np.sin(np.outer([1.0, 2.4], np.arange(1, len(seed) + 1) ** 2)) * scale * movable
    if not all(np.isfinite(correct(locus, seed.copy(), guess, NEARBY)) for guess in guesses):
        return None
    if not min(distance(guesses[0], sign * guesses[1], scale) for sign in (1, -1)) < 1e-3:
        return None
    return guesses[0] if guesses[0, -1] >= 0 else -guesses[0]


def _both_ways(locus: Locus, seed: FloatArray, tangent: FloatArray, step: float) -> Track:
    forward, end = _one_way(locus, seed, tangent, step)
    if end == stepper.CLOSED:
        return Track(locus, forward[0], forward[1], forward[2], forward[3], (end, end))
    backward, start = _one_way(locus, seed, -tangent, step)
    backward[1] *= -1
    points, tangents, values, noises = (
        np.concatenate([back[:0:-1], ahead]) for back, ahead in zip(backward, forward, strict=True)
    )
    return Track(locus, points, tangents, values, noises, (start, end))


def _one_way(
    locus: Locus, seed: FloatArray, tangent: FloatArray, step: float
) -> tuple[list[FloatArray], int]:
    tests = len(locus.tests) if len(locus.conditions) else len(locus.free)
    arrays = [np.empty((MAX_POINTS, columns)) for columns in (len(seed), len(seed), tests, tests)]
    arrays[0][0], arrays[1][0] = seed, tangent
    count, end = stepper.follow(locus, step, *arrays)
    return [array[:count].copy() for array in arrays], end


def position(point: SpecialPoint) -> FloatArray:
    """Return a special point's states and parameters as one vector."""
    return np.concatenate([point.state, point.parameters])


def distinct(faces: Faces, points: Iterable[SpecialPoint]) -> tuple[SpecialPoint, ...]:
    """Keep the first of the points that coincide, and sort them by their parameters."""
    kept: list[SpecialPoint] = []
    for point in points:
        u = position(point)
        scale = faces.scale(u)
        # Other kinds are reached along two curves, each with its own error.
        apart = 2e-8 if point.kind in ("fold", "hopf") else 1e-6
        if all(
            other.kind != point.kind or distance(position(other), u, scale) > apart
            for other in kept
        ):
            kept.append(point)
    return tuple(sorted(kept, key=lambda point: (*point.parameters, *point.state)))
