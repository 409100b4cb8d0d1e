"""What the analyses of a projection share: their checks, their sections, their statuses."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from function_spaces.family import Family
from function_spaces.projection.projection import find_projection
from function_spaces.support.errors import warn
from sensitivity.projected.open_system import OpenSystem
from sensitivity.projected.section import Section
from sensitivity.projected.trial import Bases
from studies.analyses.base import Analysis
from studies.analyses.steady import SteadyAnalysis
from studies.results.layout import place_words

if TYPE_CHECKING:
    from sensitivity.verdicts.limits import Sections
    from studies.results.record import Record

REASONS = {
    "empty_family": "the family is empty",
    "no_equilibrium": "no admissible function has an interior equilibrium other than a saddle",
    "none_found": "no interior equilibrium other than a saddle was found by the local search",
    "zero_area": "the band has no width at the equilibrium, so there is no area to share; widen it",
    "unbounded": "nothing bounds the slope at the equilibrium, so the area is infinite; add a "
    "bound on the curvature or the slope to the shape, such as \"-D <= {name}'' <= D\"",
    "outside_domain": "an equilibrium takes the argument of {name} outside its domain, where "
    "nothing is known of it; only the domain is covered, so widen it or narrow the box of states",
    "degenerate": "the equations are dependent or undefined, so equilibria are not isolated; if a "
    "total is conserved, use it to remove one state",
    "unresolved": "the domain of {name} is so much wider than its features at the equilibrium that "
    'they cannot be resolved; narrow the domain, or use [degree] with measure = "smooth"',
    "not_converged": "the search did not converge",
    "no_boundary": "no state can be absent, so there is nothing to invade",
    "undefined": "the equations are undefined at an equilibrium",
}
#: What the functions agree or disagree on, for each question.
TOPICS = {
    "stability": "stability",
    "exists": "whether the equilibrium exists",
    "alternatives": "whether there are alternative stable states",
    "invades": "whether the absent states can invade",
}
_MOST_LISTED = 6
_WARNED = ("unbounded", "outside_domain", "degenerate", "unresolved", "not_converged", "undefined")


def empty_family(
    analysis: Analysis, also: Mapping[str, float], drawn: bool = False
) -> Family | None:
    """Return an empty family if there is one at every point of the sweep."""
    problem, first = analysis.problem, None
    names = [name for name in problem.called if problem.settings.functions[name].band]
    for index in range(len(analysis.sweep)):
        parameters = {**analysis.sweep[index].parameters, **also}
        families = [problem.family(name, parameters) for name in names]
        # Draws need no projection, so its compilation is spared where the base settles it.
        doubtful = [one for one in families if not (drawn and one.contains(one.base))]
        empty = [one for one in doubtful if find_projection(one) is None]
        if not empty:
            return None
        first = first or empty[0]
    return first


def require_some_member(analysis: Analysis) -> None:
    """Raise an EmptyFamilyError if there is nothing to draw at any point of the sweep."""
    if family := empty_family(analysis, {}, drawn=True):
        family.projection()


class ProjectionAnalysis(SteadyAnalysis):
    """An analysis of where the equilibria meet the families' projections."""

    @cached_property
    def system(self) -> OpenSystem:
        return OpenSystem(self.model, self.bases)

    @cached_property
    def bases(self) -> Bases:
        return Bases(self.model)

    @cached_property
    def no_projection(self) -> str:
        """Why the projection is no measure for this model's functions, or ""."""
        called = [call.function for call in self.model.calls]
        for name in (name for name in called if called.count(name) > 1):
            count = self.model.arities[name]
            return (
                f"{name} has {count} variables"
                if count > 1
                else f"{name} is called at different arguments"
            )
        return ""

    def check(self) -> None:
        self.check_projection()

    def check_projection(self, also: Mapping[str, float] | None = None) -> None:
        _ = self.system
        if empty := empty_family(self, also or {}):
            empty.projection()
        for family in self.problem.families({**self.sweep[0].parameters, **(also or {})}).values():
            find_projection(family)

    def section(self, parameters: Mapping[str, float], coarse: bool = False) -> Section:
        return Section(self.system, self.problem.families(parameters), parameters, coarse)

    def sections(self, parameters: Mapping[str, float], name: str) -> Sections:
        """Return the sections along one parameter."""
        return lambda value, coarse: self.section({**parameters, name: value}, coarse)

    def parameters_of(self, row: Any) -> dict[str, float]:
        """Return every parameter at a row of the main table."""
        return {**self.problem.parameters, **{name: float(row[name]) for name in self.sweep.varied}}

    def varied_at(self, rows: pd.DataFrame) -> list[dict[str, float]]:
        """Return the varied parameters at some rows of the main table."""
        return [{k: float(row[k]) for k in self.sweep.varied} for row in rows.to_dict("records")]

    def warn_of(self, table: pd.DataFrame) -> None:
        """Warn of each status in the table that casts doubt on an answer or withholds it."""
        name = " or ".join(self.problem.called)
        for status, count in table["status"].value_counts().items():
            if status in _WARNED:
                reason = REASONS[str(status)].format(name=name)
                warn(
                    f"[{self.name}] has status {status} in {count} of {len(table)} rows: {reason}."
                )


def variables_of(result: Record, function: str) -> list[str]:
    """Return the names of a function's variables."""
    keys = result.study["functions"][function]
    return list(keys.get("variables") or [keys["variable"]])


def slices_sentence(result: Record) -> str:
    """Return, for a paragraph on the method, how functions of several variables were treated."""
    if all(len(variables_of(result, name)) == 1 for name in result.study["functions"]):
        return ""
    return (
        " For a function of several variables, the reachable sets of its slices along each "
        "variable gave an outer bound. Functions were said to disagree only where one of each "
        "kind was built (CVXPY with Clarabel) and checked."
    )


def listed(result: Record, finding: Callable[[Mapping[str, Any]], str]) -> list[str]:
    """Return a sentence for each of the first rows that have a finding, led by their place."""
    sentences = []
    for row in result.table.to_dict("records"):
        if words := finding({str(name): value for name, value in row.items()}):
            place = place_words({name: row[name] for name in result.axes})
            sentences.append(f"At {place}, {words}" if place else words[0].upper() + words[1:])
    if len(sentences) <= _MOST_LISTED:
        return sentences
    step = -(-len(sentences) // _MOST_LISTED)
    return [*sentences[::step], f"All {len(sentences):,} findings are in {result.name}.csv."]


def status_sentences(
    table: pd.DataFrame, drawn: bool = False, told: Collection[str] = ()
) -> list[str]:
    """Return a sentence for each status with an ordinary cause, but for those already `told`."""
    reasons = REASONS | ({"no_equilibrium": "no draw has an interior equilibrium"} if drawn else {})
    return [
        f"In {count} of {len(table)} rows {reasons[str(status)]} (status {status})."
        for status, count in table["status"].value_counts().items()
        if status in reasons and status not in (*_WARNED, *told)
    ]
