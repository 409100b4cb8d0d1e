"""How much one measurement of a function is expected to lower Δ."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from function_spaces.support.arrays import BoolArray, FloatArray

_BINS = 256
_BATCHES = 10
# Student's t for 95% with 9 degrees of freedom.
_QUANTILE = 2.26


def expected_fall(
    values: FloatArray, stable: BoolArray, error: float, weights: FloatArray | None = None
) -> tuple[float, float]:
    """Return the expected fall in Δ and its 95% half-width.

    `values` holds each draw's value at one argument, and the measurement adds Gaussian noise
    with standard deviation `error`. The fall is four times the variance, over measurements,
    of the stable share that one leaves. Products are taken only between different batches of
    draws, since a batch's product with itself would count its sampling noise as information.
    The draws count equally unless they have `weights`.
    """
    low, high = values.min() - 4 * error, values.max() + 4 * error
    if not np.ptp(values) > 1e-9 * error or stable.all() or not stable.any():
        return 0.0, 0.0
    weights = np.ones(len(values)) if weights is None else weights
    batch = np.arange(len(values)) * _BATCHES // len(values)
    bins = np.minimum(((values - low) / (high - low) * _BINS).astype(int), _BINS - 1)
    counts, excess = (
        gaussian_filter1d(
            np.bincount(batch * _BINS + bins, terms, _BATCHES * _BINS).reshape(_BATCHES, _BINS),
            max(error / (high - low) * _BINS, 1e-3),
            mode="constant",
        )
        for terms in (weights, weights * (stable - np.average(stable, weights=weights)))
    )

    def fall(kept: BoolArray) -> float:
        density, total = counts[kept].sum(axis=0), excess[kept].sum(axis=0)
        products = total**2 - (excess[kept] ** 2).sum(axis=0)
        pairs = density**2 - (counts[kept] ** 2).sum(axis=0)
        usable = pairs > 1e-9 * density.max()
        return float(4 * np.sum(density[usable] * products[usable] / pairs[usable]) / density.sum())

    everything = np.arange(_BATCHES)
    left_out = np.array([fall(everything != k) for k in everything])
    spread = np.sqrt((_BATCHES - 1) * left_out.var())
    return max(fall(everything >= 0), 0.0), float(_QUANTILE * spread)


def exact_fall(values: FloatArray, stable: BoolArray, weights: FloatArray, error: float) -> float:
    """Return the expected fall in Δ when the weighted members are the whole distribution."""
    if not np.ptp(values) > 1e-9 * error:
        return 0.0
    nodes, masses = np.polynomial.hermite_e.hermegauss(96)
    error = max(error, 1e-12 * np.ptp(values))
    distances = np.subtract.outer(values, values)[:, None, :] / error + nodes[:, None]
    beliefs = weights * np.exp(-(distances**2) / 2) + 1e-300
    shifts = beliefs @ stable / beliefs.sum(axis=2) - weights @ stable
    return float(4 * weights @ shifts**2 @ masses / masses.sum())
