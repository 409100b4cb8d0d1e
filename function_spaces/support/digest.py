"""A digest of a value's content, code included, that is the same in every process."""

import dataclasses
import hashlib
import pickle
import site
import sys
import sysconfig
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

PACKAGES = ("function_spaces", "sensitivity", "studies")
_CODE = (types.FunctionType, types.ModuleType, type)
_SCALARS = (str, int, float, complex, types.NoneType, Path, np.generic)


def is_installed(module: str) -> bool:
    """Return whether a module is ours or a library, and not the user's own code."""
    if module.partition(".")[0] in (*PACKAGES, *sys.stdlib_module_names):
        return True
    libraries = (sysconfig.get_path("purelib"), sysconfig.get_path("platlib"), site.USER_SITE)
    path = getattr(sys.modules.get(module), "__file__", None) or ""
    return module != "__main__" and path.startswith(tuple(filter(None, libraries)))


class Digest:
    """Reads a value and all that it refers to. Comments and line numbers play no part.

    Installed code is known by its name. A subclass may read more, or describe further values.
    """

    def is_library(self, module: str) -> bool:
        """Return whether a module's code is known by its name, and so need not be read."""
        return is_installed(module)

    def __call__(self, value: Any) -> str:
        parts: list[bytes] = []
        self._read(value, parts, [], {})
        return hashlib.sha256(b"".join(len(part).to_bytes(8) + part for part in parts)).hexdigest()

    def _read(
        self, value: Any, parts: list[bytes], within: list[int], code: dict[Any, int]
    ) -> None:
        """Add a value's bytes to `parts`; `within` ends cycles, and `code` numbers read code."""
        parts.append(type(value).__qualname__.encode())
        is_code = isinstance(value, _CODE)
        if isinstance(value, bytes):
            parts.append(value)
        elif isinstance(value, _SCALARS):
            parts.append(ascii(value).encode())
        elif isinstance(value, np.ndarray) and value.dtype != object:
            parts += f"{value.dtype}{value.shape}".encode(), value.tobytes()
        elif is_code and value in code:
            parts.append(f"code {code[value]}".encode())
        elif id(value) in within:
            parts.append(f"level {within.index(id(value))}".encode())
        else:
            if is_code:
                code[value] = len(code)
            contents = self.contents(value)
            parts.append(str(len(contents)).encode())
            within.append(id(value))
            for item in contents:
                self._read(item, parts, within, code)
            within.pop()

    def contents(self, value: Any) -> list[Any]:
        """Return the values that determine a value."""
        if isinstance(value, Mapping):
            return list(value.items())
        if isinstance(value, list | tuple | np.ndarray):
            return [*getattr(value, "_fields", ()), *value]
        if isinstance(value, set | frozenset):
            return sorted(map(self, value))
        if isinstance(value, type):
            return self._class_contents(value)
        if dataclasses.is_dataclass(value):
            return [type(value), *(getattr(value, one.name) for one in dataclasses.fields(value))]
        if isinstance(value, types.CodeType):
            return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
        if isinstance(value, types.ModuleType):
            return self._module_contents(value)
        if isinstance(value, types.MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, staticmethod | classmethod | property):
            return [value.fget if isinstance(value, property) else value.__func__]
        if isinstance(value, types.FunctionType):
            return self._function_contents(value)
        if hasattr(value, "py_func"):
            return [value.py_func]
        return _object_contents(value)

    def _class_contents(self, kind: type) -> list[Any]:
        if self.is_library(kind.__module__):
            return [kind.__module__, kind.__qualname__]
        members = sorted(vars(kind).items())
        read = [member for name, member in members if callable(member) or not name.startswith("_")]
        return [kind.__bases__, read]

    def _module_contents(self, module: types.ModuleType) -> list[Any]:
        if self.is_library(module.__name__):
            return [module.__name__, str(getattr(module, "__version__", ""))]
        return [{name: item for name, item in vars(module).items() if not name.startswith("__")}]

    def _function_contents(self, function: types.FunctionType) -> list[Any]:
        closure = [cell.cell_contents for cell in function.__closure__ or ()]
        own = [function.__qualname__, function.__code__, function.__defaults__, closure]
        space = function.__globals__
        if self.is_library(space.get("__name__", "")):
            return own
        names = global_names(function.__code__)
        used = {name: space[name] for name in sorted(names) if name in space}
        return [*own, function.__kwdefaults__, used, self.imported_within(names - used.keys())]

    def imported_within(self, names: set[str]) -> list[types.ModuleType]:
        """Return the modules, other than libraries, that a function may import in its body."""
        loaded = sorted(names & sys.modules.keys())
        return [sys.modules[name] for name in loaded if not self.is_library(name)]


def _object_contents(value: Any) -> list[Any]:
    if isinstance(value, np.ufunc | types.GetSetDescriptorType | types.MemberDescriptorType):
        return [value.__name__]
    recipe = value.__reduce_ex__(pickle.DEFAULT_PROTOCOL)
    if isinstance(recipe, str):
        return [recipe, getattr(value, "__wrapped__", None)]
    return [*recipe[:3], *(list(items or ()) for items in recipe[3:5])]


def global_names(code: types.CodeType) -> set[str]:
    """Return the names that some code, or a function within it, may look up in its module."""
    inner = (global_names(item) for item in code.co_consts if isinstance(item, types.CodeType))
    return set(code.co_names).union(*inner)
