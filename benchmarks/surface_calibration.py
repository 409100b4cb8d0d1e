"""Coverage of the posterior and the band of a function of two variables, from simulated trials."""

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.figures import Figure
from function_spaces.family import Family
from function_spaces.fitting.confidence_band import confidence_band
from function_spaces.fitting.posterior import sample_posterior
from function_spaces.fitting.shape_fit import fit_shape
from function_spaces.functions.domain import grid_points
from tests import simulated_experiments as simulated

PROBES = grid_points([np.array([10.0, 30, 60]), np.array([1.5, 3, 6])])
WHOLE = grid_points([np.linspace(2, 100, 50), np.linspace(1, 8, 29)])
DRAWS, REPEATS = 300, 15
#: What the intervals of one variable were tuned to; nothing is tuned here.
TARGET = 80


def measure() -> list[Figure]:
    figures = []
    for row, name in enumerate(simulated.CROWDED_TRUTHS):
        cases = [(depleted, [row, depleted, k]) for depleted in (0, 1) for k in range(REPEATS)]
        with threadpool_limits(1):
            found = 100 * np.array([experiment(name, *case) for case in cases])
        means, errors = found.mean(axis=0), found.std(axis=0, ddof=1) / np.sqrt(len(found))
        values, by_x, by_y = (
            f"{a:.0f} ± {b:.0f}%" for a, b in zip(means[2:], errors[2:], strict=True)
        )
        band, rejected = np.round(found[:, :2].sum(axis=0) / 100).astype(int)
        method = (
            f"{len(found)} experiments, half of them rates and half counts with depletion. At nine "
            f"points, 90% intervals held {values} of the values, {by_x} of the slopes in x and "
            f"{by_y} of those in y (standard errors). The 95% band held the whole function in "
            f"{band}, and the true shape was rejected in {rejected}."
        )
        what = f"Two variables, {name}: least coverage of values and slopes"
        figures.append(Figure(what, float(means[2:].min()), "%", TARGET, True, method))
    return figures


def experiment(name: str, depleted: int, seed: list[int]) -> list[float]:
    """Return whether the band covers and the shape is rejected, and the shares that are held."""
    truth, generator = simulated.CROWDED_TRUTHS[name], np.random.default_rng(seed)
    data, own = simulated.crowded(truth, generator, bool(depleted)), simulated.CROWDED
    keys = "f", ("x", "y"), simulated.CROWDED_DOMAIN
    fit, test = fit_shape(data, *keys, own)
    family = Family(*keys, fit.function, confidence_band(fit, 0.95), own)
    draws, whole = sample_posterior(fit, family, DRAWS, generator).draws, truth(*WHOLE.T)
    covers = np.all((family.lower(WHOLE) <= whole) & (whole <= family.upper(WHOLE)))
    held = [simulated.holds(draws(PROBES), truth(*PROBES.T)).mean()]
    for order in ((1, 0), (0, 1)):
        step = 1e-4 * np.array(order)
        slopes = (truth(*(PROBES + step).T) - truth(*(PROBES - step).T)) / 2e-4
        held.append(simulated.holds(draws(PROBES, order), slopes).mean())
    return [covers, test.contradicted, *held]
