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
    """Trials that start at `offered` prey and last for `exposure`; f is needed at `nodes`."""

    def __init__(self, offered: FloatArray, exposure: FloatArray) -> None:
        top = offered.max()
        fine = np.arange(0, np.log(10 * top / offered.min()) + _STEP, _STEP)
        self._depths = np.concatenate([fine, fine[-1] + _TAIL])
        self.nodes = top * np.exp(-self._depths)
        self._starts = np.log(top / offered)
        self._cells = self._cell(self._starts)
        self._exposure = np.ascontiguousarray(exposure, dtype=float)

    def _cell(self, depths: FloatArray) -> IntArray:
        return np.searchsorted(self._depths[1:-1], depths, side="right").astype(np.int64)

    def _slowness(self, values: FloatArray, least_share: float) -> FloatArray:
        per_capita = values / self.nodes
        return 1 / np.clip(
            per_capita, least_share / self._exposure.max(), 1e9 / self._exposure.min()
        )

    def falls(self, values: FloatArray) -> FloatArray:
        """Return log(offered/left) for each trial, given f at the nodes on the last axis."""
        slowness = self._slowness(values, _LEAST_SHARE).reshape(-1, len(self.nodes))
        out = np.empty((len(slowness), len(self._starts)))
        _fall(
            self._depths,
            np.ascontiguousarray(slowness),
            self._starts,
            self._cells,
            self._exposure,
            out,
        )
        out[np.isnan(slowness).any(axis=1)] = np.nan
        return out.reshape(*values.shape[:-1], -1)

    def gradient(self, values: FloatArray, changes: FloatArray) -> FloatArray:
        """Return how each trial's fall responds to each column of changes in f at the nodes."""
        # Squared, a greater slowness would swamp the sums below.
        slowness = self._slowness(values, 1e-5)
        ends = self._starts + self.falls(self.nodes / slowness)
        savings = changes * (slowness**2 / self.nodes)[:, None]
        steps = np.diff(self._depths)
        totals = np.zeros_like(savings)
        np.cumsum(steps[:, None] * (savings[1:] + savings[:-1]) / 2, axis=0, out=totals[1:])

        def saved(depths: FloatArray) -> FloatArray:
            cell = self._cell(depths)
            inside = np.minimum(depths - self._depths[cell], steps[cell])
            late = (inside**2 / steps[cell] / 2)[:, None]
            beyond = (depths - self._depths[cell] - inside)[:, None]
            early = inside[:, None] - late
            return totals[cell] + early * savings[cell] + (late + beyond) * savings[cell + 1]

        return (saved(ends) - saved(self._starts)) / np.interp(ends, self._depths, slowness)[
            :, None
        ]


@kernel
def _fall(
    depths: FloatArray,
    slowness: FloatArray,
    starts: FloatArray,
    cells: IntArray,
    exposure: FloatArray,
    out: FloatArray,
) -> None:
    """Invert the time to each depth; slowness is linear between nodes and constant past them."""
    last = len(depths) - 1
    times, changes, ends = np.zeros(len(depths)), np.zeros(len(depths)), cells.copy()
    for row in range(len(slowness)):
        slow = slowness[row]
        for j in range(last):
            times[j + 1] = times[j] + (depths[j + 1] - depths[j]) * (slow[j] + slow[j + 1]) / 2
            changes[j] = (slow[j + 1] - slow[j]) / (depths[j + 1] - depths[j])
        for trial in range(len(starts)):
            j = cells[trial]
            offset = starts[trial] - depths[j]
            end = times[j] + offset * (slow[j] + changes[j] * offset / 2) + exposure[trial]
            # One function is much like the last, so the trial ends near the same node.
            j = max(j, ends[trial])
            while j < last and times[j + 1] <= end:
                j += 1
            while j > 0 and times[j] > end:
                j -= 1
            ends[trial] = j
            rest = end - times[j]
            offset = 2 * rest / (slow[j] + np.sqrt(max(slow[j] ** 2 + 2 * changes[j] * rest, 0.0)))
            out[row, trial] = max(depths[j] - starts[trial] + offset, 0.0)
