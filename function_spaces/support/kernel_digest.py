"""A digest of everything that a kernel's machine code depends on."""

import functools
import hashlib
import sys
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

_LIBRARIES = frozenset({"numba", "numpy", "scipy", "llvmlite", *sys.stdlib_module_names})


@functools.cache
def function_digest(function: types.FunctionType) -> str:
    """Return a digest of a function's code, and of each constant, record and function it uses.

    Comments and line numbers play no part, so only a change of meaning renews a kernel.
    """
    return hashlib.sha256(repr(list(_parts(function, set()))).encode()).hexdigest()


def type_words(kind: Any) -> str:
    """Describe a numba type, with the names and the order of a record's fields."""
    if not hasattr(kind, "types"):
        return str(kind)
    record = getattr(kind, "instance_class", tuple)
    members = [type_words(member) for member in kind.types]
    return f"{record.__module__}.{record.__name__}{getattr(kind, 'fields', '')}{members}"


def _parts(value: Any, seen: set[Any]) -> Iterator[object]:
    # numba keeps the Python function of a kernel and of an intrinsic under these names.
    if any(kind.__module__.startswith("numba.") for kind in type(value).__mro__):
        yield sorted(getattr(value, "targetoptions", {}).items())
        value = getattr(value, "py_func", None) or getattr(value, "_defn", value)
    if isinstance(value, types.FunctionType | type):
        yield value.__module__, value.__qualname__
        if value not in seen and not _is_library(value.__module__):
            seen.add(value)
            yield from _parts(_contents(value), seen)
    elif isinstance(value, types.CodeType):
        yield value.co_code, value.co_names, value.co_varnames, value.co_argcount
        yield from _parts(value.co_consts, seen)
    elif isinstance(value, np.ndarray):
        yield str(value.dtype), value.shape, value.tobytes()
    elif isinstance(value, tuple | list):
        yield len(value), getattr(value, "_fields", ())
        for item in value:
            yield from _parts(item, seen)
    elif isinstance(value, dict):
        yield from _parts(list(value.items()), seen)
    elif isinstance(value, set | frozenset):
        yield sorted(map(repr, value))
    elif isinstance(value, types.ModuleType):
        yield value.__name__
    else:
        # An object's address differs between processes.
        yield repr(value).partition(" at 0x")[0]


def _contents(value: Any) -> list[Any]:
    if isinstance(value, type):
        members = {name: one.value for name, one in getattr(value, "__members__", {}).items()}
        return [getattr(value, "_fields", ()), getattr(value, "_field_defaults", {}), members]
    names = sorted(_names(value.__code__))
    used = {name: value.__globals__[name] for name in names if name in value.__globals__}
    modules = [
        vars(module)
        for module in used.values()
        if isinstance(module, types.ModuleType) and not _is_library(module.__name__)
    ]
    attributes = [module[name] for module in modules for name in names if name in module]
    closure = [cell.cell_contents for cell in value.__closure__ or ()]
    return [value.__code__, value.__defaults__, closure, used, attributes]


def _names(code: types.CodeType) -> set[str]:
    inner = (_names(item) for item in code.co_consts if isinstance(item, types.CodeType))
    return set(code.co_names).union(*inner)


def _is_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES
