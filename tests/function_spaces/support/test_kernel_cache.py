import os
import subprocess
import sys

from tests.support import ROOT

SHARED = """
from typing import NamedTuple
from function_spaces.support.jit import inner

FACTOR = 2.0

class Pair(NamedTuple):
    first: float
    second: float

@inner
def shifted(x):
    return x + 1.0
"""
MAIN = """
from numba.core import event
from function_spaces.support.jit import kernel
from shared_parts import FACTOR, Pair, shifted

@kernel
def scaled(pair):
    return FACTOR * shifted(pair.first)

@kernel
def outer(pair):
    return scaled(pair)

with event.install_recorder("numba:compile") as compiled:
    print(outer(Pair(3.0, 5.0)), len(compiled.buffer) // 2)
"""


def run(folder, shared, cache="cache"):
    (folder / "shared_parts.py").write_text(shared)
    (folder / "main.py").write_text(MAIN)
    environment = {"NUMBA_CACHE_DIR": str(folder / cache), "PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-B", folder / "main.py"]
    value, count = subprocess.check_output(command, env=os.environ | environment).split()
    return float(value), int(count)


def test_a_kernel_is_renewed_when_anything_that_it_uses_changes(tmp_path):
    assert run(tmp_path, SHARED) == (8, 3)
    assert run(tmp_path, f"# A comment changes nothing.\n{SHARED}") == (8, 0)
    # The callee that did not change comes from the cache.
    assert run(tmp_path, SHARED.replace("2.0", "10.0")) == (40, 2)
    assert run(tmp_path, SHARED.replace("+ 1.0", "+ 4.0")) == (14, 3)
    swapped = SHARED.replace("first: float\n    second", "second: float\n    first")
    assert run(tmp_path, swapped)[0] == 12


def test_a_damaged_or_unwritable_cache_only_costs_time(tmp_path):
    run(tmp_path, SHARED)
    for path in (tmp_path / "cache" / "kernels").iterdir():
        path.write_bytes(path.read_bytes()[:-20])
    assert run(tmp_path, SHARED) == (8, 3)
    # Nobody can make a folder inside a file, not even an administrator.
    assert run(tmp_path, SHARED, "main.py/cache") == (8, 3)


def test_kernels_that_were_built_with_the_package_serve_only_their_own_code(tmp_path):
    built = f"""
import pathlib
from function_spaces.support.jit import cache
cache.BUILT = pathlib.Path({str(tmp_path / "built" / "kernels")!r})
{SHARED}"""
    assert run(tmp_path, SHARED, "built") == (8, 3)
    assert run(tmp_path, built) == (8, 0)
    assert run(tmp_path, built.replace("2.0\n", "10.0\n")) == (40, 2)


def test_compiling_changes_the_name_of_no_kernel(tmp_path):
    script = """
import numpy as np
from function_spaces.support.jit.digest import function_digest
from sensitivity.native.call import evaluate

before = function_digest.__wrapped__(evaluate.py_func)
evaluate(0, np.empty((0, 1)), np.empty(1), np.empty((0, 1)))
assert function_digest.__wrapped__(evaluate.py_func) == before
"""
    environment = {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": str(ROOT)}
    subprocess.run([sys.executable, "-c", script], env=os.environ | environment, check=True)
