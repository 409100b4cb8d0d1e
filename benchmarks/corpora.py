"""Other people's model files."""

from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from benchmarks import corpus_checks as checks
from benchmarks.command import process
from benchmarks.corpus_runner import run_all, unpacked
from benchmarks.corpus_xppaut import xpp_model
from benchmarks.figures import Figure

_WITHOUT_ANSWER = ("unjudged", "absent", "noise", "network")
_LARGE = """
import sys, numpy as np
from pathlib import Path
from benchmarks.corpus_checks import follow, read
description = read(Path(sys.argv[1]))
assert follow(description, [*description.rates], np.linspace(0, 100, 101), 1e-8).status == "ok"
"""


def measure() -> list[Figure]:
    with unpacked("sbml_cases") as folder:
        cases = sorted(folder.glob("*.xml"))
        figures = _agreement("SBML test suite", checks.sbml_case, cases, 95, "its own results")
    with unpacked("xpp_models") as folder:
        files = sorted(folder.glob("*.ode"))
        figures += _agreement("XPPAUT's examples", xpp_model, files, 100, "`xppaut -silent`")
    with unpacked("biomodels") as folder:
        models = sorted(folder.glob("*.xml"))
        peer = "libRoadRunner's trajectories over 100 time units, to 0.1% of each state's size"
        figures += _agreement("BioModels", checks.biomodel, models, 97, peer)
        peer = "libRoadRunner's reduced Jacobian at its steady state, to 1% at the best of 5 steps"
        figures += _agreement(
            "BioModels' eigenvalues", checks.biomodel_eigenvalues, models, 97, peer
        )
        return [*figures, *_speeds(models[::4]), _memory(models)]


def _agreement(
    corpus: str,
    check: Callable[[Path], checks.Check],
    paths: Sequence[Path],
    target: float,
    peer: str,
) -> list[Figure]:
    found = dict(run_all(check, paths))
    counts = Counter(one.result for one in found.values())
    unjudged = sum(counts[result] for result in _WITHOUT_ANSWER)
    judged = len(found) - counts["refused"] - unjudged
    others = [
        f"{name.removeprefix('BIOMD').lstrip('0')} ({one.result})"
        for name, one in found.items()
        if one.result not in ("right", "refused", *_WITHOUT_ANSWER)
    ]
    method = (
        f"Against {peer}. Of {len(found):,} files, {counts['right']:,} agree, {counts['refused']} "
        f"are refused by name, and for {unjudged} the reference has no answer. "
        f"The others: {', '.join(others) or 'none'}"
    )
    return [Figure(corpus, 100 * counts["right"] / judged, "%", target, True, method)]


def _speeds(paths: Sequence[Path]) -> list[Figure]:
    # The first file is run twice, to warm the process.
    found = dict(run_all(checks.biomodel_times, [paths[0], *paths]))
    times = np.array([one.seconds for one in found.values() if one.result == "right"])
    figures = []
    for k, (what, target) in enumerate((("From file to trajectory", 2), ("A further one", 1))):
        ours, theirs = times[:, k], times[:, k + 2]
        method = (
            f"Median ratio over every fourth model, {len(times)} that both follow, at a tolerance "
            f"of 10⁻⁸: {1e3 * np.median(ours):.3g} ms against {1e3 * np.median(theirs):.3g} ms"
        )
        ratio = float(np.median(ours / theirs))
        figures.append(Figure(f"{what}, against libRoadRunner", ratio, "×", target, False, method))
    return figures


def _memory(paths: Sequence[Path]) -> Figure:
    largest = max(paths, key=lambda path: path.read_bytes().count(b"<species "))
    method = f"From file to trajectory, with {len(checks.read(largest).rates)} states"
    memory = process("-c", _LARGE, str(largest))[1]
    return Figure("Memory of the largest model", memory, "MB", 2000, False, method)
