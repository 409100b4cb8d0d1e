"""Calling a model's machine code, or another kernel, from a kernel by its address.

numba copies every callee into its caller and compiles it again there. A kernel that is called
by address is compiled once, and only in a run that asks for its address.
"""

from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_MODEL = ir.FunctionType(ir.VoidType(), [ir.DoubleType().as_pointer()] * 3)


def address_of(function: Any, *examples: object) -> int:
    """Compile a kernel that returns a float for arguments like these, and return its address."""
    signature = tuple(numba.typeof(example) for example in examples)
    function.compile(signature)
    compiled = function.overloads[signature]
    assert compiled.signature.return_type == types.float64
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def _is_contiguous(kind: Any) -> bool:
    if isinstance(kind, types.BaseTuple):
        return all(map(_is_contiguous, kind))
    return not isinstance(kind, types.Array) or kind.layout == "C"


@intrinsic
def call_kernel(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Run the kernel at `address` on a tuple of arguments, typed like those of `address_of`."""
    if not _is_contiguous(arguments):
        return None
    kinds = tuple(arguments)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention = context.call_conv
        pointer = convention.get_function_type(types.float64, kinds).as_pointer()
        status, result = convention.call_function(
            builder,
            builder.inttoptr(values[0], pointer),
            types.float64,
            kinds,
            cgutils.unpack_tuple(builder, values[1]),
        )
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return types.float64(types.int64, arguments), generate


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
        function = builder.inttoptr(arguments[0], _MODEL.as_pointer())
        pointers = [
            context.make_array(array)(context, builder, value).data
            for array, value in zip(arrays, arguments[1:], strict=True)
        ]
        builder.call(function, pointers)
        return context.get_dummy_value()

    return types.void(types.int64, x, p, out), generate
