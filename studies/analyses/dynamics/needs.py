"""What `[cycles]`, `[regimes]` and `[bifurcations]` need of a model."""

from collections.abc import Mapping

from sensitivity.model.model import Model
from sensitivity.model.period import checked_period
from studies.analyses.base import Analysis
from studies.analyses.needs import AUTONOMOUS, SMOOTH, TOTALS, Need

#: The most states in which attractors are named and cycles followed.
MOST_STATES = 100


def _unless_forced(need: Need) -> Need:
    return need._replace(lack=lambda model: need.lack(model) if model.period is None else "")


def _forced_and_delayed(model: Model) -> str:
    return "it has both" if model.period is not None and model.delayed else ""


def _too_large(model: Model) -> str:
    return f"it has {len(model.states)}" if len(model.states) > MOST_STATES else ""


def _not_planar(model: Model) -> str:
    if model.period is not None:
        return "this one is forced"
    if model.kind != "flow":
        return "this one is a map" if model.kind == "map" else "this one has delays"
    return "" if len(model.states) == 2 else f"this one has {len(model.states)} states"


#: A model that has a long run: it is autonomous, or repeats with a declared period.
LASTING = (
    _unless_forced(AUTONOMOUS),
    _unless_forced(SMOOTH),
    TOTALS,
    Need("a model with forcing or with delays", _forced_and_delayed, "Use [orbits]"),
)
SMALL = Need(
    f"a model of at most {MOST_STATES} states",
    _too_large,
    "Use [orbits] or [audit], which follow it from its initial state",
)
PLANAR = Need("what can be found only in planar models", _not_planar, "")


def check_periods(analysis: Analysis, ranges: Mapping[str, tuple[float, float]] = {}) -> None:
    """Raise an InputError unless the forcing has its period across the sweep and the ranges."""
    model, sweep = analysis.problem.model, analysis.sweep
    if model.period is None:
        return
    points = [sweep[index].parameters for index in range(0, len(sweep), len(sweep) // 40 + 1)]
    points.append(sweep[len(sweep) - 1].parameters)
    for name, (low, high) in ranges.items():
        points += [{**points[0], name: low + share * (high - low)} for share in (0.137, 0.591, 1)]
    for point in points:
        checked_period(model, point)
