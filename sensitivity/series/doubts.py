"""What series cannot tell, and signs that the model does not describe them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray
from sensitivity.series.free_fit import SeriesFit
from sensitivity.series.noise import COUNTS
from sensitivity.series.sketch import Sketch

# A change that the data would see at so many standard deviations, but for the unknowns, and at
# less than one with them, is a trade.
_FELT = 3.0
# The one-sided 1% point of the Gaussian.
_SURPRISING = 2.33
_FEWEST_PAIRS = 8


class Trade(NamedTuple):
    """What some unknowns can undo: the function's "scale", "stretch", "level" or "slope"."""

    change: str
    unknowns: tuple[int, ...]


def trades(fit: SeriesFit) -> list[Trade]:
    """Return the changes of the function, as large as itself, that the data cannot see."""
    axis, count = fit.region.axis, len(fit.predictor.unknowns)
    s, level = axis.sites, fit.extent.level
    changes = {
        "scale": fit.function(s),
        "stretch": s * fit.function(s, 1),
        "level": np.full(len(s), level),
        "slope": level * s / np.abs(fit.extent.measured).max(),
    }
    slopes = fit.predictor.linear(fit.state[None], fit.sizes).slopes[0]
    partners = np.vstack([slopes[:, :count], 0.1 * np.eye(count)])
    pins = [one for one in fit.family.conditions if one.equality and one.is_point]
    found: list[Trade] = []
    for name, values in changes.items():
        spline = axis.interpolation @ values
        change = axis.function(spline, "s")
        at = [np.array(pin.interval[:1]) for pin in pins]
        breaches = [
            sum(pin.terms(x)[0, k] * change(x, k)[0] for k in range(3))
            for pin, x in zip(pins, at, strict=True)
        ]
        effect = np.append(slopes[:, count:] @ spline, np.zeros(count))
        if np.abs(breaches).max(initial=0) > 1e-3 * level or np.linalg.norm(effect) < _FELT:
            continue
        moves = np.linalg.lstsq(partners, effect, rcond=None)[0]
        movers = tuple(np.flatnonzero(np.abs(moves) > 0.25 * np.abs(moves).max(initial=0)).tolist())
        unseen = np.linalg.norm(effect - partners @ moves) < 1
        if unseen and all(set(movers) != set(trade.unknowns) for trade in found):
            found.append(Trade(name, movers))
    return found


def undetermined(fit: SeriesFit) -> list[int]:
    """Return the unknowns that the data leave nearly as open as the prior does."""
    near, unknowns = fit.near, fit.predictor.unknowns
    spread = np.hstack([near.root, near.gain @ fit.region.modes @ fit.gaussian.root])
    _, weights = unknowns.pull(fit.state[: len(unknowns)])
    return np.flatnonzero(np.linalg.norm(spread, axis=1) * weights > 0.75).tolist()


def correlations(fit: SeriesFit) -> tuple[FloatArray, FloatArray]:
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


def exact(fit: SeriesFit) -> BoolArray:
    """Return which columns are fitted so closely that the least scatter stands in for theirs."""
    noise = fit.experiment.noise
    return (noise.sizes(fit.predicted) < 1.3 * noise.least) & ~np.isin(noise.kinds, COUNTS)


def surprises(fit: SeriesFit) -> FloatArray:
    """Return each residual in standard deviations that a few large ones do not inflate."""
    noise = fit.experiment.noise
    sizes = np.abs(noise.standardised(fit.predicted, fit.sizes)[0])
    usual = np.array([max(1.48 * np.median(sizes[part]), 0.2) for part in noise.parts])
    return sizes / usual[fit.experiment.data.column]


def explained(fit: SeriesFit) -> FloatArray:
    """Return the share of each column's variance that the orbits explain, on the sketch's scale."""
    noise = fit.experiment.noise
    residuals = Sketch(fit.experiment).misfit(fit.predicted)[0] / 3
    return 1 - noise.totals(residuals**2) / noise.counts
