"""SciPy's LAPACK inside kernels. It costs next to nothing to compile, unlike `np.linalg`."""

from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic


def lapack_routine(name: str) -> Any:
    """Return a routine of `scipy.linalg.cython_lapack` for kernels to call.

    It takes a tuple of LAPACK's arguments without the last one, INFO, which it returns. A matrix
    or vector is given as `array.ctypes`, and a letter as a `np.uint8`.
    """
    # Cached code refers to the routine by this name, since its address differs between processes.
    symbol = f"structsens_{name}"
    llvm.add_symbol(symbol, get_cython_function_address("scipy.linalg.cython_lapack", name))

    @intrinsic
    def routine(typing_context: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            given = zip(cgutils.unpack_tuple(builder, values[0]), arguments, strict=True)
            info = cgutils.alloca_once(builder, cgutils.int32_t)
            pointers = [*(_pointer(context, builder, *argument) for argument in given), info]
            kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
            builder.call(
                cgutils.get_or_insert_function(builder.module, kind, symbol),
                [builder.bitcast(pointer, cgutils.voidptr_t) for pointer in pointers],
            )
            return builder.load(info)

        return types.int32(arguments), generate

    return routine


def _pointer(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Return the address of an argument, since Fortran takes even a number by reference."""
    if isinstance(kind, types.CPointer):
        return value
    if isinstance(kind, types.ArrayCTypes):
        return context.cast(builder, value, kind, types.voidptr)
    if kind != types.uint8:
        value = context.cast(builder, value, kind, types.int32)
    return cgutils.alloca_once_value(builder, value)


@intrinsic
def stack_pivots(typing_context: Any, count: Any) -> Any:
    """Return space for `count` pivots, which lasts until the calling kernel returns."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.alloca(cgutils.int32_t, size=values[0])

    return types.CPointer(types.int32)(types.intp), generate
