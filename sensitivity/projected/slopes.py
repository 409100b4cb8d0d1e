"""For which slopes of one function an equilibrium is stable, unstable or an odd saddle.

The slope enters the linearisation with rank one, so the characteristic function is p + d·q, and
two linearisations give it at every slope. The slopes at which stability changes are then found
as roots, and no sliver can slip between samples.
"""

from function_spaces.projection.tables import Tables, slope_limits
from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import call_kernel, inner
from sensitivity.projected.open_system import Setting, Workspace, argument
from sensitivity.spectra.linearisation import Pencil, split_lagged


@inner
def set_linear(setting: Setting, z: FloatArray, space: Workspace) -> None:
    """Fill `space.linear` for `space.slopes`; the code must have been evaluated at z last."""
    out, chain, matrix = setting.out, setting.matrix, space.linear.matrix
    n, size = len(matrix), len(z)
    # Inner calls come first, so each row of d(value)/d(state) needs only earlier ones.
    for row in range(n, size):
        for j in range(n):
            total = out[size * (row + 1) + j]
            for nested in range(n, row):
                total += out[size * (row + 1) + nested] * chain[nested, j]
            chain[row, j] = space.slopes[row - n] * total
    for i in range(n):
        for j in range(n):
            total = out[size * (i + 1) + j]
            for row in range(n, size):
                total += out[size * (i + 1) + row] * chain[row, j]
            matrix[i, j] = total * z[i] if setting.per_capita[i] else total
        if setting.per_capita[i] and z[i] == 0:
            matrix[i, i] = out[i]
    split_lagged(space.linear, space.lagged, z, setting.p)


@inner
def partition(
    setting: Setting,
    z: FloatArray,
    which: int,
    low: float,
    high: float,
    steep: float,
    space: Workspace,
) -> int:
    """Split one function's range of slopes into `space.parts`, and return their number.

    The other slopes are read from the workspace, and the code must have been evaluated at z.
    """
    # Two slopes that are neither so close nor so steep that rounding spoils their difference.
    origin = min(max(0.0, low), high)
    span = min(max(high - low, 1e-3 * abs(origin), 1e-15 * steep), max(1e-7 * steep, abs(origin)))
    space.slopes[which] = origin + span
    set_linear(setting, z, space)
    for i in range(space.further.shape[0]):
        for j in range(space.further.shape[1]):
            space.further[i, j] = space.linear.matrix[i, j]
    space.slopes[which] = origin
    set_linear(setting, z, space)
    pencil = Pencil(space.linear, space.further, origin, span)
    return int(call_kernel(space.method, (pencil, low, high, space.parts)))


@inner
def slope_parts(
    setting: Setting, tables: Tables, z: FloatArray, steep: float, space: Workspace
) -> int:
    """Partition the only function's admissible slopes at z, where the code was evaluated last."""
    low, high = slope_limits(tables, 0, argument(setting, 0), z[-1])
    return partition(setting, z, 0, low, high, steep, space)
