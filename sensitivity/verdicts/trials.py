"""Whole admissible functions that meet some demands, put into the model."""

import contextlib
import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from function_spaces.convex.outermost import outermost
from function_spaces.projection.joint import Demands, Passage, passes
from function_spaces.projection.tables import CALL, slope_limits, value_limits
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import SolveError
from sensitivity.projected.section import Section, Witness
from sensitivity.projected.slopes import UNIT
from sensitivity.projected.trial import Functions, Trial
from sensitivity.spectra.linearisation import STABLE
from sensitivity.verdicts.witnesses import growth_gradient

if TYPE_CHECKING:
    from function_spaces.projection.leaning import Lean

#: What is asked of each function, by its name.
Wanted = dict[str, Demands]
# Every combination of the lowest and the highest member, for up to four functions.
_MOST_CORNERS = 16


def demands_of(section: Section, witnesses: Iterable[Witness]) -> Wanted:
    """Return what it takes to have all of some equilibria."""
    points: dict[str, list[Passage]] = {name: [] for name in section.system.functions}
    for witness in witnesses:
        for name, point in zip(section.system.functions, section.passages(witness), strict=True):
            points[name].append(point)
    return {name: Demands(own) for name, own in points.items()}


def is_joint(section: Section, witnesses: Iterable[Witness]) -> bool:
    """Return whether one choice of admissible functions has all of some equilibria.

    Slices cannot show that it has.
    """
    projections = dict(zip(section.system.functions, section.projections, strict=True))
    wanted = demands_of(section, witnesses)
    return not section.is_sliced and all(
        passes(projections[name], own.points) for name, own in wanted.items()
    )


def _trial(section: Section, functions: Functions, guesses: FloatArray | None) -> Trial:
    # A function that acts only on bystanders or on definitions keeps its base.
    every = section.bases | dict(functions)
    system = section.system.bases.system(every)
    p = system.vector(section.parameters, every)
    return Trial(functions, system, p, section.base_trial.faces, guesses)


def trials(
    section: Section, wanted: Iterable[Wanted] = (), guesses: FloatArray | None = None
) -> Iterator[Trial]:
    """Yield the bases if admissible, the outermost members, and ones that meet some demands."""
    families = {family.name: family for family in section.families}
    if section.has_bases:
        yield section.base_trial
    with contextlib.suppress(SolveError):
        pools = [outermost(family) for family in families.values()]
        for corner in itertools.islice(itertools.product(*pools), _MOST_CORNERS):
            yield _trial(section, dict(zip(families, corner, strict=True)), guesses)
    for demands in wanted:
        with contextlib.suppress(SolveError):
            yield built(section, demands, guesses)


def built(section: Section, wanted: Wanted, guesses: FloatArray | None) -> Trial:
    """Return the model with functions that meet some demands, or raise a SolveError."""
    from function_spaces.projection.members import member

    families = {family.name: family for family in section.families}
    if any(len(family.variables) > 1 for family in families.values()):
        raise SolveError("a function of several variables cannot be built to such demands")
    return _trial(
        section, {name: member(families[name], wanted[name]) for name in families}, guesses
    )


def leaning_trials(
    section: Section, witness: Witness, outcome: int, guesses: FloatArray, own_knots: bool
) -> Iterator[Trial]:
    """Yield the model with members whose slopes near a witness favour an outcome.

    With `own_knots` they pass through it, and reach nearly as far as any member can.
    """
    from function_spaces.projection.leaning import leaning, leaning_through

    families = {family.name: family for family in section.families}
    leans = _leans(section, witness, outcome)
    with contextlib.suppress(SolveError):
        pools = [
            leaning_through(families[name], own) if own_knots else [leaning(families[name], own)]
            for name, own in leans.items()
        ]
        for members in zip(*pools, strict=False):
            yield _trial(section, dict(zip(leans, members, strict=True)), guesses)


def _leans(section: Section, witness: Witness, outcome: int) -> dict[str, list["Lean"]]:
    from function_spaces.projection.leaning import Lean

    tables, s, leans = section.tables, witness.arguments, defaultdict(list)
    calls = tables.layout[:, CALL]
    limits = np.array([value_limits(tables, k, s)[:2] for k in range(len(s))])
    slopes = np.array([slope_limits(tables, k, s, limits[k].mean()) for k in range(len(s))])
    # A slope without a bound need go no further than twice the wanted one.
    spans, enough = (
        np.ptp(slopes, axis=1) / 2,
        2 * np.abs(witness.slopes) + 0.01 * UNIT * tables.steep,
    )
    spans = np.where(spans < tables.steep / 2, spans, enough)
    reaches = np.ptp(limits, axis=1) / spans.clip(1e-300)
    gains = growth_gradient(section, witness, spans) * (-1 if outcome == STABLE else 1)
    for call, (family, axes) in enumerate(zip(section.families, section.axes, strict=True)):
        # An ignored variable stays in the middle of its domain, and gains nothing.
        columns = np.zeros((5, len(family.variables)))
        columns[0], value = np.mean(family.intervals, axis=1), witness.values[call]
        columns[:, axes] = np.array([s, witness.slopes, gains, spans, reaches])[:, calls == call]
        if len(axes) > 1:
            value += family.base(columns[0])
            columns[1] += [
                family.base(columns[0], tuple(own))
                for own in np.eye(columns.shape[1], dtype=int).tolist()
            ]
        leans[family.name].append(Lean(columns[0], float(value), *columns[1:]))
    return leans
