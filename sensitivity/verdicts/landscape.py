"""All the equilibria that admissible functions can have in the closed box, as samples."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray
from sensitivity.projected.samples import Samples, cube_points, on_face, on_stretch
from sensitivity.projected.section import Section
from sensitivity.projected.stretches import step_count
from sensitivity.verdicts.trials import Wanted

ALWAYS, SOMETIMES, NEVER, UNKNOWN = "always", "sometimes", "never", "unknown"


class Answer(NamedTuple):
    """One of the four words, or None where the question does not arise.

    `hints` returns demands from which functions on either side may be built.
    """

    word: str | None
    hints: Callable[[], Iterable[Wanted]] = tuple


class _Steps(NamedTuple):
    """How densely the groups are sampled."""

    #: About three samples between two vertices, across which the curve bends by 11° at most.
    along_stretch: int = 32
    #: Across the band. An equilibrium on a face depends on fewer values, and often on none.
    on_face: int = 8
    inside: int = 16
    #: A trial's equilibria are sought from this many states of each group, beside the usual starts.
    guesses: int = 25


_STEPS = _Steps()


class Landscape:
    """The samples of one section, in groups: a stretch of the curve, or a face."""

    def __init__(self, section: Section) -> None:
        self.section = section

    def heights(self, free: BoolArray) -> FloatArray:
        """Return the rows of heights at which a face is sampled."""
        return cube_points(
            len(self.section.families), _STEPS.inside if free.all() else _STEPS.on_face
        )

    def sure_count(self, samples: Samples, doubtful: BoolArray) -> int:
        """Return how many of a face's equilibria every function has, `doubtful` samples apart.

        A sheet that covers the cube of heights holds a fixed point of any functions' heights.
        """
        rows = samples.per_place
        owners = samples.owners[::rows][~doubtful.reshape(-1, rows).any(axis=1)]
        return int(np.bincount(owners, minlength=len(self.heights(samples.free))).min())

    def _on_faces(self, faces: Iterable[BoolArray]) -> list[Samples]:
        found = (on_face(self.section, free, self.heights(free)) for free in faces)
        return [samples for samples in found if samples is not None]

    @property
    def interior(self) -> list[Samples]:
        """A group for each stretch of the curve, or else the `sheets`."""
        return self.stretches if self.section.follows_curve else self.sheets

    @cached_property
    def stretches(self) -> list[Samples]:
        """A group for each stretch, in a model with one call."""
        spans = self.section.stretches.spans.tolist() if len(self.section.families) == 1 else []
        steps = (step_count(first, last, _STEPS.along_stretch) for first, last in spans)
        return [on_stretch(self.section, stretch, count) for stretch, count in enumerate(steps)]

    @cached_property
    def sheets(self) -> list[Samples]:
        """One group of the interior equilibria at some rows of heights, if there are any."""
        return self._on_faces([np.ones(len(self.section.system.model.states), bool)])

    @cached_property
    def boundary(self) -> list[Samples]:
        """A group for each face that has an equilibrium."""
        return self._on_faces(free for free in self.section.base_trial.faces.all if not free.all())

    @cached_property
    def guesses(self) -> FloatArray:
        """States along every group, from which a trial's equilibria are sought too."""
        n, groups = len(self.section.system.model.states), [*self.interior, *self.boundary]
        states = (one.z[:: len(one.z) // _STEPS.guesses + 1, :n] for one in groups)
        return np.vstack([np.empty((0, n)), *states])
