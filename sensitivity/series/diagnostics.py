"""What series cannot tell, and signs that the model does not describe them."""

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray
from sensitivity.series.form_fit import OrbitFit
from sensitivity.series.free_fit import SeriesFit
from sensitivity.series.noise import COUNTS
from sensitivity.series.sketch import Sketch
from sensitivity.series.trades import Trade, trades

# The one-sided 1% point of the Gaussian.
_SURPRISING = 2.33
_FEWEST_PAIRS = 8


def open_trades(fit: SeriesFit) -> list[Trade]:
    """Return the trades that are left in a fit."""
    return trades(fit.predictor, fit.state, fit.sizes, fit.pins)


def undetermined(fit: SeriesFit) -> list[int]:
    """Return the unknowns that the data leave nearly as open as the prior does."""
    near, unknowns = fit.near, fit.predictor.unknowns
    spread = np.hstack([near.root, near.gain @ fit.region.modes @ fit.gaussian.root])
    _, weights = unknowns.pull(fit.state[: len(unknowns)])
    return np.flatnonzero(np.linalg.norm(spread, axis=1) * weights > 0.75).tolist()


def correlations(fit: SeriesFit | OrbitFit) -> tuple[FloatArray, FloatArray]:
    """Return the correlation of each column's successive residuals, and its limit by chance."""
    data, noise = fit.experiment.data, fit.experiment.noise
    residuals = noise.standardised(fit.predicted, fit.sizes)[0]
    paired = np.append((np.diff(data.series) == 0) & (np.diff(data.column) == 0), False)
    products, pairs = (
        noise.totals(paired * residuals * np.roll(residuals, -1)),
        noise.totals(1 * paired),
    )
    found = products / (noise.totals(residuals**2) + 1e-300)
    # Residuals at the level of rounding follow the spline's own error.
    limits = np.maximum(_SURPRISING / np.sqrt(np.maximum(pairs, 1)), 0.2)
    return np.where((pairs < _FEWEST_PAIRS) | exact(fit), np.nan, found), limits


def exact(fit: SeriesFit | OrbitFit) -> BoolArray:
    """Return which columns are fitted so closely that the least scatter stands in for theirs."""
    noise = fit.experiment.noise
    return (noise.sizes(fit.predicted) < 1.3 * noise.least) & ~np.isin(noise.kinds, COUNTS)


def surprises(fit: SeriesFit | OrbitFit) -> FloatArray:
    """Return each residual in standard deviations that a few large ones do not inflate."""
    noise = fit.experiment.noise
    sizes = np.abs(noise.standardised(fit.predicted, fit.sizes)[0])
    usual = np.array([max(1.48 * np.median(sizes[part]), 0.2) for part in noise.parts])
    return sizes / usual[fit.experiment.data.column]


def explained(fit: SeriesFit | OrbitFit) -> FloatArray:
    """Return the share of each column's variance that the orbits explain, on the sketch's scale."""
    noise = fit.experiment.noise
    residuals = Sketch(fit.experiment).misfit(fit.predicted)[0] / 3
    return 1 - noise.totals(residuals**2) / noise.counts
