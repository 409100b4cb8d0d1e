"""Researchers' XPPAUT files."""

from collections import Counter

from benchmarks.corpus_runner import run_all, unpacked
from benchmarks.corpus_xppaut import xpp_model
from benchmarks.figures import Figure


def measure() -> list[Figure]:
    with unpacked("xpp_research") as folder:
        found = list(run_all(xpp_model, sorted(folder.rglob("*.ode"))))
    counts = Counter(check.result for _, check in found)
    left_out = ("absent", "noise", "network")
    eligible = len(found) - sum(counts[result] for result in left_out)
    others = [
        f"{name} ({check.result}: {check.detail})"
        for name, check in found
        if check.result not in ("right", *left_out)
    ]
    method = (
        "Every state against `xppaut -silent`, to 0.3% of its range, over the first 20 units of "
        "time and for as long as two of XPPAUT's own runs agree. "
        f"Of {len(found)} files, XPPAUT does not run {counts['absent']}, {counts['noise']} have "
        f"live noise, and {counts['network']} a network. Of the other {eligible}, "
        f"{counts['right']} agree. These count as misses: {', '.join(others) or 'none'}. "
        "The files were in view while the reader was written"
    )
    share = 100 * counts["right"] / eligible
    return [Figure("Read, and agree with XPPAUT", share, "%", 95, True, method)]
