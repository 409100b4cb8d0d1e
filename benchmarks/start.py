"""Start-up, against commit 14f03ec, in about three minutes.

Both are copied to a scratch folder and run there in this environment, on the clock, so the machine
must be quiet. Ours runs first as a bare checkout, and then with the kernels that an install builds.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import antimony

from benchmarks.command import ROOT, process
from benchmarks.figures import Figure

RELEASED = "14f03ec"
PACKAGES = ("function_spaces", "sensitivity", "studies", "structsens")
RUN = ("run", "predator_allee")
# A pathway that its product inhibits. It is none of the models from which the kernels are built.
PATHWAY = """
species X = 1, Y = 0.5, Z = 0.3
-> X; 0.7/(1 + Z^2)
X -> Y; 0.9*X/(2 + X)
Y -> Z; 0.5*Y
Z -> ; Z/(1 + Z)
"""
# The release compiles a part of its kernels again in each of its first few runs.
MOST_WARMING_RUNS, WARM_RUNS = 6, 4


class Times(NamedTuple):
    """The seconds from the command's start to its summary, and to its end."""

    summary: float
    whole: float


def timed(root: Path, cache: str, *words: str) -> Times:
    """Run the command of the source in `root`, as a user would: on every core."""
    environment = os.environ | {"PYTHONPATH": str(root), "NUMBA_CACHE_DIR": str(root / cache)}
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "PYTHONDONTWRITEBYTECODE"):
        environment.pop(name, None)
    shutil.rmtree(root / "results", ignore_errors=True)
    command, start = [sys.executable, "-m", "structsens", *words], time.perf_counter()
    with subprocess.Popen(command, cwd=root, env=environment, stdout=subprocess.PIPE) as child:
        # The first sentence of a finding is the first line that is indented.
        moments = [time.perf_counter() for line in child.stdout or () if line.startswith(b"  ")]
    if child.returncode:
        raise RuntimeError(f"{' '.join(words)} failed in {root}")
    return Times(moments[0] - start, time.perf_counter() - start)


def _copies(folder: Path) -> tuple[Path, Path]:
    """Return the release's source and ours, with their bytecode, as pip would leave them."""
    old, new = folder / "old", folder / "new"
    old.mkdir()
    archive = subprocess.check_output(["git", "archive", RELEASED, *PACKAGES], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
    for name in PACKAGES:
        shutil.copytree(ROOT / name, new / name, ignore=shutil.ignore_patterns("built"))
    for root in (old, new):
        process("-m", "compileall", "-q", *PACKAGES, root=root)
    return old, new


def _warm(root: Path) -> None:
    for _ in range(MOST_WARMING_RUNS):
        kernels = set((root / "run").rglob("*"))
        timed(root, "run", *RUN)
        if kernels == set((root / "run").rglob("*")):
            break


def measure() -> list[Figure]:
    with tempfile.TemporaryDirectory() as name:
        old, new = _copies(Path(name))
        antimony.loadAntimonyString(PATHWAY)
        (model := Path(name) / "pathway.xml").write_text(antimony.getSBMLString(), "utf-8")
        first, first_audit = timed(old, "run", *RUN), timed(old, "audit", "audit", str(model))
        bare = timed(new, "bare", *RUN)
        settings = {"PYTHONPATH": str(new)}
        building, _ = process("-m", "studies.command.prebuild", environment=settings, root=new)
        our_first, our_audit = timed(new, "run", *RUN), timed(new, "audit", "audit", str(model))
        _warm(old)
        # The two take turns, so that a busy spell of the machine cannot fall on one alone.
        turns = [[timed(root, "run", *RUN) for root in (old, new)] for _ in range(WARM_RUNS)]
    warm = min(theirs.whole for theirs, _ in turns)
    ours = Times(*map(min, zip(*(times for _, times in turns), strict=True)))
    helping = min(process("-m", "structsens", "--help")[0] for _ in range(3))
    run, best = "`structsens run predator_allee`, with figures and report", f"best of {WARM_RUNS}"
    installed = "from empty caches, with the kernels that an install builds"
    return [
        _ratio("A warm run", ours.whole, warm, 0.5, f"{run}, {best}"),
        _ratio(
            "Its summary", ours.summary, warm, 0.35, "To the first finding, against a whole run"
        ),
        _ratio("A first run", our_first.whole, first.whole, 0.4, f"The same {installed}"),
        _ratio(
            "A first audit", our_audit.whole, first_audit.whole, 0.4, f"Three states, {installed}"
        ),
        _ratio("A first run of a checkout", bare.whole, first.whole, 0.4, "With no kernels built"),
        Figure("Building the kernels", building, "s", 60, False, "Once, while installing"),
        Figure("`--help`", helping, "s", 0.5, False, "Best of three"),
    ]


def _ratio(what: str, ours: float, released: float, target: float, how: str) -> Figure:
    method = f"{how}: {ours:.3g} s against {released:.3g} s at commit {RELEASED}"
    return Figure(what, ours / released, "×", target, False, method)
