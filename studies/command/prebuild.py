"""Compile, into the package, the kernels with which most people start. hatch_build.py runs this.

Kernels serve every model, so a few small studies reach them. Each study has a process of its own.
"""

import shutil

import loky

from function_spaces.support.jit.cache import BUILT
from studies.running.execution import Resources, checked, computed
from studies.study import Study

# Goodwin's loop settles with a gentle repression, and cycles with a steep one.
_LOOP = {
    "equations": ["x' = 1/(1 + z^n) - 0.2*x", "y' = x - 0.2*y", "z' = y - 0.2*z"],
    "initial": {"x": 0.1, "y": 0.2, "z": 2},
}
# An enzyme that binds much faster than it converts makes a stiff model.
_ENZYME = {
    "equations": ["s' = 0.1 - 1e4*(s*(1 - c) - c)", "c' = 1e4*(s*(1 - c) - c) - c"],
    "initial": {"s": 1, "c": 0},
}


def _compute(study: Study, name: str) -> None:
    analysis = study._analysis(name, {})
    checked(analysis)
    computed(analysis, Resources(workers=1, progress=False), None)


def _audit(**keys: object) -> None:
    _compute(Study(**keys), "audit")


def main() -> None:
    """Replace the package's kernels by those of today's source, for this machine."""
    shutil.rmtree(BUILT.parent, ignore_errors=True)
    with loky.ProcessPoolExecutor(env={"NUMBA_CACHE_DIR": str(BUILT.parent)}) as pool:
        jobs = [
            pool.submit(_audit, model=_ENZYME),
            pool.submit(lambda: _compute(Study.load("predator_allee"), "degree")),
            *(pool.submit(_audit, model=_LOOP, parameters={"n": n}) for n in (4, 16)),
        ]
    for lock in BUILT.glob("*.lock"):
        lock.unlink()
    for job in jobs:
        job.result()


if __name__ == "__main__":
    main()
