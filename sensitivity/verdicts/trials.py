"""Whole admissible functions that meet some demands, put into the model."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator

from function_spaces.convex.outermost import outermost, steepest
from function_spaces.projection.joint import Demands, Passage, passes
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import SolveError
from sensitivity.projected.section import Section, Witness
from sensitivity.projected.trial import Functions, Trial

__all__ = ["Trial"]

#: What is asked of each function, by its name.
Wanted = dict[str, Demands]
# Every combination of the lowest and the highest member, for up to four functions.
_MOST_CORNERS = 16


def passages(witness: Witness) -> list[Passage]:
    """Return the point through which each call must pass."""
    slacks = [0.0] * (len(witness.values) - 1) + [witness.slack]
    columns = witness.arguments.tolist(), witness.values.tolist(), witness.slopes.tolist()
    return list(map(Passage, *columns, slacks))


def demands_of(section: Section, witnesses: Iterable[Witness]) -> Wanted:
    """Return what it takes to have all of some equilibria."""
    points: dict[str, list[Passage]] = {name: [] for name in section.system.functions}
    for witness in witnesses:
        for name, point in zip(section.system.functions, passages(witness), strict=True):
            points[name].append(point)
    return {name: Demands(own) for name, own in points.items()}


def is_joint(section: Section, witnesses: Iterable[Witness]) -> bool:
    """Return whether one choice of admissible functions has all of some equilibria."""
    projections = dict(zip(section.system.functions, section.projections, strict=True))
    wanted = demands_of(section, witnesses)
    return all(passes(projections[name], own.points) for name, own in wanted.items())


def _trial(section: Section, functions: Functions, guesses: FloatArray | None) -> Trial:
    # A function that acts only on bystanders or on definitions keeps its base.
    system, p = section.system.bases.closed(section.bases | dict(functions), section.parameters)
    return Trial(functions, system, p, section.base_trial.faces, guesses)


def trials(
    section: Section, wanted: Iterable[Wanted] = (), guesses: FloatArray | None = None
) -> Iterator[Trial]:
    """Yield the bases if admissible, the outermost members, and ones that near or meet demands."""
    families = {family.name: family for family in section.families}
    if section.has_bases:
        yield section.base_trial
    with contextlib.suppress(SolveError):
        pools = [outermost(family) for family in families.values()]
        for corner in itertools.islice(itertools.product(*pools), _MOST_CORNERS):
            yield _trial(section, dict(zip(families, corner, strict=True)), guesses)
    for build, demands in itertools.product((_leaning, built), wanted):
        with contextlib.suppress(SolveError):
            yield build(section, demands, guesses)


def _leaning(section: Section, wanted: Wanted, guesses: FloatArray | None) -> Trial:
    """Return members whose slopes lean the way that is wanted; they cost far less than `built`."""
    functions = {}
    for family in section.families:
        points = wanted[family.name].points
        if len(points) != 1 or points[0].slope is None or not family.has_base:
            raise SolveError("no single slope is wanted")
        sense = 1 if points[0].slope > family.base(points[0].argument, 1) else -1
        functions[family.name] = steepest(family, points[0].argument, sense)
    return _trial(section, functions, guesses)


def built(section: Section, wanted: Wanted, guesses: FloatArray | None) -> Trial:
    """Return the model with functions that meet some demands, or raise a SolveError."""
    from function_spaces.projection.members import member

    families = {family.name: family for family in section.families}
    return _trial(
        section, {name: member(families[name], wanted[name]) for name in families}, guesses
    )
