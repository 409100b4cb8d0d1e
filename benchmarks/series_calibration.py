"""Coverage of the posterior and the band, from simulated time series."""

import numpy as np

from benchmarks.calibration import TARGET, averager, percentages, standard_error, until_clear
from benchmarks.figures import Figure
from tests import simulated_series as simulated
from tests.simulated_experiments import holds

TRUTHS = ("Holling II", "line", "line, then plateau")
FRESH = ("tanh", "logarithm", "steep, then gentle", "sigmoid")
#: Arguments that every orbit visits; the first is the equilibrium's.
PROBES = np.array([25.0, 32, 55])
DRAWS = 400
REPEATS = 30


def measure() -> list[Figure]:
    figures = []
    with averager(_experiment) as mean_of:
        for row, truth in enumerate(TRUTHS + FRESH):
            for column, regime in enumerate(simulated.REGIMES):
                case = (truth, regime, [row, column])
                found, count = until_clear(mean_of, [case], REPEATS, slice(2, None))
                figures.append(_coverage(truth, regime, 100 * found, count))
    return figures


def _experiment(truth: str, regime: str, seed: list[int]) -> np.ndarray:
    """Return whether the band covers, whether the shape is rejected, and which intervals cover."""
    (f, shape), generator = simulated.SERIES_TRUTHS[truth], np.random.default_rng(seed)
    frame, band = simulated.observed(truth, regime, generator), {"confidence": 0.95}
    series = simulated.study(frame, shape, function={"band": band})._problem.series
    family, parameters = series.family({}), simulated.true_parameters(truth, regime)
    draws = series.posterior({}, family, DRAWS, generator).draws
    drawn = np.column_stack(
        [draws(PROBES), draws(PROBES, 1), *map(draws.parameters.get, parameters)]
    )
    slopes = (f(PROBES + 1e-4) - f(PROBES - 1e-4)) / 2e-4
    prey = simulated.true_orbit(truth, regime)[0]
    s = np.linspace(prey.min(), prey.max(), 200)
    covers = np.all((family.lower(s) <= f(s)) & (f(s) <= family.upper(s)))
    true = np.hstack([f(PROBES), slopes, *parameters.values()])
    return np.hstack([covers, series.shape_fit({})[1].contradicted, holds(drawn, true)])


def _coverage(truth: str, regime: str, found: np.ndarray, count: int) -> Figure:
    return Figure(
        f"Least coverage of 90% intervals: {truth}, {regime}"
        + " (not tuned on)" * (truth in FRESH),
        found[2:].min(),
        "%",
        TARGET,
        True,
        f"In {count} series (±{standard_error(count):.1f} points) of prey and predators, at "
        f"{len(simulated.TIMES)} times with errors of 15%, they held f at 25, 32 and 55 in "
        f"{percentages(found[2:5])}, f′ in "
        f"{percentages(found[5:8])}, and r, K, c and m in {percentages(found[8:])}. The 95% band "
        f"held f wherever the orbit went in {found[0]:.0f}%; the shape was wrongly rejected in "
        f"{found[1]:.0f}%.",
    )
