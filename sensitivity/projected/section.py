"""Where the equilibria of a model meet the projections of its families."""

import math
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property

import numpy as np

from function_spaces.family import Family
from function_spaces.projection.joint import Passage
from function_spaces.projection.projection import Projection, find_projection, stack_tables
from function_spaces.projection.tables import slope_limits
from function_spaces.support.arrays import BoolArray, FloatArray
from sensitivity.ensembles.bases import BaseEquilibria
from sensitivity.equilibria.faces import Faces
from sensitivity.equilibria.local import is_local
from sensitivity.equilibria.search import FACE_STARTS_PER_STATE, boundary_equilibria
from sensitivity.projected.curve import EquilibriumCurve, trace
from sensitivity.projected.open_system import OpenSystem, Workspace
from sensitivity.projected.sheets import MOST_ROOTS, SheetPoints, sample_sheets, survey_heights
from sensitivity.projected.stretches import DOMAIN, STALL, Stretches, find_stretches

# Between two vertices, the curve strays from their range by less than this share of a state.
_BULGE = 0.02
# Tables that resolve a function hold its value and slope far better than to this share.
_TABLE_ERROR = 0.01


class Section:
    """A model and its families at one set of parameters."""

    def __init__(
        self,
        system: OpenSystem,
        families: Mapping[str, Family],
        parameters: Mapping[str, float],
        coarse: bool = False,
    ) -> None:
        self.system = system
        self.parameters = parameters
        self.families = [families[name] for name in system.functions]
        self.bases = {name: family.base for name, family in families.items()}
        self._named = families
        found = [find_projection(family) for family in self.families]
        self.projections: list[Projection] = [one for one in found if one is not None]
        if coarse:
            self.projections = [one.coarse for one in self.projections]
        self.is_empty = len(self.projections) < len(found)
        if not self.is_empty:
            self.setting = system.setting(parameters, self.projections)
            self.tables = stack_tables(self.projections)

    def finer(self) -> "Section | None":
        """Return the section of one function at twice the resolution, if there is a finer one."""
        projection = self.projections[0].finer
        if projection is None:
            return None
        section = Section(self.system, self._named, self.parameters)
        section.projections, section.tables = [projection], projection.tables
        return section

    @cached_property
    def workspace(self) -> Workspace:
        """Room in which the kernels divide slopes."""
        return self.system.workspace()

    @cached_property
    def base(self) -> BaseEquilibria:
        """The interior equilibria of the bases."""
        return self.system.bases.equilibria(self.bases, self.parameters)

    @property
    def has_bases(self) -> bool:
        """Whether the bases are admissible themselves."""
        return all(family.has_base for family in self.families)

    @cached_property
    def faces(self) -> Faces:
        """The faces of the box that no orbit leaves."""
        return self.system.bases.faces(self.bases, self.parameters)

    @cached_property
    def starts(self) -> FloatArray:
        """The states from which interior equilibria are sought; the bases' own are among them."""
        scattered = self.base.starts if is_local(self.system.model) else self.system.starts
        return np.vstack([scattered, self.base.states])

    def starts_on(self, free: BoolArray) -> FloatArray:
        """Return the same for a face."""
        own = self.base.states if free.all() else self._base_boundary
        on_face = ((own != 0) == free).all(axis=1) | free.all()
        return np.vstack([self.starts[: 1 + FACE_STARTS_PER_STATE * free.sum()], own[on_face]])

    @cached_property
    def _base_boundary(self) -> FloatArray:
        return boundary_equilibria(self.base.system, self.base.p, self.faces)

    @cached_property
    def _traced(self) -> tuple[EquilibriumCurve, int]:
        return trace(self.setting, self.tables, self.starts)

    @property
    def curve(self) -> EquilibriumCurve:
        """The equilibrium curve, for a model with one function."""
        return self._traced[0]

    @cached_property
    def stretches(self) -> Stretches:
        """The stretches of that curve which lie in the projection."""
        return find_stretches(self.setting, self.tables, self.curve)

    @property
    def curve_status(self) -> str:
        """Why the stretches may be incomplete, or "ok"."""
        ends = self.stretches.ends.ravel().tolist()
        doubtful = not ends or STALL in ends
        if doubtful and (self._traced[1] or self.system.is_singular(self.setting)):
            return "degenerate"
        if STALL in ends:
            return "not_converged"
        return "outside_domain" if DOMAIN in ends or self.base.leaves_domain else "ok"

    @cached_property
    def known(self) -> SheetPoints:
        """The equilibria at the surveyed heights, for a model with several functions."""
        heights = survey_heights(len(self.families))
        every = len(heights) * MOST_ROOTS
        return sample_sheets(self.setting, self.tables, heights, self.starts, recent=every)

    @cached_property
    def misses_base(self) -> bool:
        """Whether the bases have an equilibrium, other than a saddle, that the search passed over.

        That happens where a band has no width, or none that can be resolved beside its domain.
        """
        if not self.has_bases or not len(self.base.non_saddles):
            return False
        if len(self.families) > 1:
            return int(np.count_nonzero(self.known.owners == 0)) < len(self.base.states)
        return not self.on_stretches(self.base.non_saddles, range(len(self.stretches.spans))).all()

    def on_stretches(self, states: FloatArray, stretches: Iterable[int]) -> BoolArray:
        """Tell which states lie within the ranges that any of some stretches spans."""
        low, high = self.system.model.box.T
        slack = _BULGE * np.abs(states) + 1e-9 * (high - low) * (low < 0)
        found = np.zeros(len(states), bool)
        for stretch in stretches:
            first, last = self.stretches.spans[stretch]
            vertices = self.curve.points[math.floor(first) : math.ceil(last) + 1, :-1]
            outside = np.maximum(vertices.min(axis=0) - states, states - vertices.max(axis=0))
            found |= (outside <= slack).all(axis=1)
        return found

    def base_points(self, state: FloatArray) -> tuple[Passage, ...]:
        """Return each call's argument, with the value and slope of its base, at an equilibrium."""
        arguments = self.base.system.derivatives(state, self.base.p, 0, part="arguments")[0]
        pairs = zip(self.families, arguments.tolist(), strict=True)
        return tuple(Passage(s, float(one.base(s)), float(one.base(s, 1))) for one, s in pairs)

    def is_refuted(self, outcomes: Collection[str]) -> bool:
        """Return whether the bases have some other outcome, at a point that the tables lack.

        The projections are then too coarse there, as in a domain far wider than a base's features.
        """
        others = {"stable", "unstable"} - set(outcomes)
        return self.has_bases and any(
            outcome in others and not all(map(_holds, self.projections, self.base_points(state)))
            for state, outcome in zip(self.base.states, self.base.outcomes, strict=True)
        )

    @property
    def follows_curve(self) -> bool:
        """Whether the stretches of one curve hold every interior equilibrium."""
        return len(self.families) == 1 and not self.misses_base

    @property
    def absence(self) -> str:
        """The status when several functions' survey has found nothing."""
        if self.base.leaves_domain:
            return "outside_domain"
        return "degenerate" if self.system.is_singular(self.setting) else "no_equilibrium"

    @property
    def steep(self) -> FloatArray:
        """For each function, the slope that stands for an unbounded one."""
        return np.array([projection.steep for projection in self.projections])


def _holds(projection: Projection, point: Passage) -> bool:
    """Return whether a point lies in a projection's tables, or within their usual error."""
    s, value, slope = point.argument, point.value, point.slope or 0.0
    ranges = np.array([projection.value_range(s), slope_limits(projection.tables, 0, s, value)])
    outside = np.maximum(ranges[:, 0] - [value, slope], [value, slope] - ranges[:, 1])
    return bool((outside <= _TABLE_ERROR * np.abs(ranges).max(axis=1)).all())
