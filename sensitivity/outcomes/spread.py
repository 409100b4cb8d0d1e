"""How the bifurcations in one parameter vary over the members of an ensemble."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray
from sensitivity.bifurcations import OUTSIDE_DOMAIN, draw_diagram
from sensitivity.continuation.diagram import Diagram, SpecialPoint
from sensitivity.ensembles.ensemble import Ensemble
from sensitivity.ensembles.shares import Share
from sensitivity.equilibria.faces import Ranges
from sensitivity.outcomes.outcome import Runs

LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
_Key = tuple[str, bool | None, str | None, int | None, int]


@dataclass(frozen=True, eq=False)
class Spread:
    """One bifurcation across an ensemble.

    Points of different members count as the same bifurcation when they agree in `kind`, in
    being `interior`, in the `side` that is stable or that has the fold's equilibria, in the
    `doublings` of their cycle, and in their `rank` along the parameter among such points.

    Attributes
    ----------
    present
        The share of members that have it within the range.
    quantiles, median_error
        Of its position at `LEVELS` over those members, and half the median's 95% interval.
    subcritical
        The share of those members in which it is subcritical, where an equilibrium starts to swing.
    degenerate, outside
        In how many its criticality is undecided, and an argument is outside its domain.
    """

    kind: str
    interior: bool | None
    side: str | None
    doublings: int | None
    rank: int
    present: Share
    quantiles: FloatArray
    median_error: float
    subcritical: Share | None
    degenerate: int
    outside: int


def spreads(
    ensemble: Ensemble, parameters: Mapping[str, float], over: Ranges, cycles: bool, doublings: int
) -> tuple[list[Spread], int]:
    """Return each bifurcation's spread, and how many members have a branch that stopped short."""
    of_draw = partial(draw_diagram, over=over, cycles=cycles, doublings=doublings)
    found = Runs(ensemble, parameters).each(of_draw)
    diagrams: list[Diagram] = [diagram or Diagram(over) for diagram in found]
    matched: dict[_Key, dict[int, SpecialPoint]] = defaultdict(dict)
    for member, diagram in enumerate(diagrams):
        ranks: Counter[object] = Counter()
        for point in diagram.points if ensemble.weights[member] > 0 else ():
            known = point.details.get
            key = (point.kind, known("interior"), known("side"), known("doublings"))
            ranks[key] += 1
            matched[*key, ranks[key]][member] = point
    every = [_spread(ensemble, key, points) for key, points in matched.items()]
    incomplete = sum(diagram is None or bool(diagram.stops) for diagram in found)
    return sorted(every, key=lambda spread: spread.quantiles[2]), incomplete


def _spread(ensemble: Ensemble, key: _Key, points: Mapping[int, SpecialPoint]) -> Spread:
    present = np.isin(np.arange(len(ensemble)), list(points))
    weights = ensemble.weights[present] / ensemble.weights.max()
    positions = np.array([point.parameters[0] for point in points.values()])
    size = ensemble.effective_size * present.mean()
    # The shares of a posterior's parts move the rank of the median, and the subcritical share.
    pooled = ensemble.with_picks({k: v[present] for k, v in ensemble.picks.items()}, len(points))
    moved = pooled.share_error(positions <= np.median(positions))
    reach = min(np.hypot(0.98 / np.sqrt(size), moved), 0.5)
    levels = [*LEVELS, 0.5 - reach, 0.5 + reach]
    *quantiles, low, high = np.quantile(positions, levels, weights=weights, method="inverted_cdf")
    criticality = np.array([str(point.criticality) for point in points.values()])
    judged = key[0] in ("hopf", "period_doubling", "torus") and key[3] is None
    flags = criticality == "subcritical"
    subcritical = (
        _share(flags, weights, size).widened(float(pooled.share_error(flags))) if judged else None
    )
    return Spread(
        *key,
        ensemble.share(present),
        np.array(quantiles),
        float(high - low) / 2,
        subcritical,
        int((criticality == "degenerate").sum()),
        sum(point.status == OUTSIDE_DOMAIN for point in points.values()),
    )


def _share(flags: BoolArray, weights: FloatArray, effective_size: float) -> Share:
    """Return a probability among some members, which are worth `effective_size` draws."""
    if np.isfinite(effective_size):
        return Share.of_chain(flags, effective_size)
    value = float(np.average(flags, weights=weights))
    return Share(value, value, value, effective_size)
