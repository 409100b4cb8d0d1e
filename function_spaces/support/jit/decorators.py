"""The one way in which kernels are compiled and cached."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.registry import CPUDispatcher

from function_spaces.support.jit.cache import cached
from function_spaces.support.jit.linking import CalleeCompiler, EntryCompiler

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _Entry(CPUDispatcher):
    """A kernel as Python calls it. Other kernels see its `callee` in its place."""

    @property
    def _numba_type_(self) -> Any:
        return self.callee._numba_type_


def kernel(function: _Function) -> _Function:
    """Compile a function with numba on first use, and keep the result in the kernel cache."""
    entry = _compiled(function, EntryCompiler, nogil=True, _nrt=True)
    # What another kernel calls is a version with no wrapper for Python.
    callee = _compiled(function, CalleeCompiler, no_cpython_wrapper=True, _nrt=True)
    entry.__class__, entry.callee = _Entry, callee
    return cast(_Function, entry)


def inner(function: _Function) -> _Function:
    """Compile a function that only kernels call, and that makes and returns no array.

    It then needs no reference counts, which are most of the compilation and of the running time
    of a small function that takes many arrays.
    """
    return cast(_Function, _compiled(function, CalleeCompiler, no_cpython_wrapper=True, _nrt=False))


def inlined(function: _Function) -> _Function:
    """Compile an `inner` function into each caller, where handing over its records costs most."""
    options = {"no_cpython_wrapper": True, "_nrt": False, "forceinline": True}
    return cast(_Function, _compiled(function, CalleeCompiler, **options))


def addressed(function: _Function) -> _Function:
    """Compile an `inner` function on its own, for kernels to call through `address_of`."""
    return cast(_Function, _compiled(function, EntryCompiler, no_cpython_wrapper=True, _nrt=False))


def _compiled(function: Callable[..., Any], compiler: type, **options: bool) -> Any:
    dispatcher = numba.njit(
        error_model="numpy", no_cfunc_wrapper=True, pipeline_class=compiler, **options
    )(function)
    # Otherwise a call with a constant argument compiles its own copy of the function.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda arguments, keywords: template(
        tuple(numba.types.unliteral(argument) for argument in arguments), keywords
    )
    return cached(dispatcher)
