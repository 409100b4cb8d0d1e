"""The stable and the unstable area of one function's projection."""

import math

import numpy as np

from function_spaces.projection.tables import Tables, slope_limits
from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import inner, kernel
from sensitivity.projected.curve import point_at
from sensitivity.projected.open_system import Setting
from sensitivity.projected.slopes import Workspace, new_workspace, partition


@inner
def place(stretch: FloatArray, step: int, steps: int) -> float:
    """Return the t of a step; steps crowd at the ends, where slope ranges open like roots."""
    return stretch[0] + (stretch[1] - stretch[0]) * (1 - math.cos(math.pi * step / steps)) / 2


@inner
def step_count(stretch: FloatArray, least: int) -> int:
    return least * min(1 + int((stretch[1] - stretch[0]) / 12), 8)


@inner
def slope_parts(
    setting: Setting, tables: Tables, z: FloatArray, steep: float, space: Workspace
) -> int:
    """Partition the admissible slopes at the point z, where the code was evaluated last."""
    n = z.shape[0] - 1
    low, high = slope_limits(tables, 0, setting[4][n], z[n])
    return partition(setting, z, 0, low, high, steep, space)


@kernel
def areas(
    setting: Setting,
    fine: Tables,
    coarse: Tables,
    curve: FloatArray,
    stretches: FloatArray,
    spikes: FloatArray,
    steep: float,
    least: int,
) -> FloatArray:
    """Integrate along the stretches by the trapezoid rule.

    The axes of the result are: against the argument or the value; with all steps, every other
    step, or those and the coarse projection; and saddle, stable, unstable, or the plain length.
    An area with an unbounded slope is infinite.
    """
    size = setting[2].shape[0]
    z, chord = np.empty(size), np.empty(size)
    space = new_workspace(size - 1, 1)
    parts = space[3]
    totals = np.zeros((2, 3, 4))
    lengths, previous = np.empty(4), np.zeros((3, 6))
    for row in range(stretches.shape[0]):
        stretch = stretches[row]
        steps = step_count(stretch, least)
        for step in range(steps + 1):
            point_at(setting, curve, place(stretch, step, steps), z, chord)
            s, v = setting[4][size - 1], z[size - 1]
            for spike in range(spikes.shape[0] if step else 0):
                if (spikes[spike, 0] - s) * (spikes[spike, 0] - previous[0, 4]) <= 0:
                    low, high = spikes[spike, 1], spikes[spike, 2]
                    for k in range(partition(setting, z, 0, low, high, steep, space)):
                        if parts[k, 1] - parts[k, 0] >= steep:
                            totals[0, 0, int(parts[k, 2])] = np.inf
            for rule in range(1 if step % 2 else 3):
                if rule != 1:
                    lengths[0] = lengths[1] = lengths[2] = 0.0
                    lengths[3] = 1.0
                    for k in range(slope_parts(setting, coarse if rule else fine, z, steep, space)):
                        width = parts[k, 1] - parts[k, 0]
                        lengths[int(parts[k, 2])] += width if width < steep else np.inf
                for k in range(4):
                    mean = (lengths[k] + previous[rule, k]) / 2
                    if step and s != previous[rule, 4]:
                        totals[0, rule, k] += mean * abs(s - previous[rule, 4])
                    if step and v != previous[rule, 5]:
                        totals[1, rule, k] += mean * abs(v - previous[rule, 5])
                    previous[rule, k] = lengths[k]
                previous[rule, 4], previous[rule, 5] = s, v
    return totals


@kernel
def outline(
    setting: Setting,
    tables: Tables,
    curve: FloatArray,
    stretches: FloatArray,
    steep: float,
    steps: int,
) -> FloatArray:
    """Return rows of (stretch, step, argument, value, least slope, greatest slope, outcome)."""
    size = setting[2].shape[0]
    z, chord = np.empty(size), np.empty(size)
    space = new_workspace(size - 1, 1)
    rows = np.empty((stretches.shape[0] * (steps + 1) * space[3].shape[0], 7))
    count = 0
    for row in range(stretches.shape[0]):
        for step in range(steps + 1):
            point_at(setting, curve, place(stretches[row], step, steps), z, chord)
            for k in range(slope_parts(setting, tables, z, steep, space)):
                rows[count, 0], rows[count, 1] = row, step
                rows[count, 2], rows[count, 3] = setting[4][size - 1], z[size - 1]
                for j in range(3):
                    rows[count, 4 + j] = space[3][k, j]
                count += 1
    return rows[:count].copy()
