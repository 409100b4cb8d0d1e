"""What the analyses of a projection share: their checks, their sections, their statuses."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING

from function_spaces.errors import warn
from function_spaces.projection import find_projection
from sensitivity.open_system import OpenSystem
from sensitivity.section import Section
from studies.analysis import Analysis

if TYPE_CHECKING:
    import pandas as pd

REASONS = {
    "empty_family": "the family is empty",
    "no_equilibrium": "no admissible function has an interior equilibrium other than a saddle",
    "zero_area": "the band leaves a single function, so there is no area to share; widen it",
    "unbounded": "nothing bounds the slope at the equilibrium, so the area is infinite; add a "
    "bound on the curvature or the slope to the shape, such as \"-D <= {name}'' <= D\"",
    "outside_domain": "an equilibrium takes the argument of {name} outside its domain, where "
    "nothing is known of it; only the domain is covered, so widen it or narrow the box of states",
    "degenerate": "the equations are dependent or undefined, so equilibria are not isolated; if a "
    "total is conserved, use it to remove one state",
    "not_converged": "the search did not converge",
    "undefined": "the equations are undefined at an equilibrium",
}
_WARNED = ("unbounded", "outside_domain", "degenerate", "not_converged", "undefined")


def require_some_member(analysis: Analysis, also: Mapping[str, float] | None = None) -> None:
    """Raise an EmptyFamilyError if a family is empty at every point of the sweep."""
    problem, first = analysis.problem, None
    for index in range(len(analysis.sweep)):
        families = problem.families({**analysis.sweep[index].parameters, **(also or {})})
        empty = [one for one in families.values() if one.band and find_projection(one) is None]
        if not empty:
            return
        first = first or empty[0]
    assert first is not None
    first.projection()


class ProjectionAnalysis(Analysis):
    """An analysis of where the equilibria meet the families' projections."""

    @cached_property
    def system(self) -> OpenSystem:
        return OpenSystem(self.problem.model)

    def check(self) -> None:
        self.check_projection()

    def check_projection(self, also: Mapping[str, float] | None = None) -> None:
        _ = self.system
        require_some_member(self, also)
        for family in self.problem.families({**self.sweep[0].parameters, **(also or {})}).values():
            find_projection(family)

    def section(self, parameters: Mapping[str, float], coarse: bool = False) -> Section:
        return Section(self.system, self.problem.families(parameters), parameters, coarse)

    def warn_of(self, table: pd.DataFrame) -> None:
        """Warn of each status in the table that casts doubt on an answer or withholds it."""
        name = " or ".join(self.problem.called)
        for status, count in table["status"].value_counts().items():
            if status in _WARNED:
                reason = REASONS[str(status)].format(name=name)
                warn(
                    f"[{self.name}] has status {status} in {count} of {len(table)} rows: {reason}."
                )


def status_sentences(table: pd.DataFrame) -> list[str]:
    """Return a sentence for each status with an ordinary cause."""
    return [
        f"In {count} of {len(table)} rows {REASONS[str(status)]} (status {status})."
        for status, count in table["status"].value_counts().items()
        if status in REASONS and status not in _WARNED
    ]
