"""The curve of Δ against β, beside cvxpy solving each slice of the projection."""

import tempfile
import time
from pathlib import Path

from benchmarks.command import structsens
from benchmarks.figures import Figure, seconds

POINTS, SLICES, KNOTS = 804, 40, 200
NEW_MODEL = Path(__file__).parents[1] / "tests" / "reference" / "chemostat.toml"


def measure() -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        caches = {"NUMBA_CACHE_DIR": f"{folder}/kernels", "STRUCTSENS_CACHE": f"{folder}/models"}

        def run(study: str) -> tuple[float, float]:
            return structsens("run", study, "--out", f"{folder}/out", environment=caches)

        cold, cold_memory = run("predator_allee")
        warm, warm_memory = min(run("predator_allee") for _ in range(3))
        new, _ = run(str(NEW_MODEL))
    helping = min(structsens("--help")[0] for _ in range(3))
    # The two sides take turns, so that a busy spell of the machine cannot fall on one alone.
    rounds = [(*_in_process(), _one_solve()) for _ in range(4)]
    ours, error, solve = map(min, zip(*rounds, strict=True))
    baseline = solve * 2 * SLICES * POINTS
    peer = (
        f"cvxpy with Clarabel needs {baseline:.0f} s: {solve * 1e3:.1f} ms a solve on {KNOTS} "
        f"knots, its problem built once, timed on a sample, for {SLICES} slices × 2 solves a point"
    )
    own = f"{ours:.2f} s on one core, projections included, to ±{error:.4f} in p"
    whole = f"`structsens run predator_allee` takes {warm:.1f} s with its figures and report"
    memory = f"Peak of the first run; with a warm cache, {warm_memory:.0f} MB"
    return [
        Figure("201 values of β × 4 bands", baseline / ours, "×", 1000, True, f"{own}. {peer}"),
        Figure("The whole command, warm", baseline / warm, "×", 100, True, whole),
        Figure("A first run", cold, "s", 45, False, "The same command with empty caches"),
        Figure("A new model after that", new, "s", 10, False, "A chemostat with three states"),
        Figure("`--help`", helping, "s", 0.5, False, "Best of three"),
        Figure("Memory", cold_memory, "MB", 600, False, memory),
    ]


def _in_process() -> tuple[float, float]:
    from function_spaces.projection import projection
    from studies import Study

    def curve() -> float:
        projection._cache.clear()
        return Study.load("predator_allee").degree(workers=1, progress=False).table["error"].max()

    error = curve()
    return seconds(curve), error


def _one_solve() -> float:
    import cvxpy
    import numpy as np

    from function_spaces.convex.spline_space import SplineSpace
    from studies import Study

    family = Study.load("predator_allee").family("h")
    space = SplineSpace(family, KNOTS, 3)
    rows = space.constraints(1)
    c, level = cvxpy.Variable(space.size), cvxpy.Parameter()
    value, slope = cvxpy.Parameter(space.size), cvxpy.Parameter(space.size)
    constraints = [
        rows.inequalities.matrix @ c <= rows.inequalities.bound,
        rows.equalities.matrix @ c == rows.equalities.bound,
        value @ c == level,
    ]
    problem = cvxpy.Problem(cvxpy.Minimize(slope @ c), constraints)
    times = []
    for s, height in zip(
        np.linspace(0.81, 0.88, SLICES), np.linspace(-0.8, 0.8, SLICES), strict=True
    ):
        value.value, level.value = space.design(s)[0], height
        for sign in (1, -1):
            slope.value = sign * space.design(s, 1)[0]
            start = time.perf_counter()
            problem.solve(solver=cvxpy.CLARABEL)
            times.append(time.perf_counter() - start)
            assert problem.status == cvxpy.OPTIMAL
    return float(np.median(times))
