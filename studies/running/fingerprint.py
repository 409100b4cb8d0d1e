"""A digest of everything that an analysis's numbers depend on."""

import dataclasses
import functools
import hashlib
import os
import pickle
import site
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pydantic

from function_spaces.support.errors import InputError
from studies.analyses.base import Analysis
from studies.problem.problem import Problem
from studies.results.record import library_versions

_ROOT = Path(__file__).parents[2]
_PACKAGES = ("function_spaces", "sensitivity", "studies")
_DEFINING = ("name", "a", "b", "xk", "pk", "_hbins", "_hpdf")


def fingerprint(analysis: Analysis) -> str:
    """Return one digest of all the `ingredients`."""
    return digest(ingredients(analysis))[:32]


def ingredients(analysis: Analysis) -> dict[str, str]:
    """Return a version or a digest of the libraries, our code, the study and its files."""
    problem = analysis.problem
    study = {key: value for key, value in problem.settings if key != "title"}
    return {
        **{name: version for name, version in library_versions().items() if name != "python"},
        "source code": _source_digest(),
        "data files": digest([_tables_digest(problem), analysis.further_inputs()]),
        "the study's Python objects": digest([analysis.name, analysis.settings, study]),
    }


def require_same(analysis: Analysis, expected: Mapping[str, str]) -> None:
    """In a worker, raise an InputError unless it would compute what the main process would."""
    found = ingredients(analysis)
    differing = [name for name in expected if found.get(name) != expected[name]]
    if differing:
        raise InputError(
            "workers",
            f"a worker differs from the main process in: {', '.join(differing)}",
            "Start both from the same environment, with the same files at the same paths",
        )


def _tables_digest(problem: Problem) -> str:
    """Return a digest of the data, and of tabulated functions as they were read."""
    found: list[Any] = [problem.model_file]
    for name, function in problem.settings.functions.items():
        forms = function.forms if isinstance(function.forms, Mapping) else {}
        for label, source in {None: function.base, **forms}.items():
            if isinstance(source, Mapping) and "table" in source:
                found.append(problem._source(name, label))
    if any(map(problem.has_data, problem.settings.functions)):
        from studies.problem.fitted import data_digest

        found.append(data_digest(problem))
    return digest(found)


@functools.cache
def _source_digest() -> str:
    # An install from a repository changes the code without changing the version.
    paths = sorted(path for name in _PACKAGES for path in (_ROOT / name).rglob("*.py"))
    return digest([path.read_bytes() for path in paths])


def digest(value: Any) -> str:
    """Return a digest of a value's content that is the same in every process."""
    total = hashlib.sha256()
    try:
        for part in _parts(value, (), {}):
            total.update(len(part).to_bytes(8) + part)
    except (RecursionError, TypeError, ValueError, pickle.PicklingError):
        # What cannot be read cannot be shown to be unchanged.
        total.update(os.urandom(16))
    return total.hexdigest()


def _parts(value: Any, within: tuple[int, ...], code: dict[Any, int]) -> Iterator[bytes]:
    """Yield a value's content; `within` ends cycles, and `code` numbers what was read before."""
    yield type(value).__qualname__.encode()
    is_code = isinstance(value, types.FunctionType | types.ModuleType | type)
    if isinstance(value, bytes):
        yield value
    elif value is None or isinstance(value, str | int | float | complex | Path | np.generic):
        yield ascii(value).encode()
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield from (f"{value.dtype}{value.shape}".encode(), value.tobytes())
    elif is_code and value in code:
        yield f"code {code[value]}".encode()
    elif id(value) in within:
        yield f"level {within.index(id(value))}".encode()
    else:
        if is_code:
            code[value] = len(code)
        contents = _contents(value)
        yield str(len(contents)).encode()
        for item in contents:
            yield from _parts(item, (*within, id(value)), code)


def _contents(value: Any) -> list[Any]:
    """Return the values that determine a value."""
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple | np.ndarray | pydantic.BaseModel):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(map(digest, value))
    if isinstance(value, pd.DataFrame | pd.Series):
        return [value.to_csv()]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return [type(value), *(getattr(value, field.name) for field in dataclasses.fields(value))]
    if type(value).__module__.startswith("scipy.stats") and hasattr(value, "kwds"):
        # A frozen distribution also carries the global random state, which plays no part.
        shape = {key: item for key, item in vars(value.dist).items() if key in _DEFINING}
        return [type(value.dist), shape, value.args, value.kwds]
    return _code_contents(value)


def _code_contents(value: Any) -> list[Any]:
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, types.ModuleType):
        if _is_installed(value.__name__):
            return [value.__name__, str(getattr(value, "__version__", ""))]
        return [{name: item for name, item in vars(value).items() if not name.startswith("__")}]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, staticmethod | classmethod | property):
        return [value.fget if isinstance(value, property) else value.__func__]
    if isinstance(value, types.FunctionType):
        return _function_contents(value)
    if isinstance(value, type):
        if _is_installed(value.__module__):
            return [value.__module__, value.__qualname__]
        own = sorted(vars(value).items())
        return [value.__bases__, [v for k, v in own if callable(v) or not k.startswith("_")]]
    if hasattr(value, "py_func"):
        return [value.py_func]
    return _object_contents(value)


def _function_contents(function: types.FunctionType) -> list[Any]:
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    own = [function.__qualname__, function.__code__, function.__defaults__, closure]
    if _is_installed(function.__globals__.get("__name__", "")):
        return own
    names = sorted(_global_names(function.__code__))
    used = {name: function.__globals__[name] for name in names if name in function.__globals__}
    imported = [sys.modules[name] for name in names if name in sys.modules and name not in used]
    local = [module for module in imported if not _is_installed(module.__name__)]
    return [*own, function.__kwdefaults__, used, local]


def _object_contents(value: Any) -> list[Any]:
    if isinstance(value, np.ufunc | types.GetSetDescriptorType | types.MemberDescriptorType):
        return [value.__name__]
    recipe = value.__reduce_ex__(pickle.DEFAULT_PROTOCOL)
    if isinstance(recipe, str):
        return [recipe, getattr(value, "__wrapped__", None)]
    return [*recipe[:3], *(list(items or ()) for items in recipe[3:5])]


def _global_names(code: types.CodeType) -> set[str]:
    inner = (_global_names(item) for item in code.co_consts if isinstance(item, types.CodeType))
    return set(code.co_names).union(*inner)


def _is_installed(module: str) -> bool:
    """Whether a module is a library, which is known by its name, or else the user's own code."""
    if module.partition(".")[0] in (*_PACKAGES, *sys.stdlib_module_names):
        return True
    libraries = (sysconfig.get_path("purelib"), sysconfig.get_path("platlib"), site.USER_SITE)
    path = getattr(sys.modules.get(module), "__file__", None) or ""
    return module != "__main__" and path.startswith(tuple(filter(None, libraries)))
