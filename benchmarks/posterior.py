"""From a file to a posterior Δ curve: against emcee, and as the rows grow tenfold."""

import itertools
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.figures import Figure, seconds
from function_spaces.fitting.pooling import probed
from function_spaces.fitting.posterior import Proposer, admitted
from function_spaces.fitting.shape_fit import Evidence
from studies.problem.fitted import posterior
from studies.running.cores import limited_threads
from studies.study import Study

ROWS = 1500
EFFECTIVE = 1000
DRAWS = 1400
WALKERS = (96, 256)
PEER_SECONDS = 6


def measure() -> list[Figure]:
    figures = []
    with tempfile.TemporaryDirectory() as folder, limited_threads(1):
        for kind in ("rates", "counts"):
            small, large = (_write(Path(folder), kind, rows) for rows in (ROWS, 10 * ROWS))
            figures += [_against_emcee(small, kind), *_growth(small, large, kind)]
    return figures


def _write(folder: Path, kind: str, rows: int) -> Path:
    """Simulate a Holling II response. No two rows share a trial, so that none can be pooled."""
    from scipy.special import lambertw

    generator = np.random.default_rng(0)
    x, hours = generator.integers(1, 101, rows), generator.uniform(0.8, 1.2, rows)
    if kind == "rates":
        x = generator.uniform(1, 100, rows)
        y = hours * (30 * x / (25 + x) + generator.normal(0, 4, rows))
    else:
        left = 25 * lambertw(x / 25 * np.exp((x - 30 * hours) / 25)).real
        y = generator.binomial(x, 1 - left / x)
    path = folder / f"{kind}_{rows}.csv"
    np.savetxt(path, np.column_stack([x, y, hours]), "%.8g", ",", header="x,y,hours", comments="")
    return path


def _study(path: Path, kind: str) -> Study:
    data = {"file": path, "x": "x", "y": "y", "time": "hours", "replaced": kind == "rates"}
    return Study(
        model={
            "equations": ["x' = x*(1 - x/K) - f(x)*y", "y' = 0.1*f(x)*y - 1.5*y"],
            "states": {"x": [0, 100], "y": [0, 50]},
        },
        parameters={"K": 75},
        functions={
            "f": {
                "variable": "x",
                "domain": [0, 100],
                "data": data,
                "band": {"confidence": 0.95},
                "shape": ["f(0) = 0", "increasing", "concave"],
            }
        },
    )


def _curve(path: Path, kind: str, draws: int = DRAWS):
    sweep = {"K": {"from": 60, "to": 90, "points": 25}}
    study = _study(path, kind)
    return study.degree(measure="posterior", draws=draws, sweep=sweep, workers=1, progress=False)


def _against_emcee(path: Path, kind: str) -> Figure:
    _curve(path, kind)
    problem = _study(path, kind)._problem
    for draws in itertools.count(EFFECTIVE, 400):
        pool = posterior(problem, "f", draws, 0, problem.parameters).draws
        if pool.effective_size >= EFFECTIVE:
            break
    ours = seconds(partial(_curve, path, kind, draws), 3)
    sampling = seconds(partial(posterior, problem, "f", draws, 0, problem.parameters))
    fit, _ = problem.fitted("f").shape_fit({})
    region = admitted(fit, problem.family("f"))
    evidence = Evidence(fit.free.likelihood, region)
    matrix, bound = region.matrix[region.coarse].T.copy(), region.bound[region.coarse]

    def log_density(points):
        inside = (points @ matrix <= bound).all(axis=1)
        logs = np.full(len(points), -np.inf)
        if inside.any():
            kept = points[inside]
            logs[inside] = fit.free.log_likelihood(evidence.deviance(kept)) - (kept**2).sum(1) / 2
        return logs

    part = Proposer(fit, problem.family("f")).smooth(2000, np.random.default_rng(0))
    splines = np.random.default_rng(0).choice(part.coefficients, 2000, p=part.weights)
    settled = np.linalg.lstsq(region.modes, (splines - region.offset).T, rcond=None)[0].T
    watch = region.modes.T @ probed(region.axis, fit.family, np.eye(len(region.offset)))
    best, how = emcee_seconds(log_density, settled, watch)
    return Figure(
        f"From {ROWS:,} rows of {kind} to a posterior Δ curve, against emcee",
        best / ours,
        "×",
        10,
        True,
        f"{ours:.2f} s to read, fit, draw and judge 25 points, with {pool.effective_size:,.0f} "
        f"effective draws ({sampling:.2f} s of it is the drawing), against {best:.1f} s for emcee "
        f"to draw {EFFECTIVE:,} from the posterior's smooth part alone ({how}). Least effective "
        "size among 18 values and slopes; one core each.",
    )


