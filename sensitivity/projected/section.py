"""Where the equilibria of a model meet the projections of its families."""

import copy
import functools
import math
import threading
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from function_spaces.family import Family
from function_spaces.functions.domain import one_or_all
from function_spaces.projection.joint import Passage
from function_spaces.projection.projection import find_projection
from function_spaces.projection.tables import Tables, stacked
from function_spaces.support.arrays import BoolArray, FloatArray
from sensitivity.equilibria.local import is_local
from sensitivity.equilibria.search import FACE_STARTS_PER_STATE
from sensitivity.projected.curve import EquilibriumCurve, trace
from sensitivity.projected.open_system import Axes, OpenSystem, Setting, Workspace, is_singular
from sensitivity.projected.sheets import MOST_ROOTS, SheetPoints, sample_sheets, survey_heights
from sensitivity.projected.stretches import DOMAIN, STALL, Stretches, find_stretches
from sensitivity.projected.trial import Trial
from sensitivity.spectra.linearisation import STABLE, UNSTABLE

# Between two vertices, the curve strays from their range by less than this share of a state.
_BULGE = 0.02


class Witness(NamedTuple):
    """An equilibrium, with each call's value and each argument's place and slope.

    The last slope serves to within the `slack`.
    """

    state: FloatArray
    values: FloatArray
    arguments: FloatArray
    slopes: FloatArray
    slack: float = 0.0


@functools.lru_cache(maxsize=2)
def _shared(
    system: OpenSystem, _thread: int, coarse: bool, *named: tuple[str, Family]
) -> tuple[list[Any], Axes, Tables, Setting, Workspace] | None:
    """Return what the sections of some families share in one thread; None if a family is empty."""
    families = dict(named)
    found = [find_projection(families[name]) for name in system.functions]
    if None in found:
        return None
    projections = [one.coarse if coarse else one for one in found]
    axes, tables = (
        tuple(one.axes for one in projections),
        stacked([one.tables for one in projections]),
    )
    bases = system.bases.system({name: family.base for name, family in named})
    return (
        projections,
        axes,
        tables,
        *system.room(bases, axes, [one.value_bounds for one in projections]),
    )


