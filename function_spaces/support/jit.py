"""The one way in which kernels are compiled and cached."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from function_spaces.support.kernel_cache import cached

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile a function with numba on first use, and keep the result in the kernel cache."""
    return cached(_compiled(function, nogil=True, _nrt=True))


def inner(function: _Function) -> _Function:
    """Compile a function that only kernels call, and that makes and returns no array.

    It then needs no wrapper for Python and no reference counts, which are most of the
    compilation and of the running time of a small function that takes many arrays.
    """
    return _compiled(function, no_cpython_wrapper=True, _nrt=False)


def _compiled(function: _Function, **options: bool) -> _Function:
    dispatcher = numba.njit(error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    if hasattr(dispatcher, "get_call_template"):
        # Otherwise a call with a constant argument compiles its own copy of the function.
        template = dispatcher.get_call_template
        dispatcher.get_call_template = lambda arguments, keywords: template(
            tuple(numba.types.unliteral(argument) for argument in arguments), keywords
        )
    return cast(_Function, dispatcher)
