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
    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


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
