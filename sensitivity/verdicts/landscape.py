"""All the equilibria that admissible functions can have in the closed box, as samples."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from function_spaces.projection.joint import Demands, Passage, passes
from function_spaces.support.arrays import BoolArray, FloatArray
from sensitivity.projected.closed_box import SampledEquilibria, cube_points, on_face, on_stretch
from sensitivity.projected.section import Section
from sensitivity.projected.stretches import places, step_count
from sensitivity.verdicts.trials import Wanted

_HEIGHT_STEPS = 8


@dataclass(frozen=True)
class Witness:
    """An equilibrium, and for each call the point through which the function must pass."""

    state: FloatArray
    points: tuple[Passage, ...]


def demands_of(section: Section, witnesses: Iterable[Witness]) -> Wanted:
    """Return what it takes to have all of some equilibria."""
    points: dict[str, list[Passage]] = {name: [] for name in section.system.functions}
    for witness in witnesses:
        for name, point in zip(section.system.functions, witness.points, strict=True):
            points[name].append(point)
    return {name: Demands(own) for name, own in points.items()}


def is_joint(section: Section, witnesses: Iterable[Witness]) -> bool:
    """Return whether one choice of admissible functions has all of some equilibria."""
    projections = dict(zip(section.system.functions, section.projections, strict=True))
    wanted = demands_of(section, witnesses)
    return all(passes(projections[name], own.points) for name, own in wanted.items())


class Landscape:
    """The samples of one section, in groups: a stretch of the curve, or a face."""

    def __init__(self, section: Section) -> None:
        self.section = section
        self.heights = cube_points(len(section.families), _HEIGHT_STEPS)
        self._inner_heights = cube_points(len(section.families), 2 * _HEIGHT_STEPS)

    def sure_count(self, samples: SampledEquilibria, doubtful: BoolArray) -> int:
        """Return how many of a face's equilibria every function has, `doubtful` samples apart.

        A sheet that covers the cube of heights holds a fixed point of any functions' heights.
        """
        points = np.column_stack([samples.owners, samples.z])
        _, first, places = np.unique(points, axis=0, return_index=True, return_inverse=True)
        sure = first[np.bincount(places.ravel(), doubtful) == 0]
        rows = len(self._inner_heights if samples.free.all() else self.heights)
        return int(np.bincount(samples.owners[sure], minlength=rows).min())

    @cached_property
    def interior(self) -> list[SampledEquilibria]:
        """A group for each stretch of the curve, or else one for the whole box."""
        return self.stretches if self.section.follows_curve else [self.sheets]

    @cached_property
    def stretches(self) -> list[SampledEquilibria]:
        """A group for each stretch, in a model with one call."""
        section = self.section
        spans = section.stretches.spans if len(section.families) == 1 else ()
        return [on_stretch(section, places(span, step_count(span, 24))) for span in spans]

    @cached_property
    def sheets(self) -> SampledEquilibria:
        """The interior equilibria at some rows of heights."""
        present = np.ones(len(self.section.system.model.states), bool)
        return on_face(self.section, present, self._inner_heights)

    @cached_property
    def boundary(self) -> list[SampledEquilibria]:
        """A group for each face that has an equilibrium."""
        faces = (free for free in self.section.faces.all if not free.all())
        found = (on_face(self.section, free, self.heights) for free in faces)
        return [samples for samples in found if len(samples.z)]

    @staticmethod
    def witness(samples: SampledEquilibria, row: int, low: float, high: float) -> Witness:
        """Return a sample with its last slope anywhere between two."""
        n = len(samples.free)
        slopes = [*samples.slopes[row, :-1].tolist(), (low + high) / 2]
        slacks = [0.0] * (len(slopes) - 1) + [(high - low) / 2]
        columns = samples.arguments[row].tolist(), samples.z[row, n:].tolist(), slopes, slacks
        return Witness(samples.z[row, :n], tuple(map(Passage, *columns)))

    def witnesses(
        self, groups: Sequence[SampledEquilibria], outcome: int, most: int
    ) -> Iterator[Witness]:
        """Yield up to `most` samples from each group that can have an outcome."""
        for samples in groups:
            rows = np.flatnonzero(samples.can_be(outcome))
            for row in rows[:: len(rows) // most + 1].tolist():
                yield self.witness(samples, row, *samples.ranges[row, outcome].tolist())
