"""What a phase portrait shows: smooth cycles and separatrices, and a raster of the basins."""

import numpy as np

from function_spaces.support.arrays import FloatArray, IntArray
from sensitivity.cycles.cycle import Cycle
from sensitivity.cycles.separatrices import Separatrix
from sensitivity.orbits.flow import Flow, to_coordinates, to_states
from sensitivity.orbits.orbits import outline
from sensitivity.regimes.basins import Basins

RASTER = 257
_COARSE_STRIDE = 8
# A separatrix is drawn for this many peaks and troughs: five turns.
_MAX_PEAKS = 20
# Each step is drawn in so many parts.
_PARTS = 6


def cycle_outline(flow: Flow, cycle: Cycle) -> FloatArray:
    """Return closely spaced states round a cycle, in the order of time."""
    direction = 1 if cycle.stable else -1
    start = to_coordinates(flow, cycle.path[0 if cycle.stable else -1])
    orbit = outline(flow, start, direction * cycle.period, 1e-11, parts=_PARTS)
    return to_states(flow, orbit.points[::direction])


def separatrix_outline(flow: Flow, separatrix: Separatrix) -> FloatArray:
    """Return closely spaced states along a separatrix, in the order of time."""
    orbit = outline(flow, separatrix.start(flow), separatrix.direction * 1e300, 1e-10, 1000, _PARTS)
    points = orbit.points[orbit.turns.cumsum() <= _MAX_PEAKS]
    return to_states(flow, points[:: int(separatrix.direction)])


def basin_raster(basins: Basins, window: FloatArray) -> IntArray:
    """Return the fate at the centre of each cell of a window, as rows of the second state.

    Orbits are followed from a coarse grid, and from finer ones only where its fates differ.
    """
    # The very middle of a symmetric model is an equilibrium, and its diagonals are separatrices.
    shares = (np.arange(RASTER) + np.array([[0.49], [0.52]])) / RASTER
    centres = window[:, :1] + shares * np.ptp(window, axis=1)[:, None]
    coarse = np.arange(0, RASTER, _COARSE_STRIDE)
    fates = np.zeros((len(coarse), len(coarse)), dtype=np.int64)
    doubtful = np.ones(fates.shape, dtype=bool)
    while True:
        stride = (RASTER - 1) // (len(fates) - 1)
        rows, columns = np.nonzero(doubtful)
        starts = np.column_stack([centres[0, stride * columns], centres[1, stride * rows]])
        fates[rows, columns] = basins.fates(starts)
        if stride == 1:
            return fates
        around = np.lib.stride_tricks.sliding_window_view(np.pad(fates, 1, "edge"), (3, 3))
        doubtful = (around != fates[..., None, None]).any(axis=(2, 3))
        fates, doubtful = (
            k.repeat(2, axis=0).repeat(2, axis=1)[:-1, :-1] for k in (fates, doubtful)
        )
        doubtful[::2, ::2] = False
