"""The bases' equilibria along one parameter, in steps that shorten wherever they change fast."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sensitivity.projected.trial import JudgedEquilibria


@dataclass(frozen=True)
class _StepLimits:
    """When a step along the parameter is short enough."""

    #: No state changes by more than this share, so that no swing from one branch to another hides.
    state_change: float = 0.25
    #: The leading real part changes by no more than this share, so it cannot reach 0 in between.
    growth_change: float = 0.5
    #: Beside a nearest approach to 0, it changes by no more than this share.
    growth_at_turn: float = 0.05
    #: A step is never cut below this share of the parameter's value, nor of the whole range.
    of_value: float = 1e-3
    of_range: float = 1e-10
    #: A bound on the work, for equilibria that rounding scatters.
    most_values: int = 1500
    #: Halvings of a step, which place a change to 1e-7 of it.
    bisections: int = 24


_LIMITS = _StepLimits()


class BaseScan(NamedTuple):
    """Values of a parameter that resolve the bases' equilibria.

    `changes` are those that follow a change in the equilibria's number or stability. `approaches`
    are those at which the stability comes nearest to changing, but does not.
    """

    values: Sequence[float] = ()
    changes: Sequence[float] = ()
    approaches: Sequence[float] = ()


def scan_base(
    equilibria_at: Callable[[float], JudgedEquilibria], scan: Sequence[float]
) -> BaseScan:
    """Refine a scan until neighbouring values have similar equilibria."""
    found = {value: equilibria_at(value) for value in scan}
    least = _LIMITS.of_range * (scan[-1] - scan[0])
    resolved: set[tuple[float, float]] = set()
    while True:
        values = sorted(found)
        approaches = _approaches(values, [found[value] for value in values])
        middles = []
        for a, b in itertools.pairwise(values):
            at_turn = a in approaches or b in approaches
            is_short = b - a < max(_LIMITS.of_value * max(abs(a), abs(b)), least)
            if is_short or ((a, b) in resolved and not at_turn):
                continue
            if _differ(found[a], found[b], at_turn):
                middles.append((a + b) / 2)
            resolved.add((a, b))
        if not middles or len(found) > _LIMITS.most_values:
            break
        found |= {value: equilibria_at(value) for value in middles}
    changes = [b for a, b in itertools.pairwise(values) if found[a].outcomes != found[b].outcomes]
    return BaseScan(values, changes, sorted(approaches))


def _differ(one: JudgedEquilibria, other: JudgedEquilibria, at_turn: bool) -> bool:
    if one.outcomes != other.outcomes:
        return True
    low, high = one.system.box.T
    # A signed state at 0 is rounding, and changes by any share of itself.
    sizes = np.maximum(np.abs(one.states), np.abs(other.states)) + 1e-9 * (high - low) * (low < 0)
    moved = np.abs(one.states - other.states) > _LIMITS.state_change * sizes
    rates = np.real([one.leading, other.leading])
    allowed = _LIMITS.growth_at_turn if at_turn else _LIMITS.growth_change
    return bool(moved.any() or (np.ptp(rates, axis=0) > allowed * np.abs(rates).max(axis=0)).any())


def _approaches(values: Sequence[float], found: Sequence[JudgedEquilibria]) -> set[float]:
    """Return the values at which some leading real part is nearer to 0 than at both neighbours."""
    nearest = set()
    for value, before, here, after in zip(values[1:], found, found[1:], found[2:], strict=False):
        if before.outcomes == here.outcomes == after.outcomes:
            beside = np.abs(np.real([before.leading, after.leading])).min(axis=0)
            if (np.abs(np.real(here.leading)) < (1 - 1e-9) * beside).any():
                nearest.add(value)
    return nearest


def find_changes(
    outcome: Callable[[float], str], values: Sequence[float]
) -> list[tuple[float, str]]:
    """Return where the outcome turns between stable and unstable, and the stable side of each."""
    changes = []
    for low, high in itertools.pairwise(values):
        before, after = outcome(low), outcome(high)
        if before == after or not {"stable", "unstable"} & {before, after}:
            continue
        for _ in range(_LIMITS.bisections):
            middle = (low + high) / 2
            if outcome(middle) == before:
                low = middle
            else:
                high, after = middle, outcome(middle)
        if {before, after} == {"stable", "unstable"}:
            changes.append(((low + high) / 2, "low" if before == "stable" else "high"))
    return changes
