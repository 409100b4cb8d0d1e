"""The members of a family that lie furthest out, in value or in slope; each is found once."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from function_spaces.admissible.conditions import Conditions
from function_spaces.functions.function import Function

if TYPE_CHECKING:
    from function_spaces.convex.steps import Steps


def _splines(family: Conditions, pieces: int) -> Steps:
    # The band's own edges often serve, and SciPy's splines are slow to import.
    from function_spaces.convex.steps import Steps

    return Steps(family, pieces)


class _Keyed:
    """A family that equals any other with its key."""

    def __init__(self, family: Conditions) -> None:
        self.family = family

    def __hash__(self) -> int:
        return hash(self.family.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Keyed) and other.family.key == self.family.key


def outermost(family: Conditions) -> list[Function]:
    """Return the member that lies lowest in the band on the whole, and that which lies highest."""
    return _outermost(_Keyed(family))


@lru_cache(maxsize=128)
def _outermost(keyed: _Keyed) -> list[Function]:
    family, found = keyed.family, []
    for sense in (-1, 1):
        edge = family.edge(sense)
        if edge is None or not family.contains(edge):
            steps = _splines(family, 80)
            edge = steps.space.function(steps.mended(steps.outermost(sense)))
        found.append(edge)
    return found


def steepest(family: Conditions, argument: float, sense: int) -> Function:
    """Return a member whose slope near an argument is about the greatest (`sense` 1), or least."""
    keyed = _Keyed(family)
    # Neighbouring points of a sweep then share a member.
    place = int(np.abs(_steps(keyed).space.grid(2) - argument).argmin())
    return _steepest(keyed, place, sense)


@lru_cache(maxsize=16)
def _steps(keyed: _Keyed) -> Steps:
    return _splines(keyed.family, 48)


@lru_cache(maxsize=256)
def _steepest(keyed: _Keyed, place: int, sense: int) -> Function:
    steps = _steps(keyed)
    # Finding the centre adds to the programme, so it comes before any other question.
    steps.centre  # noqa: B018
    slopes = steps.space.design(steps.space.grid(2)[[place]], 1)[0]
    return steps.space.function(steps.drawn_in(steps.furthest(sense * slopes)))
