"""Where the equilibria of a model meet the projections of its families."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from function_spaces.family import Family
from function_spaces.projection.projection import Projection, find_projection, stack_tables
from function_spaces.support.arrays import FloatArray
from sensitivity.equilibria.faces import Faces
from sensitivity.equilibria.local import is_local
from sensitivity.projected.curve import EquilibriumCurve, trace
from sensitivity.projected.open_system import OpenSystem, Workspace
from sensitivity.projected.stretches import DOMAIN, STALL, Stretches, find_stretches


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
        section = Section(self.system, {self.families[0].name: self.families[0]}, self.parameters)
        section.projections, section.tables = [projection], projection.tables
        return section

    @cached_property
    def workspace(self) -> Workspace:
        """Room in which the kernels divide slopes."""
        return self.system.workspace()

    @cached_property
    def starts(self) -> FloatArray:
        """The states from which equilibria are sought: in a large model, the bases' own."""
        if is_local(self.system.model):
            return self.system.bases.starts(self.families, self.parameters)
        return self.system.starts

    @cached_property
    def faces(self) -> Faces:
        """The faces of the box that no orbit leaves."""
        return self.system.bases.faces(self.families, self.parameters)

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
        return "outside_domain" if DOMAIN in ends or self.base_leaves_domain else "ok"

    @cached_property
    def known(self) -> FloatArray:
        """The equilibria at the surveyed heights, for a model with several functions."""
        from sensitivity.projected.sheets import survey, survey_heights

        return survey(self.setting, self.tables, survey_heights(len(self.families)), self.starts)

    @property
    def absence(self) -> str:
        """The status when several functions' survey has found nothing."""
        if self.base_leaves_domain:
            return "outside_domain"
        return "degenerate" if self.system.is_singular(self.setting) else "no_equilibrium"

    @property
    def steep(self) -> FloatArray:
        """For each function, the slope that stands for an unbounded one."""
        return np.array([projection.steep for projection in self.projections])

    @property
    def base_outcome(self) -> str:
        """What the bases have: "stable", "unstable", only a "saddle", or "absent"."""
        return self.system.bases.state(self.families, self.parameters).outcome

    @property
    def base_leaves_domain(self) -> bool:
        """Whether the bases have an equilibrium at which an argument is outside its domain."""
        if self.system.stays_in_domains(self.families):
            return False
        return self.system.bases.state(self.families, self.parameters).leaves_domain
