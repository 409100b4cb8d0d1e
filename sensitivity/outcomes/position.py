"""A bifurcation's position as an outcome for Sobol indices."""

from dataclasses import dataclass

import numpy as np

from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import InputError, SolveError, suggest
from sensitivity.bifurcations import OUTSIDE_DOMAIN, check_ranges, draw_diagram
from sensitivity.continuation.diagram import GLOBAL_KINDS, SpecialPoint
from sensitivity.cycles.planar import is_planar
from sensitivity.model.system import System
from sensitivity.outcomes.outcome import Evaluation, Runs

_STEADY = ("fold", "transcritical", "pitchfork")
_OF_CYCLES = ("period_doubling", "torus", "fold_of_cycles")
KINDS = ("hopf", *_STEADY, *_OF_CYCLES, "homoclinic", "heteroclinic")


@dataclass(frozen=True)
class PositionOutcome:
    """The lowest value in `range` of `parameter` at which a bifurcation of this kind occurs.

    Hopf points and folds are those of equilibria at which no state is absent. A period doubling
    is the first of its cascade.
    """

    kind: str
    parameter: str
    range: tuple[float, float]

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            cause = f"the position of '{self.kind}' is no outcome"
            raise InputError("sobol.outcomes", cause, suggest(self.kind, KINDS))

    @property
    def name(self) -> str:
        return f"{self.kind}_{self.parameter}"

    def evaluate(self, runs: Runs) -> Evaluation:
        ends = [{self.parameter: end} for end in self.range]
        steady = runs.ensemble.without_bystanders(runs.parameters, ends)
        found = Runs(steady, runs.parameters).each(self._points)
        firsts = [points[0] if points else None for points in found]
        values = np.array([first.parameters[0] if first else np.nan for first in firsts])
        cause = f"there is no {self.kind} point in the range of {self.parameter}"
        remedy = "Widen the range, or narrow the factors until there always is one."
        if None in found:
            cause = "a branch could not be continued, or an argument left its function's domain"
            remedy = "Run [bifurcations] to see where, and narrow the range or widen the domain."
        several = sum(len(points or ()) > 1 for points in found)
        caution = (
            f"{several:,} evaluations have several {self.kind} points; '{self.name}' is the lowest."
        )
        noise = max((10 * float(first.errors[0]) for first in firsts if first), default=0.0)
        return Evaluation(values, cause, remedy, noise=noise, caution=caution if several else "")

    def _is_of_cycles(self, system: System) -> bool:
        """Say whether cycles must be followed; raise an InputError if this kind cannot be found."""
        model = system.model
        if model.period is not None:
            known = _OF_CYCLES * (not model.delayed)
        elif model.kind == "map":
            known = (*_STEADY, *_OF_CYCLES[: 2 if model.delayed else 3])
        else:
            known = ("hopf", *_STEADY, *_OF_CYCLES * (not model.delayed))
            known += ("homoclinic", "heteroclinic") * is_planar(model)
        if self.kind not in known:
            cause = f"'{self.kind}' is not found in a model of this kind"
            if self.kind in ("homoclinic", "heteroclinic"):
                cause = f"'{self.kind}' is found only for two states, without delays or forcing"
            raise InputError("sobol.outcomes", cause, f"Ask for {', '.join(known) or 'another'}")
        return self.kind in GLOBAL_KINDS or (self.kind in _OF_CYCLES and model.kind == "flow")

    def _points(self, system: System, p: FloatArray) -> list[SpecialPoint]:
        over = {self.parameter: self.range}
        check_ranges(system, over, "sobol.outcomes")
        cycles = self._is_of_cycles(system)
        diagram = draw_diagram(system, p, over, self.kind not in ("hopf", "fold"), cycles, 0)
        points = [point for point in diagram.points if point.kind == self.kind]
        points.sort(key=lambda point: point.parameters[0])
        # Cycles are also sought afresh along the range, so a later stop hides no lower point.
        lowest = points[0].parameters[0] if points and cycles else np.inf
        stopped = any(stop.parameters[0] < lowest for stop in diagram.stops)
        if stopped or any(point.status == OUTSIDE_DOMAIN for point in points[:1]):
            raise SolveError("the branch is incomplete")
        return points
