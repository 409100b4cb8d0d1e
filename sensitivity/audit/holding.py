"""Directions that keep some quantities at their written values, where no parameter is retuned."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from function_spaces.support.arrays import FloatArray
from sensitivity.audit import directions
from sensitivity.audit.surfaces import Space
from sensitivity.audit.term_family import TermFamily
from sensitivity.claims.claim import Alteration, Direction

# A held value counts as kept within this share of itself, some hundred times a solve's error.
_KEPT, _CORRECTIONS = 1e-6, 8


@dataclass(frozen=True)
class Holding:
    """The directions of a term under a calibration without parameters to adjust.

    `misfits` gives, by alteration, how far each held value is from the written one. With None,
    nothing is held.
    """

    misfits: Callable[[Sequence[Alteration]], FloatArray] | None = None

    def _keeps(self, alteration: Alteration | None) -> bool:
        if self.misfits is None or alteration is None:
            return alteration is not None
        return bool((np.abs(self.misfits([alteration])) <= _KEPT).all())

    def multiple(self, term: str, family: TermFamily, sense: float) -> Direction:
        """Return the constant multiples, where they keep the held values."""
        free = directions.multiple(term, family, sense)
        return lambda band: free(band) if self._keeps(free(band)) else None

    def favoured(self, term: str, space: Space, gains: FloatArray) -> Direction | None:
        """Return the multipliers that some gains favour; None if those are the multiples."""
        if (misfits := self.misfits) is None or not gains.any():
            return (
                None if directions.is_one_sided(gains) else directions.favoured(term, space, gains)
            )
        rows = directions.gradient(misfits, {}, term, space).T
        moves = np.abs(rows).sum(axis=1) > 1e3 * _KEPT

        def at(band: float) -> Alteration | None:
            """Hold the values to first order, and then aim off by what is left."""
            targets = np.zeros(moves.sum())
            for _ in range(_CORRECTIONS):
                if (weights := space.furthest(gains, band, (rows[moves], targets))) is None:
                    return None
                left = misfits([alteration := {term: space.spline(weights)}])[0]
                if not (np.abs(left) > _KEPT).any():
                    return alteration if np.isfinite(left).all() else None
                targets -= left[moves]
            return None

        return at
