"""The members of a family that lie furthest out in the band; each is found once."""

from __future__ import annotations

from functools import lru_cache

from function_spaces.admissible.conditions import Conditions
from function_spaces.functions.function import Function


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
            # The band's own edges often serve, and SciPy's splines are slow to import.
            from function_spaces.convex.steps import Steps

            steps = Steps(family, 80)
            edge = steps.space.function(steps.mended(steps.outermost(sense)))
        found.append(edge)
    return found
