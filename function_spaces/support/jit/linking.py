"""Optimise and emit a chain of kernels once, at the kernel that Python calls.

numba links each callee into its caller, then optimises and emits the whole again, so a kernel five
calls deep is compiled five times. Here a callee stays LLVM code that is only ever linked.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult

from function_spaces.support.jit.digest import function_digest


class _NoEngine:
    """Stands for the code generator where numba would attach a callee to running code."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, *_: object) -> None:
        pass


class _Callee(JITCodeLibrary):
    @property
    def codegen(self) -> Any:
        return _NoEngine(self._codegen)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class EntryCompiler(Compiler):
    """Compiles a kernel that Python calls."""

    def _compile_bytecode(self) -> Any:
        # numba numbers functions as it meets them, so code cached by two processes could clash.
        identity = self.state.func_id
        identity.unique_id = int(function_digest(identity.func)[:12], 16)
        return super()._compile_bytecode()


class CalleeCompiler(EntryCompiler):
    """Compiles a kernel for other kernels to call."""

    def _compile_bytecode(self) -> Any:
        state = self.state
        state.library = _Callee(state.targetctx.codegen(), state.func_id.func_qualname)
        return super()._compile_bytecode()


def packed(compiled: Any) -> tuple[bool, tuple[Any, ...]]:
    """Return what `unpacked` needs to make a compiled kernel again in another process."""
    if not isinstance(compiled.library, _Callee):
        return False, compiled._reduce()
    compiled.fndesc.typemap = compiled.fndesc.calltypes = None
    code = compiled.library._final_module.as_bitcode()
    return True, (code, compiled.fndesc, compiled.environment, compiled.signature)


def unpacked(context: Any, is_callee: bool, parts: tuple[Any, ...]) -> Any:
    """Return a compiled kernel from what `packed` gave."""
    if not is_callee:
        return CompileResult._rebuild(context, *parts)
    code, description, environment, signature = parts
    library = _Callee(context.codegen(), description.qualname)
    library._final_module = llvm.parse_bitcode(code)
    library._finalize_final_module()
    return CompileResult(*[None] * len(CompileResult._fields))._replace(
        target_context=context,
        typing_context=context.typing_context,
        library=library,
        environment=environment,
        entry_point=context.get_executable(library, description, environment),
        fndesc=description,
        signature=signature,
        objectmode=False,
        lifted=(),
    )