class Section:
    """A model and its families at one set of parameters.

    `families` and `projections` have an item for each call, and `base` is the bases' interior
    equilibria.
    """

    def __init__(
        self,
        system: OpenSystem,
        families: Mapping[str, Family],
        parameters: Mapping[str, float],
        coarse: bool = False,
    ) -> None:
        self.system, self.parameters = system, parameters
        self.families = [families[name] for name in system.functions]
        self.bases = {name: family.base for name, family in families.items()}
        shared = _shared(system, threading.get_ident(), coarse, *families.items())
        self.is_empty = shared is None
        if shared is not None:
            self.projections, self.axes, self.tables, setting, self.workspace = shared
            self.base = system.bases.equilibria(self.bases, parameters)
            self.setting = Setting(setting.address, self.base.p, *setting[2:])

    def finer(self) -> "Section | None":
        """Return the section of one function at twice the resolution, if there is a finer one."""
        if (projection := self.projections[0].finer) is None:
            return None
        section = copy.copy(self)
        section.projections, section.tables = [projection], projection.tables
        del section.stretches
        return section

    @property
    def is_sliced(self) -> bool:
        """Whether some call has several arguments that matter."""
        return len(self.setting.arguments) > len(self.families)

    @property
    def is_outer_bound(self) -> bool:
        """Whether the projection may hold equilibria that no admissible functions have."""
        return self.system.repeats or self.is_sliced

    @property
    def has_bases(self) -> bool:
        """Whether the bases are admissible themselves."""
        return all(family.has_base for family in self.families)

    @cached_property
    def base_trial(self) -> Trial:
        """The model with every function at its base."""
        functions = {name: self.bases[name] for name in self.system.functions}
        system, p = self.base.system, self.base.p
        return Trial(functions, system, p, self.system.bases.faces(system, p), None, self.base)

    @cached_property
    def starts(self) -> FloatArray:
        """The states from which interior equilibria are sought; the bases' own are among them."""
        system, base = self.system, self.base
        scattered = (
            system.bases.starts(base.system, base.p) if is_local(system.model) else system.starts
        )
        return np.concatenate((scattered, base.states))

    def starts_on(self, free: BoolArray) -> FloatArray:
        """Return the same for a face."""
        present = np.count_nonzero(free)
        own = self.base.states if present == len(free) else self.base_trial.boundary.states
        own = own if present == len(free) else own[((own != 0) == free).all(axis=1)]
        return np.concatenate([self.starts[: 1 + FACE_STARTS_PER_STATE * present], own])

    @cached_property
    def _traced(self) -> tuple[EquilibriumCurve, int]:
        return trace(self.setting, self.tables, self.starts)

    @property
    def curve(self) -> EquilibriumCurve:
        """The equilibrium curve, for a model with one call."""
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
        if doubtful and (self._traced[1] or is_singular(self.setting)):
            return "degenerate"
        if STALL in ends:
            return "not_converged"
        return "outside_domain" if DOMAIN in ends or self.base.leaves_domain else "ok"

    @cached_property
    def known(self) -> SheetPoints:
        """The equilibria at the surveyed heights, for a model with several calls."""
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
            first, last = self.stretches.spans[stretch].tolist()
            vertices = self.curve.points[math.floor(first) : math.ceil(last) + 1, :-1]
            outside = np.maximum(vertices.min(axis=0) - states, states - vertices.max(axis=0))
            found |= (outside <= slack).all(axis=1)
        return found

    def base_witness(self, state: FloatArray) -> Witness:
        """Return an equilibrium of the bases."""
        arguments = self.base.system.derivatives(state, self.base.p, 0, part="arguments")[0]
        rows, starts = [], np.cumsum([0, *(len(one.variables) for one in self.families)])
        for projection, start in zip(self.projections, starts, strict=False):
            s, base = arguments[start + np.array(projection.axes)], projection.family.base
            # Slices hold differences from the base.
            rows.append((base(s), s, base(s, 1)) if len(s) == 1 else (0 * s[:1], s, 0 * s))
        values, places, slopes = map(np.concatenate, zip(*rows, strict=True))
        return Witness(state, values, places, slopes)

    def passages(self, witness: Witness) -> list[Passage]:
        """Return the point through which each call must pass, with tuples for several arguments."""
        s, slopes, found = iter(witness.arguments.tolist()), iter(witness.slopes.tolist()), []
        for axes, value in zip(self.axes, witness.values.tolist(), strict=True):
            point, slope = (one_or_all([next(own) for _ in axes]) for own in (s, slopes))
            found.append(Passage(point, value, slope))
        return [*found[:-1], found[-1]._replace(slack=witness.slack)]

    def is_refuted(self, outcomes: Collection[int]) -> bool:
        """Return whether the bases have some other outcome, at a point that the tables lack.

        The projections are then too coarse there, as in a domain far wider than a base's features.
        """
        others = {STABLE, UNSTABLE}.difference(outcomes)
        found = (self.base_witness(state) for state, outcome in self.base if outcome in others)
        pairs = (
            pair for one in found for pair in zip(self.projections, self.passages(one), strict=True)
        )
        return any(
            self.has_bases and len(own.axes) == 1 and not own.holds(*point[:3])
            for own, point in pairs
        )

    @property
    def follows_curve(self) -> bool:
        """Whether the stretches of one curve hold every interior equilibrium."""
        return len(self.families) == 1 and not self.misses_base

    @property
    def absence(self) -> str:
        """The status when several calls' survey has found nothing."""
        if self.base.leaves_domain:
            return "outside_domain"
        return "degenerate" if is_singular(self.setting) else "no_equilibrium"
