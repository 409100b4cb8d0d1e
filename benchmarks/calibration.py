"""Coverage of the posterior and the band, from simulated trials."""

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.figures import Figure
from function_spaces.fitting.posterior import Proposer, sample_posterior, spline_draws
from tests.simulated_experiments import (
    DESIGNS,
    FRESH_TRUTHS,
    HARD_TRUTHS,
    TRUTHS,
    Experiment,
    holds,
)

PROBES = np.array([10.0, 25, 55])
DRAWS = 400
REPEATS = 30
ALL = TRUTHS | HARD_TRUTHS | FRESH_TRUTHS
SMOOTH = ("Holling II", "Ivlev", "tanh", "sigmoid", "hump", "square root", "logarithm")


def measure() -> list[Figure]:
    with threadpool_limits(1):
        means = {
            truth: np.mean(
                [
                    _experiment(truth, design, [row, column, repeat])
                    for column, design in enumerate(DESIGNS)
                    for repeat in range(REPEATS)
                ],
                axis=0,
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
        + ".",
    )
    return [*(_coverage(truth, 100 * found) for truth, found in means.items()), widths]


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
    part = Proposer(found.fit, found.family).smooth(300, generator)
    chosen = generator.choice(part.coefficients, 2 * DRAWS, p=part.weights)
    smooth = spline_draws(found.fit.region.axis, "x", chosen)
    jets = [np.hstack([pool(PROBES), pool(PROBES, 1)]) for pool in (draws, smooth)]
    true = np.append(truth(PROBES), (truth(PROBES + 1e-4) - truth(PROBES - 1e-4)) / 2e-4)
    widths = [np.ptp(np.quantile(jet, [0.05, 0.95], axis=0), axis=0) for jet in jets]
    return np.hstack([found.covers(truth), found.test.contradicted, holds(jets[0], true), *widths])
