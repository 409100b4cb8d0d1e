"""How far the prey fall in a trial in which eaten prey are not replaced.

With dN/dt = −f(N) for one predator, the time to fall from one density to another is the
integral of the slowness N/f(N) over log N. One table of that integral serves every trial, for
any f, so the cost is that of the table plus a search for each trial.
"""

import numpy as np

from function_spaces.support.arrays import FloatArray, IntArray
from function_spaces.support.jit import kernel

# The trapezoid rule errs by step²/12, or 3e-5. Few trials end below a tenth of the least density.
_STEP = 0.02
_TAIL = np.arange(1, 60) * 0.12
# The least share of the prey that a function is taken to eat, so that times stay finite.
_LEAST_SHARE = 1e-9


class Depletion:
    """Trials that start at `offered` prey and last for `exposure`; f is needed at `nodes`.

    `others` are f's further arguments. Trials that agree in them share a table.
    """

    def __init__(
        self, offered: FloatArray, exposure: FloatArray, others: FloatArray | None = None
    ) -> None:
        given = np.zeros((len(offered), 1)) if others is None else others
        levels, tables = np.unique(given, axis=0, return_inverse=True)
        self._tables, tops = tables.ravel().astype(np.int64), np.zeros(len(levels))
        np.maximum.at(tops, self._tables, offered)
        self._starts = np.log(tops[self._tables] / offered)
        fine = np.arange(0, np.log(10) + self._starts.max() + _STEP, _STEP)
        self._depths = np.concatenate([fine, fine[-1] + _TAIL])
        self.nodes = self._densities = np.outer(tops, np.exp(-self._depths)).ravel()
        if others is not None:
            self.nodes = np.column_stack([self.nodes, levels.repeat(len(self._depths), axis=0)])
        self._cells = self._cell(self._starts)
        self._exposure = np.ascontiguousarray(exposure, dtype=float)
        self._shape = len(levels), len(self._depths)

    def _cell(self, depths: FloatArray) -> IntArray:
        return np.searchsorted(self._depths[1:-1], depths, side="right").astype(np.int64)

    def _slowness(self, values: FloatArray, least_share: float) -> FloatArray:
        limits = least_share / self._exposure.max(), 1e9 / self._exposure.min()
        return 1 / np.clip(values / self._densities, *limits)

    def falls(self, values: FloatArray) -> FloatArray:
        """Return log(offered/left) for each trial, given f at the nodes on the last axis."""
        slowness = np.ascontiguousarray(self._slowness(values, _LEAST_SHARE))
        slowness = slowness.reshape(-1, *self._shape)
        out = np.empty((len(slowness), len(self._starts)))
        _fall(self._depths, slowness, self._tables, self._starts, self._cells, self._exposure, out)
        out[np.isnan(slowness).any(axis=(1, 2))] = np.nan
        return out.reshape(*values.shape[:-1], -1)

    def gradient(self, values: FloatArray, changes: FloatArray) -> FloatArray:
        """Return how each trial's fall responds to each column of changes in f at the nodes."""
        # Squared, a greater slowness would swamp the sums below.
        slowness = self._slowness(values, 1e-5)
        ends = self._starts + self.falls(self._densities / slowness)
        savings = (changes * (slowness**2 / self._densities)[:, None]).reshape(*self._shape, -1)
        steps, own = np.diff(self._depths), self._tables
        totals = np.zeros_like(savings)
        means = (savings[:, 1:] + savings[:, :-1]) / 2
        np.cumsum(steps[:, None] * means, axis=1, out=totals[:, 1:])

        def saved(depths: FloatArray) -> FloatArray:
            cell = self._cell(depths)
            inside = np.minimum(depths - self._depths[cell], steps[cell])
            late = (inside**2 / steps[cell] / 2)[:, None]
            beyond = (depths - self._depths[cell] - inside)[:, None]
            early = (inside[:, None] - late) * savings[own, cell]
            return totals[own, cell] + early + (late + beyond) * savings[own, cell + 1]

        places = own * len(self._depths) + np.interp(ends, self._depths, range(len(self._depths)))
        at_ends = np.interp(places, np.arange(len(slowness)), slowness)
        return (saved(ends) - saved(self._starts)) / at_ends[:, None]


@kernel
def _fall(
    depths: FloatArray,
    slowness: FloatArray,
    tables: IntArray,
    starts: FloatArray,
    cells: IntArray,
    exposure: FloatArray,
    out: FloatArray,
) -> None:
    """Invert the time to each depth; slowness is linear between nodes and constant past them."""
    last, count = len(depths) - 1, slowness.shape[1]
    times, changes, ends = np.zeros((count, last + 1)), np.zeros((count, last + 1)), cells.copy()
    for row in range(len(slowness)):
        slow = slowness[row]
        for k in range(count):
            for j in range(last):
                step = depths[j + 1] - depths[j]
                times[k, j + 1] = times[k, j] + step * (slow[k, j] + slow[k, j + 1]) / 2
                changes[k, j] = (slow[k, j + 1] - slow[k, j]) / step
        for trial in range(len(starts)):
            k, j = tables[trial], cells[trial]
            offset = starts[trial] - depths[j]
            end = times[k, j] + offset * (slow[k, j] + changes[k, j] * offset / 2) + exposure[trial]
            # One function is much like the last, so the trial ends near the same node.
            j = max(j, ends[trial])
            while j < last and times[k, j + 1] <= end:
                j += 1
            while j > 0 and times[k, j] > end:
                j -= 1
            ends[trial] = j
            rest = end - times[k, j]
            at_end = np.sqrt(max(slow[k, j] ** 2 + 2 * changes[k, j] * rest, 0.0))
            out[row, trial] = max(depths[j] - starts[trial] + 2 * rest / (slow[k, j] + at_end), 0.0)
