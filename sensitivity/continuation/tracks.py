"""Following every piece of a locus from a set of seeds, and reading off its special points."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from function_spaces.support.arrays import FloatArray
from sensitivity.continuation import follow as stepper
from sensitivity.continuation.diagram import SpecialPoint, Stop
from sensitivity.equilibria.corrector import distance
from sensitivity.equilibria.faces import Faces
from sensitivity.equilibria.locus import Locus
from sensitivity.spectra.linearisation import DELAY

MAX_POINTS = 8000
MAX_PIECES = 60
_REASONS = {
    stepper.STUCK: "no step converges there; the model may be singular or not smooth",
    stepper.TOO_LONG: f"it has reached the limit of {MAX_POINTS} steps",
}
_BEHIND = "beyond it the equilibrium has more growing modes than are watched"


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
    """The zero of a test, between the points `index` and `index + 1` of a track.

    `along` is its uncertainty along the track, and `across` that of each coordinate off it.
    """

    test: int
    index: int
    point: FloatArray
    along: FloatArray
    across: FloatArray
    rising: bool
    continuous: bool

    @property
    def errors(self) -> FloatArray:
        return np.abs(self.along) + self.across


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
        """Locate every change of sign that stands out from rounding; that of a pair once."""
        for test, first, last in stepper.sign_changes(self.values, self.noises).tolist():
            ends = self.values[[first, last]]
            if not (test and (ends[:, test] == ends[:, test - 1]).all()):
                yield self._locate(faces, test, first, last)

    def _locate(self, faces: Faces, test: int, first: int, last: int) -> Crossing:
        positive = self.values[first : last + 1, test] > 0
        index = int(first + np.argmax(positive != positive[0]) - 1)
        a, b = self.points[index : index + 2]
        point = np.empty_like(a)
        share, error, continuous = stepper.locate(
            self.locus, a, b, test, self.values.shape[1], point
        )
        # Across a corner Newton's method does not converge as fast as its last step suggests.
        error += 1e-14 if continuous else stepper.STEPS.finest
        across = error * faces.scale(point) + 1e-15 * abs(point)
        return Crossing(test, index, point, share * (b - a), across, not positive[0], continuous)

    def stops(self, kind: str) -> Iterator[Stop]:
        """Say where and why the piece ends, unless it does so at an edge or by closing."""
        n = len(self.locus.free)
        watched = self.locus.watched
        behind = watched.kind == DELAY and len(watched.tests) and watched.within
        for row, end in zip((0, -1), self.ends, strict=True):
            if end in _REASONS:
                reason = _BEHIND if behind and self.values[row, -2] > 0 else _REASONS[end]
                yield Stop(kind, self.points[row, n:], self.points[row, :n], reason)


def trace(
    faces: Faces, locus: Locus, seeds: FloatArray, step: float, known: Sequence[Track] = ()
) -> tuple[list[Track], FloatArray]:
    """Return the pieces of a locus through the seeds, and the seeds that could not be followed.

    A seed is not followed if the solutions around it form more than a curve. The pieces that
    are `known` already are among those returned.
    """
    n = len(locus.free)
    # At the end of a range, such as a rate of 0, a model is often degenerate.
    low, high, values = faces.low[n:], faces.high[n:], seeds[:, n:]
    margins = (1e-5 * np.abs(values)).clip(1e-11 * (high - low), 1e-5 * (high - low))
    clear = np.minimum(values - low, high - values) > margins
    seeds = seeds[clear.all(axis=1) & faces.belongs(locus.free, seeds)]
    covered = np.zeros(len(seeds), bool)
    tracks = list(known)
    for track in known:
        stepper.mark_covered(locus, track.points, seeds, covered)
    for index, seed in enumerate(seeds):
        if covered[index] or len(tracks) == MAX_PIECES:
            continue
        tangent = stepper.direction(locus, seed)
        if np.isfinite(tangent[0]):
            new = _both_ways(locus, seed, tangent, step)
            stepper.mark_covered(locus, new.points, seeds, covered)
            # A seed just past the end of a piece gives the whole piece again.
            tracks = [*(old for old in tracks if not _holds(new, old)), new]
    return tracks, seeds[~covered]


def _holds(track: Track, other: Track) -> bool:
    """Tell whether another piece is part of this one."""
    marks = other.points[[int(share * len(other.points)) for share in (0.1, 0.5, 0.9)]]
    covered = np.zeros(len(marks), bool)
    stepper.mark_covered(track.locus, track.points, marks, covered)
    return bool(covered.all())


def _both_ways(locus: Locus, seed: FloatArray, tangent: FloatArray, step: float) -> Track:
    forward, end = _one_way(locus, seed, tangent, step)
    if end == stepper.CLOSED:
        points, tangents, values, noises = (part.copy() for part in forward)
        return Track(locus, points, tangents, values, noises, (end, end))
    backward, start = _one_way(locus, seed, -tangent, step)
    backward[1] *= -1
    points, tangents, values, noises = (
        np.concatenate([back[:0:-1], ahead]) for back, ahead in zip(backward, forward, strict=True)
    )
    return Track(locus, points, tangents, values, noises, (start, end))


def _one_way(
    locus: Locus, seed: FloatArray, tangent: FloatArray, step: float
) -> tuple[list[FloatArray], int]:
    tests = len(locus.watched.tests) + locus.watched.within + locus.watched.across
    arrays = [np.empty((MAX_POINTS, columns)) for columns in (len(seed), len(seed), tests, tests)]
    arrays[0][0], arrays[1][0] = seed, tangent
    count, end = stepper.follow(locus, step, *arrays)
    return [array[:count] for array in arrays], end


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
        apart = 2e-8 if point.kind in ("fold", "hopf", "period_doubling", "torus") else 1e-6
        if all(
            other.kind != point.kind or distance(position(other), u, scale) > apart
            for other in kept
        ):
            kept.append(point)
    return tuple(sorted(kept, key=lambda point: (*point.parameters, *point.state)))
