"""Calling a model's machine code from a kernel, by its address.

The kernels are thus compiled once for all models.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import kernel

SIGNATURE = ir.FunctionType(ir.VoidType(), [ir.DoubleType().as_pointer()] * 3)


@intrinsic
def call(typing_context: Any, address: Any, x: Any, p: Any, out: Any) -> Any:
    """Run the code at `address` on three contiguous float64 arrays."""
    arrays = (x, p, out)
    if not all(
        isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64
        for array in arrays
    ):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function = builder.inttoptr(arguments[0], SIGNATURE.as_pointer())
        pointers = [
            context.make_array(array)(context, builder, value).data
            for array, value in zip(arrays, arguments[1:], strict=True)
        ]
        builder.call(function, pointers)
        return context.get_dummy_value()

    return types.void(types.int64, x, p, out), generate


@kernel
def evaluate(address: int, x: FloatArray, p: FloatArray, out: FloatArray) -> None:
    """Run the code at `address` on each row of `x`, into the same row of `out`."""
    for row in range(x.shape[0]):
        call(address, x[row], p, out[row])
