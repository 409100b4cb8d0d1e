"""Compile a model's expressions once, and keep the result in memory and on disk."""

import contextlib
import functools
import hashlib
import threading
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from function_spaces.expressions.tree import Expression
from function_spaces.support.cache_folder import cache_folder

_lock = threading.Lock()
_engines: dict["Program", tuple[Any, int]] = {}


@dataclass(frozen=True)
class Program:
    """Outputs to compile, with their derivatives by `variables` up to `order`.

    `inputs` are read from x and `parameters` from p. A call in the outputs stands for the
    spline whose place in p is stored after the parameters, in the order of `splines`.
    """

    outputs: tuple[Expression, ...]
    inputs: tuple[str, ...]
    parameters: tuple[str, ...]
    variables: tuple[str, ...]
    order: int
    splines: tuple[str, ...] = ()

    @property
    def output_size(self) -> int:
        return len(self.outputs) * sum(len(self.variables) ** k for k in range(self.order + 1))

    def address(self) -> int:
        """Return the address of the machine code, which stays valid in this process."""
        with _lock:
            if self not in _engines:
                _engines[self] = _load(_cached_text(self))
            return _engines[self][1]


@functools.cache
def _generator_digest() -> bytes:
    import function_spaces

    here = Path(__file__)
    sources = [
        here,
        here.with_name("machine_code.py"),
        Path(function_spaces.__file__).with_name("expressions") / "symbolic.py",
    ]
    return _digest(
        [llvmlite.__version__.encode(), *(path.read_bytes() for path in sources)]
    ).encode()


def _digest(parts: Sequence[bytes]) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()


def _cached_text(program: Program) -> str:
    """Return the LLVM text; a missing, damaged or unwritable cache only costs time."""
    path = cache_folder() / f"{_digest([_generator_digest(), repr(program).encode()])[:40]}.ll"
    with contextlib.suppress(OSError, UnicodeError):
        check, _, text = path.read_text("utf-8").partition("\n")
        if check == f"; {_digest([text.encode()])}":
            return text
    text = _assemble(program)
    draft = path.with_suffix(f".{uuid.uuid4().hex}")
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_text(f"; {_digest([text.encode()])}\n{text}", "utf-8")
        draft.replace(path)
    return text


def _assemble(program: Program) -> str:
    import sympy

    from function_spaces.expressions.symbolic import to_sympy
    from sensitivity.native.machine_code import SplineValue, assemble

    def spline(node: Expression, arguments: list[Any]) -> Any:
        slot = len(program.parameters) + program.splines.index(node.name)
        return SplineValue(slot, 0, arguments[0])

    places = {
        sympy.Symbol(name): (argument, index)
        for argument, names in enumerate((program.inputs, program.parameters))
        for index, name in enumerate(names)
    }
    outputs = [to_sympy(output, spline) for output in program.outputs]
    return assemble(
        outputs, [sympy.Symbol(name) for name in program.variables], places, program.order
    )


def _load(text: str) -> tuple[Any, int]:
    # Importing numba's CPU target registers the C library's mathematics with LLVM.
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.registry import cpu_target

    with global_compiler_lock:
        _ = cpu_target.target_context
        module = llvm.parse_assembly(text)
        module.triple = llvm.get_process_triple()
        module.verify()
        machine = llvm.Target.from_triple(module.triple).create_target_machine(opt=2, jit=True)
        engine = llvm.create_mcjit_compiler(module, machine)
        engine.finalize_object()
        return engine, engine.get_function_address("model")
