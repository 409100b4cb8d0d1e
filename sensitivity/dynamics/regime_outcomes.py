"""The regimes of an ensemble's members, and the Sobol outcomes that follow from them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from function_spaces.errors import SolveError
from sensitivity.dynamics.attractors import UNSETTLED
from sensitivity.dynamics.regimes import Regime, RegimeSearch, box_points
from sensitivity.ensemble import Ensemble, Values
from sensitivity.outcomes import Evaluation, Runs

#: Starts from which the size of a basin is counted; they are the same for every member.
BASIN_STARTS = 256
_Value = TypeVar("_Value")


def each_regime(
    ensemble: Ensemble, parameters: Values, value: Callable[[Regime], _Value]
) -> list[_Value | SolveError]:
    """Return a value of each member's regime, or the error in which its search ended."""
    found: dict[int, _Value | SolveError] = {}
    for system, vectors, members in ensemble.groups(parameters):
        search = RegimeSearch(system, vectors[0])
        for member, p in zip(members.tolist(), vectors, strict=True):
            try:
                found[member] = value(search(p))
            except SolveError as error:
                found[member] = error.with_traceback(None)
    return [found[member] for member in range(len(ensemble))]


@dataclass(frozen=True)
class _Summary:
    name: str
    persistent: bool
    outside: tuple[str, ...]
    basin: float


_summaries: WeakKeyDictionary[Runs, tuple[bool, list[_Summary | SolveError]]] = WeakKeyDictionary()


@dataclass(frozen=True)
class RegimeOutcome:
    """`regime` (categorical), `persistence` (1 or 0) or `basin`.

    `basin` is the share of the box from which orbits reach an attractor with every state present.
    """

    name: str

    def evaluate(self, runs: Runs) -> Evaluation:
        members = _summarise(runs, self.name == "basin")
        names = sorted({k.name for k in members if isinstance(k, _Summary)})
        values = np.full(len(members), np.nan)
        cause, remedy = "", "Narrow the factors to where the dynamics can be resolved."
        for index, member in enumerate(members):
            if isinstance(member, SolveError):
                cause = str(member)[:1].lower() + str(member)[1:].rstrip(".")
            elif member.outside:
                cause = f"a cycle or equilibrium leaves the domain of {member.outside[0]}"
                remedy = "Widen the domain, or narrow the factors."
            elif self.name == "basin":
                values[index] = member.basin
            else:
                values[index] = (
                    names.index(member.name) if self.name == "regime" else member.persistent
                )
        caution = ""
        if len(runs.ensemble.model.states) != 2:
            caution = f"The model is not planar, so '{self.name}' rests on attractors found by simulation."
        cause = cause or "some orbits settle on no attractor"
        return Evaluation(values, cause, remedy, categorical=self.name == "regime", caution=caution)


def _summarise(runs: Runs, with_basins: bool) -> list[_Summary | SolveError]:
    """Return each member's regime in short; the outcomes of one set of runs share the work."""
    if runs not in _summaries or with_basins > _summaries[runs][0]:
        starts = box_points(runs.ensemble.member(0, runs.parameters)[0], BASIN_STARTS)

        def summary(regime: Regime) -> _Summary:
            basin = 0.0
            if with_basins and regime.persistent:
                fates = regime.basins.fates(starts)
                basin = np.nan if (fates == UNSETTLED).any() else regime.coexisting(fates)
            return _Summary(regime.name, regime.persistent, regime.outside, basin)

        _summaries[runs] = with_basins, each_regime(runs.ensemble, runs.parameters, summary)
    return _summaries[runs][1]
