"""For which slopes of one argument an equilibrium is stable, unstable or an odd saddle.

The slope enters the linearisation with rank one, so the characteristic function is p + d·q, and
two linearisations give it at every slope. The slopes at which stability changes are then found
as roots, and no sliver can slip between samples.

Throughout, the code must have been evaluated at z last.
"""

import numpy as np

from function_spaces.projection.tables import CALL, Tables, slope_limits
from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import call_kernel, inlined, inner
from sensitivity.projected.open_system import Setting, Workspace
from sensitivity.spectra.linearisation import Pencil, split_lagged

#: A slope of order 1 is this share of the one that stands for no bound.
UNIT = 2e-9


@inlined
def set_linear(setting: Setting, tables: Tables, z: FloatArray, space: Workspace) -> None:
    """Fill `space.linear` for `space.slopes`."""
    jacobian, chain, matrix = setting.jacobian, setting.matrix, space.linear.matrix
    n, size = len(matrix), len(z)
    for j in range(n):
        for row in range(n, size):
            chain[row, j] = 0.0
        # Inner calls come first, so each d(value)/d(state) needs only earlier ones.
        for which in range(len(space.slopes)):
            row, total = n + tables.layout[which, CALL], jacobian[n + which, j]
            for nested in range(n, row):
                total += jacobian[n + which, nested] * chain[nested, j]
            chain[row, j] += space.slopes[which] * total
    for i in range(n):
        for j in range(n):
            total = jacobian[i, j]
            for row in range(n, size):
                total += jacobian[i, row] * chain[row, j]
            matrix[i, j] = total * z[i] if setting.per_capita[i] else total
        if setting.per_capita[i] and z[i] == 0:
            matrix[i, i] = setting.out[i]
    if len(space.linear.sources):
        split_lagged(space.linear, space.lagged, z, setting.p)


@inner
def partition(
    setting: Setting, tables: Tables, z: FloatArray, low: float, high: float, space: Workspace
) -> int:
    """Split a range of the last slope into `space.parts`, and return their number.

    The other slopes are read from the workspace.
    """
    # Two slopes that are neither so close nor so steep that rounding spoils their difference.
    origin, steep = min(max(0.0, low), high), tables.steep[-1]
    span = min(max(high - low, 1e-3 * abs(origin), 1e-15 * steep), max(1e-7 * steep, abs(origin)))
    for further in (True, False):
        space.slopes[-1] = origin + span * further
        set_linear(setting, tables, z, space)
        for i in range(space.further.shape[0] if further else 0):
            for j in range(space.further.shape[1]):
                space.further[i, j] = space.linear.matrix[i, j]
    pencil = Pencil(space.linear, space.further, origin, span)
    return int(call_kernel(space.method, (pencil, low, high, space.parts)))


@inner
def last_slope_parts(
    setting: Setting, tables: Tables, z: FloatArray, shares: FloatArray, space: Workspace
) -> tuple[int, float]:
    """Put every slope but the last at a share of its admissible range, and partition the last.

    Return the number of parts, and the volume that the other slopes span.
    """
    volume, low, high = 1.0, 0.0, 0.0
    for k in range(len(space.slopes)):
        value = z[len(setting.per_capita) + tables.layout[k, CALL]]
        low, high = slope_limits(tables, k, setting.arguments, value)
        if k == len(shares):
            break
        volume *= high - low if high - low < tables.steep[k] else np.inf
        if high - low < tables.steep[k]:
            space.slopes[k] = low + shares[k] * (high - low)
        else:
            # An unbounded range is walked evenly in the slope's logarithm.
            unit = UNIT / 2 * tables.steep[k]
            low, high = np.arcsinh(low / unit), np.arcsinh(high / unit)
            space.slopes[k] = unit * np.sinh(low + shares[k] * (high - low))
    return partition(setting, tables, z, low, high, space), volume
