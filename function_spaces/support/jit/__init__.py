"""How kernels are compiled and cached. No other folder imports numba or llvmlite.

This folder uses their internals, which is why pyproject.toml caps their versions.
"""

from function_spaces.support.jit.cache import is_compiling
from function_spaces.support.jit.calls import address_of, call, call_kernel
from function_spaces.support.jit.decorators import addressed, inlined, inner, kernel
from function_spaces.support.jit.loading import load_code

__all__ = [
    "address_of",
    "addressed",
    "call",
    "call_kernel",
    "inlined",
    "inner",
    "is_compiling",
    "kernel",
    "load_code",
]
