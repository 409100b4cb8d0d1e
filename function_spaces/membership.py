"""Whether a function lies in a band and has a shape, tested on a fine grid."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from function_spaces.arrays import FloatArray
from function_spaces.function import Function
from function_spaces.shape import Condition

if TYPE_CHECKING:
    from function_spaces.family import Family


@dataclass(frozen=True)
class Violation:
    """A broken condition, the stretch on which it is broken, and the largest relative excess."""

    condition: str
    interval: tuple[float, float]
    excess: float

    def __str__(self) -> str:
        low, high = self.interval
        where = f"at {low:.3g}" if low == high else f"between {low:.3g} and {high:.3g}"
        return f"{self.condition} {where}"


def check_grid(family: Family, breaks: FloatArray | None = None) -> FloatArray:
    """Return the arguments at which membership is tested."""
    parts = [family.grid(3001), np.linspace(*family.domain, 1001), family.landmarks]
    if breaks is not None:
        parts.append(np.clip(breaks, *family.domain))
    return np.unique(np.concatenate(parts))


def band_violations(family: Family, function: Function, tolerance: float) -> list[Violation]:
    """Return where a function leaves the band."""
    s = check_grid(family, function.spline.breaks if function.spline else None)
    values = function(s)
    excess = np.maximum(family.lower(s) - values, values - family.upper(s)) / family.value_scale
    return _violations("the band", s, np.where(np.isfinite(values), excess, np.inf), tolerance)


def shape_violations(family: Family, function: Function, tolerance: float) -> list[Violation]:
    """Return where a function breaks each condition."""
    s = check_grid(family, function.spline.breaks if function.spline else None)
    jets = np.column_stack([function(s, order) for order in range(3)])
    length = family.domain[1] - family.domain[0]
    if function.formula is not None and not function.formula.is_smooth:
        # A corner shows only in the change of slope from one point to the next.
        wide = np.diff(s) > 1e-9 * length
        middle = (jets[1:] + jets[:-1]) / 2
        middle[:, 2] = np.diff(jets[:, 1]) / np.diff(s)
        corner = wide & (
            np.abs(middle[:, 2]) > 2 * np.maximum(*np.abs([jets[1:, 2], jets[:-1, 2]]))
        )
        s = np.concatenate([s, ((s[1:] + s[:-1]) / 2)[corner]])
        jets = np.concatenate([jets, middle[corner]])
    scales = family.value_scale / length ** np.arange(3)
    found = []
    for condition in family.conditions:
        covered = condition.covers(s)
        excess = _excess(condition, s[covered], jets[covered], scales)
        found += _violations(f"'{condition.text}'", s[covered], excess, tolerance)
    return found


def _excess(
    condition: Condition, s: FloatArray, jets: FloatArray, scales: FloatArray
) -> FloatArray:
    terms = condition.terms(s)
    with np.errstate(invalid="ignore", divide="ignore"):
        products = np.where(terms[:, :3] == 0, 0.0, terms[:, :3] * jets)
        residual = products.sum(axis=1) + terms[:, 3]
        size = np.abs(terms[:, :3]) @ scales + np.abs(terms[:, 3])
        return (np.abs(residual) if condition.equality else residual) / size


def _violations(text: str, s: FloatArray, excess: FloatArray, tolerance: float) -> list[Violation]:
    broken = excess > tolerance
    if not broken.any():
        return []
    interval = (float(s[broken].min()), float(s[broken].max()))
    return [Violation(text, interval, float(excess[broken].max()))]
