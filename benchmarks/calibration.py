"""Coverage of the posterior and the band, from simulated trials."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import cvxpy as cp
import numpy as np
from scipy.special import ndtr, ndtri
from threadpoolctl import threadpool_limits

from benchmarks.figures import Figure
from function_spaces.fitting.posterior import Proposer, sample_posterior, spline_draws
from tests.simulated_experiments import (
    DENSITIES,
    DESIGNS,
    FRESH_TRUTHS,
    HARD_TRUTHS,
    TRUTHS,
    Experiment,
    holds,
)

PROBES = np.array([10.0, 25, 55])
DRAWS = 400
REPEATS = 75
ALL = TRUTHS | HARD_TRUTHS | FRESH_TRUTHS
SMOOTH = (
    *("Holling II", "Ivlev", "tanh", "sigmoid", "hump", "square root"),
    *("logarithm", "steep Holling II", "parabola"),
)


def measure() -> list[Figure]:
    means = {
        truth: mean_of(
            _experiment,
            [
                (truth, design, [row, column, repeat])
                for column, design in enumerate(DESIGNS)
                for repeat in range(REPEATS)
            ],
        )
        for row, truth in enumerate(ALL)
    }
    wider = {truth: means[truth][8:14] / means[truth][14:] for truth in SMOOTH}
    widths = Figure(
        "Width of a smooth truth's intervals, against the smooth prior alone",
        max(ratios.mean() for ratios in wider.values()),
        "×",
        4 / 3,
        False,
        "The greatest of these means over the six intervals, each with its widest interval: "
        + ", ".join(f"{truth} {k.mean():.2f} ({k.max():.2f})" for truth, k in wider.items())
        + ". No method can hold every increasing, concave truth 80% of the time within this limit: "
        "in the design `rates`, Pratt's identity bounds its ratio from below by "
        + ", ".join(f"{_least_widening(truth):.2f} for {truth}" for truth in SMOOTH[:3])
        + ".",
    )
    return [*(_coverage(truth, 100 * found) for truth, found in means.items()), widths]


def mean_of(experiment: Callable[..., np.ndarray], cases: list[tuple]) -> np.ndarray:
    """Return the mean outcome of some cases, which are shared among the cores."""
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        return np.mean(list(pool.map(experiment, *zip(*cases, strict=True))), axis=0)


def _least_widening(name: str) -> float:
    """Bound the widening of intervals that hold each increasing, concave truth 80% of the time.

    An interval's mean width is the integral, over wrong values, of its chance of holding them. If
    a function with such a value lies d standard errors from the truth, that chance is at least
    Φ(Φ⁻¹(0.8) − d), by the lemma of Neyman and Pearson.
    """
    truth, heights, value = ALL[name][0], cp.Variable(101), cp.Parameter()
    widths = mean_of(_experiment, [(name, "rates", [repeat]) for repeat in range(REPEATS)])[14:]
    distance = cp.norm(heights[DENSITIES.astype(int)] - truth(DENSITIES)) / (2.5 / np.sqrt(5))
    shape = [heights[0] == 0, cp.diff(heights) >= 0, cp.diff(heights, 2) <= 0]
    unit, at, ratios = np.eye(101), PROBES.astype(int), []
    for row, width in zip([*unit[at], *(unit[at + 1] - unit[at - 1]) / 2], widths, strict=True):
        nearest = cp.Problem(cp.Minimize(distance), [*shape, row @ heights == value])
        steps, chances = np.linspace(-4, 4, 161), []
        for step in steps:
            value.value = row @ truth(np.arange(101.0)) + step * width
            chances.append(ndtr(ndtri(0.8) - nearest.solve()))
        ratios.append(np.sum(chances) * (steps[1] - steps[0]))
    return float(np.mean(ratios))


def percentages(shares: np.ndarray) -> str:
    return ", ".join(f"{share:.0f}" for share in shares) + "%"


def _coverage(truth: str, found: np.ndarray) -> Figure:
    return Figure(
        f"Least coverage of 90% intervals: {truth}" + " (not tuned on)" * (truth in FRESH_TRUTHS),
        found[2:8].min(),
        "%",
        80,
        True,
        f"In {REPEATS * len(DESIGNS)} experiments they held f at 10, 25 and 55 in "
        f"{percentages(found[2:5])}, and f′ in {percentages(found[5:8])}. The 95% band held all of "
        f"f in {found[0]:.0f}%; the shape was wrongly rejected in {found[1]:.0f}%.",
    )


def _experiment(truth_name: str, design: str, seed: list[int]) -> np.ndarray:
    """Return whether the band covers, whether the shape is rejected, whether each 90% interval
    covers, its width, and its width under the smooth prior alone."""
    truth, shape = ALL[truth_name]
    generator = np.random.default_rng(seed)
    found = Experiment.of(DESIGNS[design](truth, generator), shape)
    draws = sample_posterior(found.fit, found.family, DRAWS, generator).draws
    part = Proposer(found.fit, found.family, power=1).smooth(300, generator)
    chosen = generator.choice(part.coefficients, 2 * DRAWS, p=part.weights)
    smooth = spline_draws(found.fit.region.axis, "x", chosen)
    jets = [np.hstack([pool(PROBES), pool(PROBES, 1)]) for pool in (draws, smooth)]
    true = np.append(truth(PROBES), (truth(PROBES + 1e-4) - truth(PROBES - 1e-4)) / 2e-4)
    widths = [np.ptp(np.quantile(jet, [0.05, 0.95], axis=0), axis=0) for jet in jets]
    return np.hstack([found.covers(truth), found.test.contradicted, holds(jets[0], true), *widths])
