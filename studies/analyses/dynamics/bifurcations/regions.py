"""The regions table of `[bifurcations]`: the regime at a point of each region."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import SolveError, warn
from sensitivity.continuation.diagram import Diagram
from sensitivity.continuation.regions import Probe, probes
from sensitivity.cycles.planar import is_planar
from sensitivity.model.system import System
from studies.keys.sweep import Point

# Simulations name so many regions, and none so thin that orbits would not settle in it.
_MOST_SIMULATED, _THINNEST_SIMULATED = 24, 2e-4


def region_rows(system: System, diagram: Diagram, point: Point) -> list[dict[str, Any]]:
    """Return the rows of one diagram."""
    from sensitivity.regimes.regimes import regime_name

    rows, found, widths = [], probes(diagram), np.ptp(list(diagram.over.values()), axis=1)
    if not is_planar(system.model):
        roomy = [probe for probe in found if probe.clearance > _THINNEST_SIMULATED]
        found = _apart(diagram, roomy)[:_MOST_SIMULATED]
    for probe in found:
        values = probe.parameters * (np.abs(probe.parameters) > 1e-13 * widths) + 0.0
        place = dict(zip(diagram.over, values, strict=True))
        try:
            regime, status = regime_name(system, system.vector({**point.parameters, **place})), "ok"
        except SolveError:
            regime, status = None, "not_converged"
            warn("The regime of some regions could not be decided (status not_converged).")
        rows.append({**place, "regime": regime, "clearance": probe.clearance, "status": status})
    return rows


def _apart(diagram: Diagram, found: Sequence[Probe]) -> list[Probe]:
    """Drop each probe from which an earlier one can be reached without crossing a curve."""
    if len(diagram.over) == 1:
        return list(found)
    lines = [curve.parameters for curve in diagram.curves]
    starts = np.vstack([np.empty((0, 2)), *(line[:-1] for line in lines)])
    ends = np.vstack([np.empty((0, 2)), *(line[1:] for line in lines)])

    def parted(first: FloatArray, last: FloatArray) -> bool:
        across = _side(first, last, starts) != _side(first, last, ends)
        return bool((across & (_side(starts, ends, first) != _side(starts, ends, last))).any())

    kept: list[Probe] = []
    for probe in found:
        if all(parted(probe.parameters, other.parameters) for other in kept):
            kept.append(probe)
    return kept


def _side(first: FloatArray, last: FloatArray, point: FloatArray) -> np.ndarray:
    """Tell whether a point lies to the left of the line from `first` to `last`."""
    way, aside = last - first, point - first
    return way[..., 0] * aside[..., 1] > way[..., 1] * aside[..., 0]
