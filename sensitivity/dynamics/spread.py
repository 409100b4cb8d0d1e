"""How the bifurcations of equilibria in one parameter vary over the members of an ensemble."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from function_spaces.arrays import BoolArray, FloatArray
from sensitivity.dynamics.bifurcations import draw_diagram
from sensitivity.dynamics.diagram import Diagram, Ranges, SpecialPoint
from sensitivity.ensemble import Ensemble
from sensitivity.outcomes import Runs
from sensitivity.shares import Share
from sensitivity.system import System

LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)


@dataclass(frozen=True, eq=False)
class Spread:
    """One bifurcation across an ensemble.

    Points of different members count as the same bifurcation when they agree in `kind`, in
    being `interior`, in the `side` that is stable or that has the fold's equilibria, and in
    their `rank` along the parameter among such points.

    Attributes
    ----------
    present
        The share of members that have it within the range.
    quantiles, median_error
        Of its position at `LEVELS` over those members, and half the median's 95% interval.
    subcritical
        The share of those members in which it is subcritical, for a Hopf point.
    degenerate, outside
        In how many its criticality is undecided, and an argument is outside its domain.
    """

    kind: str
    interior: bool
    side: str
    rank: int
    present: Share
    quantiles: FloatArray
    median_error: float
    subcritical: Share | None
    degenerate: int
    outside: int


def spreads(
    ensemble: Ensemble, parameters: Mapping[str, float], over: Ranges
) -> tuple[list[Spread], int]:
    """Return each bifurcation's spread, and how many members have a branch that stopped short."""

    def points_and_stops(system: System, p: FloatArray) -> Diagram:
        return replace(draw_diagram(system, p, over), curves=())

    diagrams: list[Diagram] = Runs(ensemble, parameters).each(points_and_stops)
    matched: dict[tuple[str, bool, str, int], dict[int, SpecialPoint]] = defaultdict(dict)
    for member, diagram in enumerate(diagrams):
        ranks: Counter[object] = Counter()
        for point in diagram.points if ensemble.weights[member] > 0 else ():
            key = (point.kind, point.details["interior"], point.details["side"])
            ranks[key] += 1
            matched[*key, ranks[key]][member] = point
    found = [_spread(ensemble, key, points) for key, points in matched.items()]
    found.sort(key=lambda spread: spread.quantiles[2])
    return found, sum(bool(diagram.stops) for diagram in diagrams)


def _spread(
    ensemble: Ensemble, key: tuple[str, bool, str, int], points: Mapping[int, SpecialPoint]
) -> Spread:
    present = np.isin(np.arange(len(ensemble)), list(points))
    weights = ensemble.weights[present] / ensemble.weights.max()
    positions = np.array([point.parameters[0] for point in points.values()])
    size = ensemble.effective_size * present.mean()
    reach = min(0.98 / np.sqrt(size), 0.5)
    levels = [*LEVELS, 0.5 - reach, 0.5 + reach]
    *quantiles, low, high = np.quantile(positions, levels, weights=weights, method="inverted_cdf")
    criticality = np.array([str(point.criticality) for point in points.values()])
    subcritical = _share(criticality == "subcritical", weights, size) if key[0] == "hopf" else None
    return Spread(
        *key,
        ensemble.share(present),
        np.array(quantiles),
        float(high - low) / 2,
        subcritical,
        int((criticality == "degenerate").sum()),
        sum(point.status != "ok" for point in points.values()),
    )


def _share(flags: BoolArray, weights: FloatArray, effective_size: float) -> Share:
    """Return a probability among some members, which are worth `effective_size` draws."""
    if np.isfinite(effective_size):
        return Share.of_chain(flags, effective_size)
    value = float(np.average(flags, weights=weights))
    return Share(value, value, value, effective_size)
