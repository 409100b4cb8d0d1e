"""Start-up, against the release of format 1.

That commit is unpacked from the repository, and both run side by side in this environment.
"""

import json
import subprocess
import tempfile
from pathlib import Path

from benchmarks.command import ROOT, process, structsens
from benchmarks.figures import Figure

RELEASED = "caf8eb6"
NEW_MODEL = ROOT / "tests" / "reference" / "chemostat.toml"
# Each spends its time in one group of kernels, and does the same work in both releases.
WORK = {
    "projection and areas": "degree(sweep={'beta': {'from': 0.5, 'to': 1.7, 'points': 1000}})",
    "sampler and counts": "degree(measure='smooth', draws=20000, seed=turn, sweep={'m': [1.8]})",
    "continuation": "bifurcations(over={'m': [0.5, 4], 'delta': [0.01, 0.3]}, cycles=False)",
    "planar integrator": "regimes(measure='smooth', draws=400, sweep={'beta': [0.8, 0.9]})",
}
TIMING = """
import json, sys, time, warnings
from studies import Study
warnings.simplefilter("ignore")
times = []
for turn in range(4):
    start = time.process_time()
    Study.load("predator_allee").{call}
    times.append(time.process_time() - start)
open(sys.argv[1], "w").write(json.dumps(min(times[1:])))
"""


class _Release:
    """One release, with caches of its own."""

    def __init__(self, root: Path, module: str, scratch: Path) -> None:
        self.root, self.module, self.scratch = root, module, scratch
        self.caches = dict.fromkeys(("NUMBA_CACHE_DIR", "STRUCTSENS_CACHE"), str(scratch))
        process("-m", "compileall", "-q", "function_spaces", "sensitivity", "studies", root=root)

    def run(self, study: str = "predator_allee") -> tuple[float, float]:
        words = "-m", self.module, "run", study, "--out", str(self.scratch / "out")
        return process(*words, environment=self.caches, root=self.root)

    def computing(self, call: str) -> float:
        script = TIMING.format(call=f"{call[:-1]}, workers=1, progress=False)")
        answer = self.scratch / "seconds"
        process("-c", script, str(answer), environment=self.caches, root=self.root)
        return json.loads(answer.read_text())


def measure() -> list[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        archive = subprocess.check_output(["git", "archive", RELEASED], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        old = _Release(folder, "studies.cli", folder / "old")
        new = _Release(ROOT, "structsens", folder / "new")
        (old_cold, _), (cold, memory) = old.run(), new.run()
        # The two take turns, so that a busy spell of the machine cannot fall on one alone.
        old_warm, warm = map(
            min, zip(*[(old.run()[0], new.run()[0]) for _ in range(5)], strict=True)
        )
        other, _ = new.run(str(NEW_MODEL))
        kernels = [
            _ratio(f"Computing: {what}", new.computing(call), old.computing(call), 1.1, f"`{call}`")
            for what, call in WORK.items()
        ]
    helping = min(structsens("--help")[0] for _ in range(3))
    command = "`structsens run predator_allee` on the clock, with figures and report"
    return [
        _ratio("A first run", cold, old_cold, 0.5, f"{command}, from empty caches"),
        _ratio("A warm run", warm, old_warm, 0.75, "The same, best of five"),
        *kernels,
        Figure("A new model after the first", other, "s", 10, False, "A chemostat, three states"),
        Figure("`--help`", helping, "s", 0.5, False, "Best of three"),
        Figure("Memory", memory, "MB", 600, False, "Peak of the first run"),
    ]


def _ratio(what: str, ours: float, released: float, target: float, how: str) -> Figure:
    method = f"{how}: {ours:.3g} s against {released:.3g} s at commit {RELEASED}"
    return Figure(what, ours / released, "×", target, False, method)
