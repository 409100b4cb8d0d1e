"""The audit, and the atlas of published models.

This also draws docs/figures/atlas.png.
"""

import json
import subprocess
import tempfile
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.audit_checks import exported_changes
from benchmarks.command import ROOT, process
from benchmarks.corpus_checks import read
from benchmarks.corpus_runner import run_all, unpacked
from benchmarks.figures import Figure, seconds
from benchmarks.start import RELEASED
from function_spaces.support.errors import InputError
from sensitivity.model.model import Model
from studies import Study

LIMIT = 60
QUIET: dict[str, Any] = {"workers": 1, "progress": False}
# The second term of tests/reference/plain_model.toml, as that release needs it spelt out.
RELEASED_MARGIN = """
import json, sys, time, warnings
from studies import Study
warnings.simplefilter("ignore")
times = []
for turn in range(3):
    start = time.process_time()
    Study(
        model={
            "equations": ["x' = x*(1 - x/2.5) - f(x)*y", "y' = f(x)*y - 0.5*y"],
            "states": {"x": [0, 2.5], "y": [0, 10]},
        },
        parameters={"eps": 0.05},
        functions={"f": {
            "variable": "x", "domain": [0, 2.5 + turn / 100], "base": "x/(1 + x)",
            "band": {"relative": "eps"}, "shape": ["increasing", "-4 <= f'' <= 0"],
        }},
    ).margin(parameter="eps", range=[1e-4, 0.5], workers=1, progress=False)
    times.append(time.process_time() - start)
open(sys.argv[1], "w").write(json.dumps(min(times[1:])))
"""


def measure() -> list[Figure]:
    warnings.simplefilter("ignore")
    figures = _costs()
    with unpacked("biomodels") as folder:
        result = Study(atlas={"folder": str(folder), "limit": LIMIT}).atlas(workers=1)
        result.figures()["atlas"].savefig(ROOT / "docs" / "figures" / "atlas.png", dpi=150)
        table = result.table.assign(path=[folder / name for name in result.table["model"]])
        fragile = list(table.loc[table["margin"].notna(), "path"])
        return [*_atlas(table, " ".join(result.summary)), _exports(fragile), *figures]


def _is_autonomous(path: Path) -> bool:
    try:
        model = Model.from_description(read(path), reduce=False)
    except InputError:
        return False
    return model.autonomous and not model.events and model.kind == "flow"


def _atlas(table: pd.DataFrame, summary: str) -> list[Figure]:
    own = table[[_is_autonomous(path) for path in table["path"]]]
    counts = ", ".join(f"{n} `{status}`" for status, n in own["status"].value_counts().items())
    audited = 100 * own["status"].isin(["ok", "effects_only"]).mean()
    times = table.loc[table["status"] != "refused", "seconds"].to_numpy()
    clock = f"On the clock, from the file, in one warm process; {len(times)} models"
    method = f"With {LIMIT} s each, of {len(own)}: {counts}. {summary}"
    return [
        Figure("Autonomous BioModels audited", audited, "%", 90, True, method),
        Figure("The median model", np.median(times), "s", 10, False, clock),
        Figure("Nine in ten", np.quantile(times, 0.9), "s", 60, False, "The same"),
    ]


def _exports(paths: list[Path]) -> Figure:
    found = dict(run_all(exported_changes, paths, LIMIT))
    counts = Counter(one.result for one in found.values())
    others = [
        f"{name.removeprefix('BIOMD').lstrip('0')} ({one.result})"
        for name, one in found.items()
        if one.result not in ("right", "unjudged")
    ]
    method = (
        f"The most fragile term of each of {len(found)} models with a margin: {counts['right']} "
        f"show their change, and {counts['unjudged']} are beyond the peer. The others, of which "
        f"`failed` ones export nothing and say so, and `hung` ones outlast the peer: "
        f"{', '.join(others) or 'none'}"
    )
    share = 100 * counts["right"] / (counts["right"] + counts["wrong"])
    return Figure("Exported counterexamples, in libRoadRunner", share, "%", 100, True, method)


def _pathway(routes: int) -> Study:
    """Return ten steps, each by some saturating routes, whose end represses their start."""
    steps = [
        " + ".join(f"{2 / routes}*x{k}/({1 + k / 10 + j} + x{k})" for j in range(routes))
        for k in range(1, 11)
    ]
    equations = [f"x{k}' = v{k - 1} - v{k}\nv{k} = {step}" for k, step in enumerate(steps, 1)]
    initial = {f"x{k}": 1 for k in range(1, 11)}
    return Study(model={"equations": ["v0 = 1/(1 + x10)", *equations], "initial": initial})


def _costs() -> list[Figure]:
    few, many = (seconds(lambda n=n: _pathway(n).audit(counterexamples=0, **QUIET)) for n in (1, 4))
    growth = f"A pathway of ten states takes {many:.3g} s with 41 terms, and {few:.3g} s with 11"
    plain = ROOT / "tests" / "reference" / "plain_model.toml"
    ours = seconds(lambda: Study.load(plain).audit(counterexamples=0, **QUIET)) / 2
    with tempfile.TemporaryDirectory() as name:
        archive = subprocess.check_output(["git", "archive", RELEASED], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", name], input=archive, check=True)
        caches = dict.fromkeys(("NUMBA_CACHE_DIR", "STRUCTSENS_CACHE"), f"{name}/cache")
        process("-c", RELEASED_MARGIN, f"{name}/seconds", environment=caches, root=Path(name))
        released = json.loads(Path(name, "seconds").read_text())
    method = (
        f"Half of the whole audit of Rosenzweig and MacArthur's model, {1e3 * ours:.3g} ms, "
        f"against {released:.3g} s for one of its two terms at commit {RELEASED}"
    )
    return [
        Figure("Time at four times the terms", many / few, "×", 4, False, growth),
        Figure("A term, against the released `[margin]`", released / ours, "×", 10, True, method),
    ]
