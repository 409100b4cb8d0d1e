"""The regimes of an ensemble's members, and the Sobol outcomes that follow from them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from function_spaces.support.arrays import BoolArray, FloatArray
from function_spaces.support.errors import SolveError
from sensitivity.cycles.planar import is_planar
from sensitivity.ensembles.ensemble import Ensemble, Values
from sensitivity.ensembles.shares import Share
from sensitivity.outcomes.outcome import Evaluation, Runs
from sensitivity.regimes.attractors import UNSETTLED
from sensitivity.regimes.regimes import RegimeSearch
from sensitivity.regimes.starts import box_points

#: The name under which members are counted whose search failed.
UNDETERMINED = "undetermined"
#: Starts from which the size of a basin is counted; they are the same for every member.
BASIN_STARTS = 256


@dataclass(frozen=True, eq=False)
class RegimeCounts:
    """The regime of each member of an ensemble.

    Attributes
    ----------
    names, persistent
        As in a `Regime`.
    outside
        Whether a cycle or an equilibrium leaves the domain of one of `left_domains`.
    basins
        The share of the box that leads to coexistence; NaN unless asked for and settled.
    causes
        Why searches failed.
    """

    ensemble: Ensemble
    names: NDArray[Any]
    persistent: BoolArray
    outside: BoolArray
    basins: FloatArray
    left_domains: tuple[str, ...]
    causes: tuple[str, ...]

    @cached_property
    def failed(self) -> BoolArray:
        return self.names == UNDETERMINED

    def share(self, flags: BoolArray) -> Share:
        """Return a probability; any undetermined member might also have the flag."""
        share = self.ensemble.share(flags)
        if not self.failed.any():
            return share
        return replace(share, high=self.ensemble.share(flags | self.failed).high)

    @cached_property
    def disagreement(self) -> tuple[float, float]:
        """The chance that two determined members have different regimes, and its 95% error."""
        codes = np.unique(self.names, return_inverse=True)[1]
        return self.ensemble.disagreement(np.where(self.failed, np.nan, codes))


def count_regimes(ensemble: Ensemble, parameters: Values, basins: bool = False) -> RegimeCounts:
    """Find the regime of every member, and on request the size of its basin of coexistence."""
    count = len(ensemble)
    names, sizes = np.full(count, UNDETERMINED, dtype=object), np.full(count, np.nan)
    persistent, outside = np.zeros((2, count), dtype=bool)
    domains: dict[str, None] = {}
    causes: dict[str, None] = {}
    for system, vectors, members in ensemble.groups(parameters):
        search = RegimeSearch(system, vectors[0])
        for member, p in zip(members, vectors, strict=True):
            try:
                regime = search(p)
            except SolveError as error:
                causes[str(error)] = None
                continue
            names[member], persistent[member] = regime.name, regime.persistent
            outside[member] = bool(regime.outside)
            domains |= dict.fromkeys(regime.outside)
            if basins and not regime.persistent:
                sizes[member] = 0.0
            elif basins and not regime.neutral:
                fates = regime.basins.fates(box_points(system, p, BASIN_STARTS))
                sizes[member] = np.nan if (fates == UNSETTLED).any() else regime.coexisting(fates)
    return RegimeCounts(ensemble, names, persistent, outside, sizes, tuple(domains), tuple(causes))


# The outcomes of one set of runs share its counts of regimes, with the basins or without.
_counts_by_point: WeakKeyDictionary[Runs, tuple[bool, RegimeCounts]] = WeakKeyDictionary()


@dataclass(frozen=True)
class RegimeOutcome:
    """`regime` (categorical), `persistence` (1 or 0) or `basin`.

    `basin` is the share of the box from which orbits reach an attractor with every state present.
    """

    name: str

    def evaluate(self, runs: Runs) -> Evaluation:
        basins = self.name == "basin"
        ensemble = runs.ensemble.without_bystanders(runs.parameters)
        if runs not in _counts_by_point or basins > _counts_by_point[runs][0]:
            _counts_by_point[runs] = basins, count_regimes(ensemble, runs.parameters, basins)
        counts = _counts_by_point[runs][1]
        codes = np.unique(counts.names, return_inverse=True)[1]
        values = {"regime": codes, "persistence": counts.persistent, "basin": counts.basins}
        cause = "some orbits settle on no attractor"
        remedy = "Narrow the factors to where the dynamics can be resolved."
        if counts.left_domains:
            cause = f"a cycle or an equilibrium leaves the domain of {counts.left_domains[0]}"
            remedy = "Widen the domain, or narrow the factors."
        elif counts.causes:
            cause = counts.causes[0][:1].lower() + counts.causes[0][1:].rstrip(".")
        simulated = not is_planar(ensemble.model)
        return Evaluation(
            np.where(counts.failed | counts.outside, np.nan, values[self.name]),
            cause,
            remedy,
            categorical=self.name == "regime",
            caution=f"The model is no flow in the plane, so '{self.name}' rests on simulation."
            * simulated,
        )
