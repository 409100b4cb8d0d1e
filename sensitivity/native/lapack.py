"""LAPACK inside kernels, through the thin wrappers in numba's run-time library.

They load SciPy's LAPACK on first use, and cost next to nothing to compile, unlike `np.linalg`.
LAPACK reads a matrix by columns, so it sees the transpose of ours.
"""

from typing import Any

from numba import types
from numba.extending import intrinsic

REAL, COMPLEX, NO_VECTORS = ord("d"), ord("z"), ord("N")

_letter, _size = types.char, types.intp
_reals, _complexes = types.CPointer(types.float64), types.CPointer(types.complex128)
_pivots = types.CPointer(types.int32)

getrf = types.ExternalFunction(
    "numba_xxgetrf", types.intc(_letter, _size, _size, _reals, _size, _pivots)
)
geqrf = types.ExternalFunction(
    "numba_ez_geqrf", types.intc(_letter, _size, _size, _reals, _size, _reals)
)
orgqr = types.ExternalFunction(
    "numba_ez_xxgqr", types.intc(_letter, _size, _size, _size, _reals, _size, _reals)
)
real_geev = types.ExternalFunction(
    "numba_ez_rgeev",
    types.intc(*[_letter] * 3, _size, _reals, _size, _reals, _reals, *[_reals, _size] * 2),
)
complex_geev = types.ExternalFunction(
    "numba_ez_cgeev",
    types.intc(*[_letter] * 3, _size, _complexes, _size, _complexes, *[_complexes, _size] * 2),
)


@intrinsic
def stack_pivots(typing_context: Any, count: Any) -> Any:
    """Return room for `count` pivots, which lasts until the calling kernel returns."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.alloca(context.get_value_type(types.int32), size=values[0])

    return _pivots(_size), generate
