"""PEtab problems: their likelihoods and gradients, and the time that these take against AMICI.

AMICI needs a compiler, and has an environment of its own. STRUCTSENS_AMICI names its interpreter,
and STRUCTSENS_BENCHMARK_FOLDER a folder in which its compiled models may be kept between runs.
"""

import json
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from benchmarks.corpus_runner import unpacked
from benchmarks.figures import Figure, seconds
from sensitivity.series.petab_likelihood import PetabLikelihood
from studies import Study
from studies.problem.observed import observed_of

TOLERANCE = 1e-8
# With more states, one gradient takes minutes, and AMICI longer to compile.
_MOST_STATES, _MOST_FOR_AMICI = 130, 60
_FIRST = "import sys, structsens; structsens.Study.load(sys.argv[1]).likelihood(gradient=True)"


def problem_paths(folder: Path) -> dict[str, Path]:
    """Return each problem's YAML, which has the name of its folder if there are several."""
    folders = sorted(path for path in folder.iterdir() if path.is_dir())
    return {one.name: min(one.glob("*.yaml"), key=lambda p: p.stem != one.name) for one in folders}


def measure() -> list[Figure]:
    warnings.simplefilter("ignore")
    with unpacked("petab_problems") as folder:
        paths = problem_paths(folder)
        wanted = pd.read_csv(folder / "likelihoods.csv", index_col=0).iloc[:, 0]
        likelihoods = {name: _likelihood(path) for name, path in paths.items()}
        peers = [k for k in wanted.index if likelihoods[k].system.size <= _MOST_FOR_AMICI]
        races = _races({name: (paths[name], likelihoods[name]) for name in peers})
        return [_cases(), *_values(likelihoods, wanted), _gradients(likelihoods), *races]


def _cases() -> Figure:
    with unpacked("petab_cases") as folder:
        errors = []
        for path in folder.rglob("*_solution.yaml"):
            wanted = yaml.safe_load(path.read_text())
            row = Study.load(str(path).replace("_solution", "")).likelihood().table.iloc[0]
            errors.append(abs(row["negative_log_likelihood"] + wanted["llh"]))
    method = f"{len(errors)} cases of versions 1 and 2; the greatest error is {max(errors):.0e}."
    right = 100 * np.mean(np.array(errors) < 1e-3)
    return Figure("Cases of PEtab's test suite that are right", right, "%", 95, True, method)


def _likelihood(path: Path) -> PetabLikelihood:
    return PetabLikelihood(observed_of(Study.load(path)._problem).experiment)


@np.errstate(all="ignore")
def _value(likelihood: PetabLikelihood, point: np.ndarray, tolerance: float) -> float:
    simulated = likelihood.simulated(likelihood.setting(point, tolerance, False, 10**6))
    return likelihood.misfits(simulated)[2].sum() / 2


@np.errstate(all="ignore")
def _gradient(likelihood: PetabLikelihood, point: np.ndarray) -> np.ndarray:
    simulated = likelihood.simulated(likelihood.setting(point, TOLERANCE, True, 10**6))
    _, residuals, slopes = likelihood.linearised(simulated)
    return -residuals @ slopes


def _values(likelihoods: dict[str, PetabLikelihood], wanted: pd.Series) -> list[Figure]:
    found = {k: _value(one, one.unknowns.guesses, TOLERANCE) for k, one in likelihoods.items()}
    wrong = [k for k, v in wanted.items() if not abs(found[k] - v) <= max(1e-5 * abs(v), 0.01)]
    others = "".join(f" {k} gives {found[k]:,.2f}, against {wanted[k]:,.2f}." for k in wrong)
    evaluated = 100 * np.isfinite([*found.values()]).mean()
    return [
        Figure("Published problems that evaluate", evaluated, "%", 100, True, f"Of {len(found)}."),
        Figure(
            "Likelihoods that agree with those that AMICI's tests record",
            100 * (1 - len(wrong) / len(wanted)),
            "%",
            100,
            True,
            f"Of {len(wanted)}, to 1e-5 of the value or 0.01.{others}",
        ),
    ]


def _gradients(likelihoods: dict[str, PetabLikelihood]) -> Figure:
    errors, generator = [], np.random.default_rng(0)
    for one in (one for one in likelihoods.values() if one.system.size <= _MOST_STATES):
        # Away from the optimum, where the gradient is not mostly rounding.
        point = one.unknowns.guesses + 0.02 * generator.normal(size=one.size)
        low, high = one.unknowns.bounds
        point = np.clip(point, low + 1e-3, high - 1e-3)
        gradient, way = _gradient(one, point), generator.normal(size=one.size)
        above, below = (_value(one, point + step * way, 1e-11) for step in (1e-5, -1e-5))
        errors.append(abs((above - below) / 2e-5 - gradient @ way) / np.linalg.norm(gradient))
    method = (
        f"The worst of the {len(errors)} problems of up to {_MOST_STATES} states, along a random "
        "direction near the nominal values, as a share of the gradient's length."
    )
    return Figure("Gradients against differences", 100 * np.max(errors), "%", 0.1, False, method)


def _amici(name: str, path: Path, folder: str) -> dict[str, Any]:
    python = Path(os.environ["STRUCTSENS_AMICI"])
    command = [
        python,
        Path(__file__).with_name("amici_peer.py"),
        path,
        f"{folder}/{name}",
        str(TOLERANCE),
    ]
    own = os.environ | {"PATH": f"{python.parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(command, capture_output=True, text=True, check=True, env=own)
    return json.loads(done.stdout.splitlines()[-1])


def _races(problems: dict[str, tuple[Path, PetabLikelihood]]) -> list[Figure]:
    gradients, firsts = {}, {}
    with tempfile.TemporaryDirectory() as spare:
        for name, (path, one) in problems.items():
            peer = _amici(name, path, os.environ.get("STRUCTSENS_BENCHMARK_FOLDER", spare))
            theirs = min(peer[k]["seconds"] for k in ("forward", "adjoint") if k in peer)
            ours = seconds(lambda one=one: _gradient(one, one.unknowns.guesses))
            first = seconds(
                lambda path=path: subprocess.run(
                    [sys.executable, "-c", _FIRST, path], check=True, capture_output=True
                ),
                1,
            )
            short = name.partition("_")[0]
            gradients[short], firsts[short] = theirs / ours, (peer["compile"] + theirs) / first
    each = ", ".join(f"{name} {ratio:.2g}×" for name, ratio in gradients.items())
    return [
        Figure(
            "A likelihood with its gradient, against AMICI",
            float(np.exp(np.log([*gradients.values()]).mean())),
            "×",
            2,
            True,
            f"Geometric mean at a relative tolerance of {TOLERANCE:g}, against the time inside "
            f"AMICI's compiled code by the better of its two methods: {each}.",
        ),
        Figure(
            "From the file to a first gradient, against AMICI",
            float(np.exp(np.log([*firsts.values()]).mean())),
            "×",
            10,
            True,
            "Geometric mean over the same problems, each in a new process. AMICI's time is that of "
            f"its first import of the model. From {min(firsts.values()):.2g}× to "
            f"{max(firsts.values()):.2g}×.",
        ),
    ]
