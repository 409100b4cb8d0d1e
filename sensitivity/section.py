"""Where the equilibria of a model meet the projections of its families."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from function_spaces.arrays import FloatArray
from function_spaces.family import Family
from function_spaces.projection import Projection, find_projection, stack_tables
from sensitivity.curve import trace
from sensitivity.open_system import OpenSystem
from sensitivity.roots import interior_equilibria
from sensitivity.stretches import DOMAIN, STALL, find_stretches


class Section:
    """A model and its families at one set of parameters."""

    def __init__(
        self, system: OpenSystem, families: Mapping[str, Family], parameters: Mapping[str, float]
    ) -> None:
        self.system = system
        self.parameters = parameters
        self.families = [families[name] for name in system.functions]
        found = [find_projection(family) for family in self.families]
        self.projections: list[Projection] = [one for one in found if one is not None]
        self.is_empty = len(self.projections) < len(found)
        if not self.is_empty:
            self.setting = system.setting(parameters, self.projections)
            self.tables = stack_tables(self.projections)

    @cached_property
    def _traced(self) -> tuple[FloatArray, int]:
        return trace(self.setting, self.tables, self.system.starts)

    @property
    def curve(self) -> FloatArray:
        """The equilibrium curve, for a model with one function."""
        return self._traced[0]

    @cached_property
    def stretches(self) -> FloatArray:
        """The stretches of that curve which lie in the projection."""
        return find_stretches(self.setting, self.tables, self.curve)

    @property
    def curve_status(self) -> str:
        """Why the stretches may be incomplete, or "ok"."""
        if self._traced[1] and not len(self.stretches):
            return "degenerate"
        ends = self.stretches[:, 2:].ravel().tolist()
        if STALL in ends:
            return "not_converged"
        return "outside_domain" if DOMAIN in ends or self.base_leaves_domain else "ok"

    @cached_property
    def base_leaves_domain(self) -> bool:
        """Whether the bases have an equilibrium at which an argument is outside its domain."""
        model = self.system.model
        for call, family in zip(model.calls, self.families, strict=True):
            if call.argument.kind != "name" or call.argument.name not in model.states:
                break
            low, high = model.box[model.states.index(call.argument.name)]
            if low < family.domain[0] or high > family.domain[1]:
                break
        else:
            return False
        closed = self.system.closed(self.families)
        p = closed.vector(self.parameters, {family.name: family.base for family in self.families})
        arguments = closed.derivatives(interior_equilibria(closed, p), p, 0, part="arguments")[0]
        return bool(np.any((arguments < closed.domains[:, 0]) | (arguments > closed.domains[:, 1])))
