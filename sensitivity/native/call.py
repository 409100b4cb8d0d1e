"""Calling a model's machine code from a kernel, by its address.

The kernels are thus compiled once for all models.
"""

from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import call, kernel

__all__ = ["call", "evaluate"]


@kernel
def evaluate(address: int, x: FloatArray, p: FloatArray, out: FloatArray) -> None:
    """Run the code at `address` on each row of `x`, into the same row of `out`."""
    for row in range(x.shape[0]):
        call(address, x[row], p, out[row])
