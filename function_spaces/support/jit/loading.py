"""Turn the text of an LLVM module into machine code in this process."""

from collections.abc import Sequence
from typing import Any

import llvmlite.binding as llvm
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

# The time that LLVM takes to optimise grows faster than the code's length, in lines.
_LONGEST_OPTIMISED = 1500


def load_code(lines: Sequence[str], name: str) -> tuple[Any, int]:
    """Return an object that keeps the code alive, and the address of the function `name`."""
    with global_compiler_lock:
        # Making numba's context registers the C library's mathematics with LLVM.
        _ = cpu_target.target_context
        module = llvm.parse_assembly("\n".join(lines))
        module.triple = llvm.get_process_triple()
        effort = 2 if len(lines) <= _LONGEST_OPTIMISED else 0
        machine = llvm.Target.from_triple(module.triple).create_target_machine(opt=effort, jit=True)
        engine = llvm.create_mcjit_compiler(module, machine)
        engine.finalize_object()
        return engine, engine.get_function_address(name)
