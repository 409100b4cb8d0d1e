"""A digest of everything that a kernel's machine code depends on."""

import functools
import sys
import types
from typing import Any

from llvmlite import ir

from function_spaces.support.digest import Digest

_LIBRARIES = frozenset({"numba", "numpy", "scipy", "llvmlite", *sys.stdlib_module_names})


class _KernelDigest(Digest):
    """Reads only what numba compiles: of a record its fields, and none of its methods."""

    def is_library(self, module: str) -> bool:
        return module.partition(".")[0] in _LIBRARIES

    def imported_within(self, names: set[str]) -> list[types.ModuleType]:
        return []

    def contents(self, value: Any) -> list[Any]:
        if isinstance(value, ir.Type):
            # It keeps its text once that has been asked for, so its attributes change with use.
            return [str(value)]
        kind: type = type(value)
        if _is_numbas(kind):
            # numba keeps the Python function of a kernel and of an intrinsic under these names.
            function = getattr(value, "py_func", None) or getattr(value, "_defn", None)
            return [sorted(getattr(value, "targetoptions", {}).items()), function or str(value)]
        if isinstance(value, type):
            members = {name: one.value for name, one in getattr(value, "__members__", {}).items()}
            fields = getattr(value, "_fields", ()), getattr(value, "_field_defaults", {})
            return [value.__module__, value.__qualname__, fields, members]
        if isinstance(value, types.FunctionType):
            return [value.__module__, *super().contents(value)]
        return super().contents(value)


@functools.cache
def _is_numbas(kind: type) -> bool:
    return any(base.__module__.startswith("numba.") for base in kind.__mro__)


@functools.cache
def function_digest(function: types.FunctionType) -> str:
    """Return a digest of a function's code, and of each constant, record and function it uses."""
    return _KernelDigest()(function)


def type_words(kind: Any) -> str:
    """Describe a numba type, with the names and the order of a record's fields."""
    if not hasattr(kind, "types"):
        return str(kind)
    record = getattr(kind, "instance_class", tuple)
    members = [type_words(member) for member in kind.types]
    return f"{record.__module__}.{record.__name__}{getattr(kind, 'fields', '')}{members}"
