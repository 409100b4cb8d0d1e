"""Compiled kernels on disk, each in a file named after all that it depends on.

numba's own cache watches only the kernel's file, so it misses a change to a constant, a record or
a kernel elsewhere; it also fails on a read-only install. Here a cache that is missing, damaged
or unwritable only costs time.
"""

import contextlib
import hashlib
import os
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
import platformdirs
from numba.core import serialize, sigutils
from numba.core.caching import NullCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from function_spaces.support.jit.digest import function_digest, type_words
from function_spaces.support.jit.linking import packed, unpacked

#: Kernels that were compiled with the package. Their names say for which processor and versions.
BUILT = Path(__file__).with_name("built") / "kernels"
_LONGEST_WAIT_SECONDS = 300
# Raise this when the way in which kernels are compiled or packed changes.
_FORMAT = 1
_VERSIONS = (sys.version_info[:2], numba.__version__, llvmlite.__version__)
_under_way: list[Any] = []


def cached(dispatcher: Any) -> Any:
    """Make a numba dispatcher use this cache."""
    cache = dispatcher._cache = _KernelCache(dispatcher)
    compile_here = dispatcher.compile

    def compile_once(signature: Any) -> Any:
        _under_way.append(dispatcher)
        try:
            with global_compiler_lock, cache.reserved(signature):
                return compile_here(signature)
        finally:
            _under_way.pop()

    dispatcher.compile = compile_once
    return dispatcher


def is_compiling() -> bool:
    """Return whether some thread is compiling a kernel, or waiting for another process to."""
    return bool(_under_way)


def kernel_folder() -> Path:
    """Return the folder for compiled kernels. It may not exist, or be writable."""
    chosen = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("STRUCTSENS_CACHE")
    return Path(chosen or platformdirs.user_cache_dir("structsens")) / "kernels"


class _KernelCache(NullCache):
    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def _path(self, signature: Any) -> Path:
        function = self._dispatcher.py_func
        arguments = [type_words(kind) for kind in sigutils.normalize_signature(signature)[0]]
        processor = self._dispatcher.targetctx.codegen().magic_tuple()
        options = sorted(self._dispatcher.targetoptions.items()), numba.config.BOUNDSCHECK
        key = repr((function_digest(function), arguments, processor, options, _VERSIONS, _FORMAT))
        name = f"{function.__name__}-{_digest(key.encode()).hex()[:24]}"
        return (BUILT if os.path.exists(BUILT / name) else kernel_folder()) / name

    @contextlib.contextmanager
    def reserved(self, signature: Any) -> Iterator[None]:
        """Wait for another process that is compiling the same kernel, and make others wait."""
        path = self._path(signature)
        with contextlib.ExitStack() as stack:
            if not os.path.exists(path):
                from filelock import FileLock

                with contextlib.suppress(OSError, NotImplementedError):
                    path.parent.mkdir(parents=True, exist_ok=True)
                    stack.enter_context(FileLock(f"{path}.lock", _LONGEST_WAIT_SECONDS))
            yield

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Machine code needs numba's memory manager, but not the slow imports of its compiler.
        rtsys.initialize(target_context)
        try:
            content = self._path(sig).read_bytes()
        except OSError:
            return None
        if content[:32] != _digest(content[32:]):
            return None
        return unpacked(target_context, *serialize.loads(content[32:]))

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:
            # The code holds addresses, which are valid in this process alone.
            return
        path, content = self._path(sig), serialize.dumps(packed(cres))
        draft = path.with_suffix(f".{uuid.uuid4().hex}")
        with contextlib.suppress(OSError):
            try:
                draft.write_bytes(_digest(content) + content)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()