def emcee_seconds(log_density, settled, watch) -> tuple[float, str]:
    """Return emcee's time for the effective draws at the best of some settings, and the setting.

    Its walkers start from `settled` draws of the posterior, so it pays for no burn-in. The columns
    of `watch` are the combinations of coordinates whose effective size counts.
    """
    import emcee

    size, spread = settled.shape[1], (settled @ watch).std(axis=0)
    watch = watch[:, spread > 1e-9 * spread.max()] / spread[spread > 1e-9 * spread.max()]
    starts = np.random.default_rng(0).permutation(np.unique(settled, axis=0))
    starts = starts[np.isfinite(log_density(starts))]
    moves = {
        "its default move": emcee.moves.StretchMove(),
        "a tuned differential-evolution move": emcee.moves.DEMove(gamma0=0.6 / np.sqrt(size)),
    }
    needs = {
        (name, walkers): _emcee_run(log_density, starts[:walkers], move, watch)
        for name, move in moves.items()
        for walkers in WALKERS
    }
    (move, walkers), best = min(needs.items(), key=lambda entry: entry[1])
    return best, (
        f"{size} coordinates, vectorised, no burn-in, {walkers} walkers and {move}, the best of "
        f"{len(needs)} settings; extrapolated from {PEER_SECONDS} s"
    )


def _emcee_run(log_density, start, move, watch) -> float:
    """Extrapolate a short run.

    The autocorrelation is taken to go on falling as fast as it does at first, which favours emcee.
    """
    import emcee

    sampler = emcee.EnsembleSampler(*start.shape, log_density, moves=move, vectorize=True)
    state = emcee.State(start, random_state=np.random.RandomState(0).get_state())
    chain, began = [], time.process_time()
    for present in sampler.sample(
        state, iterations=None, store=False, skip_initial_state_check=True
    ):
        chain.append(present.coords @ watch)
        if (elapsed := time.process_time() - began) > PEER_SECONDS:
            break
    scores = np.array(chain)
    for lag in np.unique(np.geomspace(1, len(scores) / 2, 30).astype(int)):
        correlation = 1 - ((scores[lag:] - scores[:-lag]) ** 2).mean(axis=(0, 1)).min() / 2
        if correlation < 0.5:
            break
    longest = 2 * lag / -np.log(correlation)
    return elapsed / len(scores) * longest * EFFECTIVE / len(start)


def _growth(small: Path, large: Path, kind: str) -> list[Figure]:
    times = [seconds(partial(_curve, path, kind), 2) for path in (small, large)]
    peaks = []
    for path in (small, large):
        tracemalloc.start()
        _curve(path, kind)
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    return [
        Figure(
            f"{what} of that curve from ten times the rows of {kind}",
            after / before,
            "×",
            10,
            False,
            f"{after:.3g} {unit} for {10 * ROWS:,} rows against {before:.3g} {unit} for {ROWS:,}.",
        )
        for what, unit, (before, after) in (("Time", "s", times), ("Peak memory", "MB", peaks))
    ]
