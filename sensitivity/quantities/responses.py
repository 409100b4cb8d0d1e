"""A quantity as a function of one parameter: thresholds, maxima, EC50 and the Hill slope.

The range is scanned, and the place that the scan brackets is refined by Chandrupatla's methods, for
all rows at once. Gradients follow from the implicit function theorem.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from function_spaces.support.arrays import FloatArray, IntArray
from sensitivity.quantities.block import Block, Measure, Values, first_fault
from sensitivity.quantities.claim import FURTHEST, TIE
from sensitivity.quantities.quantity import Response
from sensitivity.quantities.scenarios import freeing


@dataclass(frozen=True)
class Scan:
    """How a range is searched. Places in it are shares, from 0 at its low end to 1 at its high.

    Attributes
    ----------
    even, near_ends
        The places that are scanned. Those beside the ends find the response to a small dose, and
        tell a maximum at an end from one just inside it.
    logarithmic
        The ratio of two positive ends from which shares are those of the logarithm.
    crossing, summit
        The relative accuracy of each. A summit is flat, so it has the root of the orbit's error.
    step, wide_step
        The steps of first and of second differences, as shares of a scanned interval.
    jump
        How much steeper the response must be across a crossing than beside it to count as a jump.
    """

    even: int = 17
    near_ends: tuple[float, ...] = (1e-4, 1e-3, 5e-3, 0.02, 1 - 1e-4)
    logarithmic: float = 20.0
    crossing: float = 1e-7
    summit: float = 1e-5
    step: float = 4e-3
    wide_step: float = 0.05
    jump: float = 3.0


SCAN = Scan()
_PLACES = np.union1d(np.linspace(0, 1, SCAN.even), SCAN.near_ends)


def response_values(leaf: Response, measure: Measure, block: Block) -> Values:
    """Return one column: the feature that a leaf asks for, of the one column of a measure."""
    low, high = block.without_slopes().constants([leaf.low, leaf.high]).values.T
    curve = _Curve(measure, freeing(block, (leaf.parameter,)), leaf.parameter, low, high)
    with np.errstate(all="ignore"):
        found: Values = getattr(curve, leaf.kind)()
    found.fail((found.faults == 0) & (np.isnan(found.values) | ~(low < high)[:, None]), "undefined")
    return found


@dataclass(frozen=True)
class _Curve:
    """The response of each row of a block. Its public methods are the kinds of `Response`."""

    measure: Measure
    block: Block
    parameter: str
    low: FloatArray
    high: FloatArray

    def least_value(self) -> Values:
        """The measure is a slack. A condition that never holds begins beyond any value."""
        return self._crossing(self.block.blank(1), np.ones(len(self.block)))

    def maximum(self) -> Values:
        return self._height(np.ones(len(self.block)))

    def argmax(self) -> Values:
        places, found = self._summits(np.ones(len(self.block))), self._blank()
        found.values[:, 0] = self._parameter(places, self._rows)
        rows = np.flatnonzero((places > 0) & (places < 1))
        if self.block.changes and len(rows):
            steps = np.minimum(SCAN.wide_step * _spacing(places[rows]), 1 - places[rows])
            below, at, above = (self._at(places[rows] + k * steps, rows, True) for k in (-1, 0, 1))
            bend = (above.values + below.values - 2 * at.values)[:, 0] / steps**2
            tilts = (above.slopes - below.slopes)[:, 0] / (2 * steps[:, None])
            found.slopes[rows, 0] = -tilts * (self._pace(places[rows], rows) / bend)[:, None]
        return _failing(found, self._scan_faults)

    def ec50(self) -> Values:
        return self._effective(0.5)

    def hill_slope(self) -> Values:
        """Goldbeter and Koshland's coefficient, log 81 / log(EC90/EC10)."""
        early, late, found = self._effective(0.1), self._effective(0.9), self._blank()
        spread = np.log(late.values / early.values)
        is_switch = spread < 100 * SCAN.crossing
        found.values[:] = np.where(is_switch, np.inf, np.log(81) / spread)
        widening = late.slopes / late.values[..., None] - early.slopes / early.values[..., None]
        found.slopes[:] = np.where(is_switch, 0, -found.values / spread)[..., None] * widening
        found.fail(early.values <= 0, "undefined")
        return _failing(found, first_fault(np.hstack([early.faults, late.faults])))

    @property
    def _rows(self) -> IntArray:
        return np.arange(len(self.block))

    def _blank(self) -> Values:
        return self.block.blank(1)

    def _parameter(self, places: FloatArray, rows: IntArray) -> FloatArray:
        low, high = self.low[rows], self.high[rows]
        in_ratios = (low > 0) & (high >= SCAN.logarithmic * low)
        return np.where(in_ratios, low * (high / low) ** places, low + places * (high - low))

    def _pace(self, places: FloatArray, rows: IntArray) -> FloatArray:
        """Return the derivative of the parameter by its place."""
        return (self._parameter(places + 1e-6, rows) - self._parameter(places - 1e-6, rows)) / 2e-6

    def _at(self, places: FloatArray, rows: IntArray, slopes: bool = False) -> Values:
        """Return the measure for some rows, each at its own place."""
        block = self.block if slopes else self.block.without_slopes()
        found, known = block.rows(rows).blank(1), np.isfinite(places)
        found.fail(~known, "undefined")
        values = self._parameter(places[known], rows[known])
        found.fill(
            known, self.measure(block.rows(rows[known]).setting([self.parameter], values[:, None]))
        )
        return found

    @cached_property
    def _scan(self) -> Values:
        """The measure by row and scanned place."""
        count = len(self.block)
        found = self._at(np.repeat(_PLACES, count), np.tile(self._rows, len(_PLACES)))
        values, faults = found.values.reshape(-1, count).T, found.faults.reshape(-1, count).T
        return Values(values, faults, np.empty((*values.shape, 0)))

    @property
    def _scan_faults(self) -> IntArray:
        """A place where the model has no value is passed over, unless all are such."""
        scan = self._scan
        passed = scan.lacking & ~scan.lacking.all(axis=1, keepdims=True)
        return first_fault(np.where(passed, 0, scan.faults))

    def _summits(self, senses: FloatArray) -> FloatArray:
        """Return the place at which each row's measure, times its sense, is greatest."""
        from scipy.optimize.elementwise import find_minimum

        def depth(places: FloatArray, rows: IntArray) -> FloatArray:
            return np.nan_to_num(-senses[rows] * self._at(places, rows).values[:, 0], nan=FURTHEST)

        heights = np.nan_to_num(senses[:, None] * self._scan.values, nan=-np.inf)
        best = heights.argmax(axis=1)
        places, rows = _PLACES[best], np.flatnonzero((best > 0) & (best < len(_PLACES) - 1))
        if len(rows):
            bracket = tuple(_PLACES[best[rows] + k] for k in (-1, 0, 1))
            found = find_minimum(depth, bracket, args=(rows,), tolerances={"xrtol": SCAN.summit})
            places[rows] = np.where(np.isfinite(found.x), found.x, places[rows])
        return places

    def _height(self, senses: FloatArray) -> Values:
        """A summit rises as the curve does there."""
        return _failing(self._at(self._summits(senses), self._rows, True), self._scan_faults)

    @cached_property
    def _span(self) -> tuple[Values, Values, FloatArray]:
        """The measure at the low end and where it is furthest from that, and the way it goes."""
        start = self._at(np.zeros(len(self.block)), self._rows, True)
        departures = np.nan_to_num(self._scan.values - start.values)
        senses = np.where(departures.max(axis=1) >= -departures.min(axis=1), 1.0, -1.0)
        end = self._height(senses)
        noise = 100 * self.block.tolerance * np.abs(start.values)
        end.fail(np.abs(end.values - start.values) <= noise, "undefined")
        return start, end, senses

    def _effective(self, share: float) -> Values:
        """Return the least parameter at which the response has gone a share of its way."""
        start, end, senses = self._span
        faults = first_fault(np.hstack([start.faults, end.faults]))
        values, slopes = ((1 - share) * start[k] + share * end[k] for k in (0, 2))
        return _failing(self._crossing(Values(values, faults[:, None], slopes), senses), faults)

    def _crossing(self, level: Values, senses: FloatArray) -> Values:
        """Return the least parameter at which the measure has passed a level, in a row's sense."""
        from scipy.optimize.elementwise import find_root

        def lead(values: Any, rows: Any) -> FloatArray:
            """Where the model has no value, or only touches the level, it has not passed."""
            ahead = np.nan_to_num(senses[rows] * (values - level.values[rows, 0]), nan=-FURTHEST)
            return np.where(ahead == 0, -TIE, ahead)

        scan, found = self._scan, self._blank()
        passed = lead(scan.values, self._rows[:, None]) > 0
        first = np.where(passed.any(axis=1), passed.argmax(axis=1), len(_PLACES))
        found.values[:, 0] = np.where(first == 0, self.low, np.inf)
        rows = np.flatnonzero((first > 0) & (first < len(_PLACES)))
        if len(rows):
            places = find_root(
                lambda places, rows: lead(self._at(places, rows).values[:, 0], rows),
                (_PLACES[first[rows] - 1], _PLACES[first[rows]]),
                args=(rows,),
                tolerances={"xrtol": SCAN.crossing, "xatol": SCAN.crossing**2},
            ).x
            found.values[rows, 0] = self._parameter(places, rows)
            if self.block.changes:
                found.slopes[rows, 0] = self._crossing_slopes(places, rows, level.slopes[rows, 0])
        unsolved = ~scan.lacking & (np.arange(len(_PLACES)) < first[:, None])
        return _failing(found, first_fault(np.where(unsolved, scan.faults, 0)))

    def _crossing_slopes(self, places: FloatArray, rows: IntArray, rises: FloatArray) -> FloatArray:
        """Return how crossings move, from both sides of each; `rises` are the level's slopes.

        Where the response jumps, as at a fold, the side that grows steep says how the jump moves.
        """
        steps = SCAN.step * _spacing(places)
        near = np.array([self._at(places + k * steps, rows).values[:, 0] for k in (-3, -1, 1, 3)])
        before, across, after = np.nan_to_num(np.diff(near, axis=0) / (2 * steps))
        pushes = [self._at(places + k * steps, rows, True).slopes[:, 0] for k in (-2, 2)]
        steepest = np.maximum(np.abs(before), np.abs(after))
        is_smooth = np.isfinite(near).all(axis=0) & (np.abs(across) <= SCAN.jump * steepest)
        weights = np.where(is_smooth, 0.5, np.abs(before) == steepest)[:, None]
        push = weights * np.nan_to_num(pushes[0]) + (1 - weights) * np.nan_to_num(pushes[1])
        rate = weights * before[:, None] + (1 - weights) * after[:, None]
        moves = (is_smooth[:, None] * rises - push) / rate * self._pace(places, rows)[:, None]
        return np.asarray(np.nan_to_num(moves, posinf=0, neginf=0))


def _spacing(places: FloatArray) -> FloatArray:
    """Return the distance between scanned places about some places; it shrinks towards 0."""
    return np.clip(places, _PLACES[1], 1 / (SCAN.even - 1))


def _failing(found: Values, faults: IntArray) -> Values:
    found.values[faults > 0], found.faults[faults > 0, 0] = np.nan, faults[faults > 0]
    return found
