"""The one way in which kernels are compiled and cached."""

import functools
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])
_PACKAGES = ("function_spaces.", "sensitivity.")


def kernel(function: _Function) -> _Function:
    """Compile a function with numba on first use, and cache the result on disk.

    numba renews a cache entry only when the function's own file changes, so after an upgrade
    it would keep running the old code of a kernel called in another file. The entry's name
    therefore carries a digest of every module whose kernels this one imports.
    """
    function.__qualname__ += f"_{_source_digest(function.__module__)[:8]}"
    return _compiled(function, cache=True, nogil=True, _nrt=True)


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


@functools.cache
def _source_digest(module_name: str) -> str:
    module = sys.modules[module_name]
    source = Path(getattr(module, "__file__", None) or "")
    digest = hashlib.sha256(source.read_bytes() if source.is_file() else b"")
    imported = {
        value.__module__
        for value in vars(module).values()
        if type(value).__module__.startswith("numba.") and callable(value)
    }
    for name in sorted(imported - {module_name}):
        if name.startswith(_PACKAGES):
            digest.update(_source_digest(name).encode())
    return digest.hexdigest()
