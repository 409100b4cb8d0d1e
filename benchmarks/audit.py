"""The audit, and the atlas of published models.

This also draws docs/figures/atlas.png. It takes about 35 minutes on two cores. Each model's result
is kept in the folder that STRUCTSENS_BENCHMARK_FOLDER names, if any, so that a run can resume.
"""

import json
import os
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.audit_checks import ATLAS_EFFORT, checked, surveyed
from benchmarks.command import ROOT
from benchmarks.corpus_checks import Check
from benchmarks.corpus_runner import run_all, unpacked
from benchmarks.figures import Figure, wall_seconds
from studies import Result, Study
from studies.analyses.audit.keys import AuditKeys

#: The seconds for a model of the atlas, and for one of the sample with its checks.
LIMITS = {surveyed: 30, checked: 300}
SAMPLED = 12
QUIET: dict[str, Any] = {"workers": 1, "progress": False}


def measure() -> list[Figure]:
    warnings.simplefilter("ignore")
    with unpacked("biomodels") as folder, tempfile.TemporaryDirectory() as scratch:
        kept = Path(os.environ.get("STRUCTSENS_BENCHMARK_FOLDER", scratch))
        paths = sorted(folder.glob("*.xml"))
        table = rows_of(surveyed, paths, kept)
        sample = rows_of(checked, [one for one in paths if is_sampled(one)], kept)
    settings = AuditKeys(effort=ATLAS_EFFORT).model_dump() | {"limit": LIMITS[surveyed]}
    atlas = Result("atlas", {"atlas": table}, ("model",), settings, {"title": ""}, (), {})
    atlas.plot().savefig(ROOT / "docs" / "figures" / "atlas.png", dpi=150)
    reach = _reach(table, sample, " ".join(atlas.summary))
    return [reach, *_times(sample), _seen(sample), _refuted(sample), _large()]


def is_sampled(path: Path) -> bool:
    """Return whether a model is among those that are timed and checked with the defaults."""
    return int(path.stem.removeprefix("BIOMD")) % SAMPLED == 0


def rows_of(check: Callable[[Path], Check], paths: list[Path], kept: Path) -> pd.DataFrame:
    """Return a row for each model, from a process of one thread on each core."""
    (kept := kept / check.__name__).mkdir(exist_ok=True)
    os.environ["OMP_NUM_THREADS"] = "1"
    waiting = iter([path for path in paths if not (kept / f"{path.stem}.json").exists()])

    def serve(_: int) -> None:
        for name, found in run_all(check, waiting, LIMITS[check]):
            lost = json.dumps(
                {"status": found.result.replace("hung", "timed_out"), "reason": found.detail}
            )
            is_row = found.result in ("right", "refused")
            (kept / f"{name}.json").write_text(found.detail if is_row else lost, "utf-8")

    with ThreadPoolExecutor() as pool:
        list(pool.map(serve, range(os.cpu_count() or 1)))
    del os.environ["OMP_NUM_THREADS"]
    rows = [json.loads((kept / f"{path.stem}.json").read_text("utf-8")) for path in paths]
    return pd.DataFrame(rows).assign(model=[path.stem[5:].lstrip("0") for path in paths])


def _reach(table: pd.DataFrame, sample: pd.DataFrame, summary: str) -> Figure:
    both = pd.concat([table, sample])
    lost = both[both["status"].isin(["crashed", "died"])].drop_duplicates("model")
    named = ", ".join(f"{row.model} ({row.status})" for row in lost.itertuples())
    found = [
        (one["margin"] <= 0.05).sum()
        for one in (sample, table[table["model"].isin(sample["model"])])
    ]
    method = (
        f"The atlas, with `effort = {ATLAS_EFFORT}`. {summary} The sample is the {len(sample)} "
        f"models whose number {SAMPLED} divides. One term changes {found[0]} of those within 5% "
        f"with the default effort, and {found[1]} with the atlas's. A model of the atlas gets "
        f"{LIMITS[surveyed]} s. Those that crashed: {named or 'none'}"
    )
    return Figure("BioModels whose audit crashes", len(lost), "models", 0, False, method)


def _times(sample: pd.DataFrame) -> list[Figure]:
    times = sample.loc[sample["status"] != "refused", "seconds"].fillna(LIMITS[checked])
    clock = (
        "The sample, with the defaults, from the file to the tables and exports. This is processor "
        "time on one core of a warm process, while the other core is busy; the target is for two. "
        f"{(sample['status'] == 'timed_out').sum()} did not finish its checks in "
        f"{LIMITS[checked]} s"
    )
    return [
        Figure("The median model", times.median(), "s", 3, False, clock),
        Figure("Nine in ten", times.quantile(0.9), "s", 30, False, "The same"),
    ]


def _tally(table: pd.DataFrame, column: str, prefix: str) -> tuple[Counter[str], list[str]]:
    """Return the sum of a column of counts, and the models that have a key with some prefix."""
    own = table.dropna(subset=column)
    failing = [
        model
        for model, counts in zip(own["model"], own[column], strict=True)
        if any(key.startswith(prefix) for key in counts)
    ]
    counts = Counter[str]()
    for key, count in (item for one in own[column] for item in one.items()):
        counts[prefix if key.startswith(prefix) else key] += count
    return counts, failing


def _seen(table: pd.DataFrame) -> Figure:
    counts, unseen = _tally(table, "seen", "unseen")
    method = (
        f"Every export of that sample, run from the file's own initial state for up to ten "
        f"times the duration that it names: {counts['seen']} show their change and "
        f"{counts['unseen']} do not. The peer cannot run "
        f"{counts['beyond the peer']} more, and {counts['not exported']} could not be written. "
        f"The models with one that it does not show: {', '.join(unseen) or 'none'}"
    )
    share = 100 * counts["seen"] / (counts["seen"] + counts["unseen"])
    return Figure("Exported counterexamples seen in libRoadRunner", share, "%", 98, True, method)


def _refuted(table: pd.DataFrame) -> Figure:
    counts, refuted = _tally(table, "refuted", "refuted")
    method = (
        f"In libRoadRunner, the multiples 0.8, 0.95, 1.05 and 1.2 of up to 24 fully searched terms "
        f"of each of its models, and 20 smooth draws of the most fragile one, inside the margin. "
        f"{counts['multiple']:,} multiples and {counts['draw']:,} draws change nothing, and "
        f"{counts['untried']:,} were not reached in the 3 s that the peer gets for a model. "
        f"{counts['refuted']} change something, in these models: "
        f"{', '.join(refuted) or 'none'}"
    )
    return Figure("Models with a margin that is refuted", len(refuted), "models", 0, False, method)


def _large(states: int = 200) -> Figure:
    """Time a pathway of saturating steps, whose end represses its start."""
    sizes = np.random.default_rng(0).uniform(0.5, 2, states)
    steps = [f"v{k} = 2*x{k}/({size:.3f} + x{k})" for k, size in enumerate(sizes, 1)]
    rates = [f"x{k}' = v{k - 1} - v{k}" for k in range(1, states + 1)]
    model = {
        "equations": [f"v0 = 1/(1 + x{states})", *steps, *rates],
        "initial": {f"x{k}": 1 for k in range(1, states + 1)},
    }
    found: list[Result] = []
    took = wall_seconds(lambda: found.append(Study(model=model).audit(**QUIET)))
    depths = ", ".join(f"{n} `{k}`" for k, n in found[0].table["searched"].value_counts().items())
    method = f"On the clock, on every core. How far its terms were searched: {depths}"
    return Figure(f"A pathway of {states} states", took, "s", 60, False, method)
