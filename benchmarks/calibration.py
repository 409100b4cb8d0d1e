"""Coverage of the posterior and the band, from simulated trials."""

import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager

import cvxpy as cp
import numpy as np
from scipy.special import ndtr, ndtri
from threadpoolctl import threadpool_limits

from benchmarks.figures import Figure
from function_spaces.fitting.posterior import Proposer, sample_posterior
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
#: Arguments all along the domain, whose coverage sets no round's length.
SURVEY = np.arange(5.0, 100, 10)
# The parts of an experiment's outcome, after the band's cover and the shape's rejection.
CELLS, SURVEYED, WIDTHS, SMOOTH_WIDTHS = slice(2, 8), slice(8, 28), slice(28, 34), slice(34, 40)
DRAWS = 800
REPEATS = 50
TARGET = 80
# Rounds go on, up to so many, while the least cell is within a standard error of the target.
ROUNDS = 4
ALL = TRUTHS | HARD_TRUTHS | FRESH_TRUTHS
SMOOTH = (
    *("Holling II", "Ivlev", "tanh", "sigmoid", "hump", "square root"),
    *("logarithm", "steep Holling II", "parabola"),
)


#: Returns the mean outcome of an experiment over some cases.
Averager = Callable[[Sequence[tuple]], np.ndarray]


def measure() -> list[Figure]:
    with averager(_experiment) as mean_of:
        return _figures(mean_of)


def _figures(mean_of: Averager) -> list[Figure]:
    figures, wider, surveyed = [], {}, {}
    for row, truth in enumerate(ALL):
        cases = [(truth, design, [row, column]) for column, design in enumerate(DESIGNS)]
        found, count = until_clear(mean_of, cases, REPEATS, CELLS)
        figures.append(_coverage(truth, 100 * found, count))
        surveyed[truth] = 100 * found[SURVEYED]
        if truth in SMOOTH:
            wider[truth] = found[WIDTHS] / found[SMOOTH_WIDTHS]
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
        + ", ".join(f"{_least_widening(mean_of, truth):.2f} for {truth}" for truth in SMOOTH[:3])
        + ".",
    )
    return [*figures, widths, _survey(surveyed)]


def _survey(surveyed: dict[str, np.ndarray]) -> Figure:
    labels = [f"{name}({x:.0f})" for name in ("f", "f′") for x in SURVEY]
    low = {
        truth: [
            f"{at} {held:.0f}%" for at, held in zip(labels, found, strict=True) if held < TARGET
        ]
        for truth, found in surveyed.items()
    }
    every = np.array(list(surveyed.values()))
    values, slopes = np.hsplit(every, 2)
    return Figure(
        "Mean coverage of 90% intervals all along the domain",
        every.mean(),
        "%",
        TARGET,
        True,
        f"The same experiments, at 5, 15, …, 95, corners included. Of {values.size} values "
        f"{(values < TARGET).sum()} are held under {TARGET}% of the time, and of as many slopes "
        f"{(slopes < TARGET).sum()}. "
        + "; ".join(f"{truth}: {', '.join(cells)}" for truth, cells in low.items() if cells)
        + ".",
    )


def until_clear(
    mean_of: Averager, cases: Sequence[tuple], repeats: int, cells: slice
) -> tuple[np.ndarray, int]:
    """Return the mean outcome and the number of experiments. Each case ends in its seed's start."""
    means = []
    for first in range(0, ROUNDS * repeats, repeats):
        numbers = range(first, first + repeats)
        seeded = [(*keys, [*seed, number]) for *keys, seed in cases for number in numbers]
        means.append(mean_of(seeded))
        found, count = np.mean(means, axis=0), len(means) * len(seeded)
        print(cases[0], count, found.round(3).tolist(), file=sys.stderr, flush=True)
        if abs(100 * found[cells].min() - TARGET) > standard_error(count):
            break
    return found, count


def standard_error(count: int) -> float:
    """Return that of a coverage at the target, in percentage points."""
    return float(np.sqrt(TARGET * (100 - TARGET) / count))


@contextmanager
def averager(experiment: Callable[..., np.ndarray]) -> Iterator[Averager]:
    """Share the cases among the cores."""
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        yield lambda cases: np.mean(list(pool.map(experiment, *zip(*cases, strict=True))), axis=0)


def _least_widening(mean_of: Averager, name: str) -> float:
    """Bound the widening of intervals that hold each increasing, concave truth 80% of the time.

    An interval's mean width is the integral, over wrong values, of its chance of holding them. If
    a function with such a value lies d standard errors from the truth, that chance is at least
    Φ(Φ⁻¹(0.8) − d), by the lemma of Neyman and Pearson.
    """
    truth, heights, value = ALL[name][0], cp.Variable(101), cp.Parameter()
    widths = mean_of([(name, "rates", [repeat]) for repeat in range(REPEATS)])[SMOOTH_WIDTHS]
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


def _coverage(truth: str, found: np.ndarray, count: int) -> Figure:
    return Figure(
        f"Least coverage of 90% intervals: {truth}" + " (not tuned on)" * (truth in FRESH_TRUTHS),
        found[CELLS].min(),
        "%",
        TARGET,
        True,
        f"In {count} experiments (±{standard_error(count):.1f} points) they held f at 10, 25 and "
        f"55 in {percentages(found[2:5])}, and f′ in {percentages(found[5:8])}. The 95% band held "
        f"all of f in {found[0]:.0f}%; the shape was wrongly rejected in {found[1]:.0f}%.",
    )


def _experiment(truth_name: str, design: str, seed: list[int]) -> np.ndarray:
    """Return whether the band covers, whether the shape is rejected, whether each 90% interval
    covers, at the probes and in the survey, the probes' widths, and for a smooth truth their
    widths under the smooth prior alone."""
    truth, shape = ALL[truth_name]
    generator = np.random.default_rng(seed)
    found = Experiment.of(DESIGNS[design](truth, generator), shape)
    draws = sample_posterior(found.fit, found.family, DRAWS, generator).draws
    pools = [draws]
    if truth_name in SMOOTH:
        part = Proposer(found.fit, found.family, power=1).smooth(DRAWS, generator)
        chosen = generator.choice(part.coefficients, 2 * DRAWS, p=part.weights)
        pools.append(found.fit.region.axis.draws(chosen, "x"))
    held = [
        holds(
            np.hstack([draws(x), draws(x, 1)]),
            np.append(truth(x), (truth(x + 1e-4) - truth(x - 1e-4)) / 2e-4),
        )
        for x in (PROBES, SURVEY)
    ]
    jets = [np.hstack([pool(PROBES), pool(PROBES, 1)]) for pool in pools]
    widths = [np.ptp(np.quantile(jet, [0.05, 0.95], axis=0), axis=0) for jet in jets]
    return np.hstack([found.covers(truth), found.test.contradicted, *held, *widths])
