"""The `[equilibria]` table: every equilibrium in the box, classified."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import SolveError, warn
from sensitivity.equilibria.finder import STARTS_PER_STATE, Equilibrium, EquilibriumSearch
from sensitivity.equilibria.local import is_local
from sensitivity.equilibria.stability import leaves_domain
from sensitivity.model.system import System
from studies.analyses.base import Rows, View
from studies.analyses.steady import SteadyAnalysis, bystander_sentences, steady_states
from studies.keys.sweep import Point
from studies.results.column_names import EQUILIBRIUM_COLUMNS, column_of
from studies.results.record import Record

_FACES = (
    "The model has too many faces to list, so only those to which orbits tend were searched. "
    "Saddles on other faces are missing."
)
_CENTRE = (
    "Closed orbits surround a centre, so it neither attracts nor repels; the table leaves "
    "`stable` empty."
)
_MODES = {
    "flow": "the eigenvalues of the Jacobian",
    "map": "their multipliers, of which the columns leading_real and leading_imaginary hold the "
    "largest",
    "delay": "the rightmost roots of the characteristic equation",
}
_WARNINGS = {
    "not_isolated": "Some equilibria are not isolated: they fill a line or a surface, of which "
    "the rows with status not_isolated are samples.",
    "outside_domain": "At some equilibria a function's argument lies outside its domain (status "
    "outside_domain). Widen the domain or narrow the box.",
}


class Equilibria(SteadyAnalysis):
    name = "equilibria"
    per_form = True

    def uses_families(self) -> bool:
        return False

    def check(self) -> None:
        self.problem.system(self.sweep[0].forms)

    def evaluate(self, point: Point) -> Mapping[str, Rows]:
        system = self.steady_system(point.forms)
        p = system.vector(point.parameters)
        search = EquilibriumSearch(system, p, 2 * STARTS_PER_STATE)
        found = search(p)
        alone = np.array([search.is_isolated(equilibrium, p) for equilibrium in found], bool)
        # Of a line of equilibria, a few samples are enough.
        samples = np.flatnonzero(~alone)[:: 1 + int((~alone).sum()) // 9]
        shown = sorted([*np.flatnonzero(alone), *samples])
        rows = [_row(system, p, found[index], alone[index]) for index in shown]
        for status in sorted({row["status"] for row in rows} & _WARNINGS.keys()):
            warn(_WARNINGS[status])
        if not search.complete and not is_local(system.model):
            warn(_FACES)
        names = [column_of(name, EQUILIBRIUM_COLUMNS) for name in self.problem.model.columns]
        empty = dict.fromkeys((*names, *EQUILIBRIUM_COLUMNS)) | {"status": "no_equilibrium"}
        kept = [{k: row[k] for k in empty if k not in point.labels} for row in rows or [empty]]
        centres = _centres(system, p, found)
        explained = [{"status": "undefined", "rows": centres}]
        return {self.name: kept, **({"_explained": explained} if centres else {})}

    @staticmethod
    def comparison_view(result: Record) -> View:
        columns = [column_of(name, EQUILIBRIUM_COLUMNS) for name in steady_states(result)]
        return View(dict.fromkeys(columns, ""), ("kind",))

    @staticmethod
    def summary(result: Record) -> list[str]:
        table = result.table
        found = table[table["status"] != "no_equilibrium"]
        inside = found["interior"].astype(bool)
        points = len(table.drop_duplicates(list(result.axes))) if result.axes else 1
        over = f" over the {points} points of the sweep" if points > 1 else ""
        centres = (
            int(result.tables["_explained"]["rows"].sum()) if "_explained" in result.tables else 0
        )
        kinds = (
            Counter(centre=centres) + Counter(found["kind"][inside]) - Counter(degenerate=centres)
        )
        return [
            f"Equilibria inside the box{over}: {_counted(kinds)}.",
            f"Equilibria on its boundary{over}: {_counted(found['kind'][~inside])}.",
            *[_CENTRE] * bool(centres),
            *bystander_sentences(result),
        ]

    @staticmethod
    def methods(result: Record) -> str:
        return (
            "Equilibria were found by Newton's method with exact derivatives, from starting "
            "points spread over the box of states and over each of its invariant faces, and "
            f"classified by {_MODES[result.kind]}."
        )


def _row(system: System, p: FloatArray, equilibrium: Equilibrium, alone: bool) -> dict[str, Any]:
    state = equilibrium.state
    status = "undefined" if equilibrium.stable is None else "ok"
    if not alone:
        status = "not_isolated"
    if leaves_domain(system, state, p):
        status = "outside_domain"
    leading = equilibrium.eigenvalues[0]
    leading = np.exp(leading) if system.kind == "map" else leading
    imaginary = abs(leading.imag) if np.isfinite(leading) else np.nan
    imaginary = 0.0 if imaginary < 1e-15 * abs(leading) else imaginary
    values = (equilibrium.interior, equilibrium.stable, equilibrium.kind, leading.real, imaginary)
    columns = system.table(state, p)
    return {
        **{column_of(name, EQUILIBRIUM_COLUMNS): float(value) for name, value in columns.items()},
        **dict(zip(EQUILIBRIUM_COLUMNS, (*values, status), strict=True)),
    }


def _centres(system: System, p: FloatArray, found: list[Equilibrium]) -> int:
    """Count the equilibria of a plane that closed orbits surround; eigenvalues cannot tell."""
    if not any(k.interior and k.kind == "degenerate" and k.eigenvalues[0].imag for k in found):
        return 0
    from sensitivity.cycles.planar import CycleSearch, is_planar

    try:
        return sum(CycleSearch(system, p)(p).true_centres) if is_planar(system.model) else 0
    except SolveError:
        return 0


def _counted(kinds: Any) -> str:
    return (
        ", ".join(f"{kind} ({count})" for kind, count in Counter(kinds).items()) or "none was found"
    )
